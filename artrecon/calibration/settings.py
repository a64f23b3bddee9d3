"""What the user asks to have done to a scan before it is solved."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from artrecon.calibration.record import Calibration, faults_named
from artrecon.calibration.regions import checked_region
from artrecon.errors import InputError, is_finite, whole_number
from artrecon.formats.frames import as_slice
from artrecon.scans.overrides import select
from artrecon.solvers.methods import DIRECT

FEWEST_IN_FRAME = 4
"""Fewer views show nothing of where a change took place."""


@dataclass(frozen=True)
class ScanSettings:
    """What to use of a scan, and what to do to it.

    Attributes
    ----------
    slices, views : slice
        The ones to use.
    center : float or "auto"
        The axis, as an index of the stored detector. It is searched for if the file is silent.
    size : int
        Pixels across the result; the field of view by default.
    grid : int
        Pixels across the grid that is solved on, and then cropped to `size`.
    binning : int
        Average this many detector cells, and make the pixels as much wider.
    zingers, stripes : bool
        Drop stray bright readings; subtract the offsets that make rings.
    hardening : list of float or "auto"
        Replace each line integral p by ``c1 p + c2 p² + …``; or find the coefficients.
    noise : list of str
        Noise to add afterwards, as ``KIND:LEVEL``, to each slice on its own.
    seed : int
        Of that noise.
    model : str
        The ray model, which only orthogonal noise depends on.
    correct : str or list
        "auto", "none", or some of photons, background, beam, zingers, stripes, center, tilt and
        shifts, to look for and remove. Or an earlier result's ``calibration`` or ``corrections``,
        to apply as they are. Left out, it is "auto" for the methods "auto", "fbp" and "fdk", and
        otherwise "none".
    slice_binning : int
        Average this many neighbouring slices.
    thickness : int
        For a flat specimen: the image's rows, across the beam at 0°.
    delta_beta : float
        Retrieve the phase by Paganin's filter, for a material with this ratio.
    energy, distance : float
        For that, where the file has none: the photons' in keV, and the detector's from the
        specimen, in the scan's unit of length or as text with its own, such as "30mm".
    region : pair of slice
        The rows and the columns of the whole image that are wanted, such as ``np.s_[30:70, :90]``.
    views_per_frame : int
        Cut the views in use into a time series, whose frames have so many each.
    """

    slices: slice | None = None
    views: slice | None = None
    center: float | str | None = None
    size: int | None = None
    grid: int | None = None
    binning: int = 1
    zingers: bool = False
    stripes: bool = False
    hardening: Sequence[float] | str = ()
    noise: Sequence[str] = ()
    seed: int = 0
    model: str = "joseph"
    correct: Any = None
    slice_binning: int = 1
    thickness: int | None = None
    delta_beta: float | None = None
    energy: float | None = None
    distance: float | str | None = None
    region: tuple[slice, slice] | None = None
    views_per_frame: int | None = None

    def __post_init__(self) -> None:
        whole_number("binning", self.binning, 1)
        whole_number("slice_binning", self.slice_binning, 1)
        if self.views_per_frame is not None:
            whole_number("views_per_frame", self.views_per_frame, FEWEST_IN_FRAME)
        if self.region is not None:
            object.__setattr__(self, "region", checked_region(self.region))
        if self.thickness is not None:
            whole_number("thickness", self.thickness, 2)
        for name in ("delta_beta", "energy"):
            if (value := getattr(self, name)) is not None and not (is_finite(value) and value > 0):
                raise InputError(f"{name} must be a positive number, not {value}.")
        if self.delta_beta is None and (self.energy, self.distance) != (None, None):
            raise InputError("--energy and --distance serve only --delta-beta; give that too.")
        if isinstance(self.center, str) and self.center != "auto":
            raise InputError(f"center must be a detector index or 'auto', not '{self.center}'.")
        text = isinstance(self.hardening, str)
        if self.hardening != "auto" if text else not np.isfinite(self.hardening).all():
            raise InputError("The beam-hardening coefficients must be finite numbers, or 'auto'.")
        _ = self.faults

    @property
    def stored(self) -> Calibration | None:
        """The estimates that were given back, if any were."""
        if isinstance(self.correct, Calibration):
            return self.correct
        is_list = isinstance(self.correct, list | tuple)
        if is_list and not any(isinstance(one, str) for one in self.correct):
            return Calibration.of(self.correct)
        return None

    @property
    def faults(self) -> tuple[str, ...]:
        """The faults to look for."""
        if not isinstance(self.correct, str | list | tuple | Calibration | None):
            raise InputError("correct takes 'auto', 'none', names, or a result's calibration.")
        return faults_named(self.correct) if self.stored is None else ()

    def for_preview(self, shape: tuple[int, int, int], *, is_volume: bool = False) -> ScanSettings:
        """Return these settings for three slices of a scan of this shape, at about 200 pixels.

        A scan of a volume is taken whole, at about 80.
        """
        views = select(shape[0], self.views, "views")
        slices = select(shape[1], self.slices, "slices")
        few = (
            slices[len(slices) // 4 :: max(1, len(slices) // 4)][:3] if len(slices) > 3 else slices
        )
        binning = max(self.binning, math.ceil(shape[2] / (80 if is_volume else 200)))
        sizes: Any = {
            name: max(2, size * self.binning // binning)
            for name in ("size", "grid", "thickness")
            if (size := getattr(self, name))
        }
        views = views[:: math.ceil(len(views) / (90 if is_volume else 200))]
        chosen: Any = {
            "views": as_slice(views),
            "slices": None if is_volume else as_slice(few),
            "binning": binning,
        }
        return replace(self, slice_binning=1, region=None, views_per_frame=None, **chosen, **sizes)

    def for_method(self, method: str) -> ScanSettings:
        """Return these settings with the method's own `correct`, if that was left out."""
        corrects = self.correct is None and method in ("auto", *DIRECT)
        return replace(self, correct="auto") if corrects else self
