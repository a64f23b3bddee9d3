"""Checking the vectors and the keywords that a caller gives a solver."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from artrecon.arrays import Array
from artrecon.errors import InputError, real_array
from artrecon.projection.systems import System
from artrecon.solvers.options import Options
from artrecon.solvers.problem import norm


def vector_for(system: System, values: ArrayLike, name: str, axis: int) -> Array:
    """Return `values` as one finite number for each row (axis 0) or unknown (axis 1)."""
    vector = real_array(values, name)
    count = system.shape[axis]
    if vector.size != count:
        raise InputError(
            f"{name} has {vector.size} values, but the matrix has {count}"
            f" {('rows', 'columns')[axis]}."
        )
    with np.errstate(over="ignore"):
        return real_array(vector.ravel().astype(system.dtype), f"In {system.dtype}, {name}")


def distance_from(system: System, truth: ArrayLike | None) -> Callable[[Array], Any] | None:
    """Return the function that measures a solution against `truth`, if there is one."""
    if truth is None:
        return None
    target = vector_for(system, truth, "truth", 1)
    return lambda x: norm(x - target)


def options_for(method: str | None, keywords: dict[str, Any]) -> Options:
    """Return the options of a call; the method is ck by default, or ack if there is a control."""
    default = "ck" if keywords.get("control") is None else "ack"
    return Options.from_keywords({"method": default if method is None else method, **keywords})
