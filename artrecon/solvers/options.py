"""The options that every method takes, and their checks."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from artrecon.errors import InputError, is_finite, real_array, unknown, whole_number

Schedule = float | Sequence[float] | Callable[[int], float]

_WHOLE = {"sweeps": 0, "steps": 0, "seed": 0, "sample": 1, "blocks": 1}
_WHOLE |= {"prior_passes": 1, "edge_interval": 1, "prior_steps": 1}
_MOST = {"sweeps": 10**9, "snapshots": 10**9, "steps": 10**15}
_NOT_NEGATIVE: tuple[str, ...] = (
    "damping",
    "momentum",
    "tol",
    "tikhonov",
    "threshold",
    "noise_level",
    "blur",
)
_NOT_NEGATIVE += ("time_weight",)
_POSITIVE = ("decay", "time_limit", "quantile")


@dataclass(frozen=True, eq=False)
class Options:
    """How to solve. An option left as None takes the method's textbook value.

    Attributes
    ----------
    method : str
        A name from ``artrecon methods``.
    sweeps : int
        The most sweeps to take: 10, or 500 if a stopping rule is given.
    steps : int
        Single projections to take, instead of whole sweeps.
    x0 : array_like
        The start; zero by default. It is first moved inside the bounds.
    relaxation : float, list of float or callable
        One number; one for each sweep, the last being kept; or a function of the sweep, from 0.
    decay : float
        Divide the relaxation of sweep k by ``1 + k / decay``.
    momentum : float
        Before each sweep, go on by up to this share of the last one's change.
    damping : float
        Add this share of the largest squared row norm to each, which quiets short rays.
    lower, upper : float or array_like
        Bounds, held after every step.
    support : array_like
        Unknowns where this is zero are held at zero.
    weights : array_like
        How far to trust each row: 1 as usual, 0 to drop it.
    control, column_control : str, array_like or callable
        The order of rows and of columns: a name, indices to repeat, or a function of `Lines`.
    prior : str, Prior or callable
        "tv", "edge", "directional", "texture", "gradient", "laplacian" or "none": a proximal step
        after each sweep, of weight ``prior_weight * relaxation``. With "-3d" after its name it
        joins neighbouring slices. A function is given an image and that weight, and returns the
        image denoised.
    prior_weight : float
        Found on held-out rays if it is left out.
    tikhonov : float
        Minimise ``‖Ax - b‖² + tikhonov² ‖x - x0‖²``, by the augmented system.
    tol : float
        Stop when the relative residual is this small, or when neither it nor x changes by more.
    stop : {"discrepancy", "ncp", "holdout", "settled"}
        Stop before the noise is fitted; or, for the last, once x has nearly ceased to move.
    noise_level : float
        ``‖noise‖ / ‖b‖``, for the discrepancy principle; estimated if it is left out.
    time_limit : float
        Stop after this many seconds.
    callback : callable
        Called with x after each sweep. Return True, or raise StopIteration, to stop.
    snapshots : list of int
        Keep x at these sweeps.
    seed : int
        One seed gives one result; 0 by default.
    sample : int
        Rows compared in a step of ``skm`` (8), or distances remembered by ``quantile`` (400).
    quantile : float
        The share of rows that ``quantile`` trusts (0.9).
    threshold : float
        The soft threshold of ``sparse``; by default about the largest entry of the solution.
    blocks : int
        Equal blocks of rows for ``sart``; one for each view by default.
    blur : float
        For ``auto``: the share of each neighbouring cell, up to 0.25, that is mixed into a reading,
        so that edges which are sharper than the pixels do not ring.
    prior_passes : int
        The passes over the image that solve each step of a total variation (4).
    edge_interval : int
        The sweeps after which a prior that follows the image's edges looks at them again (4).
    at_least : array_like
        For the plain row methods: marks the rows that say only ``<A_i, x> >= b_i``. A sweep passes
        over those that hold when it begins.
    prior_steps : int
        For ``auto`` on a scan with many views: a sweep takes all rays at once, as a filtered
        back-projection of the misfit, and is followed by so many steps of the prior.
    time_weight : float
        For ``auto`` on a time series: the weight of the total variation from frame to frame.
    """

    method: str = "ck"
    sweeps: int | None = None
    steps: int | None = None
    x0: Any = None
    relaxation: Schedule | None = None
    decay: float | None = None
    momentum: float | None = None
    damping: float | None = None
    lower: Any = None
    upper: Any = None
    support: Any = None
    weights: Any = None
    control: Any = None
    column_control: Any = None
    prior: Any = None
    prior_weight: Any = None
    tikhonov: float | None = None
    tol: float | None = None
    stop: str | None = None
    noise_level: float | None = None
    time_limit: float | None = None
    callback: Callable[[Any], Any] | None = None
    snapshots: Sequence[int] | None = None
    seed: int | None = None
    sample: int | None = None
    quantile: float | None = None
    threshold: float | None = None
    blocks: int | None = None
    blur: float | None = None
    prior_passes: int | None = None
    edge_interval: int | None = None
    at_least: Any = None
    prior_steps: int | None = None
    time_weight: float | None = None

    def __post_init__(self) -> None:
        for name, value in self.given().items():
            if name in _WHOLE:
                object.__setattr__(self, name, whole_number(name, value, _WHOLE[name]))
            elif name in _NOT_NEGATIVE and not (is_finite(value) and value >= 0):
                raise InputError(f"{name} must be a number of 0 or more, not {value}.")
            elif name in _POSITIVE and not (is_finite(value) and value > 0):
                raise InputError(f"{name} must be a positive number, not {value}.")
        if self.snapshots is not None:
            kept = sorted(
                {whole_number("A snapshot", sweep, 0) for sweep in np.ravel(self.snapshots)}
            )
            object.__setattr__(self, "snapshots", kept)
        for name, most in _MOST.items():
            if np.max(np.asarray(getattr(self, name) or 0, float)) > most:
                raise InputError(
                    f"{name} may be at most {most:,}; to run for long, use time_limit."
                )
        if self.sweeps is not None and self.steps is not None:
            raise InputError("Give sweeps or steps, not both.")
        if self.quantile is not None and self.quantile > 1:
            raise InputError(f"quantile must be at most 1, not {self.quantile}.")
        if self.blur is not None and self.blur > 0.25:
            raise InputError(f"blur must be at most 0.25, not {self.blur}.")
        if self.momentum is not None and self.momentum >= 1:
            raise InputError(f"momentum must be below 1, not {self.momentum}.")
        if self.callback is not None and not callable(self.callback):
            raise InputError("callback must be a function that takes x.")
        if self.noise_level is not None and self.stop != "discrepancy":
            raise InputError("noise_level serves only the stopping rule 'discrepancy'; add that.")
        if self.prior_weight is not None:
            if self.prior is None:
                raise InputError("prior_weight needs a prior, such as tv.")
            if (real_array(self.prior_weight, "prior_weight") < 0).any():
                raise InputError(f"prior_weight must be 0 or more, not {self.prior_weight}.")

    @classmethod
    def from_keywords(cls, keywords: dict[str, Any]) -> Options:
        """Build options, naming the nearest one for a keyword that is not known."""
        names = [field.name for field in fields(cls)]
        for name in keywords:
            if name not in names:
                raise unknown("option", name, names)
        return cls(**keywords)

    def given(self) -> dict[str, Any]:
        """Return the options that are set."""
        return {name: value for name, value in vars(self).items() if value is not None}

    def changed(self, changes: dict[str, Any]) -> Options:
        """Return a copy with some options replaced."""
        return replace(self, **changes)

    def unstopped(self) -> Options:
        """Return a copy that runs for as long as its caller says, and is watched by nothing."""
        rules = ("sweeps", "steps", "tol", "stop", "noise_level", "time_limit")
        return self.changed(dict.fromkeys((*rules, "callback", "snapshots")))

    @property
    def watches_iterate(self) -> bool:
        """Whether the course of a run depends on its data, so that slices cannot share one."""
        return self.has_rule or callable(self.control)

    @property
    def has_rule(self) -> bool:
        """Whether something other than a count may stop the run."""
        return any(one is not None for one in (self.tol, self.stop, self.time_limit, self.callback))

    @property
    def most_sweeps(self) -> int:
        """`sweeps`, or its default."""
        if self.sweeps is not None:
            return self.sweeps
        if self.time_limit is not None:
            return 1_000_000
        if self.stop is not None or self.tol is not None:
            return 500
        return max([10, *(self.snapshots or [])])

    def relaxation_at(self, sweep: int, default: float, ceiling: float) -> float:
        """Return the relaxation of a sweep, refusing one that is not below `ceiling`."""
        value: Any = default if self.relaxation is None else self.relaxation
        value = value(sweep) if callable(value) else value
        values = real_array(value, "relaxation").ravel()
        wrong = values[(values <= 0) | (values >= ceiling)]
        if len(wrong) or not len(values):
            limit = f" and below {ceiling:.4g}" if ceiling < math.inf else ""
            raise InputError(
                f"relaxation must be above 0{limit} for the method to converge, not {value}."
            )
        slowdown = 1 + sweep / self.decay if self.decay else 1
        return float(values[min(sweep, len(values) - 1)]) / slowdown
