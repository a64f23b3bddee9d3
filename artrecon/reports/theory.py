"""The report on one method's rate beside its bound."""

import math
from typing import Any

from artrecon.convergence.rates import sweeps_per_digit
from artrecon.convergence.report import ConvergenceReport
from artrecon.convergence.verdict import way_past
from artrecon.convergence.windows import Windows
from artrecon.formats.json_values import jsonable
from artrecon.reports.curves import theory_picture
from artrecon.reports.measured import best_sweep, ending, rate_data, rate_rows, speed
from artrecon.reports.page import Page, Section, Table, fact_table, number, rate_text
from artrecon.solvers.methods import METHODS

_MEANINGS = {
    "m": "nonzero rows",
    "n": "nonzero columns",
    "rank": "rank",
    "sigma_max": "largest singular value",
    "sigma_min": "σ, the smallest nonzero singular value",
    "kappa": "κ, their ratio",
    "frobenius": "‖A‖_F",
    "M": "largest squared row norm",
    "mu": "μ, the smallest",
    "M_c": "largest squared column norm",
    "data_norm": "‖b̂‖, of the data",
    "consistent_norm": "‖b‖, of their part in range(A)",
    "inconsistent_norm": "‖r‖, of the rest",
    "norm_q": "‖Q̃‖",
    "spectral_radius_q": "spectral radius of Q̃, at this relaxation",
    "asymptotic_rate": "the rate that this run ends up with",
    "norm_phi": "‖Φ̃‖",
    "norm_R": "‖R‖",
    "delta": "δ of the bound",
    "phi": "φ, the same for the columns",
    "Gamma": "Γ, the window of the rows",
    "Delta": "Δ, the window of the columns",
    "gap_per_step": "share of the squared error that a step must remove",
    "column_gap_per_step": "1 − β",
    "horizon": "h, the noise horizon",
}
_RATES = ("asymptotic_rate", "norm_q", "spectral_radius_q", "norm_phi", "delta", "phi")

_AT_ITS_STALL = 1.5
"""An error within this factor of its last level has come to it."""


def _mark(report: ConvergenceReport, name: str) -> str:
    if name not in report.converged:
        return ""
    state = "converged" if report.converged[name] else "NOT converged"
    return f" ± {report.uncertainties[name]:.1g} (estimate, {state})"


def constants_table(report: ConvergenceReport) -> Table:
    """List the constants, marking the estimates among them."""
    rows = [
        [name, (rate_text if name in _RATES else number)(value) + _mark(report, name), meaning]
        for name, meaning in _MEANINGS.items()
        if (value := report.constants.get(name)) is not None
    ]
    return Table(rows, ["constant", "value", "meaning"])


def _stall(report: ConvergenceReport) -> str:
    level = report.stall_level
    where = f"at a distance of {level:.3g} from" if level else "short of"
    is_there = bool(level) and report.error[-1] <= _AT_ITS_STALL * (level or 0)
    why = ", because the data are inconsistent" if report.constants.inconsistent_norm else ""
    if is_there:
        return f"it has stalled {where} the least-squares solution{why}"
    now = f"its error is {report.error[-1]:.3g}"
    return f"{now}, and it ends stalled {where} the least-squares solution{why}"


def _measured(report: ConvergenceReport) -> str:
    kind = report.classification.kind
    error = report.error
    rate = report.rate
    limit = "limit" if report.exact else "estimated limit"
    if not report.converged.get("limit", True):
        limit += " (an estimate that did not converge)"
    if error[-1] <= report.floor:
        return f"it converged to the {limit}, within rounding" + (
            f", at {speed(rate)}" if rate else ""
        )
    if kind == "stalled":
        return _stall(report)
    fall = f"the error to the {limit} went from {error[0]:.3g} to {error[-1]:.3g}"
    if kind == "diverging":
        return f"{fall}, and is diverging"
    pace = f", lately by {speed(rate)}" if rate else ""
    return f"{fall}{pace}; its convergence is {report.classification}"


def _promise(report: ConvergenceReport) -> str:
    horizon = report.constants.get("horizon")
    if report.proved_rate == 1 and horizon:
        return "an error that falls as 1/√k, so that each digit takes a hundred times the sweeps"
    digits = f"a digit in {number(sweeps_per_digit(report.proved_rate))} sweeps"
    if report.rate and report.classification.kind != "stalled":
        digits += f" (measured: {number(report.rate.sweeps_per_digit)})"
    return f"{digits}, down to a noise horizon of {horizon:.3g}" if horizon else digits


def proved(report: ConvergenceReport) -> str:
    """Say what is proved, or why nothing is."""
    if not report.has_bound:
        return f"No bound applies: {'; '.join(report.violations)}."
    kept = "and the error keeps below that bound"
    if not report.bound_holds:
        kept = "but the error EXCEEDS that bound"
    elif report.bound_is_vacuous:
        kept = "which says nothing about a run like this: the bound never halves the first error"
    return f"The proved bound ({report.source}) promises {_promise(report)}, {kept}."


def _advice(report: ConvergenceReport) -> str:
    truth = report.truth_error
    if report.classification.kind == "stalled" and report.constants.inconsistent_norm:
        return f"the extended method {way_past(report.method)} gets past that level."
    if truth is not None and truth[-1] > 1.01 * truth.min():
        return "the limit fits the noise, so for a picture stop early or use a prior."
    if report.error[-1] <= report.floor:
        return "nothing; more sweeps cannot improve on this."
    if report.classification.kind == "too short":
        return "run more sweeps, to see the asymptotic rate."
    # cgmn would go to another limit on inconsistent data.
    faster = "mrek" if METHODS[report.method].reaches_least_squares else "cgmn"
    hint = "" if report.method == faster else f"; {faster} usually needs fewer"
    return f"more sweeps give more digits{hint}."


def sentences(report: ConvergenceReport) -> list[str]:
    """Return what a report opens with: how fast it went, what was promised, and what to try."""
    solution = report.solution
    opening = ending(report.method, solution.stop_reason, solution.sweeps)
    return [f"{opening}: {_measured(report)}.", proved(report), f"Next: {_advice(report)}"]


def bounds_kept(reports: list[ConvergenceReport], what: str) -> str:
    """Say how many bounds the runs confirm. One that says nothing confirms nothing."""
    bounded = [one for one in reports if one.has_bound]
    broken = [one.method for one in bounded if not one.bound_holds]
    vacuous = [one.method for one in bounded if one.bound_holds and one.bound_is_vacuous]
    said = f"{len(bounded)} of the {len(reports)} {what} have a proved bound"
    parts = []
    if confirmed := len(bounded) - len(broken) - len(vacuous):
        parts.append(f"{confirmed} kept below a bound that says something")
    if vacuous:
        names = ", ".join(dict.fromkeys(vacuous))
        parts.append(f"{len(vacuous)} say nothing at this length ({names})")
    if broken:
        parts.append(f"{', '.join(dict.fromkeys(broken))} EXCEEDED theirs")
    return f"{said}: {'; '.join(parts)}." if parts else f"{said}."


def _window_rows(what: str, windows: Windows | None) -> list[tuple[str, Any]]:
    if windows is None:
        return []
    lengths = windows.lengths
    never = windows.never_chosen
    span = f"{len(lengths)}, of {lengths.min()} to {lengths.max()} steps; " if len(lengths) else ""
    first = ", ".join(map(str, never[:8])) + ", …" * (len(never) > 8)
    return [
        (f"Windows of the {what}", span + windows.trend),
        (f"{what.capitalize()} never chosen", f"{len(never)}: {first}" if len(never) else "none"),
    ]


def section(report: ConvergenceReport, name: str, title: str) -> Section:
    """Return the figure and the table of one method."""
    rate = report.proved_rate
    table = fact_table(
        [
            *rate_rows(report.rate),
            ("Measured class", str(report.classification)),
            ("Theorem", report.statement or None),
            ("… proved by", report.source or None),
            (
                "… says nothing",
                "it never halves the first error" if report.bound_is_vacuous else None,
            ),
            ("Proved rate", f"{rate_text(rate)} per sweep" if math.isfinite(rate) else None),
            ("Proved class", report.proved_class or None),
            ("No bound, because", "; ".join(report.violations) or None),
            ("Stalls at", report.stall_level),
            *_window_rows("rows", report.windows),
            *_window_rows("columns", report.column_windows),
        ]
    )
    notes = list(report.notes)
    if report.truth_error is not None:
        notes.append(best_sweep(report.solution.history.sweep, report.truth_error))
    return Section(title, [theory_picture(report, name), table, *notes])


def data(report: ConvergenceReport) -> dict[str, Any]:
    """Return everything that was measured and proved, for JSON."""
    solution = report.solution
    errors = ("error", "truth_error", "y_error")
    curves = (*errors, "bound", "printed_bound", "normal_residual", "residual")
    plain = ("constants", "exact", "converged", "ensemble", "classification", "statement")
    more: tuple[str, ...] = (
        "proved_rate",
        "proved_class",
        "bound_holds",
        "violations",
        "notes",
        "stall_level",
    )
    more += ("bound_is_vacuous", "source", "uncertainties")
    history = {name: curve for name in curves if (curve := getattr(report, name)) is not None}
    return {
        "method": report.method,
        "sweeps": solution.sweeps,
        "stop_reason": solution.stop_reason,
        "rate": rate_data(report.rate),
        **{name: getattr(report, name) for name in (*plain, *more, "windows", "column_windows")},
        "settings": jsonable(solution.options.given()),
        "history": {"sweep": solution.history.sweep, "seconds": solution.history.seconds} | history,
        "by_steps": report.steps,
    }


def theory_page(report: ConvergenceReport) -> Page:
    """Build the report of `convergence_report`."""
    sections = [
        section(report, "convergence", "Measured and proved"),
        Section("Constants", [constants_table(report)]),
    ]
    return Page(f"Convergence of {report.method}", sentences(report), sections, data(report))
