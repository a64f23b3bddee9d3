"""The same constants for a system too large to decompose: estimates, within a time budget.

Lanczos's and Arnoldi's methods approach each of them from the hopeful side, so none gives a bound.
"""

import math
import time

import numpy as np

from artrecon.arrays import Array
from artrecon.convergence.krylov import Map, arnoldi, lanczos
from artrecon.convergence.theory import plain_constants
from artrecon.projection.operators import SystemOperator
from artrecon.projection.systems import StoredSystem
from artrecon.solvers.problem import Gains

_BELIEVED = 0.02
"""The error, as a share of a constant or of its distance from 1, up to which it has converged."""

_MOST_VECTORS = 600
_SWEEPS_IN_STEP = 8
"""Of Arnoldi's method. Several sweeps at once spread the slow modes apart, and save vectors."""


def _sweep_of(system: StoredSystem, *, both_ways: bool, times: int = 1) -> Map:
    down = np.flatnonzero(system.norms)
    order = np.tile(np.concatenate([down[::-1], down]) if both_ways else down[::-1], times)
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
        self.uncertainties: dict[str, float] = {}
        self._splits: dict[bytes, tuple[Array, Array]] = {}
        self._singular_values(0.15 * seconds)
        self._sweep_norm("norm_q", system, 0.15 * seconds)
        self._sweep_norm("norm_phi", system.transposed, 0.1 * seconds)
        self._radius(0.2 * seconds)

    def _keep(self, name: str, value: float, error: float, scale: float) -> None:
        self.constants[name] = float(value)
        self.uncertainties[name] = float(error)
        self.converged[name] = bool(error <= _BELIEVED * scale)

    def _singular_values(self, seconds: float) -> None:
        system = self.system
        low, high = lanczos(lambda x: system.back(system.forward(x)), _in_range(system), seconds)
        most = math.sqrt(high.value)
        least = math.sqrt(max(low.value, np.finfo(float).eps * high.value))
        self._keep("sigma_max", most, high.error / (2 * most), most)
        self._keep("sigma_min", least, low.error / (2 * least), least)
        kappa = most / least
        self._keep("kappa", kappa, kappa * low.error / (2 * least**2), kappa)

    def _sweep_norm(self, name: str, system: StoredSystem, seconds: float) -> None:
        there_and_back = _sweep_of(system, both_ways=True)
        gap, _ = lanczos(lambda x: x - there_and_back(x), _in_range(system), seconds)
        value = math.sqrt(np.clip(1 - gap.value, 0, 1))
        self._keep(name, value, gap.error / (1 + value), 1 - value)

    def _radius(self, seconds: float) -> None:
        sweeps = _sweep_of(self.system, both_ways=False, times=_SWEEPS_IN_STEP)
        most = min(_MOST_VECTORS, *self.system.shape)
        power = arnoldi(sweeps, _in_range(self.system), seconds, most)
        value = min(power.value ** (1 / _SWEEPS_IN_STEP), 1.0)
        error = value * power.error / max(_SWEEPS_IN_STEP * power.value, 1e-300)
        self._keep("spectral_radius_q", value, error, 1 - value)

    def split(self, b: Array, x0: Array) -> tuple[Array, Array]:
        """Return LSMR's estimate of the limit, and of the part of `b` outside range(A)."""
        from scipy.sparse.linalg import lsmr

        key = b.tobytes() + x0.tobytes()
        operator = SystemOperator(self.system)
        if key not in self._splits:
            began = time.perf_counter()
            misfit = b - operator @ x0
            operator.rmatvec(misfit)
            most = max(10, int(0.4 * self.seconds / (time.perf_counter() - began + 1e-4)))
            change, reason, *_ = lsmr(operator, misfit, 0, 1e-12, 1e-12, 0, maxiter=most)
            self.converged["limit"] = reason != 7
            self._splits[key] = x0 + change, misfit - operator @ change
        return self._splits[key]
