"""The same constants for a system too large to decompose: estimates, within a time budget.

Lanczos and power iteration approach each of them from the hopeful side, so none gives a bound.
"""

import math
import time
from collections.abc import Callable

import numpy as np

from artrecon.arrays import Array
from artrecon.convergence.theory import plain_constants
from artrecon.projection.operators import SystemOperator
from artrecon.projection.systems import StoredSystem
from artrecon.solvers.problem import Gains, norm

Map = Callable[[Array], Array]


def _lanczos(apply: Map, start: Array, seconds: float, settled: Callable[..., bool]) -> Array:
    """Return the least and greatest Ritz values of a symmetric map, over their error bounds."""
    from scipy.linalg import eigh_tridiagonal

    deadline = time.perf_counter() + seconds
    diagonal = list[float]()
    beside = list[float]()
    before = np.zeros_like(start)
    vector = start / norm(start)
    while True:
        image = apply(vector) - (beside[-1] if beside else 0) * before
        diagonal.append(float(image @ vector))
        image -= diagonal[-1] * vector
        beside.append(float(norm(image)))
        over = time.perf_counter() > deadline or beside[-1] <= 1e-14 * abs(diagonal[0])
        if over or len(diagonal) % 10 == 0:
            pairs = [
                eigh_tridiagonal(diagonal, beside[:-1], select="i", select_range=(place, place))
                for place in (0, len(diagonal) - 1)
            ]
            found = np.array([[value[0], beside[-1] * abs(ritz[-1, 0])] for value, ritz in pairs]).T
            if over or settled(*found):
                return found
        before = vector
        vector = image / beside[-1]


def _sweep_of(system: StoredSystem, *, both_ways: bool) -> Map:
    down = np.flatnonzero(system.norms)
    order = np.concatenate([down[::-1], down]) if both_ways else down[::-1].copy()
    zeros = np.zeros(system.shape[0])
    gains = Gains(system, None).at(1)

    def apply(x: Array) -> Array:
        x = x.copy()
        system.row_steps(order, x, zeros, gains, None)
        return x

    return apply


def _in_range(system: StoredSystem) -> Array:
    return system.back(np.random.default_rng(0).standard_normal(system.shape[0]))


class Estimates:
    """Stands in for `Theory`; `converged` says which of the constants can be believed."""

    exact = False

    def __init__(self, system: StoredSystem, seconds: float) -> None:
        self.system = system
        self.seconds = seconds
        self.constants = plain_constants(system)
        self.converged: dict[str, bool] = {}
        self._splits: dict[bytes, tuple[Array, Array]] = {}
        self._singular_values(0.15 * seconds)
        self._sweep_norm("norm_q", system, 0.1 * seconds)
        self._sweep_norm("norm_phi", system.transposed, 0.1 * seconds)
        self._radius(0.15 * seconds)

    def _singular_values(self, seconds: float) -> None:
        system = self.system
        values, errors = _lanczos(
            lambda x: system.back(system.forward(x)),
            _in_range(system),
            seconds,
            lambda values, errors: bool((errors <= 0.02 * values).all()),
        )
        least, most = np.sqrt(np.maximum(values, values[1] * 1e-16)).tolist()
        self.constants.update(sigma_max=most, sigma_min=least, kappa=most / least)
        low, high = (errors <= 0.02 * values).tolist()
        self.converged.update(sigma_max=high, sigma_min=low, kappa=low and high)

    def _sweep_norm(self, name: str, system: StoredSystem, seconds: float) -> None:
        def settled(values: Array, errors: Array) -> bool:
            return bool(errors[1] <= 0.02 * (1 - values[1]))

        found = _lanczos(_sweep_of(system, both_ways=True), _in_range(system), seconds, settled)
        self.constants[name] = math.sqrt(np.clip(found[0, 1], 0, 1))
        self.converged[name] = settled(*found)

    def _radius(self, seconds: float) -> None:
        sweep = _sweep_of(self.system, both_ways=False)
        vector = _in_range(self.system)
        deadline = time.perf_counter() + seconds
        logs = list[float]()
        steady = False
        while not steady and (len(logs) < 4 or time.perf_counter() < deadline):
            vector = sweep(vector / norm(vector))
            logs.append(math.log(max(norm(vector), 1e-300)))
            quarter = max(len(logs) // 4, 1)
            late = np.mean(logs[-2 * quarter :])
            earlier = np.mean(logs[quarter - 1 : 2 * quarter])
            steady = bool(
                logs[-1] < -600 or (len(logs) > 20 and abs(late - earlier) < -0.01 * late)
            )
        self.constants["spectral_radius_q"] = math.exp(late)
        self.converged["spectral_radius_q"] = steady

    def split(self, b: Array, x0: Array) -> tuple[Array, Array]:
        """Return LSMR's estimate of the limit, and of the part of `b` outside range(A)."""
        from scipy.sparse.linalg import lsmr

        key = b.tobytes() + x0.tobytes()
        operator = SystemOperator(self.system)
        if key not in self._splits:
            began = time.perf_counter()
            misfit = b - operator @ x0
            operator.rmatvec(misfit)
            most = max(10, int(0.5 * self.seconds / (time.perf_counter() - began + 1e-4)))
            change, reason, *_ = lsmr(operator, misfit, 0, 1e-12, 1e-12, 0, maxiter=most)
            self.converged["limit"] = reason != 7
            self._splits[key] = x0 + change, misfit - operator @ change
        return self._splits[key]
