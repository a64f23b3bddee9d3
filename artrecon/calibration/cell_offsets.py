"""Each cell's offset, from what a reconstruction leaves unexplained in all views alike.

A strong prior keeps faint rings out of the image, so the stripes stay in the residual, free of the
specimen's edges. They are taken out of the data, and the image is solved on.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from artrecon.arrays import Array
from artrecon.calibration.grid_size import around_object
from artrecon.corrections.episodes import Episode, find_episodes, in_all_views
from artrecon.corrections.filters import binned, interpolate_gaps
from artrecon.corrections.resampling import shifted
from artrecon.corrections.residuals import CellOffsets, detectors_share
from artrecon.corrections.rings import CLOSED, FEWEST_CELLS, FEWEST_VIEWS, ring_offsets
from artrecon.corrections.seam import trust_at_seam
from artrecon.geometry import HALF_TURN, Geometry, angles_from_start, angular_range
from artrecon.projection.choice import traced_system
from artrecon.projection.noise_level import image_noise
from artrecon.solvers.options import Options
from artrecon.solvers.run import Run
from artrecon.solvers.schedule import with_schedule

_CELLS = 224
_VIEWS = 128
"""A row is solved with at most these, so that its cost hardly grows with the detector."""

_SWEEPS = 3, 2, 2, 2
"""Before each estimate. More rounds gain a little at the cost of the specimen's faint rings."""

_STRONG = 2
"""The prior's weight over the noise in a pixel: half of it or twice it leaves more stripes."""

_LEAST_KNOWN = 1 / 8
"""A cell with a smaller share of real readings has its offset shrunk towards zero."""


def can_be_modelled(plane: Geometry) -> bool:
    """Say whether the specimen turns enough. Over less, its edges linger in one cell as well."""
    is_large = plane.views >= FEWEST_VIEWS and plane.detectors >= FEWEST_CELLS
    is_on_detector = 0 < plane.center < plane.detectors - 1
    return is_large and is_on_detector and angular_range(plane.angles) >= HALF_TURN


@dataclass(frozen=True)
class _WideCells:
    """Cells that are `factor` times as wide as the detector's, and lie alike about the axis."""

    plane: Geometry
    factor: int

    @property
    def places(self) -> Array:
        """Their middles on the detector."""
        first = self.plane.center % self.factor if self.factor > 1 else 0
        return np.arange(first, self.plane.detectors - 0.5, self.factor)

    @property
    def geometry(self) -> Geometry:
        """Their scan, of an image that is yet to be chosen."""
        fine = self.plane.squared(2)
        return replace(
            fine,
            detectors=len(self.places),
            center=(fine.center - self.places[0]) / self.factor,
            detector_spacing=fine.detector_spacing * self.factor,
            pixel_size=fine.cell_at_axis * self.factor,
        )

    def _sampled(self, lines: Array, places: Array) -> Array:
        from scipy.interpolate import make_interp_spline

        cells = np.arange(lines.shape[-1])
        return make_interp_spline(cells, lines, axis=-1)(places.clip(0, cells[-1]))

    def coarse(self, lines: Array) -> Array:
        """Return what they read of the detector's lines."""
        from scipy.ndimage import gaussian_filter1d

        if self.factor == 1:
            return lines
        return self._sampled(gaussian_filter1d(lines, self.factor / 2, mode="nearest"), self.places)

    def fine(self, lines: Array) -> Array:
        """Return their lines on the detector's cells."""
        if self.factor == 1:
            return lines
        places = (np.arange(self.plane.detectors) - self.places[0]) / self.factor
        return self._sampled(lines, places)


class _Row:
    """A sinogram in order of angle, whose neighbouring views are averaged.

    Attributes
    ----------
    data, known : ndarray
        The averaged views with their gaps filled, and which of their readings are real.
    """

    def __init__(self, filled: Array, known: Array, plane: Geometry, shifts: Array) -> None:
        self._step = len(filled) // plane.views
        self._filled = filled
        self._shifts = shifts
        self.plane = plane
        self.data = binned(filled, self._step, 0)
        self.known = binned(known, self._step, 0) > 0.5

    def steady(self, offsets: Array) -> Array:
        """Return the data without some offsets, as they would be had no view moved."""
        if not self._shifts.any():
            return self.data - offsets
        offsets = np.broadcast_to(offsets, self.data.shape).repeat(self._step, axis=0)
        return binned(shifted(self._filled - offsets, self._shifts), self._step, 0)

    def offsets_from(self, fitted: Array, episodes: list[Episode] | None = None) -> CellOffsets:
        """Estimate the offsets from an image's projections, and the `episodes` if none is given."""
        if self._shifts.any():
            fitted = binned(shifted(fitted.repeat(self._step, 0), -self._shifts), self._step, 0)
        residual = (self.data - fitted) * self.known
        episodes = find_episodes(residual) if episodes is None else episodes
        residual -= in_all_views(episodes, residual.shape) * self.known
        residual /= np.maximum(self.known.mean(axis=0), _LEAST_KNOWN)
        found = detectors_share(
            residual,
            fitted.mean(axis=0),
            self.plane.center,
            is_closed=bool(np.ptp(self.plane.angles) > CLOSED),
        )
        offsets = found.offsets
        if self.plane.kind == "parallel":
            steady = self.steady(offsets + in_all_views(episodes, residual.shape))
            trust = trust_at_seam(steady + offsets, self.plane.angles, self.plane.center, offsets)
            offsets = offsets * trust
        return found._replace(offsets=offsets, episodes=episodes)


def _run_on(row: _Row, lower: float | None) -> Run:
    data = row.steady(np.zeros(1)).astype(np.float32)
    plane = around_object(row.plane, data[:, None])
    system = traced_system(plane, "joseph", np.float32)
    weight = _STRONG * image_noise(system, data.ravel(), np.ones(data.size, bool))
    weights = None if row.known.all() or not row.known.any() else row.known.ravel()
    options = Options("auto", prior="edge", prior_weight=weight, lower=lower, weights=weights)
    return Run(system, data.ravel(), with_schedule(options, plane))


def _solved(row: _Row, lower: float | None) -> tuple[CellOffsets, Array]:
    """Solve and estimate in turn. Return the offsets, and the last image's projections."""
    run = _run_on(row, lower)
    system = run.problem.system
    # A strong stripe would become a ring that the prior takes for an edge, so those go first.
    offsets = ring_offsets(row.data, row.plane.angles, row.plane.center)
    for sweeps in _SWEEPS:
        run.problem.b[:] = row.steady(offsets).ravel()
        run.advance(sweeps * run.step.length)
        fitted = system.by_view(system.forward(run.problem.x))
        found = row.offsets_from(fitted)
        offsets = found.offsets + in_all_views(found.episodes, fitted.shape)
    return found, fitted


def cell_offsets(
    sinogram: Array, plane: Geometry, shifts: Array, lower: float | None
) -> CellOffsets:
    """Fit the offsets of a row that `can_be_modelled`, given each view's shift in cells."""
    start, turned = angles_from_start(plane.angles)
    step = math.ceil(plane.views / _VIEWS)
    order = np.argsort(turned, kind="stable")[: plane.views // step * step]
    plane = replace(plane, angles=start + binned(turned[order], step, 0))
    filled = interpolate_gaps(sinogram[order].astype(np.float32))
    known = np.isfinite(sinogram[order]).astype(np.float32)
    if not shifts.any():  # the single views are needed only to move them
        filled = binned(filled, step, 0)
        known = binned(known, step, 0)
    wide = _WideCells(plane, math.ceil(plane.detectors / _CELLS))
    row = _Row(wide.coarse(filled), wide.coarse(known), wide.geometry, shifts[order] / wide.factor)
    found, fitted = _solved(row, lower)
    episodes = [Episode(views, wide.fine(offsets)) for views, offsets in found.episodes]
    if wide.factor > 1:
        row = _Row(filled, known, plane, shifts[order])
        narrow = row.offsets_from(wide.fine(fitted), episodes)
        missed = wide.fine(found.offsets - wide.coarse(narrow.offsets))
        found = narrow._replace(offsets=narrow.offsets + missed)
    groups = order.reshape(-1, step)
    return found._replace(episodes=[Episode(groups[one].ravel(), own) for one, own in episodes])
