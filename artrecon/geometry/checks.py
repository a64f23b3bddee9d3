"""Refusing numbers that no scanner can have."""

import math
import numbers
from typing import Any


class GeometryError(ValueError):
    """A geometry that no scanner can have."""


def checked_count(name: str, value: Any, least: int, most: int) -> int:
    """Return a whole number within limits, or refuse it."""
    if not (isinstance(value, numbers.Real) and least <= value <= most and value % 1 == 0):  # type: ignore[operator]
        raise GeometryError(f"{name} must be a whole number from {least} to {most}, not {value}.")
    return int(float(value))


def checked_length(name: str, value: Any) -> float:
    """Return a positive length, or refuse it."""
    if not (isinstance(value, numbers.Real) and 0 < float(value) < math.inf):
        raise GeometryError(f"{name} must be a positive number, not {value}.")
    return float(value)


def checked_number(name: str, value: Any) -> float:
    """Return a finite number, or refuse it."""
    if not (isinstance(value, numbers.Real) and math.isfinite(value)):
        raise GeometryError(f"{name} must be a finite number, not {value}.")
    return float(value)
