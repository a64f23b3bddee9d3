"""Which rays see some slices of a volume, and which slices those rays see."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from artrecon.arrays import Integers
from artrecon.formats.frames import as_slice
from artrecon.geometry import SolidBeam

_MARGIN = 2
"""Slices beside a slab whose rays are used too."""

_REPEATS = 5
"""Rows that are added to a tall object, since the outermost slices are seen too little."""


class Rays(NamedTuple):
    """Some detector rows, in some views. A circle is cut by its rows, and a helix by its views."""

    views: Integers
    rows: range


@dataclass(frozen=True)
class Sight:
    """The rays of a scan, against its slices.

    Attributes
    ----------
    goes_on : pair of bool
        Whether the grid follows the object beyond the top of the cone, and beyond its bottom.
    may_repeat : bool
        Whether the first and the last row may be repeated beyond the detector.
    """

    geometry: SolidBeam
    goes_on: tuple[bool, bool]
    may_repeat: bool

    def repeats(self, rows: range) -> tuple[int, int]:
        """Return how often the detector's first and last row are repeated beyond it."""
        geometry = self.geometry
        # Where the source climbs, other views measure what the repeated rows would make up.
        if not self.may_repeat or np.ptp(geometry.poses[:, 0, 2]) > geometry.pixel_size:
            return 0, 0
        top = self.goes_on[0] and rows.start == 0
        bottom = self.goes_on[1] and rows.stop == geometry.rows
        return _REPEATS * top, _REPEATS * bottom

    def seeing(self, slices: range) -> Rays:
        """Return the rays that see some slices, or else the nearest."""
        geometry = self.geometry
        views = np.arange(geometry.views)
        rows = range(geometry.rows)
        if len(slices) >= geometry.slices:
            return Rays(views, rows)
        by_view, by_row = (
            np.flatnonzero((last > slices[0] - 1 - _MARGIN) & (first < slices[-1] + 1 + _MARGIN))
            for first, last in (geometry.view_heights, geometry.heights())
        )
        if not len(by_row):
            by_row = np.argsort(np.abs(geometry.heights()[0] - slices[0]), kind="stable")[:1]
        rows = rows[max(0, by_row[0] - 1) : by_row[-1] + 2]
        return Rays(by_view if len(by_view) else views, rows)

    def seen_by(self, rays: Rays) -> range:
        """Return the slices that some rays see."""
        geometry = self.geometry
        first, last = (side[as_slice(rays.rows)] for side in geometry.heights())
        above, below = self.repeats(rays.rows)
        pace = np.abs(np.diff(geometry.heights())).max(initial=1)
        start = math.floor(first.min() - pace * above)
        stop = math.ceil(last.max() + pace * below)
        if len(rays.views) < geometry.views:
            first, last = (side[rays.views] for side in geometry.view_heights)
            start = max(start, math.floor(first.min()))
            stop = min(stop, math.ceil(last.max()))
        # If the object goes on, so must the grid, or what lies beyond would make bright caps.
        top, bottom = self.goes_on
        start = start - 1 if top else max(0, start - 1)
        stop = stop + 2 if bottom else min(geometry.slices, stop + 2)
        return range(start, max(start + 1, stop))

    def scan_of(self, slices: range, rays: Rays) -> SolidBeam:
        """Return the scan of some slices by some rays, and by any rows that are repeated."""
        geometry = self.geometry
        above, below = self.repeats(rays.rows)
        rows = range(rays.rows.start - above, rays.rows.stop + below)
        if len(rays.views) < geometry.views:
            geometry = geometry.with_views(rays.views)
        is_whole = (slices, rows) == (range(geometry.slices), range(geometry.rows))
        return geometry if is_whole else geometry.part(slices, rows)
