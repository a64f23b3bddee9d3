"""The plan: how a scan will be solved, fixed once so that every slab is solved alike."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from artrecon.arrays import Array
from artrecon.corrections.filters import interpolate_gaps
from artrecon.errors import real_array
from artrecon.formats.frames import as_slice
from artrecon.formats.json_values import jsonable
from artrecon.formats.sources import Source
from artrecon.projection.choice import traced_system
from artrecon.projection.fbp import fbp
from artrecon.projection.noise import photon_weights
from artrecon.projection.systems import TracedSystem, side_by_side
from artrecon.scans.diagnosis import Diagnosis
from artrecon.scans.field_of_view import padded
from artrecon.scans.preparation import PreparedScan
from artrecon.scans.sinograms import Slab
from artrecon.solvers.history import Tuning
from artrecon.solvers.methods import method_named
from artrecon.solvers.options import Options
from artrecon.solvers.penalties import penalty_named
from artrecon.solvers.priors import window_around


@dataclass(frozen=True, eq=False)
class Plan:
    """A prepared scan and its method: all that a thread or a worker needs to solve any slab.

    Attributes
    ----------
    options : Options
        Their bounds and support are on the grid that is solved on.
    start : Source, "fbp" or None
        An image, or a volume of the slices in use, to start from.
    weights : Source or None
        The user's own, ``[view, slice, detector]``.
    tuning : Tuning
        What was chosen automatically.
    diagnosis : callable
        Tests whether the data fit the geometry, the first time that it is called.
    team : int
        The threads that share the steps of each slab.
    """

    prepared: PreparedScan
    options: Options
    dtype: np.dtype[Any]
    start: Source | str | None
    weights: Source | None
    tuning: Tuning
    diagnosis: Callable[[], Diagnosis]
    team: int = 1

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "system"}

    @cached_property
    def system(self) -> TracedSystem:
        """The rays through the grid."""
        geometry = replace(self.prepared.geometry, size=self.prepared.grid)
        return traced_system(geometry, self.prepared.settings.model, self.dtype).shared_by(
            self.team
        )

    @cached_property
    def settings(self) -> dict[str, Any]:
        """Every setting, as JSON holds it."""
        own = {"seed": self.options.seed or 0, "dtype": self.dtype.name, "grid": self.prepared.grid}
        own |= {"x0": "fbp"} if self.start == "fbp" else {}
        own |= {"length_unit": self.prepared.scan.about.get("length_unit")}
        own |= {"slice_spacing": self.prepared.slice_spacing}
        scan = self.prepared.settings
        own |= {"correct": ",".join(scan.faults) or "none" if scan.stored is None else "as given"}
        return jsonable(vars(scan) | vars(self.options) | own)

    @property
    def slices(self) -> int:
        """The number of slices to solve."""
        return len(self.prepared.chosen)

    @property
    def overlap(self) -> int:
        """The slices on each side of a slab that its prior needs."""
        return penalty_named(self.options.prior).overlap if self.slices > 1 else 0

    @property
    def link(self) -> float:
        """The pixel size over the distance between slices."""
        return self.prepared.geometry.pixel_size / abs(self.prepared.slice_spacing)

    def window(self, part: range) -> range:
        """Return the slices that are read and solved to give `part`."""
        return window_around(part, self.slices, self.overlap)

    def read(self, part: range) -> Slab:
        """Read the window of `part`, counting the dropped rays of `part` alone."""
        return self.read_rows(part, self.window(part))

    def read_rows(self, part: range, window: range) -> Slab:
        """Read a `window` of the detector rows in use, counting the dropped rays of a `part`."""
        pieces = part, range(window.start, part.start), range(part.stop, window.stop)
        slabs = {one.start: self.prepared.read(one, self.dtype.type) for one in pieces if one}
        dropped = slabs[part.start].dropped if part else {}
        if len(slabs) == 1:
            return slabs.popitem()[1]._replace(dropped=dropped)
        sinograms, counts, _ = zip(*(slabs[start] for start in sorted(slabs)), strict=True)
        photons = None if counts[0] is None else np.concatenate(counts, axis=1)
        return Slab(np.concatenate(sinograms, axis=1), photons, dropped)

    @property
    def may_stop(self) -> bool:
        """Whether the run can end before its sweeps are taken."""
        options = self.options
        is_given = options.prior_weight is not None and options.sweeps is None
        return options.watches_iterate or (options.method == "auto" and is_given)

    @property
    def needs_columns(self) -> bool:
        """Whether the method works with the columns too."""
        return method_named(self.options.method).step_class().needs_columns

    @property
    def matrix_copies(self) -> float:
        """The memory that the method holds over that of the matrix; 0 if it stores none."""
        kind = method_named(self.options.method).step_class()
        return kind.matrix_copies * kind.stores_matrix(self.system, self.options)

    @property
    def history(self) -> bool | str:
        """How closely to measure: at every sweep if that costs no time to speak of."""
        work = self.system.shape[0] * self.prepared.grid * self.slices * self.options.most_sweeps
        return True if work < 5e8 else "thinned" if self.slices < 16 else "sparse"

    def precompute(self) -> None:
        """Work out what all slices share, so that their threads do not each do so."""
        system = self.system.stored if self.matrix_copies else self.system
        _ = system.norms, self.needs_columns and system.columns.norms

    def right_hand_side(self, slab: Slab, one: int, place: int) -> tuple[Array, Array | None]:
        """Return the data of a slab's slice `one`, and their weights unless those are all 1.

        `place` is its position among the slices in use.
        """
        b = slab.sinograms[:, one].astype(self.dtype).ravel()
        known = np.isfinite(b)
        weights = None
        if slab.counts is not None and self.options.method == "auto":
            counts = np.where(known.reshape(len(slab.counts), -1), slab.counts[:, one], 0)
            weights = photon_weights(counts).ravel()
        if self.weights is not None:
            given = self.weights.read((slice(None), slice(place, place + 1), slice(None)))
            weights = given.ravel() * (1 if weights is None else weights)
        if not known.all():
            b[~known] = 0
            weights = known * (1 if weights is None else weights)
        return b, None if weights is None else weights.astype(self.dtype)

    def right_hand_sides(self, slab: Slab, part: range) -> tuple[Array, Array | None]:
        """Return the same for all of a slab's slices, side by side."""
        sides = [self.right_hand_side(slab, *pair) for pair in enumerate(part)]
        b = side_by_side([one for one, _ in sides])
        if all(own is None for _, own in sides):
            return b, None
        return b, side_by_side([np.ones_like(one) if own is None else own for one, own in sides])

    def starts(self, slab: Slab, part: range) -> Array | None:
        """Return the images on the grid that the slices of a slab start from, if not from zero."""
        if not isinstance(self.start, Source):
            geometry = self.system.geometry
            return fbp(interpolate_gaps(slab.sinograms), geometry) if self.start else None
        shape = self.prepared.geometry.image_shape
        if self.start.size > math.prod(shape):
            images = self.start.read((as_slice(part), slice(None), slice(None)))
        else:
            images = np.broadcast_to(self.start.whole().reshape(shape), (len(part), *shape))
        return padded(real_array(images, "The start"), self.prepared.grid)
