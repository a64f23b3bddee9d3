"""What was inferred about a scan, in words."""

from typing import NamedTuple


class Finding(NamedTuple):
    """Something that was inferred about a scan, why, and the flag that overrides it."""

    name: str
    value: str
    reason: str = ""
    flag: str = ""

    def __str__(self) -> str:
        aside = "; ".join(part for part in (self.reason, self.flag) if part)
        return f"{self.name}: {self.value}" + (f" ({aside})" if aside else "")


GIVEN = "as given"
