"""Making a plan: checking the options against a scan, and laying their images on its grid."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from artrecon.arrays import Array
from artrecon.calibration.diagnosis import Diagnosis, diagnose
from artrecon.calibration.field_of_view import disc, fitted_circle, in_one_plane, padded
from artrecon.calibration.grid_size import CUT_OFF
from artrecon.calibration.phase import phase_filter
from artrecon.calibration.preparation import PreparedScan
from artrecon.errors import InputError, real_array
from artrecon.formats.sources import Source, in_memory
from artrecon.geometry import Geometry, SolidBeam
from artrecon.pipeline.plan import Plan
from artrecon.pipeline.stack_slabs import StackSlabs
from artrecon.pipeline.volume_slabs import VolumeSlabs
from artrecon.projection.direct import has_surroundings, plane_of
from artrecon.projection.rays import check_model
from artrecon.solvers.history import Tuning
from artrecon.solvers.methods import DIRECT
from artrecon.solvers.options import Options
from artrecon.solvers.problem import bounds
from artrecon.tuning.invertible import can_be_inverted
from artrecon.tuning.recipe import OF_FILTERED_SWEEPS, Recipe


@dataclass
class _Once:
    """A diagnosis that lets go of its scan once it is made."""

    subject: PreparedScan | Diagnosis
    cupping: bool

    def __call__(self) -> Diagnosis:
        if isinstance(self.subject, PreparedScan):
            self.subject = diagnose(self.subject, cupping=self.cupping)
        return self.subject


def diagnosis_once(prepared: PreparedScan, options: Options) -> Callable[[], Diagnosis]:
    """Return what tests a scan's fit, the first time that it is called."""
    return _Once(prepared, options.method == "auto")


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
        (math.prod(shape),),
        geometry.shape[1:],
        shape,
        (1, *shape),
        (slices, *shape),
    ):
        wanted = " × ".join(map(str, shape))
        raise InputError(f"{name} has shape {array.shape}, but the image is {wanted}.")
    return np.broadcast_to(array.reshape(-1, *shape) if array.ndim else array, (slices, *shape))


def _start(start: Any, prepared: PreparedScan) -> Source | None:
    shape = prepared.geometry.image_shape[-2:]
    slices = len(prepared.chosen)
    if isinstance(start, str) and start != "fbp":
        raise InputError(f"x0 must be an image or 'fbp', not '{start}'.")
    if isinstance(start, Source) and start.shape not in (shape, (1, *shape), (slices, *shape)):
        raise InputError(
            f"The start has shape {start.shape}, but the result will be {(slices, *shape)}."
            " Use the same --size, --bin and --slices as for the earlier result."
        )
    if isinstance(start, str | None):
        return None
    if isinstance(start, Source):
        return start
    return in_memory(per_pixel(start, "x0", prepared.geometry, slices))


def _bound_on_grid(name: str, value: Any, prepared: PreparedScan) -> Any:
    if np.size(value) == 1:
        return value
    image = per_pixel(value, name, prepared.geometry, slices_in(prepared.geometry))
    image = image if isinstance(prepared.geometry, SolidBeam) else image[0]
    return padded(image, prepared.solved.image_shape, "constant" if name == "support" else "edge")


def _circle(prepared: PreparedScan, word: str, notes: list[str]) -> Array:
    if word != "circle":
        raise InputError(f"support must be a mask or 'circle', not '{word}'.")
    x, y, radius = fitted_circle(in_one_plane(prepared.geometry), prepared.sample.sinograms)
    notes.append(
        f"The support is a circle of radius {radius:.1f} pixels about x = {x:.1f},"
        f" y = {y:.1f}, fitted to the shadows."
    )
    return np.broadcast_to(disc(prepared.solved.grid, x, y, radius), prepared.solved.image_shape)


def suits_filtered_sweeps(prepared: PreparedScan) -> bool:
    """Say whether a back-projection inverts a scan, as far as its sample tells."""
    if (plane := plane_of(prepared.solved)) is None:
        return False
    has_room = prepared.calibration.grid_reason != CUT_OFF or has_surroundings(plane)
    return has_room and can_be_inverted(plane, prepared.sample.sinograms)


def _check_parts(prepared: PreparedScan, options: Options) -> None:
    """Refuse a region outside the image, and options that do not suit a series or its absence."""
    _ = prepared.kept
    if not prepared.times:
        if options.time_weight is not None:
            raise InputError("time_weight joins the frames of a series; give --views-per-frame.")
        return
    for name in ("snapshots", "callback", "prior_steps", "steps"):
        if getattr(options, name):
            raise InputError(f"A time series cannot be solved with {name}; leave that out.")
    if isinstance(prepared.geometry, SolidBeam) and not prepared.geometry.is_circular:
        raise InputError("The turns of a helix show other slices, so they make no time series.")


def make_plan(
    prepared: PreparedScan,
    options: Options,
    dtype: Any,
    slab: int | None = None,
    frame_filter: Callable[[Array], Any] | None = None,
) -> Plan:
    """Check the options against a scan, and lay their images on its grid. It takes no time."""
    geometry = prepared.geometry
    model = prepared.settings.model
    check_model(geometry, model)
    if frame_filter is not None and not callable(frame_filter):
        raise InputError("frame_filter must be a function that takes a frame and returns one.")
    if options.at_least is not None:
        raise InputError("at_least is for solve. A scan's opaque rays are found from its counts.")
    _check_parts(prepared, options)
    if options.method in DIRECT:
        options = replace(options, sweeps=1)
    tuning = Tuning()
    if options.prior_steps and not suits_filtered_sweeps(prepared):
        options = options.changed(dict.fromkeys(OF_FILTERED_SWEEPS))
        tuning.notes.append(
            "A back-projection cannot invert this scan, so it gets Kaczmarz sweeps instead."
        )
    start = _start(options.x0, prepared)
    images = {
        name: _bound_on_grid(name, getattr(options, name), prepared)
        for name in ("lower", "upper", "support")
    }
    if isinstance(options.support, str):
        images["support"] = _circle(prepared, options.support, tuning.notes)
    bounds(options.changed(images), prepared.solved.shape[1])
    weights = None
    if options.weights is not None:
        shape = geometry.views, len(prepared.slices), geometry.detectors
        weights = in_memory(per_ray(options.weights, "weights", shape))
    needs = () if frame_filter is None else ("frame_filter",)
    recipe, given = Recipe.split(options, model=model, dtype=dtype, slab=slab, needs=needs)
    given = {name: value for name, value in given.items() if name not in ("x0", "weights")}
    given |= {name: image for name, image in images.items() if np.size(image) > 1}
    cutting = VolumeSlabs if isinstance(geometry, SolidBeam) else StackSlabs
    diagnosis = diagnosis_once(prepared, options)
    if prepared.settings.delta_beta and prepared.filtered is None:
        if frame_filter is not None:
            raise InputError("Give delta_beta or frame_filter, not both.")
        frame_filter = phase_filter(prepared.scan, prepared.settings)
    return Plan(prepared, recipe, given, cutting, start, weights, tuning, diagnosis, frame_filter)
