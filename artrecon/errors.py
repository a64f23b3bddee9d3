"""The error raised for input that cannot be used, and helpers that word it."""

import difflib
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray


class InputError(ValueError):
    """Data or options that cannot be used. The message names the cause and the fix."""


def unknown(kind: str, name: object, known: Iterable[str], hint: str = "") -> InputError:
    """Build the error for a mistyped name, suggesting the nearest one if there is no `hint`."""
    known = list(known)
    nearest = difflib.get_close_matches(str(name).lower(), known, n=1, cutoff=0.5)
    hint = hint or (f"Did you mean '{nearest[0]}'?" if nearest else "")
    first = f"Unknown {kind} '{name}'. {hint}".rstrip()
    return InputError(f"{first} Choose from: {', '.join(known)}.")


def real_array(values: Any, name: str, *, finite: bool = True) -> NDArray[Any]:
    """Return `values` as an array of real numbers, or say why they are not."""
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
