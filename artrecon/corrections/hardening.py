"""Beam hardening: line integrals that grow more slowly than the thickness does."""

import numpy as np

from artrecon.arrays import Array


def linearize(sinogram: Array, coefficients: tuple[float, ...]) -> Array:
    """Return ``c1 p + c2 p² + …`` of each line integral p."""
    return np.polyval([*reversed(coefficients), 0], sinogram).astype(sinogram.dtype)
