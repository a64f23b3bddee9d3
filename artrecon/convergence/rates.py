"""Fitting a rate to a sequence of errors, and naming its kind of convergence."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from artrecon.arrays import Floats

_IN_WORDS = {
    "too short": "too short to tell",
    "unknown": "unknown, as the reference limit did not converge",
    "elsewhere": "towards another limit",
}


def sweeps_per_digit(rate: float) -> float:
    """Return the sweeps in which an error that shrinks by `rate` per sweep falls tenfold."""
    if not 0 < rate < 1:
        return 0.0 if rate == 0 else math.inf
    return -1 / math.log10(rate)


@dataclass(frozen=True)
class Rate:
    """The factor by which an error shrinks.

    Attributes
    ----------
    per_sweep, per_step, per_second : float
        NaN where the steps or the times are not known.
    uncertainty : float
        Of `per_sweep`: its standard error, or its drift within the fitted range if that is more.
    first, last : float
        The sweeps that the fit spans, and `level` the fitted error at the first.
    """

    per_sweep: float
    uncertainty: float
    per_step: float
    per_second: float
    first: float
    last: float
    level: float

    @property
    def sweeps_per_digit(self) -> float:
        """The sweeps for a tenfold fall."""
        return sweeps_per_digit(self.per_sweep)


@dataclass(frozen=True)
class Classification:
    """The kind of convergence that a sequence shows.

    Attributes
    ----------
    kind : str
        "linear", "sublinear", "superlinear", "order p", "stalled", "diverging" or "too short".
        In a report also "unknown", if the limit is, or "elsewhere", for a run with another goal.
    constant : float or None
        The asymptotic error constant; for a staircase, the factor at each drop.
    order : float or None
        p, for "order p"; 1 for "linear".
    """

    kind: str
    constant: float | None = None
    order: float | None = None

    def __str__(self) -> str:
        if self.kind == "order p":
            return f"order {self.order:.3g}"
        return _IN_WORDS.get(self.kind, self.kind)


def _above_floor(
    errors: ArrayLike, sweeps: ArrayLike | None, floor: float
) -> tuple[Floats, Floats]:
    """The sweeps and the logarithms of the errors, up to where rounding takes over."""
    values = np.asarray(errors, np.float64).ravel()
    places = np.arange(len(values), dtype=float) if sweeps is None else np.asarray(sweeps, float)
    usable = np.logical_and.accumulate(np.isfinite(values) & (values > floor))
    places = places[usable]
    logs = np.log(values[usable])
    if len(logs) > 5 and logs[-1] < logs.max() + math.log(1e-11):
        # So far down, a sequence that stops falling has met its rounding error.
        near_bottom = logs < logs.min() + math.log(30)
        arrival = int(near_bottom.argmax())
        pace = (logs.max() - logs[arrival]) / max(places[arrival] - places[0], 1)
        if (places[-1] - places[arrival]) * pace > 4 * math.log(30):
            return places[:arrival], logs[:arrival]
    return places, logs


def _line(places: Floats, logs: Floats) -> tuple[float, float, float]:
    """The least-squares slope, its standard error, and the line's value at the first place."""
    centred = places - places.mean()
    slope = float(centred @ (logs - logs.mean()) / (centred @ centred))
    misfit = logs - logs.mean() - slope * centred
    error = math.sqrt(misfit @ misfit / max(len(logs) - 2, 1) / (centred @ centred))
    return slope, error, float(logs.mean() + slope * centred[0])


def _stretch(places: Floats, start: float, stop: float, least: int) -> slice:
    """The points between two shares of the way, reaching back for at least `least` of them."""
    span = places[-1] - places[0]
    last = max(int(np.searchsorted(places, places[0] + stop * span, "right")), least)
    return slice(
        max(0, min(int(np.searchsorted(places, places[0] + start * span)), last - least)), last
    )


def fit_rate(
    errors: ArrayLike,
    sweeps: ArrayLike | None = None,
    *,
    floor: float = 0.0,
    steps: float = math.nan,
    seconds: float = math.nan,
) -> Rate | None:
    """Fit ``error ≈ level * rate ** sweep``, past the transient and short of the rounding floor.

    Parameters
    ----------
    errors : array_like
        Norms, one for each sweep.
    sweeps : array_like, optional
        Their sweeps, if not 0, 1, 2, …
    floor : float
        Errors from the first one this small are ignored. So is a plateau 11 digits down.
    steps, seconds : float
        Those of one sweep.

    Returns
    -------
    Rate or None
        Fitted to the last half of what remains; None if that is fewer than three values.
    """
    places, logs = _above_floor(errors, sweeps, floor)
    if len(logs) < 3:
        return None
    part = _stretch(places, 0.5, 1, 3)
    places = places[part]
    logs = logs[part]
    slope, error, level = _line(places, logs)
    middle = len(logs) // 2
    halves = _line(places[: middle + 1], logs[: middle + 1]), _line(places[middle:], logs[middle:])
    error = max(error, abs(halves[0][0] - halves[1][0]) / 2)
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        rate, per_step, per_second = np.exp(slope / np.array([1, steps, seconds])).tolist()
    return Rate(rate, rate * error, per_step, per_second, places[0], places[-1], math.exp(level))


def _faster_than_linear(falls: Floats, logs: Floats) -> Classification | None:
    """Judge by the falls of the logarithm, which grow without end, for order p by p each time."""
    tail = falls[min(len(falls) // 2, len(falls) - 3) :]
    if not ((tail > 0).all() and (np.diff(tail) > 0).all() and tail[-1] - tail[0] > 0.25):
        return None
    orders = tail[1:] / tail[:-1]
    if orders[-1] > 1.05 and orders[-1] - 1 > 0.9 * (orders[max(0, len(orders) - 4)] - 1):
        order = float(orders[-1])
        return Classification("order p", math.exp(min(logs[-1] - order * logs[-2], 700)), order)
    return Classification("superlinear", 0.0)


def classify(
    errors: ArrayLike, sweeps: ArrayLike | None = None, *, floor: float = 0.0
) -> Classification:
    """Name the kind of convergence, by Definitions 1 and 2 and Remark 1 of Popa's paper.

    A finite sequence can only show how it behaves so far: a linear one looks sublinear until its
    slowest part is all that is left.

    Parameters
    ----------
    errors, sweeps, floor
        As for `fit_rate`.

    Returns
    -------
    Classification
    """
    if np.isinf(np.asarray(errors, float)).any():
        return Classification("diverging")
    places, logs = _above_floor(errors, sweeps, floor)
    if len(logs) < 5:
        return Classification("too short")
    falls = -np.diff(logs) / np.diff(places)
    if (np.diff(places) == 1).all() and (fast := _faster_than_linear(falls, logs)):
        return fast
    drops = np.flatnonzero(np.abs(falls) > 1e-14)
    stairs = len(drops) >= 2 and (falls[drops] > 0).all() and (np.diff(drops) > 1).all()
    if stairs and len(falls) - drops[-1] <= 2 * np.diff(drops).max():
        return Classification("sublinear", math.exp(-np.median(falls[drops])))
    if len(logs) < 8:
        return Classification("too short")

    early = _stretch(places, 0.25, 0.5, 3)
    late = _stretch(places, 0.5, 1, 4)
    before = _line(places[early], logs[early])[0]
    slope, error, _ = _line(places[late], logs[late])
    change = slope * (places[-1] - places[late][0])
    # Noise that wanders slowly can pass for a slope, but hardly leaves its own scatter.
    if abs(change) < 2 * np.std(logs[late] - slope * places[late]):
        return Classification("stalled")
    if change > 0.02 and slope > 5 * error:
        return Classification("diverging", math.exp(slope))
    if -slope < 3 * error or -change < 1e-12 or (slope > 0.3 * before and -change < 0.1):
        return Classification("stalled")
    # From one octave of sweeps to the next, a power law's slope halves and a linear one's stays.
    if slope - 2 * error > 0.8 * before:
        return Classification("sublinear", 1.0)
    return Classification("linear", math.exp(slope), 1.0)
