"""The result of studying one method on one system."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from artrecon.arrays import Array
from artrecon.convergence.rates import Classification, Rate
from artrecon.convergence.theory import Constants
from artrecon.convergence.windows import Windows
from artrecon.display import Displayed
from artrecon.solvers.driver import Solution

_LEAST_PROMISE = 0.5
"""A bound that never falls below this share of the first error says nothing of the run."""


class StepView(NamedTuple):
    """The error and its bound within the first few windows, step by step."""

    step: Array
    error: Array
    bound: Array


@dataclass
class ConvergenceReport(Displayed):
    """A measured rate beside the proved one.

    Curves have one entry per sweep, from sweep 0. They are norms; for a random method, root mean
    squares over `ensemble` seeds.

    Attributes
    ----------
    constants : Constants
        ``m``, ``n``, ``rank``, ``sigma_max``, ``sigma_min``, ``kappa``, ``frobenius``, ``M``,
        ``mu``, ``M_c``, ``data_norm``, ``consistent_norm`` and ``inconsistent_norm``. For the
        methods that they govern, and any textbook run up to rank 600, also ``norm_q``,
        ``spectral_radius_q`` and ``norm_phi`` at the run's relaxation, and for a fixed order its
        ``asymptotic_rate``. A bound adds its own: ``delta``, ``phi``, ``Gamma``, ``Delta``,
        ``norm_R``, ``horizon`` or ``gap_per_step``.
    error : ndarray
        The distance to `limit`, which is ``P_null(A) x0 + x_LS``.
    bound : ndarray
        The proved bound on it; all NaN if there is none, for the reasons in `violations`.
    printed_bound : ndarray or None
        For ``mrek``, the paper's own bound, which is not proved.
    truth_error : ndarray or None
        The distance to the truth: another curve altogether.
    y_error, normal_residual : ndarray or None
        ``‖y − r‖`` and ``‖Aᵀ(Ax − b)‖``, for extended methods.
    sampling_error : ndarray
        The standard error of ``error**2``; zero for a single run.
    rate, classification
        Measured on `error`.
    proved_rate : float
        The bound's factor for a sweep; NaN if there is none.
    stall_level : float or None
        Where a plain method stalls on inconsistent data.
    source : str
        Where the bound is proved.
    exact : bool
        Whether the constants and the limit are exact. If not, `converged` says for each estimate
        whether it did, and `uncertainties` about how far it may be off.
    solution : Solution
        Of the first seed.
    """

    solution: Solution
    constants: Constants
    limit: Array
    error: Array
    bound: Array
    residual: Array
    sampling_error: Array
    rate: Rate | None
    classification: Classification
    floor: float
    exact: bool
    converged: dict[str, bool]
    ensemble: int = 1
    statement: str = ""
    proved_class: str = ""
    proved_rate: float = math.nan
    violations: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    printed_bound: Array | None = None
    truth_error: Array | None = None
    y_error: Array | None = None
    normal_residual: Array | None = None
    stall_level: float | None = None
    windows: Windows | None = None
    column_windows: Windows | None = None
    steps: StepView | None = None
    source: str = ""
    uncertainties: dict[str, float] = field(default_factory=dict)

    def __repr__(self) -> str:
        measured = f"{self.rate.per_sweep:.6g}" if self.rate else "none"
        proved = f"{self.proved_rate:.6g}" if self.has_bound else "none"
        rates = f"measured rate {measured}, proved rate {proved}, {self.classification}"
        return f"<ConvergenceReport of {self.method}: {rates}>"

    @property
    def method(self) -> str:
        """The method's name."""
        return self.solution.method

    @property
    def x(self) -> Array:
        """The last iterate."""
        return self.solution.x

    @property
    def has_bound(self) -> bool:
        """Whether a theorem applies."""
        return bool(np.isfinite(self.bound).any())

    @property
    def bound_is_vacuous(self) -> bool:
        """Whether the bound falls so little below the first error that it confirms nothing."""
        return self.has_bound and bool(np.nanmin(self.bound) > _LEAST_PROMISE * self.error[0])

    @property
    def bound_holds(self) -> bool | None:
        """Whether the error kept below the bound, up to rounding and sampling; None without one."""
        if not self.has_bound:
            return None
        allowed = (self.bound * (1 + 1e-9) + self.floor) ** 2 + 4 * self.sampling_error
        return not (self.error**2 > allowed).any()
