"""What a reconstruction gives."""

from __future__ import annotations

import hashlib
import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from artrecon.geometry import Geometry
from artrecon.pipeline.plan import Plan
from artrecon.pipeline.slices import Solved
from artrecon.projection.systems import Array
from artrecon.scans.scan import Finding
from artrecon.solvers.history import History, Tuning


class Cuts(NamedTuple):
    """The middle slice, and of a volume the ``[slice, column]`` and ``[slice, row]`` through it."""

    middle: Array
    front: Array | None = None
    side: Array | None = None


@dataclass
class Reconstruction:
    """An image or a volume, and how it came about.

    Attributes
    ----------
    image : ndarray
        ``[row, column]`` or ``[slice, row, column]``, in attenuation for each unit of length. From
        `reconstruct_scan` a volume stays in its file, and is read by indexing it.
    history : History
        Over all slices together. It has residuals if ``history=True`` was given.
    slices : dict of ndarray
        For each slice, its ``sweeps``, ``stop_reason``, last ``residual`` and more.
    settings : dict
        Every setting in force, the automatic ones too.
    tuning : Tuning
        What was chosen automatically, and why.
    snapshots : dict
        The images asked for, by sweep.
    findings : tuple of Finding
        What was inferred about the scan.
    dropped : dict
        Rays that were left out, by cause.
    truth : ndarray or None
        The true middle slice, where it is known.
    """

    image: Any
    history: History
    geometry: Geometry
    slices: dict[str, Array]
    settings: dict[str, Any]
    tuning: Tuning = field(default_factory=Tuning)
    snapshots: dict[int, Any] = field(default_factory=dict)
    findings: tuple[Finding, ...] = ()
    dropped: dict[str, int] = field(default_factory=dict)
    truth: Array | None = None
    name: str = "sinogram"
    known_cuts: Cuts | None = field(default=None, repr=False)

    @property
    def method(self) -> str:
        """The method's name."""
        return self.settings["method"]

    @property
    def sweeps(self) -> int:
        """The sweeps taken; for a volume, the most that any slice took."""
        return int(self.slices["sweeps"].max())

    @property
    def stop_reason(self) -> str:
        """Why it stopped, as in `Solution`; for a volume, why the slowest slice did."""
        reasons = self.slices["stop_reason"]
        return (
            "interrupted"
            if "interrupted" in reasons
            else str(reasons[self.slices["sweeps"].argmax()])
        )

    @property
    def data_norm(self) -> float:
        """The norm of all the data."""
        return math.hypot(*self.slices["data_norm"])

    @property
    def cuts(self) -> Cuts:
        """The sections that a report shows."""
        if self.known_cuts is not None:
            return self.known_cuts
        if self.image.ndim == 2:
            return Cuts(self.image[...])
        middle = self.geometry.size // 2
        return Cuts(
            self.image[len(self.image) // 2], self.image[:, middle], self.image[:, :, middle]
        )

    @property
    def psnr(self) -> float | None:
        """The peak signal-to-noise ratio in dB over the truth's range, if that is known."""
        if "error" not in self.slices:
            return None
        peak = self.slices["truth_high"].max() - self.slices["truth_low"].min()
        return psnr_of(math.hypot(*self.slices["error"]), math.prod(self.image.shape), peak)

    @cached_property
    def ssim(self) -> float | None:
        """The structural similarity of the middle slice to the truth, if that is known."""
        return None if self.truth is None else ssim_of(self.cuts.middle, self.truth)


def psnr_of(error: float, count: int, peak: float) -> float:
    """Return the PSNR in dB for an error norm over `count` pixels."""
    return 20 * math.log10((float(peak) or 1.0) * math.sqrt(count) / error) if error else math.inf


def ssim_of(image: Array, truth: Array) -> float | None:
    """Return the structural similarity, unless the image is too small to have one."""
    from skimage.metrics import structural_similarity

    if len(truth) < 7:
        return None
    # In bands that overlap by its window, since it holds some twenty copies of what it is given.
    bands, peak = [slice(top, top + 134) for top in range(0, len(truth) - 6, 128)], np.ptp(truth)
    scores = [
        structural_similarity(
            truth[band].astype(float), image[band].astype(float), data_range=peak or 1
        )
        for band in bands
    ]
    return float(np.average(scores, weights=[len(truth[band]) - 6 for band in bands]))


def described(value: Any) -> Any:
    """Return a setting in a form that JSON holds; a large array is known by its digest."""
    if isinstance(value, dict):
        return {key: described(item) for key, item in value.items()}
    if isinstance(value, slice):
        return ":".join(
            "" if end is None else str(end) for end in (value.start, value.stop, value.step)
        )
    if callable(value):
        return f"function {getattr(value, '__qualname__', type(value).__name__)}"
    if isinstance(value, np.ndarray | list | tuple | range | np.generic):
        array = np.asarray(value)
        if array.size > 100:
            return f"array {array.shape} {hashlib.sha256(array.tobytes()).hexdigest()[:16]}"
        return (
            [described(item) for item in array.tolist()] if array.ndim else described(array.item())
        )
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    return value if value is None or isinstance(value, int | float) else str(value)


def settings_of(plan: Plan) -> dict[str, Any]:
    """Return every setting of a plan."""
    own = {"model": plan.model, "dtype": plan.dtype.name, "grid": plan.grid}
    start = {"x0": "fbp"} if plan.from_fbp else {}
    return described(vars(plan.options) | {"seed": plan.options.seed or 0} | start | own)


def from_solved(plan: Plan, solved: Solved, *, stack: bool, **more: Any) -> Reconstruction:
    """Dress solved slices as a result."""
    pick = slice(None) if stack else 0
    return Reconstruction(
        solved.images[pick],
        solved.history,
        plan.geometry,
        solved.slices,
        settings_of(plan),
        plan.tuning,
        {sweep: images[pick] for sweep, images in solved.snapshots.items()},
        dropped={cause: count for cause, count in solved.dropped.items() if count},
        **more,
    )
