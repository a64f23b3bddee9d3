"""The constants that govern convergence, by exact dense algebra."""

import copy
import math
from typing import Any

import numpy as np

from artrecon.arrays import Array, Integers
from artrecon.convergence.tanabe import swept
from artrecon.projection.systems import StoredSystem
from artrecon.solvers.problem import Gains

MOST_ENTRIES = 16_000_000
MOST_RANK = 2_600
"""The largest system for exact theory: m × n, and the smaller of the two."""

_WINDOW_WORK = 4e11
"""The arithmetic, rank² × n for each, allowed for the windows of one control: some seconds."""


class Constants(dict[str, Any]):
    """Named numbers, by key or by attribute. `ConvergenceReport` lists them."""

    def __getattr__(self, name: str) -> Any:
        if name in self:
            return self[name]
        raise AttributeError(f"There is no constant '{name}' for this run, only {list(self)}.")


def is_small(shape: tuple[int, int]) -> bool:
    """Say whether a system's theory can be computed exactly."""
    return math.prod(shape) <= MOST_ENTRIES and min(shape) <= MOST_RANK


def plain_constants(system: StoredSystem) -> Constants:
    """Return the constants that need only the norms of the rows and the columns."""
    rows = system.norms[system.norms > 0]
    columns = np.bincount(system.matrix.indices, system.matrix.data**2)
    return Constants(
        m=len(rows),
        n=int(np.count_nonzero(columns)),
        frobenius=math.sqrt(rows.sum()),
        M=float(rows.max()),
        mu=float(rows.min()),
        M_c=float(columns.max()),
    )


def _gram(matrix: Array) -> Array:
    return matrix.T @ matrix if matrix.shape[0] >= matrix.shape[1] else matrix @ matrix.T


def _root_of_largest(gram: Array) -> float:
    return math.sqrt(max(np.linalg.eigvalsh(gram)[-1], 0))


class Sweeps:
    """What sequences of projections do to the range of a system's rows.

    Parameters
    ----------
    system : StoredSystem
        A, or its transpose for the columns.
    basis : ndarray
        Orthonormal columns that span its rows.
    relaxation : float
        Of every step.
    """

    def __init__(self, system: StoredSystem, basis: Array, relaxation: float = 1.0) -> None:
        self.system = system
        self.basis = basis
        self.relaxation = relaxation
        self.tanabe_order = np.flatnonzero(system.norms)[::-1].copy()
        self._known: dict[tuple[str, float, bytes], float] = {}

    def relaxed(self, relaxation: float) -> "Sweeps":
        """Return the same for steps of another relaxation."""
        twin = copy.copy(self)
        twin.relaxation = relaxation
        return twin

    def _swept(self, order: Integers) -> Array:
        return swept(self.system, order, self.basis, self.relaxation)

    def _once(self, name: str, order: Integers, compute: Any) -> float:
        # Projections are symmetric, so the reverse order gives the transpose.
        key = name, self.relaxation, min(order.tobytes(), order[::-1].tobytes())
        if key not in self._known:
            self._known[key] = compute(self._swept(order))
        return self._known[key]

    def norm(self, order: Integers) -> float:
        """Return ``‖Q̃‖`` for this order."""
        return self._once("norm", order, lambda moved: min(_root_of_largest(_gram(moved)), 1.0))

    def radius(self, order: Integers) -> float:
        """Return the spectral radius of ``Q̃``: the true asymptotic rate."""
        return self._once(
            "radius", order, lambda moved: float(abs(np.linalg.eigvals(self.basis.T @ moved)).max())
        )

    def norm_r(self, order: Integers) -> float:
        """Return ``‖R‖``."""
        return _root_of_largest(_gram(swept(self.system, order, None, self.relaxation)))

    def worst_window(self, sequence: Integers, length: int) -> tuple[float, int]:
        """Return the largest ``‖Q̃^γ‖`` over a run's windows, and how many of them that covers."""
        windows = sequence[: len(sequence) // length * length].reshape(-1, length)
        if not len(windows):
            return 1.0, 0
        rank = self.basis.shape[1]
        allowed = max(
            2, _WINDOW_WORK / (rank**2 * len(self.basis) + 50 * rank * self.system.matrix.nnz)
        )
        worst = self.norm(windows[0])
        seen = {windows[0].tobytes()}
        for count, window in enumerate(windows):
            if window.tobytes() in seen:
                continue
            if len(seen) >= allowed:
                return worst, count
            seen.add(window.tobytes())
            gram = _gram(self._swept(window))
            try:  # far cheaper than an eigenvalue, and it succeeds unless this window is worse
                np.linalg.cholesky(worst**2 * np.eye(rank) - gram)
            except np.linalg.LinAlgError:
                worst = max(worst, min(_root_of_largest(gram), 1.0))
        return worst, len(windows)

    def stall_level(self, order: Integers, r: Array) -> float:
        """Return how far from x* repeating this order ends, when the data hold `r` besides."""
        push = np.zeros(self.system.width)
        self.system.row_steps(order, push, r, Gains(self.system, None).at(self.relaxation), None)
        step = self.basis.T @ self._swept(order)
        offset = np.linalg.lstsq(np.eye(len(step)) - step, self.basis.T @ push)[0]
        return float(np.linalg.norm(offset))


class Theory:
    """A system's singular value decomposition, and what follows from it."""

    exact = True

    def __init__(self, system: StoredSystem) -> None:
        left, values, right = np.linalg.svd(system.matrix.toarray(), full_matrices=False)
        rank = int((values > values[0] * max(system.shape) * np.finfo(float).eps).sum())
        self.system = system
        self.values = values[:rank]
        self.rows = Sweeps(system, right[:rank].T)
        self.columns = Sweeps(system.transposed, left[:, :rank])
        self.constants = Constants(
            plain_constants(system),
            rank=rank,
            sigma_max=float(values[0]),
            sigma_min=float(values[rank - 1]),
            kappa=float(values[0] / values[rank - 1]),
        )
        self.converged: dict[str, bool] = {}
        self.uncertainties: dict[str, float] = {}

    def split(self, b: Array, x0: Array) -> tuple[Array, Array]:
        """Return the limit ``P_null(A) x0 + x_LS``, and the part r of `b` outside range(A)."""
        left = self.columns.basis
        right = self.rows.basis
        inside = left.T @ b
        return x0 + right @ (inside / self.values - right.T @ x0), b - left @ inside
