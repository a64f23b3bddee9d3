"""What the history of any run says: how fast it went, when it was best, and what to try next."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from artrecon.arrays import Array
from artrecon.convergence.rates import Classification, Rate, classify, fit_rate
from artrecon.reports.page import Table, fact_table, number, rate_text
from artrecon.solvers.history import History
from artrecon.solvers.methods import DIRECT

_STOPS = {
    "sweeps": "took its {}",
    "steps": "took its steps, which made {} in full",
    "tolerance": "met the tolerance after {}",
    "discrepancy": "brought the residual down to the noise in {}",
    "ncp": "left the whitest residual after {}",
    "holdout": "predicted the held-out rays best after {}",
    "settled": "settled after {}",
    "time_limit": "reached its time limit after {}",
    "callback": "was stopped by its callback after {}",
    "interrupted": "was INTERRUPTED after {}, so this result is unfinished",
}


def ending(method: str, reason: str, sweeps: int) -> str:
    """Say how a run ended, without a full stop."""
    if method in DIRECT and reason == "sweeps":
        return f"{method} back-projected the filtered views"
    return f"{method} " + _STOPS[reason].format(f"{sweeps} sweep{'s' * (sweeps != 1)}")


def speed(rate: Rate) -> str:
    """Say a rate in the ways that people use it."""
    digits = f", or {number(rate.sweeps_per_digit)} sweeps per digit" if rate.per_sweep < 1 else ""
    return f"{rate_text(rate.per_sweep)} (± {rate.uncertainty:.1g}) per sweep{digits}"


def best_sweep(sweeps: Array, errors: Array) -> str:
    """Say when the image was nearest the truth."""
    best = int(errors.argmin())
    if errors[-1] <= 1.01 * errors[best]:
        return "It was nearest the truth at the end, or within 1% of that."
    loss = 20 * math.log10(errors[-1] / errors[best]) if errors[best] else math.inf
    return f"It was nearest the truth at sweep {sweeps[best]}, and has lost {loss:.1f} dB since."


def rate_data(rate: Rate | None) -> dict[str, float] | None:
    """Return a rate for JSON."""
    return None if rate is None else vars(rate) | {"sweeps_per_digit": rate.sweeps_per_digit}


def rate_rows(rate: Rate | None) -> list[tuple[str, Any]]:
    """Return a rate's rows of a table."""
    if rate is None:
        return [("Measured rate", "too few sweeps to fit")]
    digits = -math.log10(rate.per_second) if 0 < rate.per_second < 1 else None
    return [
        ("Measured rate", speed(rate)),
        ("… per step", rate_text(rate.per_step) if rate.per_step >= 0 else None),
        ("… digits per second", digits),
        ("… fitted to sweeps", f"{rate.first:g} to {rate.last:g}"),
    ]


@dataclass(frozen=True)
class ConvergenceCurves:
    """A run's residual, update norm and error by sweep, and the rates that they show.

    Attributes
    ----------
    settings : dict
        The run's options.
    scale : float
        The norm of the data.
    floor : float
        About the norm of the solution, times its precision: updates below this are rounding.
    steps : float
        In a sweep, where that is known.
    slice_residuals : pair of ndarray or None
        For a volume, each slice's number and relative residual.
    """

    history: History
    settings: dict[str, Any]
    stop_reason: str
    sweeps: int
    scale: float
    floor: float
    steps: float = math.nan
    slice_residuals: tuple[Array, Array] | None = None

    def _fitted(self, errors: Array, floor: float) -> Rate | None:
        sweeps = self.history.sweep
        seconds = self.history.seconds
        # The first sweep's time may include compiling.
        pace = np.median(np.diff(seconds) / np.diff(sweeps)) if len(sweeps) > 1 else math.nan
        return fit_rate(errors[1:], sweeps[1:], floor=floor, steps=self.steps, seconds=pace)

    @cached_property
    def rate(self) -> Rate | None:
        """The rate of the update norm, which needs no knowledge of the limit."""
        return self._fitted(self.history.change, self.floor)

    @cached_property
    def residual_rate(self) -> Rate | None:
        """The rate of the residual."""
        return self._fitted(self.history.residual, 0)

    @cached_property
    def classification(self) -> Classification:
        """The kind of convergence that the update norm shows."""
        return classify(self.history.change[1:], self.history.sweep[1:], floor=self.floor)

    def _verdict(self) -> str:
        if self.settings["method"] in DIRECT or self.settings.get("prior_steps"):
            return "Its sweeps take all rays at once, and are too few to have a rate."
        kind = self.classification.kind
        change = self.history.change
        if self.stop_reason in ("settled", "tolerance") or change[-1] <= self.floor:
            pace = (
                f" Towards the end the update norm fell by {speed(self.rate)}." if self.rate else ""
            )
            return f"It has converged.{pace}"
        if kind == "diverging":
            return "It is diverging: the update norm is growing."
        if kind == "stalled":
            return "It has stalled: the update norm no longer falls."
        if self.rate is None or kind == "too short":
            pace = f"; so far the update norm falls by {speed(self.rate)}" if self.rate else ""
            return f"The run is too short to tell how it converges{pace}."
        return (
            f"It is still converging, {kind} so far: the update norm falls by {speed(self.rate)}."
        )

    def _advice(self) -> str:
        history = self.history
        settings = self.settings
        if self.stop_reason == "interrupted":
            return "run it again, or go on from this image with --start."
        if (
            settings.get("stop") in ("discrepancy", "ncp", "holdout")
            and self.stop_reason == "sweeps"
        ):
            return "the stopping rule was never met; lower --relaxation or allow more --sweeps."
        if history.residual[-1] > 0.5 * self.scale:
            return "it fits the data poorly, so check the bounds, the centre and the angles."
        if settings["method"] in DIRECT:
            return "auto, the default method, leaves less noise and fewer streaks."
        if settings["method"] == "auto":
            return "for a smoother image raise --prior-weight, and for more detail lower it."
        if "error" in history and history.error[-1] > 1.01 * history.error.min():
            return "it is fitting the noise: stop early (--stop holdout), or use auto."
        if self.classification.kind in ("stalled", "diverging"):
            return "lower --relaxation or add --decay; for the least-squares solution use ekt."
        if history.change[-1] <= self.floor or self.stop_reason == "tolerance":
            return "nothing; more sweeps would change little."
        return "more --sweeps come nearer the limit; on noisy data auto gives the better image."

    def sentences(self) -> list[str]:
        """Return the sentences that a report opens with."""
        history = self.history
        opening = ending(self.settings["method"], self.stop_reason, self.sweeps)
        share = history.residual[-1] / self.scale
        said = [f"{opening}. The residual is {number(100 * share)}% of the data.", self._verdict()]
        if "error" in history:
            said.append(best_sweep(history.sweep, history.error))
        return [*said, f"Next: {self._advice()}"]

    def table(self) -> Table:
        """Return the measured figures."""
        return fact_table(
            [
                ("Sweeps", self.sweeps),
                ("Stopped by", self.stop_reason),
                ("Seconds in the method", float(self.history.seconds[-1])),
                ("Relative residual", float(self.history.residual[-1] / self.scale)),
                *rate_rows(self.rate),
                ("Class so far", str(self.classification)),
            ]
        )

    def data(self) -> dict[str, Any]:
        """Return the measured figures for JSON."""
        history = self.history
        return {
            "rate": rate_data(self.rate),
            "residual_rate": rate_data(self.residual_rate),
            "classification": self.classification,
            "best_sweep": history.sweep[history.error.argmin()] if "error" in history else None,
            "data_norm": self.scale,
        }
