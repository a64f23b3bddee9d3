"""Figures of convergence. The error to the limit and the error to the truth never share a panel."""

import numpy as np
from matplotlib.axes import Axes

from artrecon.arrays import Array
from artrecon.convergence.rates import Rate, sweeps_per_digit
from artrecon.convergence.report import ConvergenceReport
from artrecon.reports import figures
from artrecon.reports.figures import BLACK, BLUE, GREEN, ORANGE, PINK, RED
from artrecon.reports.measured import ConvergenceCurves
from artrecon.reports.page import Picture, rate_text
from artrecon.studies.comparison import Comparison

_SAYS_NOTHING = "proved, but says nothing at this length"


def _fit(axes: Axes, rate: Rate | None, scale: float = 1.0) -> None:
    if rate is not None:
        ends = np.array([rate.first, rate.last])
        line = rate.level * rate.per_sweep ** (ends - rate.first) / scale
        label = f"fit: {rate_text(rate.per_sweep)} per sweep"
        axes.plot(ends, line, ":", color=BLACK, label=label, gid="fitted rates")


def _truth_panel(axes: Axes, sweeps: Array, errors: Array) -> None:
    best = int(errors.argmin())
    axes.plot(sweeps, errors, color=GREEN, gid="error to the truth")
    axes.plot(sweeps[best], errors[best], "o", color=BLACK, label=f"best: sweep {sweeps[best]}")
    figures.finish(axes, "Error to the truth, ‖x − truth‖")


def curves_picture(curves: ConvergenceCurves) -> Picture:
    """Draw the residual, the update norm, and the error if there is a truth."""
    history = curves.history
    slices = curves.slice_residuals
    count = 2 + ("error" in history) + (slices is not None)
    figure, panels = figures.plots(count)
    panels[0].plot(history.sweep, history.residual / curves.scale, color=BLUE, gid="residual")
    _fit(panels[0], curves.residual_rate, curves.scale)
    figures.finish(panels[0], "Residual, ‖b − Ax‖ / ‖b‖")
    panels[1].plot(history.sweep, history.change, color=ORANGE, gid="update norm")
    _fit(panels[1], curves.rate)
    figures.finish(panels[1], "Update norm, ‖x_k − x_(k−1)‖")
    if "error" in history:
        _truth_panel(panels[2], history.sweep, history.error)
    if slices is not None:
        panels[-1].plot(*slices, ".-", color=PINK)
        figures.finish(panels[-1], "Last relative residual of each slice", "slice")
    caption = "The update norm falls at the method's rate, even where noise holds the residual up."
    return figures.saved(figure, "convergence", caption, vector=("svg",))


def _limit_panel(axes: Axes, report: ConvergenceReport) -> None:
    sweeps = report.solution.history.sweep
    label = "measured" + (f", RMS of {report.ensemble} seeds" if report.ensemble > 1 else "")
    axes.plot(sweeps, report.error, color=BLUE, label=label)
    if report.has_bound:
        axes.plot(
            sweeps,
            report.bound,
            "--",
            color=RED,
            label="proved bound" + ", which says nothing" * report.bound_is_vacuous,
        )
    if report.printed_bound is not None:
        axes.plot(sweeps, report.printed_bound, "-.", color=PINK, label="the paper's, not proved")
    if report.stall_level is not None:
        axes.plot(
            sweeps[[0, -1]], [report.stall_level] * 2, "-.", color=ORANGE, label="stalls here"
        )
    _fit(axes, report.rate)
    limit = "the limit" if report.exact else "the estimated limit"
    figures.finish(axes, f"Error to {limit}, ‖x − x*‖", floor=report.floor / 1e3)


def theory_picture(report: ConvergenceReport, name: str) -> Picture:
    """Draw one method's error beside its bound, with whatever else was measured."""
    sweeps = report.solution.history.sweep
    steps = report.steps
    windows = report.windows
    varied = windows is not None and len(np.unique(windows.lengths)) > 1
    extras = (report.truth_error, report.y_error, steps)
    count = 2 + varied + sum(extra is not None for extra in extras)
    figure, frames = figures.plots(count)
    panels = iter(frames)
    _limit_panel(next(panels), report)
    if steps is not None:
        axes = next(panels)
        axes.plot(steps.step, steps.error, color=BLUE, label="measured")
        axes.plot(steps.step, steps.bound, "--", color=RED, label="proved bound")
        figures.finish(axes, "Step by step, in the first windows", "step", floor=report.floor / 1e3)
    axes = next(panels)
    axes.plot(sweeps, report.residual, color=BLUE)
    figures.finish(axes, "Residual, ‖b − Ax‖")
    if report.y_error is not None and report.normal_residual is not None:
        axes = next(panels)
        axes.plot(sweeps, report.y_error, color=ORANGE, label="‖y − r‖")
        axes.plot(sweeps, report.normal_residual, "--", color=BLUE, label="‖Aᵀ(Ax − b)‖")
        figures.finish(axes, "The inconsistent part")
    if report.truth_error is not None:
        _truth_panel(next(panels), sweeps, report.truth_error)
    if varied and windows is not None:
        axes = next(panels)
        axes.plot(
            np.arange(len(windows.lengths)) + 1,
            windows.lengths / report.constants.m,
            ".",
            color=BLUE,
        )
        figures.finish(axes, "Window lengths, in sweeps", "window")
    return figures.saved(
        figure, name, f"The convergence of {report.method}.", vector=("svg", "pdf")
    )


def comparison_picture(comparison: Comparison) -> Picture:
    """Draw every method's error against sweeps and against time."""
    reports = comparison.reports
    problem = comparison.problem
    limit = "the limit" if all(report.exact for report in reports) else "the estimated limit"
    kinds = {"error": f"Error to {limit}"}
    kinds |= (
        {"residual": "Residual"} if problem.truth is None else {"truth_error": "Error to the truth"}
    )
    figure, panels = figures.grid(4, 2, (4.4, 3.0), (0.75, 0.55, 0.2, 0.4))
    floor = min((report.floor for report in reports), default=0) / 1e3
    for row, (curve, heading) in enumerate(kinds.items()):
        by_sweep, by_time = panels[2 * row : 2 * row + 2]
        for place, report in enumerate(reports):
            history = report.solution.history
            values = getattr(report, curve)
            by_sweep.plot(history.sweep, values, gid=report.method, **figures.style(place))
            by_time.plot(history.seconds[1:], values[1:], gid=report.method, **figures.style(place))
        for baseline, marker in zip(comparison.baselines * row, "Ds", strict=False):
            value = (
                problem.residual(baseline.x)
                if problem.truth is None
                else problem.distance(baseline.x)
            )
            by_sweep.plot(baseline.sweeps, value, marker, color=BLACK, label=baseline.method)
            by_time.plot(baseline.seconds, value, marker, color=BLACK, gid=baseline.method)
        figures.finish(by_sweep, f"{heading}, by sweeps", floor=floor)
        figures.finish(by_time, f"{heading}, by time", "seconds", floor=floor, log_x=True)
    names = [report.method for report in reports]
    figures.legend_below(figure, list(panels[0].lines), names)
    return figures.saved(
        figure, "convergence", "Every method, on the same system.", vector=("svg", "pdf")
    )


def _digits(report: ConvergenceReport) -> tuple[float, float]:
    """The measured and the proved sweeps per digit; NaN for what does not converge at a rate."""
    goes_on = report.rate is not None and report.classification.kind != "stalled"
    measured = report.rate.sweeps_per_digit if report.rate and goes_on else np.nan
    proved = sweeps_per_digit(report.proved_rate) if report.has_bound else np.nan
    return measured, proved


def rates_picture(reports: list[ConvergenceReport]) -> Picture:
    """Draw what a digit costs each method, measured and proved, in sweeps and in seconds."""
    digits = np.array([_digits(report) for report in reports])
    digits[~(np.isfinite(digits) & (digits > 0))] = np.nan
    histories = [report.solution.history for report in reports]
    paces = np.array([one.seconds[-1] / max(one.sweep[-1], 1) for one in histories])
    is_vacuous = np.array([report.bound_is_vacuous for report in reports])
    places = np.arange(len(reports))
    names = [one.method + "\nstalls" * (one.classification.kind == "stalled") for one in reports]
    width = max(3.5, 0.5 * len(reports))
    figure, panels = figures.grid(2, 2, (width, 2.8), (0.75, 0.6, 0.2, 0.4))
    for axes, unit, scale in zip(panels, ("Sweeps", "Seconds"), (1, paces), strict=True):
        measured, proved = digits.T * scale
        axes.vlines(places, measured, proved, color="#bbbbbb")
        axes.plot(places, measured, "o", color=BLUE, gid="measured")
        axes.plot(places, np.where(is_vacuous, np.nan, proved), "v", color=RED, gid="proved")
        hollow = np.where(is_vacuous, proved, np.nan)
        axes.plot(places, hollow, "v", color=RED, markerfacecolor="white", gid=_SAYS_NOTHING)
        figures.finish(axes, f"{unit} per digit", "")
        axes.set_xlim(-0.6, len(reports) - 0.4)
        axes.set_xticks(places, names, fontsize=9)
    figures.legend_below(figure, list(panels[0].lines), ["measured", "proved", _SAYS_NOTHING])
    caption = "What a tenfold fall of the error costs; lower is faster."
    return figures.saved(figure, "rates", caption, vector=("svg", "pdf"))
