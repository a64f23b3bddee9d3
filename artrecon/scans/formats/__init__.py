"""File formats. A container opens as an `Archive`; a layout finds a `Recording` in one."""
