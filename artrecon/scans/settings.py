"""What the user asks to have done to a scan before it is solved."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from artrecon.errors import InputError, whole_number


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
    hardening : list of float
        Replace each line integral p by ``c1 p + c2 p² + …``.
    noise : list of str
        Noise to add afterwards, as ``KIND:LEVEL``, to each slice on its own.
    seed : int
        Of that noise.
    model : str
        The ray model, which only orthogonal noise depends on.
    """

    slices: slice | None = None
    views: slice | None = None
    center: float | str | None = None
    size: int | None = None
    grid: int | None = None
    binning: int = 1
    zingers: bool = False
    stripes: bool = False
    hardening: Sequence[float] = ()
    noise: Sequence[str] = ()
    seed: int = 0
    model: str = "joseph"

    def __post_init__(self) -> None:
        whole_number("binning", self.binning, 1)
        if isinstance(self.center, str) and self.center != "auto":
            raise InputError(f"center must be a detector index or 'auto', not '{self.center}'.")
        if not np.isfinite(self.hardening).all():
            raise InputError("The beam-hardening coefficients must be finite numbers.")
