"""Reconstructing sinograms that are in memory."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from artrecon.errors import InputError, real_array
from artrecon.geometry import Geometry
from artrecon.machine import thread_count
from artrecon.pipeline.plan import Data, outline, settled
from artrecon.pipeline.result import Reconstruction, from_solved
from artrecon.pipeline.slices import solve_slices
from artrecon.projection.operators import as_stack
from artrecon.projection.rays import check_model
from artrecon.projection.systems import Array
from artrecon.scans.sampling import occupied, representative
from artrecon.solvers.driver import Watch
from artrecon.solvers.run import check_options
from artrecon.solvers.solve import options_for


def _per_ray(values: Any, name: str, stack: Array) -> Array | None:
    if values is None:
        return None
    array = real_array(values, name, finite=name == "weights")
    views, _, detectors = stack.shape
    if array.shape not in (stack.shape, (views, detectors), (views * detectors,)):
        raise InputError(f"{name} has shape {array.shape}; it needs one value for each ray.")
    return np.broadcast_to(array.reshape(views, -1, detectors), stack.shape)


def _per_pixel(values: Any, name: str, slices: int, size: int) -> Array | None:
    """Return a number, an image or a volume as ``[slice, row, column]``."""
    if values is None or isinstance(values, str):
        return None
    array = real_array(values, name)
    if array.shape not in ((), (size * size,), (size, size), (1, size, size), (slices, size, size)):
        raise InputError(f"{name} has shape {array.shape}, but the image is {size} × {size}.")
    return np.broadcast_to(
        array.reshape(-1, size, size) if array.ndim else array, (slices, size, size)
    )


def reconstruct(
    sinogram: ArrayLike,
    geometry: Geometry,
    method: str = "auto",
    *,
    model: str = "joseph",
    threads: int | None = None,
    history: bool = False,
    dtype: DTypeLike = "float32",
    truth: ArrayLike | None = None,
    counts: ArrayLike | None = None,
    **options: Any,
) -> Reconstruction:
    """Reconstruct an image from a sinogram, or a volume from a stack.

    Parameters
    ----------
    sinogram : array_like
        Line integrals, ``[view, detector]`` or ``[view, slice, detector]``. Rays that are NaN or
        infinite are dropped, with a warning.
    geometry : ParallelBeam or FanBeam
        The scan.
    method : str
        "auto" chooses everything itself. Any other name is the textbook method until options say
        otherwise.
    model : {"joseph", "line", "strip"}
        The ray model.
    threads : int, optional
        All cores by default. The result does not depend on it.
    history : bool
        Whether to record the residual after each sweep, at the cost of a projection.
    dtype : {"float32", "float64"}
        The precision to work in.
    truth : array_like, optional
        Only measured against.
    counts : array_like, optional
        The photons behind each ray, by which "auto" weighs them.
    **options
        Those of `solve`. Here ``x0`` may also be "fbp", and ``support`` "circle".

    Returns
    -------
    Reconstruction
        With ``image`` and ``history``. No input is modified.
    """
    check_model(geometry, model)
    chosen, threads = options_for(method, options), thread_count(threads)
    check_options(chosen)
    given = real_array(sinogram, "The sinogram", finite=False)
    stack = as_stack(given, geometry)
    slices, size = stack.shape[1], geometry.size
    data = Data(
        stack,
        _per_ray(counts, "counts", stack),
        _per_ray(chosen.weights, "weights", stack),
        _per_pixel(chosen.x0, "x0", slices, size),
        _per_pixel(truth, "truth", slices, size),
    )
    dropped = stack.size - int(np.count_nonzero(np.isfinite(stack)))
    if dropped == stack.size:
        raise InputError("Every value of the sinogram is NaN or infinite; check its corrections.")
    if dropped:
        warnings.warn(f"{dropped} NaN or infinite readings are dropped as rays.", stacklevel=2)

    few = np.array(occupied(stack[:: max(1, len(stack) // 2)], range(slices)))
    sample, watch = data.part(few[representative(stack[:, few])]), Watch(bool(history))
    plan = outline(geometry, size, model, dtype, chosen, sample)
    plan = settled(plan, sample, watch, threads, alone=slices == 1)
    solved = solve_slices(plan, data, watch, threads)
    solved.dropped["not finite"] = dropped
    middle = None if data.truth is None else data.truth[slices // 2]
    return from_solved(plan, solved, stack=given.ndim == 3, truth=middle)
