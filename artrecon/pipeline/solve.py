"""Solving any real linear system."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from artrecon.geometry import Geometry
from artrecon.projection.operators import SystemOperator
from artrecon.projection.products import PRODUCT_METHODS, ProductSystem
from artrecon.projection.systems import as_system
from artrecon.solvers.arguments import distance_from, options_for, vector_for
from artrecon.solvers.complex_systems import as_pairs, as_real, is_complex
from artrecon.solvers.driver import Monitor, Solution, iterate
from artrecon.solvers.history import joint_history
from artrecon.solvers.options import Options
from artrecon.solvers.run import check_options
from artrecon.tuning.auto import choose_settings_for


def _is_opaque(A: Any) -> bool:
    return hasattr(A, "matvec") and not isinstance(A, SystemOperator)


def _solve_one(
    A: Any, b: Any, truth: Any, options: Options, geometry: Geometry | None, monitor: Monitor
) -> Solution:
    if (is_complex(A) or is_complex(b)) and not hasattr(A, "matvec"):
        check_options(options)
        matrix, paired = as_real(A, options)
        truth = None if truth is None else as_pairs(truth)
        real = _solve_one(matrix, as_pairs(b), truth, paired, None, monitor)
        snapshots = {sweep: x.view(complex) for sweep, x in real.snapshots.items()}
        y = None if real.y is None else real.y.view(complex)
        return replace(real, x=real.x.view(complex), y=y, options=options, snapshots=snapshots)
    by_products = _is_opaque(A) and options.method in PRODUCT_METHODS
    system = ProductSystem(A) if by_products else as_system(A, geometry)
    data = vector_for(system, b, "b", 0)
    monitor = replace(monitor, distance=distance_from(system, truth))
    chosen, tuning = choose_settings_for(system, data, options, monitor)
    return replace(iterate(system, data, chosen, monitor), tuning=tuning)


def _joined(columns: list[Solution]) -> Solution:
    """The solutions of several right-hand sides as one; the longest run gives the rest."""
    longest = max(columns, key=lambda one: one.steps)
    shared = set.intersection(*(set(one.snapshots) for one in columns))
    return replace(
        longest,
        x=np.column_stack([one.x for one in columns]),
        y=None if longest.y is None else np.column_stack([np.asarray(one.y) for one in columns]),
        snapshots={
            k: np.column_stack([one.snapshots[k] for one in columns]) for k in sorted(shared)
        },
        history=joint_history([one.history for one in columns]),
        data_norm=np.linalg.norm([one.data_norm for one in columns]),
    )


def solve(
    A: Any,
    b: ArrayLike,
    method: str | None = None,
    *,
    geometry: Geometry | None = None,
    truth: ArrayLike | None = None,
    history: bool = True,
    progress: bool = False,
    **options: Any,
) -> Solution:
    """Solve ``A x = b``, or minimise ``‖A x - b‖``, with a Kaczmarz-type method.

    Parameters
    ----------
    A : sparse matrix, array or LinearOperator
        Of any shape and rank. The work is done in its precision. A complex one is for the nine
        methods of Popa's paper, and an operator other than `radon_operator` for landweber and sirt.
    b : array_like
        One value for each row, or a column of them for each right-hand side.
    method : str, optional
        A name from ``artrecon methods``: "ck" by default, or "ack" if a control is given. It is
        the textbook method until options say otherwise.
    geometry : Geometry, optional
        The scan that `A` stands for, so that controls and blocks can go by views.
    truth : array_like, optional
        A vector to measure ``history.error`` against.
    history : bool
        Whether to record the residual after each sweep.
    progress : bool
        Whether to show the stage, the share that is done and the time left.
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
    chosen = options_for(method, options)
    rows = (A.shape if hasattr(A, "shape") else np.shape(A))[:1]
    is_many = np.ndim(b) == 2 and np.shape(b)[:1] == rows and np.shape(b)[1] > 1
    count = np.shape(b)[1] if is_many else 1
    plain = Monitor(bool(history))
    with plain.showing(progress, count, "right-hand sides", may_stop=chosen.has_rule) as monitor:
        if not is_many:
            return _solve_one(A, b, truth, chosen, geometry, monitor)
        if not (is_complex(A) or is_complex(b) or _is_opaque(A)):
            A = SystemOperator(as_system(A, geometry))
        truths = [None] * count if truth is None else np.reshape(truth, (-1, count)).T
        each = zip(np.asarray(b).T, truths, strict=False)
        return _joined([_solve_one(A, *one, chosen, geometry, monitor) for one in each])
