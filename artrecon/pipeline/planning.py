"""Making a plan: checking the options against a scan, and laying their images on its grid."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from artrecon.arrays import Array
from artrecon.errors import InputError, real_array
from artrecon.formats.sources import Source, in_memory
from artrecon.geometry import Geometry, SolidBeam
from artrecon.pipeline.plan import Plan
from artrecon.pipeline.volume_plan import VolumePlan
from artrecon.projection.rays import check_model, precision
from artrecon.scans.diagnosis import Diagnosis, diagnose
from artrecon.scans.field_of_view import disc, fitted_circle, in_one_plane, padded
from artrecon.scans.preparation import PreparedScan
from artrecon.solvers.history import Tuning
from artrecon.solvers.options import Options
from artrecon.solvers.problem import bounds


@dataclass
class _Once:
    """A diagnosis that lets go of its scan once it is made."""

    subject: PreparedScan | Diagnosis
    cupping: bool

    def __call__(self) -> Diagnosis:
        if isinstance(self.subject, PreparedScan):
            self.subject = diagnose(self.subject, cupping=self.cupping)
        return self.subject


def slices_in(geometry: Geometry) -> int:
    """Return the slices that one system of this geometry solves."""
    return math.prod(geometry.image_shape[:-2])


def per_ray(values: Any, name: str, shape: tuple[int, ...]) -> Array:
    """Return values for the rays of one slice, or of each, as ``[view, slice, detector]``."""
    array = real_array(values, name, finite=name == "weights")
    views, _, detectors = shape
    if array.shape not in (shape, (views, detectors), (views * detectors,)):
        raise InputError(f"{name} has shape {array.shape}; it needs one value for each ray.")
    return np.broadcast_to(array.reshape(views, -1, detectors), shape)


def per_pixel(values: Any, name: str, geometry: Geometry, slices: int = 1) -> Array:
    """Return a number, an image or a volume as ``[slice, row, column]``."""
    array = real_array(values, name, finite=name in ("x0", "truth"))
    shape = geometry.image_shape[-2:]
    if array.shape not in (
        (),
        (geometry.size**2,),
        geometry.shape[1:],
        shape,
        (1, *shape),
        (slices, *shape),
    ):
        wanted = " × ".join(map(str, shape))
        raise InputError(f"{name} has shape {array.shape}, but the image is {wanted}.")
    return np.broadcast_to(array.reshape(-1, *shape) if array.ndim else array, (slices, *shape))


def _start(start: Any, prepared: PreparedScan) -> Source | str | None:
    shape = prepared.geometry.image_shape[-2:]
    slices = len(prepared.chosen)
    if isinstance(start, str) and start != "fbp":
        raise InputError(f"x0 must be an image or 'fbp', not '{start}'.")
    if isinstance(start, Source) and start.shape not in (shape, (1, *shape), (slices, *shape)):
        raise InputError(
            f"The start has shape {start.shape}, but the result will be {(slices, *shape)}."
            " Use the same --size, --bin and --slices as for the earlier result."
        )
    if isinstance(start, Source | str | None):
        return start
    return in_memory(per_pixel(start, "x0", prepared.geometry, slices))


def _bound_on_grid(name: str, value: Any, prepared: PreparedScan) -> Any:
    if np.size(value) == 1:
        return value
    image = per_pixel(value, name, prepared.geometry, slices_in(prepared.geometry))
    image = image if isinstance(prepared.geometry, SolidBeam) else image[0]
    return padded(image, prepared.grid, "constant" if name == "support" else "edge")


def make_plan(prepared: PreparedScan, options: Options, dtype: Any) -> Plan:
    """Check the options against a scan, and lay their images on its grid. It takes no time."""
    geometry = prepared.geometry
    tuning = Tuning()
    weights = options.weights
    check_model(geometry, prepared.settings.model)
    images = {
        name: _bound_on_grid(name, getattr(options, name), prepared)
        for name in ("lower", "upper", "support")
    }
    if isinstance(options.support, str):
        if options.support != "circle":
            raise InputError(f"support must be a mask or 'circle', not '{options.support}'.")
        x, y, radius = fitted_circle(in_one_plane(geometry), prepared.sample.sinograms)
        images["support"] = disc(prepared.grid, x, y, radius)
        tuning.notes.append(
            f"The support is a circle of radius {radius:.1f} pixels about x = {x:.1f},"
            f" y = {y:.1f}, fitted to the shadows."
        )
    if weights is not None:
        shape = geometry.views, len(prepared.slices), geometry.detectors
        weights = in_memory(per_ray(weights, "weights", shape))
    on_grid = replace(options, x0=None, weights=None, **images)
    start = _start(options.x0, prepared)
    diagnosis = _Once(prepared, options.method == "auto")
    kind = VolumePlan if isinstance(geometry, SolidBeam) else Plan
    if kind is VolumePlan and isinstance(options.support, str):
        shape = slices_in(geometry), prepared.grid, prepared.grid
        on_grid = replace(on_grid, support=np.broadcast_to(on_grid.support, shape))
    plan = kind(prepared, on_grid, precision(dtype), start, weights, tuning, diagnosis)
    bounds(on_grid, slices_in(geometry) * prepared.grid**2)
    return plan
