"""Beam hardening: line integrals that grow more slowly than the thickness does."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from artrecon.arrays import Array


def linearize(sinogram: ArrayLike, coefficients: Sequence[float]) -> Array:
    """Undo beam hardening.

    Parameters
    ----------
    sinogram : array_like
        Line integrals p, of any shape.
    coefficients : list of float
        c1, c2, …

    Returns
    -------
    ndarray
        ``c1 p + c2 p² + …``
    """
    p = np.asarray(sinogram)
    return np.polyval([*reversed(coefficients), 0], p).astype(np.result_type(p, np.float32))
