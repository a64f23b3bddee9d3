"""Tanabe's matrices: one sweep of ``kt`` is ``x ← Q x + R b``.

They are formed by sweeping the columns of the identity with the solver's own kernel.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from artrecon.arrays import Array, Integers
from artrecon.kernels.simd.vectors import LANES
from artrecon.machine import in_threads, thread_count
from artrecon.projection.systems import StoredSystem, aligned_zeros, as_system
from artrecon.solvers.options import Options
from artrecon.solvers.problem import Gains, Problem


def in_double(matrix: Any, geometry: Any = None) -> StoredSystem:
    """Return a user's matrix as a stored system in double precision."""
    system = as_system(matrix, geometry).stored
    if system.dtype == np.float64:
        return system
    return StoredSystem(system.matrix.astype(np.float64), system.geometry)


def swept(
    system: StoredSystem, order: Integers, starts: Array | None = None, relaxation: float = 1.0
) -> Array:
    """Sweep each column of `starts` with ``b = 0``; or, without `starts`, 0 with each unit b."""
    rows = system.shape[0]
    gains = Gains(system, None).at(Options(relaxation=relaxation).relaxation_at(0, 1, 2))
    out = np.empty((rows if starts is None else starts.shape[1], system.width))

    def group(first: int) -> None:
        x = aligned_zeros((system.width, LANES), float)
        b = aligned_zeros((rows, LANES), float)
        lanes = np.arange(min(LANES, len(out) - first))
        if starts is None:
            b[first + lanes, lanes] = 1
        else:
            x[:, lanes] = starts[:, first : first + LANES]
        system.row_steps(order, x, b, gains, None)
        out[first : first + LANES] = x.T[lanes]

    in_threads(group, range(0, len(out), LANES), thread_count())
    return out.T


def _ordered(system: StoredSystem, order: ArrayLike | None) -> Integers:
    problem = Problem(system, np.zeros(system.shape[0]), Options())
    indices = problem.order("reverse" if order is None else order)
    return next(indices.pieces(indices.ahead()))


def _restricted(system: StoredSystem, order: ArrayLike | None, relaxation: float = 1.0) -> Array:
    from scipy.linalg import orth

    basis = orth(system.matrix.toarray().T)
    return swept(system, _ordered(system, order), basis, relaxation) @ basis.T


def tanabe_q(A: Any, order: ArrayLike | None = None, relaxation: float = 1.0) -> Array:
    """Return ``Q = P_1 ⋯ P_m``, the linear part of a sweep.

    Parameters
    ----------
    A : sparse matrix or array
        The system, m × n.
    order : array_like, optional
        The rows in the order that they act; the last row first by default.
    relaxation : float
        ω, which makes each factor ``I − ω A_i A_iᵀ / ‖A_i‖²``.

    Returns
    -------
    ndarray
        n × n.
    """
    system = in_double(A)
    return swept(system, _ordered(system, order), np.eye(system.width), relaxation)


def tanabe_r(A: Any, order: ArrayLike | None = None, relaxation: float = 1.0) -> Array:
    """Return R, with which ``Q + R A = I``.

    Parameters
    ----------
    A, order, relaxation
        As for `tanabe_q`.

    Returns
    -------
    ndarray
        n × m.
    """
    system = in_double(A)
    return swept(system, _ordered(system, order), None, relaxation)


def tanabe_q_tilde(A: Any, order: ArrayLike | None = None, relaxation: float = 1.0) -> Array:
    """Return ``Q̃ = Q P_range(Aᵀ)``, which carries the error through a sweep.

    Parameters
    ----------
    A, order, relaxation
        As for `tanabe_q`.

    Returns
    -------
    ndarray
        n × n, of norm below 1.
    """
    return _restricted(in_double(A), order, relaxation)


def tanabe_phi_tilde(A: Any, order: ArrayLike | None = None) -> Array:
    """Return ``Φ̃ = Φ P_range(A)``, which carries ``y − r`` through a sweep of the columns.

    Parameters
    ----------
    A : sparse matrix or array
        The system, m × n.
    order : array_like, optional
        The columns in the order that they act; the last column first by default.

    Returns
    -------
    ndarray
        m × m, of norm below 1.
    """
    return _restricted(in_double(A).transposed, order)


def best_relaxation(A: Any, order: ArrayLike | None = None) -> tuple[float, float]:
    """Find the ω at which a fixed order converges fastest in the long run.

    Parameters
    ----------
    A, order
        As for `tanabe_q`.

    Returns
    -------
    relaxation, rate : float
        The rate is the spectral radius of ``Q̃(ω)``.
    """
    from scipy.linalg import orth
    from scipy.optimize import minimize_scalar

    system = in_double(A)
    rows = _ordered(system, order)
    basis = orth(system.matrix.toarray().T)

    def radius(relaxation: float) -> float:
        moved = basis.T @ swept(system, rows, basis, relaxation)
        return float(np.abs(np.linalg.eigvals(moved)).max())

    # The radius has kinks and may have several dips, so a grid finds the right one first.
    near = min(np.arange(0.1, 1.95, 0.1), key=radius)
    found = minimize_scalar(radius, bounds=(near - 0.099, near + 0.099), options={"xatol": 1e-4})
    rate, relaxation = min((found.fun, found.x), (radius(near), near))
    return float(relaxation), float(rate)
