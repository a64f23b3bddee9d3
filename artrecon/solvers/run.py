"""A method at work on a problem, step by step."""

from collections.abc import Iterator

from artrecon.arrays import Array
from artrecon.errors import InputError, unknown
from artrecon.kernels.rays.sweeps import extrapolate
from artrecon.priors.lanes import Lanes
from artrecon.priors.table import prior_named
from artrecon.projection.systems import System
from artrecon.solvers.complex_systems import ComplexSteps, PairedSystem
from artrecon.solvers.filtered import FilteredSteps
from artrecon.solvers.methods import DIRECT, METHODS, Method, method_named
from artrecon.solvers.options import Options
from artrecon.solvers.priors import prior_of
from artrecon.solvers.problem import Problem
from artrecon.solvers.steps import BOUNDS
from artrecon.solvers.stopping import RULES

_ALWAYS = frozenset(
    {"method", "sweeps", "x0", "relaxation", "weights", "seed", "callback", "snapshots"}
    | {"tol", "stop", "noise_level", "time_limit"}
)

OF_ROWS = ("steps", "momentum", "damping", "control", "tikhonov", "edge_interval")
"""What a sweep that takes all rays at once has no use for."""


def options_of(method: Method) -> frozenset[str]:
    """Return the names of the options that make sense for a method."""
    orders = {"control": method.control, "column_control": method.column_control}
    free = {name for name, default in orders.items() if default and method.free_order}
    return _ALWAYS | method.step_class().takes | free


def check_options(options: Options) -> None:
    """Refuse unknown names, and an option that the chosen method has no use for."""
    method = method_named(options.method)
    allowed = options_of(method)
    if method.name in DIRECT:
        allowed = (
            BOUNDS | {"method", "weights", "seed"} | ({"sweeps"} if options.sweeps == 1 else set())
        )
    if not callable(options.relaxation):
        options.relaxation_at(0, 1, method.step_class().ceiling)
    if not isinstance(options.prior, list):
        prior_named(options.prior)
    if options.stop not in (None, *RULES):
        raise unknown("stopping rule", options.stop, RULES)
    if options.prior_steps and (unused := [name for name in OF_ROWS if name in options.given()]):
        raise InputError(
            f"With prior_steps a sweep takes all rays at once, so it has no use for {unused[0]}."
            " Leave one of them out."
        )
    for name, value in options.given().items():
        switched_off = name in ("damping", "momentum", "tikhonov", "prior") and value in (0, "none")
        if name not in allowed and not switched_off:
            others = [other for other, method in METHODS.items() if name in options_of(method)]
            raise InputError(
                f"The method {options.method} has no use for {name}. Leave that out, or choose"
                f" one of: {', '.join(others)}."
            )


class Run:
    """The state of one solution in progress.

    Parameters
    ----------
    system : System
        The matrix.
    b : ndarray
        ``[row]``, or ``[row, LANES]`` if the method's step takes lanes.
    options : Options
        The method and its options. Stopping is the caller's business.
    """

    def __init__(self, system: System, b: Array, options: Options) -> None:
        check_options(options)
        method = method_named(options.method)
        kind = FilteredSteps if options.prior_steps else method.step_class()
        kind = ComplexSteps if isinstance(system, PairedSystem) else kind
        self.options = options
        self.steps = 0
        system = system.stored if kind.stores_matrix(system, options) else system
        self.problem = Problem(system, b, options, scales_rows=kind.needs_columns)
        if kind.needs_norms and not self.problem.system.norms.any():
            raise InputError(
                "Every row of the system is zero, so there is nothing to solve. For a scan, no ray"
                " meets the image: check the center and the sizes."
            )
        self.step = kind(
            self.problem,
            method.control if options.control is None else options.control,
            method.column_control if options.column_control is None else options.column_control,
        )
        self.relaxation = self._relaxation()
        self.prior = None if kind.applies_prior else prior_of(self.problem)
        self._before = self.problem.x.copy() if options.momentum else None

    @property
    def sweeps(self) -> int:
        """The sweeps completed."""
        return self.steps // self.step.length

    def _relaxation(self) -> float:
        return self.options.relaxation_at(self.sweeps, self.step.relaxation, self.step.ceiling)

    def _extrapolate(self) -> None:
        """Nesterov's step: go on in the direction of the last sweep."""
        if self._before is not None and self.sweeps:
            share = min(self.options.momentum or 0, (self.sweeps - 1) / (self.sweeps + 2))
            x = self.problem.x
            extrapolate(x, self._before, x.dtype.type(share), self.problem.box)

    def copy_lanes(self, sources: Array) -> None:
        """Let each lane go on from the state of the lane that `sources` names for it."""
        for state in (self.problem.x, self._before):
            if state is not None:
                state[:] = state[:, sources]
        if isinstance(self.prior, Lanes):
            self.prior.copy_lanes(sources)

    def in_bursts(self, count: int) -> Iterator[None]:
        """Take `count` steps, pausing often; where it pauses does not change the result."""
        step = self.step
        goal = self.steps + count
        while self.steps < goal:
            into_sweep = self.steps % step.length
            if into_sweep == 0:
                self.relaxation = self._relaxation()
                self._extrapolate()
                step.begin_sweep(self.relaxation)
            size = min(goal - self.steps, step.length - into_sweep, step.burst)
            step.advance(size, self.relaxation)
            self.steps += size
            if self.prior is not None and self.steps % step.length == 0:
                self.prior.apply(self.relaxation)
                self.problem.clamp()
            yield

    def advance(self, count: int | None = None) -> None:
        """Take `count` steps, or a sweep."""
        for _ in self.in_bursts(self.step.length if count is None else count):
            pass
