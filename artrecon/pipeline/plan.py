"""Settling how a scan will be solved, once, so that every slice is solved alike."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from artrecon.errors import InputError, real_array
from artrecon.geometry import Geometry
from artrecon.projection.rays import check_model, precision
from artrecon.projection.streamed import traced_system
from artrecon.projection.systems import Array, TracedSystem
from artrecon.scans.field import disc, fitted_circle
from artrecon.solvers.driver import Watch, iterate
from artrecon.solvers.history import Tuning
from artrecon.solvers.methods import method_named
from artrecon.solvers.options import Options
from artrecon.solvers.problem import bounds
from artrecon.solvers.recipe import needs_search, settle
from artrecon.solvers.search import Sample


class Data(NamedTuple):
    """Some slices to solve: all but the images are ``[view, slice, detector]``.

    NaN marks a dropped ray. `starts` and `truth` are ``[slice, row, column]``.
    """

    sinograms: Array
    counts: Array | None = None
    weights: Array | None = None
    starts: Array | None = None
    truth: Array | None = None

    def part(self, slices: slice | Array) -> Data:
        """Return some of the slices."""
        rays = (None if one is None else one[:, slices] for one in self[:3])
        images = (None if one is None else one[slices] for one in self[3:])
        return Data(*rays, *images)  # type: ignore[arg-type]


def photon_weights(counts: Array) -> Array:
    """Return how far to trust each ray of a sinogram: in proportion to its photons.

    They are smoothed, or a ray would be trusted for having been lucky.
    """
    from scipy.ndimage import uniform_filter1d

    known = np.isfinite(counts) & (counts > 0)
    total, share = (
        uniform_filter1d(v, 5) for v in (np.where(known, counts, 0), known * np.float32(1))
    )
    smooth = np.where(known, total / np.maximum(share, 0.1), 1)
    typical = np.exp(np.log(np.maximum(smooth[known], 1e-30)).mean()) if known.any() else 1
    return np.clip(smooth / typical, 0.02, 4)


@dataclass(frozen=True, eq=False)
class Plan:
    """How to solve any slice of a scan.

    Attributes
    ----------
    geometry : ParallelBeam or FanBeam
        Of the result.
    grid : int
        The size to solve at, before cropping.
    options : Options
        Their images are on that grid. Starts and weights come with the `Data` instead.
    from_fbp : bool
        Whether to start from a filtered back-projection.
    """

    geometry: Geometry
    grid: int
    model: str
    dtype: np.dtype[Any]
    options: Options
    from_fbp: bool = False
    tuning: Tuning = field(default_factory=Tuning)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "system"}

    @cached_property
    def system(self) -> TracedSystem:
        """The rays through the grid."""
        return traced_system(replace(self.geometry, size=self.grid), self.model, self.dtype)

    @property
    def needs_matrix(self) -> bool:
        """Whether the method stores the matrix and its transpose."""
        return method_named(self.options.method).step_class().needs_matrix

    def warm(self) -> None:
        """Work out what all slices share, so that their threads do not each do so."""
        _ = (self.system.stored.transposed if self.needs_matrix else self.system).norms

    @property
    def margin(self) -> int:
        """The pixels by which the grid exceeds the result on each side."""
        return (self.grid - self.geometry.size) // 2

    def enlarged(self, images: Array, mode: Any = "constant") -> Array:
        """Pad the last two axes from the result's size to the grid's."""
        return np.pad(images, [(0, 0)] * (images.ndim - 2) + [(self.margin,) * 2] * 2, mode)

    def cropped(self, x: Array) -> Array:
        """Return a solution, ``[pixel]`` or ``[pixel, lane]``, as ``[slice, row, column]``."""
        inside = slice(self.margin, self.grid - self.margin)
        return np.moveaxis(x.reshape(self.grid, self.grid, -1)[inside, inside], 2, 0)

    def rays_of(self, data: Data, one: int) -> tuple[Array, Array | None]:
        """Return one slice's right-hand side, and its weights unless they are all 1."""
        b = data.sinograms[:, one].astype(self.dtype).ravel()
        known, weights = np.isfinite(b), None
        if data.counts is not None and self.options.method == "auto":
            weights = photon_weights(data.counts[:, one]).ravel()
        if data.weights is not None:
            weights = data.weights[:, one].ravel() * (1 if weights is None else weights)
        if not known.all():
            b[~known], weights = 0, known * (1 if weights is None else weights)
        return b, None if weights is None else weights.astype(self.dtype)


def _on_grid(plan: Plan, name: str, value: Any) -> Any:
    if np.size(value) == 1:
        return value
    image, size = real_array(value, name, finite=False), plan.geometry.size
    if image.shape not in ((size, size), (size * size,)):
        raise InputError(f"{name} has shape {image.shape}, but the image is {size} × {size}.")
    return plan.enlarged(image.reshape(size, size), "constant" if name == "support" else "edge")


def outline(
    geometry: Geometry, grid: int, model: str, dtype: Any, options: Options, sample: Data
) -> Plan:
    """Check the options' images and lay them on the grid, which takes no time."""
    check_model(geometry, model)
    if isinstance(options.x0, str) and options.x0 != "fbp":
        raise InputError(f"x0 must be an image or 'fbp', not '{options.x0}'.")
    plan = Plan(geometry, grid, model, precision(dtype), options, isinstance(options.x0, str))
    images: dict[str, Any] = {"x0": None, "weights": None}
    if isinstance(options.support, str):
        if options.support != "circle":
            raise InputError(f"support must be a mask or 'circle', not '{options.support}'.")
        x, y, radius = fitted_circle(geometry, sample.sinograms)
        images["support"] = disc(grid, x, y, radius)
        plan.tuning.notes.append(
            f"The support is a circle of radius {radius:.1f} pixels about x = {x:.1f},"
            f" y = {y:.1f}, fitted to the shadows."
        )
    for name in {"lower", "upper", "support"} - images.keys():
        images[name] = _on_grid(plan, name, getattr(options, name))
    plan = replace(plan, options=replace(options, **images))
    bounds(plan.options, grid**2)
    return plan


def settled(plan: Plan, sample: Data, watch: Watch, threads: int, *, alone: bool) -> Plan:
    """Choose what the options leave open, on representative slices.

    Unless the sample is `alone` in its scan, the number of sweeps is fixed here too.
    """
    if plan.options.method != "auto" and not needs_search(plan.options):
        return plan
    rays = [plan.rays_of(sample, one) for one in range(sample.sinograms.shape[1])]
    samples = [Sample(plan.system, b, np.ones_like(b) if w is None else w) for b, w in rays]
    options, tuning = settle(samples, plan.options, watch, threads)
    if options.stop == "settled" and plan.options.stop is None and not alone:
        strongest = max(samples, key=lambda one: float(np.abs(one.data).sum()))
        trial = replace(options, weights=strongest.weights, callback=None)
        sweeps = iterate(
            plan.system, strongest.data, trial, Watch(False, cancel=watch.cancel)
        ).sweeps
        options = replace(options, sweeps=sweeps, stop=None)
    if watch.cancel.is_set():
        raise KeyboardInterrupt
    tuning = tuning or Tuning()
    return replace(
        plan, options=options, tuning=Tuning(tuning.trials, plan.tuning.notes + tuning.notes)
    )
