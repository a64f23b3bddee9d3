"""The Radon transform without a stored matrix."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from scipy.sparse.linalg import LinearOperator

from artrecon.arrays import Array
from artrecon.errors import InputError, real_array
from artrecon.geometry import Geometry, SolidBeam
from artrecon.projection.choice import traced_system
from artrecon.projection.systems import System


class SystemOperator(LinearOperator):
    """A `System` as a SciPy operator, which `artrecon.solve` also accepts."""

    def __init__(self, system: System) -> None:
        super().__init__(system.dtype, system.shape)
        self.system = system

    def _matvec(self, x: Array) -> Array:
        return self.system.forward(self.system.embed(np.ravel(x)))

    def _rmatvec(self, y: Array) -> Array:
        return self.system.extract(self.system.back(np.ravel(y)))


def radon_operator(
    geometry: Geometry, model: str = "line", dtype: DTypeLike = "float64"
) -> LinearOperator:
    """Return `system_matrix` as an operator that traces its rays on the fly.

    Parameters
    ----------
    geometry, model, dtype
        As for `system_matrix`.

    Returns
    -------
    scipy.sparse.linalg.LinearOperator
        With an exact adjoint. It needs no memory beyond its vectors.
    """
    return SystemOperator(traced_system(geometry, model, dtype))


def as_stack(sinogram: Array, geometry: Geometry) -> Array:
    """Return a sinogram or a stack as ``[view, slice, detector]``, if it fits the geometry."""
    expected = geometry.data_shape
    if isinstance(geometry, SolidBeam):
        if sinogram.shape != expected:
            raise InputError(
                f"The projections have shape {sinogram.shape}, but the geometry has {expected}, as"
                " [view, row, detector]."
            )
        return sinogram
    if (
        sinogram.ndim not in (2, 3)
        or (len(sinogram), sinogram.shape[-1]) != expected
        or not sinogram.size
    ):
        hint = " It looks transposed; pass sinogram.T." if sinogram.shape == expected[::-1] else ""
        raise InputError(
            f"The sinogram has shape {sinogram.shape}, but the geometry has {expected[0]} views of"
            f" {expected[1]} detectors, as [view, detector] or [view, slice, detector].{hint}"
        )
    return sinogram.reshape(expected[0], -1, expected[1])


def project(image: ArrayLike, geometry: Geometry, model: str = "joseph") -> Array:
    """Compute the line integrals of an image or a volume.

    Parameters
    ----------
    image : array_like
        ``[row, column]`` or ``[slice, row, column]``.
    geometry : Geometry
        The scan.
    model : {"joseph", "line", "strip"}
        How a ray weighs the pixels that it meets.

    Returns
    -------
    ndarray
        ``[view, detector]`` or ``[view, slice, detector]``; float32 for a float32 image,
        otherwise float64.
    """
    pixels = real_array(image, "The image")
    dtype: Any = np.float32 if pixels.dtype == np.float32 else np.float64
    system = traced_system(geometry, model, dtype)
    shape = geometry.image_shape
    if pixels.ndim not in (2, 3) or pixels.shape[-len(shape) :] != shape or pixels.size == 0:
        wanted = " × ".join(map(str, shape))
        raise InputError(f"The image has shape {pixels.shape}, but the geometry's is {wanted}.")
    sinograms = [
        system.forward(system.embed(one)).reshape(geometry.data_shape)
        for one in pixels.reshape(-1, geometry.shape[1])
    ]
    return sinograms[0] if pixels.shape == shape else np.stack(sinograms, axis=1)
