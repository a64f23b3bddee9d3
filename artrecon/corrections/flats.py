"""From counts to line integrals. A ray without a usable reading becomes NaN."""

import numpy as np

from artrecon.arrays import Array
from artrecon.corrections.filters import running_median


def open_beam(flat: Array, dark: Array) -> Array:
    """Return ``flat - dark``, with NaN for cells that see next to nothing of the beam."""
    beam = np.nan_to_num(flat - dark, nan=0, posinf=0, neginf=0)
    alive = beam > np.maximum(0.05 * running_median(beam, 9), 0)
    return np.where(alive, beam, np.nan)


def minus_log(transmission: Array) -> Array:
    """Apply Beer and Lambert's law; zero and negative readings have no logarithm."""
    usable = np.isfinite(transmission) & (transmission > 0)
    return -np.log(transmission, out=np.full_like(transmission, np.nan), where=usable)
