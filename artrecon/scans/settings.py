"""What the user asks to have done to a scan before it is solved."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from artrecon.errors import InputError, whole_number
from artrecon.scans.calibration import Calibration, faults_named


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
        "auto", "none", or some of background, beam, zingers, stripes, center, tilt and shifts, to
        look for and remove. Or an earlier result's ``corrections``, to apply as they are. Left
        out, it is "auto" once the scan is given to the method "auto", and otherwise "none".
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

    def __post_init__(self) -> None:
        whole_number("binning", self.binning, 1)
        if isinstance(self.center, str) and self.center != "auto":
            raise InputError(f"center must be a detector index or 'auto', not '{self.center}'.")
        text = isinstance(self.hardening, str)
        if self.hardening != "auto" if text else not np.isfinite(self.hardening).all():
            raise InputError("The beam-hardening coefficients must be finite numbers, or 'auto'.")
        _ = self.faults

    @property
    def stored(self) -> Calibration | None:
        """The estimates that were given back, if any were."""
        is_list = isinstance(self.correct, list | tuple)
        if is_list and not any(isinstance(one, str) for one in self.correct):
            return Calibration.of(self.correct)
        return None

    @property
    def faults(self) -> tuple[str, ...]:
        """The faults to look for."""
        if not isinstance(self.correct, str | list | tuple | None):
            raise InputError("correct takes 'auto', 'none', names, or a result's corrections.")
        return faults_named(self.correct) if self.stored is None else ()

    def for_method(self, method: str) -> ScanSettings:
        """Return these settings with the method's own `correct`, if that was left out."""
        return replace(self, correct="auto") if self.correct is None and method == "auto" else self
