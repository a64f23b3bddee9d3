"""Units of length, under the names that files give them."""

import re
from contextlib import suppress
from typing import NamedTuple

from artrecon.errors import InputError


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


def split_length(length: float | str, name: str) -> tuple[float, Unit | None]:
    """Return the number and the unit of a length such as ``0.65um``, which need not have one."""
    if not isinstance(length, str):
        return length, None
    number, word = re.fullmatch(r"(?s)(.*?)([^\W\d_]*)", length.strip()).groups()  # type: ignore[union-attr]
    with suppress(ValueError):
        if not word or unit_named(word):
            return float(number), unit_named(word)
    units = ", ".join(unit.symbol for unit in _UNITS)
    raise InputError(f"{name} takes a length such as 0.65um, in {units}, not '{length}'.")


def length_in(length: float | str, unit: str | None, name: str) -> float:
    """Return a length as a number of some unit. A bare number is in that unit already."""
    number, own = split_length(length, name)
    wanted = unit_named(unit)
    return number if own is None or wanted is None else number * own.metres / wanted.metres
