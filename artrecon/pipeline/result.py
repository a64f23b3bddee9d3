"""What a reconstruction gives."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from artrecon.arrays import Array
from artrecon.calibration.diagnosis import Diagnosis
from artrecon.calibration.record import Calibration, Correction
from artrecon.display import Displayed
from artrecon.errors import numbered
from artrecon.formats.findings import Finding
from artrecon.geometry import Geometry
from artrecon.solvers.history import History, Tuning, joint_history
from artrecon.tuning.recipe import Recipe


class Cuts(NamedTuple):
    """The middle slice, and of a volume the ``[slice, column]`` and ``[slice, row]`` through it."""

    middle: Array
    front: Array | None = None
    side: Array | None = None


@dataclass
class Reconstruction(Displayed):
    """An image or a volume, and how it came about.

    Attributes
    ----------
    image : ndarray
        ``[row, column]`` or ``[slice, row, column]``, in attenuation for each unit of length. From
        `reconstruct_scan` a volume stays in its file, and is read by indexing it. A time series
        is always ``[time, slice, row, column]``.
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
    corrections : list of Correction
        The faults that were found and removed.
    recipe : Recipe
        How it was solved. Give it back as ``recipe`` to do the same without the search.
    calibration : Calibration
        What the instrument did. Give it back as ``correct`` to use the same estimates.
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
    corrections: list[Correction] = field(default_factory=list)
    recipe: Recipe = field(default_factory=Recipe)
    calibration: Calibration = field(default_factory=Calibration)
    _diagnose: Callable[[], Diagnosis] = field(default=partial(Diagnosis, [], []), repr=False)

    def __repr__(self) -> str:
        shape = " × ".join(map(str, self.image.shape))
        psnr = self.psnr
        quality = "" if psnr is None else f", PSNR {psnr:.1f} dB"
        how = f"by {self.method} in {self.sweeps} sweeps{quality}"
        return f"<Reconstruction of {self.name!r}: {shape}, {how}>"

    @property
    def is_series(self) -> bool:
        """Whether the image has a time axis."""
        return self.image.ndim == 4

    def frame(self, time: int = -1) -> "Reconstruction":
        """Return one frame of a time series as an image or a volume; any other result as it is."""
        if not self.is_series:
            return self
        image = self.image
        if image.shape[1] == 1:
            return replace(self, image=image[time, 0])
        return replace(self, image=image[time] if isinstance(image, np.ndarray) else image.at(time))

    @cached_property
    def diagnosis(self) -> Diagnosis:
        """The test of the data's fit. For an array and a named method, it is made on first use."""
        return self._diagnose()

    @property
    def warnings(self) -> list[str]:
        """Reasons to doubt the image, each with its likely cause; empty for a good scan."""
        return self.diagnosis.warnings + _poor_slices(self.slices) + _unseen_slices(self)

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
    def length_unit(self) -> str | None:
        """The unit of `voxel_size`, if the scan gave one. The image is attenuation per unit."""
        return self.settings.get("length_unit")

    @property
    def voxel_size(self) -> tuple[float, ...]:
        """The step along each axis of the image but time."""
        g = self.geometry
        index = self.slices.get("index", [0])
        step = index[1] - index[0] if len(index) > 1 else 1
        rows = g.detector_spacing / g.magnification / self.settings.get("binning", 1) * step
        spacing = float(self.settings.get("slice_spacing", rows))  # earlier releases kept none
        return (spacing, g.pixel_size, g.pixel_size)[-self.image.ndim :]

    @property
    def corner(self) -> tuple[float, ...]:
        """How far the first voxel lies from the whole image's, in the unit of `voxel_size`."""
        index = self.slices.get("index", [0])
        step = index[1] - index[0] if len(index) > 1 else 1
        spans = self.settings.get("region") or ("0", "0")
        voxels = index[0] / step, *(int(span.partition(":")[0]) for span in spans)
        sizes = self.voxel_size
        return tuple(float(n * size) for n, size in zip(voxels[-len(sizes) :], sizes, strict=True))

    @property
    def data_norm(self) -> float:
        """The norm of all the data."""
        return math.hypot(*self.slices["data_norm"])

    @property
    def cuts(self) -> Cuts:
        """The sections that a report shows."""
        if self.known_cuts is not None:
            return self.known_cuts
        if self.is_series:
            return self.frame().cuts
        if self.image.ndim == 2:
            return Cuts(self.image[...])
        middle, row, column = (count // 2 for count in self.image.shape)
        return Cuts(self.image[middle], self.image[:, row], self.image[:, :, column])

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


def _poor_slices(slices: dict[str, Array]) -> list[str]:
    """Warn of slices that fit far worse than the others, which the sample cannot have shown."""
    if "residual" not in slices or not slices["data_norm"].any():
        return []
    residual = slices["residual"]
    size = slices["data_norm"]
    shown = size > 0.3 * size.max()
    shares = residual / np.maximum(size, 1e-300)
    worse = (residual > 3 * np.median(residual[shown])) & (shares > 3 * np.median(shares[shown]))
    poor = slices.get("index", np.arange(len(size)))[worse & (residual > 0.1 * size.max())]
    if not len(poor):
        return []
    which = numbered("slice", poor)
    return [f"The data of {which} fit far worse than the others; check those detector rows."]


def _unseen_slices(result: Reconstruction) -> list[str]:
    """Warn of slices whose rays were all dropped. Those of exactly empty air were not."""
    is_blank = result.slices["data_norm"] == 0
    rays = is_blank.sum() * result.geometry.views * result.geometry.detectors
    if not 0 < rays <= sum(result.dropped.values()):
        return []
    which = numbered("slice", result.slices.get("index", np.arange(len(is_blank)))[is_blank])
    return [
        f"There are no readings in {which}, where the detector is dead or outside the beam. The"
        " image is blank there, unless --prior tv-3d fills a thin gap from its neighbours."
    ]


def psnr_of(error: float, count: int, peak: float) -> float:
    """Return the PSNR in dB for an error norm over `count` pixels."""
    return 20 * math.log10((float(peak) or 1.0) * math.sqrt(count) / error) if error else math.inf


def ssim_of(image: Array, truth: Array) -> float | None:
    """Return the structural similarity, unless the image is too small to have one."""
    from skimage.metrics import structural_similarity

    if min(truth.shape) < 7:
        return None
    # In bands that overlap by its window, since it holds some twenty copies of what it is given.
    bands = [slice(top, top + 134) for top in range(0, len(truth) - 6, 128)]
    peak = np.ptp(truth)
    scores = [
        structural_similarity(
            truth[band].astype(float), image[band].astype(float), data_range=peak or 1
        )
        for band in bands
    ]
    return float(np.average(scores, weights=[len(truth[band]) - 6 for band in bands]))


def joined(parts: list[Reconstruction]) -> Reconstruction:
    """Put the results of consecutive slices together."""
    if len(parts) == 1:
        return parts[0]
    shared = sorted(set.intersection(*(set(part.snapshots) for part in parts)))
    return replace(
        parts[0],
        image=np.concatenate([part.image for part in parts]),
        history=joint_history([part.history for part in parts]),
        slices={
            key: np.concatenate([part.slices[key] for part in parts]) for key in parts[0].slices
        },
        snapshots={k: np.concatenate([part.snapshots[k] for part in parts]) for k in shared},
        dropped=dict(sum((Counter(part.dropped) for part in parts), Counter[str]())),
    )
