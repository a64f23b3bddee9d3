"""Inferring the unit of a scan's angles."""

import math
import re

import numpy as np

from artrecon.arrays import Array
from artrecon.errors import InputError
from artrecon.formats.findings import GIVEN, Finding

_UNITS = {
    "degrees": (r"(arc)?deg.*|°|º|d|grados?", 1.0),
    "radians": (r"rad.*|r", 180 / math.pi),
    "milliradians": (r"m(illi)?rad.*", 0.18 / math.pi),
    "turns": (r"(turn|rev|rotation|cycle).*", 360.0),
}


def _named(spelling: str) -> str:
    word = spelling.strip(" \0\t\n[]()'\".").lower()
    for unit, (pattern, _) in _UNITS.items():
        if re.fullmatch(pattern, word):
            return unit
    raise InputError(
        f"'{spelling}' is not a unit of angle; give --angle-unit degrees or --angle-unit radians."
    )


def possible_units(values: Array) -> list[str]:
    """Return the units that unlabelled angles could be in, the likelier first.

    Stages count on for many turns, so only the span tells, never the size.
    """
    span = np.ptp(values)
    count = len(values)
    half_turns = np.array([span, span * count / max(count - 1, 1)]) / 180
    if (values % 0.5 == 0).all() or (
        span > 90 and (abs(half_turns - half_turns.round()) < 1e-4).any()
    ):
        return ["degrees"]
    return ["radians"] if span <= 2.2 * math.pi else ["degrees", "radians"]


def unclear_unit(values: Array) -> InputError | None:
    """Return the refusal of angles whose span suits neither unit better, if these are such."""
    if len(possible_units(values)) == 1 or np.ptp(values) > 5 * math.pi:
        return None
    return InputError(
        f"The angles have no unit, and their span of {np.ptp(values):.4g} could be a few degrees or"
        " several turns in radians; give --angle-unit degrees or --angle-unit radians."
    )


def is_unit(stated: str | None) -> bool:
    """Say whether a file's word for the unit says anything."""
    return (stated or "").strip(" \0").lower() not in ("", "none", "unknown", "1")


def in_degrees(values: Array, stated: str | None, given: str | None) -> tuple[Array, Finding]:
    """Convert angles by the unit that the user gave, or the file stated, or their span implies."""
    values = np.asarray(values, np.float64).ravel()
    if not np.isfinite(values).all():
        raise InputError(
            "The angles hold NaN or infinite values; give others with --angles or --angle-range."
        )
    span = np.ptp(values)
    if given:
        unit = _named(given)
        reason = GIVEN
    elif stated and is_unit(stated):
        unit = _named(stated)
        reason = "as the file states"
        if span > 5 * math.pi if unit == "radians" else unit == "degrees" and 0 < span < 7:
            reason += f", but CHECK THIS: a span of {span:.4g} {unit} is unusual"
    else:
        unit = possible_units(values)[0]
        reason = f"judged by the span, {span:.4g}"
    return values * _UNITS[unit][1], Finding("angle unit", unit, reason, "--angle-unit")
