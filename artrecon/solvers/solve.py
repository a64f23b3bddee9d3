"""Solving any real linear system."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from artrecon.arrays import Array
from artrecon.errors import InputError, real_array
from artrecon.geometry import Geometry
from artrecon.projection.systems import System, as_system
from artrecon.solvers.auto import choose_settings
from artrecon.solvers.driver import Monitor, Solution, iterate
from artrecon.solvers.history import Tuning
from artrecon.solvers.options import Options
from artrecon.solvers.problem import norm, row_weights
from artrecon.solvers.samples import Sample


def vector_for(system: System, values: ArrayLike, name: str, axis: int) -> Array:
    """Return `values` as one finite number for each row (axis 0) or unknown (axis 1)."""
    vector, count = real_array(values, name), system.shape[axis]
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


def choose_settings_for(
    system: System, b: Array, options: Options, monitor: Monitor
) -> tuple[Options, Tuning | None]:
    """Choose whatever the options leave open, for one right-hand side."""
    weights = row_weights(options, b)
    sample = Sample(system, b, np.ones_like(b) if weights is None else weights)
    return choose_settings([sample], options, monitor)


def solve(
    A: Any,
    b: ArrayLike,
    method: str | None = None,
    *,
    geometry: Geometry | None = None,
    truth: ArrayLike | None = None,
    history: bool = True,
    **options: Any,
) -> Solution:
    """Solve ``A x = b``, or minimise ``‖A x - b‖``, with a Kaczmarz-type method.

    Parameters
    ----------
    A : sparse matrix, array or radon_operator
        Real, of any shape and rank. The work is done in its precision.
    b : array_like
        One value for each row.
    method : str, optional
        A name from ``artrecon methods``: "ck" by default, or "ack" if a control is given. It is
        the textbook method until options say otherwise.
    geometry : ParallelBeam or FanBeam, optional
        The scan that `A` stands for, so that controls and blocks can go by views.
    truth : array_like, optional
        A vector to measure ``history.error`` against.
    history : bool
        Whether to record the residual after each sweep.
    **options
        The fields of `Options`: ``sweeps`` or ``steps``, ``x0``, ``relaxation``, ``damping``,
        ``lower``, ``upper``, ``seed``, ``tol``, ``callback``, ``control`` and more.

    Returns
    -------
    Solution
        With ``x`` and ``history``. No input is modified.

    Examples
    --------
    >>> solve([[1.0, 0.0], [1.0, 1.0]], [1.0, 3.0], "ck", sweeps=60).x.round(6)
    array([1., 2.])
    """
    chosen, system = options_for(method, options), as_system(A, geometry)
    data, monitor = (
        vector_for(system, b, "b", 0),
        Monitor(bool(history), distance_from(system, truth)),
    )
    chosen, tuning = choose_settings_for(system, data, chosen, monitor)
    return replace(iterate(system, data, chosen, monitor), tuning=tuning)
