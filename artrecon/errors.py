"""The error raised for input that cannot be used, and helpers that word it."""

import difflib
import importlib.util
import math
import numbers
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

_MOST_NAMED = 6
"""More would not fit into a line."""


class InputError(ValueError):
    """Data or options that cannot be used. The message names the cause and the fix."""


def unknown(kind: str, name: object, known: Iterable[str], hint: str = "") -> InputError:
    """Build the error for a mistyped name, suggesting the nearest one if there is no `hint`."""
    known = list(known)
    nearest = difflib.get_close_matches(str(name).lower(), known, n=1, cutoff=0.5)
    hint = hint or (f"Did you mean '{nearest[0]}'?" if nearest else "")
    first = f"Unknown {kind} '{name}'. {hint}".rstrip()
    return InputError(f"{first} Choose from: {', '.join(known)}.")


def numbered(noun: str, places: Any) -> str:
    """Name some ascending places, such as "view 3" or "views 3 to 6, 9"; many are cut short."""
    runs = np.split(np.asarray(places), np.flatnonzero(np.diff(places) > 1) + 1)
    names = [f"{run[0]} to {run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs]
    listed = ", ".join(names[:_MOST_NAMED]) + ", …" * (len(names) > _MOST_NAMED)
    return f"{noun}{'s' * (len(places) > 1)} {listed}"


def real_array(values: Any, name: str, *, finite: bool = True) -> NDArray[Any]:
    """Return `values` as an array of real numbers, or say why they are not."""
    if np.ma.is_masked(values) and values.dtype.kind in "biuf":
        if finite:
            raise InputError(
                f"{name} has masked values, which cannot be left out here; fill them in."
            )
        values = values.astype(np.result_type(values.dtype, np.float32)).filled(np.nan)
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} must be a rectangular array of numbers.") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not {array.dtype}.")
    if finite and not np.isfinite(array).all():
        bad = np.count_nonzero(~np.isfinite(array))
        raise InputError(f"{name} holds {bad} NaN or infinite values; remove or replace them.")
    return array


def is_finite(value: Any) -> bool:
    """Say whether `value` is one finite real number."""
    return isinstance(value, numbers.Real) and math.isfinite(value)


def whole_number(name: str, value: Any, least: int) -> int:
    """Return `value` as an int, refusing fractions and anything below `least`."""
    if not (is_finite(value) and value >= least and value % 1 == 0):
        raise InputError(f"{name} must be a whole number of {least} or more, not {value}.")
    return int(value)


def require_phantoms() -> None:
    """Refuse to go on if something else named ``phantoms`` would be imported instead of ours."""
    found = importlib.util.find_spec("phantoms")
    folders = (found and found.submodule_search_locations) or ()
    if found and not any((Path(folder) / "catalogue.py").is_file() for folder in folders):
        raise InputError(
            f"{found.origin or next(iter(folders))} hides artrecon's own package phantoms. Rename"
            " it, or work in another folder."
        )
