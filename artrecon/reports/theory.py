"""The report on one method's rate beside its bound."""

import math
from typing import Any

from artrecon.convergence.rates import sweeps_per_digit
from artrecon.convergence.report import ConvergenceReport
from artrecon.convergence.windows import Windows
from artrecon.formats.json_values import jsonable
from artrecon.reports.curves import theory_picture
from artrecon.reports.measured import best_sweep, ending, rate_data, rate_rows, speed
from artrecon.reports.page import Page, Section, Table, fact_table, number, rate_text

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
}
_RATES = ("asymptotic_rate", "norm_q", "spectral_radius_q", "norm_phi", "delta", "phi")


def constants_table(report: ConvergenceReport) -> Table:
    """List the constants, marking the estimates among them."""
    marks = {True: " (estimate, converged)", False: " (estimate, NOT converged)", None: ""}
    rows = [
        [
            name,
            (rate_text if name in _RATES else number)(value) + marks[report.converged.get(name)],
            meaning,
        ]
        for name, meaning in _MEANINGS.items()
        if (value := report.constants.get(name)) is not None
    ]
    return Table(rows, ["constant", "value", "meaning"])


def _measured(report: ConvergenceReport) -> str:
    kind = report.classification.kind
    error = report.error
    rate = report.rate
    limit = "limit" if report.exact else "estimated limit"
    if not report.converged.get("limit", True):
        limit += " (an estimate that did not converge)"
    if error[-1] <= report.floor:
        return f"It converged to the {limit}, within rounding" + (
            f", at {speed(rate)}." if rate else "."
        )
    fall = f"The error to the {limit} went from {error[0]:.3g} to {error[-1]:.3g}"
    if kind in ("stalled", "diverging"):
        return f"{fall}, and is {kind}: it does not converge there."
    pace = f" It falls by {speed(rate)}." if rate else ""
    return f"{fall}; its convergence so far is {report.classification}.{pace}"


def proved(report: ConvergenceReport) -> str:
    """Say what is proved, or why nothing is."""
    if not report.has_bound:
        level = (
            f" The level at which it stalls is {report.stall_level:.3g}."
            if report.stall_level
            else ""
        )
        return f"No bound applies: {'; '.join(report.violations)}.{level}"
    digits = number(sweeps_per_digit(report.proved_rate))
    kept = "keeps below it" if report.bound_holds else "EXCEEDS it"
    return (
        f"The proved bound falls by {rate_text(report.proved_rate)} per sweep, or {digits} sweeps"
        f" per digit ({report.proved_class}), and the error {kept}."
    )


def _advice(report: ConvergenceReport) -> str:
    truth = report.truth_error
    if truth is not None and truth[-1] > 1.01 * truth.min():
        return "the limit fits the noise, so for a picture stop early or use a prior."
    if any("inconsistent" in text for text in report.violations):
        return "an extended method (ekt, rek, mrek, acek) reaches the least-squares solution."
    if report.error[-1] <= report.floor:
        return "nothing; more sweeps cannot improve on this."
    if report.classification.kind != "linear":
        return "run more sweeps, to see the asymptotic rate."
    # cgmn would go to another limit on inconsistent data, which is what extended methods are for.
    faster = "cgmn" if report.y_error is None else "mrek"
    hint = "" if report.method == faster else f"; {faster} usually needs fewer"
    return f"more sweeps give more digits{hint}."


def sentences(report: ConvergenceReport) -> list[str]:
    """Return the sentences that a report opens with."""
    solution = report.solution
    said = [f"{ending(report.method, solution.stop_reason, solution.sweeps)}. {_measured(report)}"]
    said += [*(note for note in report.notes if not report.has_bound), proved(report)]
    if report.truth_error is not None:
        said.append(best_sweep(solution.history.sweep, report.truth_error))
    return [*said, f"Next: {_advice(report)}"]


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
            ("Proved rate", f"{rate_text(rate)} per sweep" if math.isfinite(rate) else None),
            ("Proved class", report.proved_class or None),
            ("No bound, because", "; ".join(report.violations) or None),
            ("Stalls at", report.stall_level),
            *_window_rows("rows", report.windows),
            *_window_rows("columns", report.column_windows),
        ]
    )
    return Section(title, [theory_picture(report, name), table, *report.notes])


def data(report: ConvergenceReport) -> dict[str, Any]:
    """Return everything that was measured and proved, for JSON."""
    solution = report.solution
    errors = ("error", "truth_error", "y_error")
    curves = (*errors, "bound", "printed_bound", "normal_residual", "residual")
    plain = ("constants", "exact", "converged", "ensemble", "classification", "statement")
    more = ("proved_rate", "proved_class", "bound_holds", "violations", "notes", "stall_level")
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
