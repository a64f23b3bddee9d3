"""Studying a method on a system: measure it, and set the theory beside it."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from artrecon.arrays import Array, Integers
from artrecon.convergence.bounds import THEOREMS, BoundInputs
from artrecon.convergence.estimates import Estimates
from artrecon.convergence.measure import Experiment, Trace
from artrecon.convergence.rates import Classification, classify, fit_rate
from artrecon.convergence.report import ConvergenceReport, StepView
from artrecon.convergence.tanabe import in_double
from artrecon.convergence.theory import Constants, Theory, is_small
from artrecon.convergence.verdict import Circumstances, verdict
from artrecon.convergence.windows import Windows, windows_of
from artrecon.errors import InputError, whole_number
from artrecon.geometry import Geometry
from artrecon.projection.systems import StoredSystem
from artrecon.solvers.arguments import distance_from, options_for, vector_for
from artrecon.solvers.driver import Monitor
from artrecon.solvers.methods import method_named
from artrecon.solvers.options import Options
from artrecon.solvers.problem import norm
from artrecon.solvers.run import Run, check_options
from artrecon.tuning.auto import choose_settings_for

_CONSISTENT = 1e-10
"""The share of the data outside range(A) that is taken for rounding."""

_SINGLE_PRECISION = 1e-6
"""The share that is taken for the rounding of data that were kept to six or seven digits."""

_CLEAR_FALL = 1e3
_ABOVE_STALL = 10
"""An error that starts the first many times above its stall has a rate down to the second."""

_CHEAP_RANK = 600
"""Up to here Tanabe's constants take a moment, and are given for every method."""


def relaxation_of(options: Options) -> float | None:
    """Return a run's relaxation, unless it changes from sweep to sweep."""
    given: Any = 1 if options.relaxation is None else options.relaxation
    return None if callable(given) or options.decay or np.ptp(given) else float(np.ravel(given)[0])


def _other_goals(options: Options) -> list[str]:
    """The reasons for which a run may not be heading for the least-squares solution."""
    sides = [side for side in (options.lower, options.upper) if side is not None]
    found = {
        "there are bounds": options.support is not None or any(np.isfinite(s).any() for s in sides),
        "there is a prior": options.prior not in (None, "none"),
        "there is Tikhonov regularisation": options.tikhonov,
        "rows are weighted or held out": options.weights is not None or options.stop == "holdout",
    }
    return [text for text, holds in found.items() if holds]


def _departures(options: Options) -> list[str]:
    """The ways in which a sweep is not a product of projections, all relaxed alike."""
    found = {
        "the relaxation changes": relaxation_of(options) is None,
        "there is damping": options.damping,
        "there is momentum": options.momentum,
    }
    return [text for text, holds in found.items() if holds] + _other_goals(options)


def _is_periodic(sequence: Integers, length: int) -> bool:
    return len(sequence) >= length and bool((sequence[length:] == sequence[:-length]).all())


def _window(order: Any, measured: Windows | None) -> int | None:
    """The window that a control has by design, or else the one that it had in this run."""
    if order is None or measured is None:
        return None
    return order.window or measured.gamma


def _judge(report: ConvergenceReport, known: Circumstances, steps: int, seconds: float) -> None:
    """Settle a report's class, and say why its error stops falling."""
    error = report.error
    level = report.stall_level
    share = report.constants.inconsistent_norm / (report.constants.data_norm or 1)
    stop = ""
    is_flat = report.classification.kind == "stalled"
    if level and error[0] > _CLEAR_FALL * level:
        report.rate = fit_rate(error, floor=_ABOVE_STALL * level, steps=steps, seconds=seconds)
        stop = f"The error stops at about {level:.2g}; the rate is fitted above that."
    if not known.is_consistent and share < _SINGLE_PRECISION and known.method.name != "tark":
        known = known._replace(is_consistent=True)
        floor = max(_ABOVE_STALL * (level or 0), report.floor)
        report.classification = classify(error, floor=floor)
        stop = f"A share of {share:.1g} of the data is inconsistent, as by rounding. {stop}".strip()
    report.notes += [stop] * bool(stop)
    if not report.converged.get("limit", True):
        report.classification = Classification("unknown")
    elif is_flat and (reasons := _other_goals(report.solution.options)):
        report.classification = Classification("elsewhere")
        report.notes.append(f"It does not head for the least-squares solution: {reasons[0]}.")
    else:
        report.classification = verdict(report.classification, known)


class Study:
    """One system and its theory, on which any number of methods can be studied.

    Parameters
    ----------
    system : StoredSystem
        In double precision.
    budget : float
        Seconds for estimates, if the system is too large for exact theory.
    """

    def __init__(self, system: StoredSystem, budget: float = 20.0) -> None:
        if not system.norms.any():
            raise InputError("Every row of the matrix is zero, so there is nothing to study.")
        self.system = system
        self.theory = Theory(system) if is_small(system.shape) else Estimates(system, budget)

    def _constants(self, trace: Trace, experiment: Experiment) -> Constants:
        theory = self.theory
        b = experiment.b
        r = experiment.r
        constants = Constants(
            theory.constants,
            data_norm=float(norm(b)),
            consistent_norm=float(norm(b - r)),
            inconsistent_norm=float(norm(r)),
        )
        options = trace.solution.options
        if not isinstance(theory, Theory) or _departures(options):
            return constants
        sweeps = theory.rows.relaxed(relaxation_of(options) or 1)
        method = trace.solution.method
        length = trace.run.step.length
        fixed = method in THEOREMS and _is_periodic(trace.rows, length)
        fixed = fixed and len(np.unique(trace.rows[:length])) == constants.m
        fixed = fixed and (method not in ("mrk", "mrek", "rk", "rek", "tark"))
        rows = trace.rows[:length] if fixed else theory.rows.tanabe_order
        columns: Integers = theory.columns.tanabe_order
        if method == "ekt" and len(trace.columns):
            columns = trace.columns[: len(trace.columns) // max(trace.run.sweeps, 1)]
        if constants.rank <= _CHEAP_RANK or method in ("kt", "ck", "ekt", "symmetric"):
            constants["norm_q"] = sweeps.norm(rows)
            constants["spectral_radius_q"] = sweeps.radius(rows)
            if fixed and method != "acek":
                slowest = theory.columns.radius(columns) if method == "ekt" else 0
                constants["asymptotic_rate"] = max(constants.spectral_radius_q, slowest)
        if constants.rank <= _CHEAP_RANK or method == "ekt":
            constants["norm_phi"] = theory.columns.norm(columns)
        return constants

    def _violations(self, trace: Trace, x0: Array, consistent: bool) -> list[str]:
        options = trace.solution.options
        length = trace.run.step.length
        theorem = THEOREMS.get(options.method)
        found = _departures(options)
        if theorem is None:
            found.append(f"no bound is implemented for {options.method}")
        elif theorem.needs_consistency and not consistent:
            found.append("the data are inconsistent, so a plain method stalls short of the limit")
        if theorem and not theorem.allows_relaxation and relaxation_of(options) not in (None, 1):
            found.append("the relaxation is not 1")
        if options.method == "rek" and x0.any():
            found.append("the bound for rek is proved only for a zero start")
        if options.method == "ekt" and trace.run.sweeps:
            columns = len(trace.columns) // -(-trace.run.steps // length)
            if not (_is_periodic(trace.rows, length) and _is_periodic(trace.columns, columns)):
                found.append("the order changes from sweep to sweep")
        if not len(trace.rows) and theorem is not None:
            found.append("no step was taken")
        if not self.theory.exact:
            found.append("the system is too large for exact constants, and an estimate is no bound")
        return found

    def _stall_level(self, report: ConvergenceReport, trace: Trace, r: Array) -> float | None:
        length = trace.run.step.length
        theory = self.theory
        textbook = not _departures(trace.solution.options)
        repeats = report.method in ("kt", "ck", "ack", "symmetric") and _is_periodic(
            trace.rows, length
        )
        # One sweep of any order looks periodic.
        is_fixed = report.method != "ack" or trace.run.sweeps > 1
        if isinstance(theory, Theory) and textbook and repeats and is_fixed:
            sweeps = theory.rows.relaxed(relaxation_of(trace.solution.options) or 1)
            return sweeps.stall_level(trace.rows[:length], r)
        # Without a fixed point to solve for, the level is known only once it has been reached.
        if report.classification.kind in ("stalled", "diverging"):
            return float(np.median(report.error[-max(1, len(report.error) // 4) :]))
        return None

    def _prove(
        self, report: ConvergenceReport, trace: Trace, experiment: Experiment, noise: float
    ) -> None:
        """Add the bound, and the view of it step by step."""
        assert isinstance(self.theory, Theory)
        step = trace.run.step
        steps = trace.curves["step"]
        gamma = _window(getattr(step, "order", None), report.windows)
        delta = _window(getattr(step, "column_order", None), report.column_windows)
        start = float(report.error[0])
        logs = (trace.rows, trace.columns)
        inputs = BoundInputs(self.theory, report.constants, start, step.length, *logs, gamma, delta)
        inputs = replace(inputs, relaxation=relaxation_of(trace.solution.options) or 1, noise=noise)
        bound = THEOREMS[report.method].bound(inputs)
        # No theorem speaks of rounding, so the bound stops where that takes over.
        report.bound = np.maximum(bound.at(steps), report.floor)
        report.proved_rate = bound.rate
        report.printed_bound = bound.printed(steps) if bound.printed else None
        report.constants.update(bound.constants)
        report.notes += bound.notes
        if report.method in ("ck", "ack", "acek") and not callable(trace.solution.options.control):
            window = int(bound.constants["Gamma"])
            last = min(int(steps[-1]), 4 * window)
            edges = np.arange(window, last + 1, window)
            marks = np.unique(np.r_[np.linspace(0, last, 200).astype(int), edges, edges - 1])
            errors = experiment.by_steps(trace.solution.options, marks)
            report.steps = StepView(marks, errors, bound.at(marks))

    def report(
        self,
        b: Array,
        options: Options,
        monitor: Monitor | None = None,
        ensemble: int | None = None,
    ) -> ConvergenceReport:
        """Study one method."""
        system = self.system
        theory = self.theory
        monitor = monitor or Monitor()
        options, tuning = choose_settings_for(system, b, options, monitor)
        Run(system, b, options).advance(1)  # so that compiling is not timed
        x0 = np.broadcast_to(np.ravel(0.0 if options.x0 is None else options.x0), system.shape[1])
        experiment = Experiment(system, b, *theory.split(b, x0.astype(float)), monitor)
        count = 1
        if method_named(options.method).is_random:
            count = whole_number("ensemble", ensemble or (20 if theory.exact else 4), 1)
        experiment = replace(
            experiment,
            monitor=replace(monitor, progress=lambda share: monitor.progress(share / count)),
        )
        trace = experiment.trace(options)
        trace.solution.tuning = tuning
        members = experiment.ensemble(trace, count)
        curves = {
            key: np.sqrt(np.mean(np.square(one, dtype=float), 0)) for key, one in members.items()
        }

        constants = self._constants(trace, experiment)
        history = trace.solution.history
        scale = max(norm(experiment.limit), curves["error"][0])
        # Rounding is magnified by κ, and in the null space it adds up from step to step.
        roundings = 20 * min(constants.kappa, 1e6) + trace.run.steps / 20
        floor = float(roundings * np.finfo(float).eps * scale)
        pace = history.seconds[-1] / max(history.sweep[-1], 1)
        theorem = THEOREMS.get(options.method)
        felt = norm(experiment.r[system.norms > 0])
        consistent = bool(felt <= _CONSISTENT * constants.data_norm)
        report = ConvergenceReport(
            trace.solution,
            constants,
            experiment.limit,
            bound=np.full(len(history.sweep), np.nan),
            sampling_error=(members["error"] ** 2).std(axis=0) / np.sqrt(max(count - 1, 1)),
            rate=fit_rate(curves["error"], floor=floor, steps=trace.run.step.length, seconds=pace),
            classification=classify(curves["error"], floor=floor),
            floor=floor,
            exact=theory.exact,
            uncertainties=dict(theory.uncertainties),
            converged=dict(theory.converged),
            ensemble=count,
            statement=theorem.statement if theorem else "",
            source=theorem.source if theorem else "",
            proved_class=theorem.kind if theorem else "",
            violations=self._violations(
                trace, x0, consistent or not theory.converged.get("limit", True)
            ),
            **{key: curve for key, curve in curves.items() if key != "step"},
        )
        solved = trace.run.problem.system
        if len(trace.rows) and trace.run.step.length > 1:
            report.windows = windows_of(trace.rows, np.flatnonzero(solved.norms))
        if len(trace.columns):
            active = np.flatnonzero(solved.columns.norms)
            report.column_windows = windows_of(trace.columns, active)
        is_steady = relaxation_of(options) is not None and not _other_goals(options)
        method = method_named(options.method)
        known = Circumstances(method, consistent, is_steady, bool(report.error[-1] <= floor))
        if not (consistent or method.reaches_least_squares or known.has_arrived):
            report.stall_level = self._stall_level(report, trace, experiment.r)
        _judge(report, known, trace.run.step.length, pace)
        if theorem and theorem.needs_windows:
            for windows in filter(None, (report.windows, report.column_windows)):
                if windows.trend == "never closed":
                    report.violations.append("the control did not get through every index")
        if not report.violations:
            self._prove(report, trace, experiment, 0.0 if consistent else float(felt))
        return report


def convergence_report(
    A: Any,
    b: ArrayLike,
    method: str | None = None,
    *,
    geometry: Geometry | None = None,
    truth: ArrayLike | None = None,
    ensemble: int | None = None,
    budget: float = 20.0,
    **options: Any,
) -> ConvergenceReport:
    """Run a method, and set its measured rate beside the proved one.

    Parameters
    ----------
    A, b, method, geometry, truth, **options
        As for `solve`, but always in double precision, and for 100 sweeps by default.
    ensemble : int, optional
        Seeds to average a random method over; 20 by default, or 4 on a large system.
    budget : float
        Seconds for estimates, on a system too large for exact theory.

    Returns
    -------
    ConvergenceReport
        With ``constants``, ``error`` and ``bound``.
    """
    chosen = options_for(method, options)
    system = in_double(A, geometry)
    check_options(chosen)
    if chosen.sweeps is None and chosen.steps is None and not chosen.has_rule:
        chosen = replace(chosen, sweeps=100)
    data = vector_for(system, b, "b", 0)
    monitor = Monitor(distance=distance_from(system, truth))
    return Study(system, budget).report(data, chosen, monitor, ensemble)
