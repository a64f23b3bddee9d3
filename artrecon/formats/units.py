"""Units of length, under the names that files give them."""

from typing import NamedTuple


class Unit(NamedTuple):
    """A unit's symbol, its length in metres, and its name in OME's metadata."""

    symbol: str
    metres: float
    name: str


_UNITS = {
    Unit("m", 1.0, "meter"): ("metre",),
    Unit("cm", 1e-2, "centimeter"): ("centimetre",),
    Unit("mm", 1e-3, "millimeter"): ("millimetre",),
    Unit("µm", 1e-6, "micrometer"): ("micrometre", "micron", "um", "μm"),
    Unit("nm", 1e-9, "nanometer"): ("nanometre",),
    Unit("Å", 1e-10, "angstrom"): ("a", "ångström"),
    Unit("pm", 1e-12, "picometer"): ("picometre",),
}


def unit_named(text: str | None) -> Unit | None:
    """Return the unit that a symbol or a name stands for, if it is a known one."""
    word = str(text).strip().lower().removesuffix("s")
    known = (
        unit for unit, more in _UNITS.items() if word in (unit.symbol.lower(), unit.name, *more)
    )
    return next(known, None)
