"""The plan: how a scan will be solved, fixed once so that every slab is solved alike."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from artrecon.arrays import Array
from artrecon.calibration.diagnosis import Diagnosis
from artrecon.calibration.preparation import PreparedScan
from artrecon.calibration.sinograms import Slab
from artrecon.errors import InputError
from artrecon.formats.json_values import jsonable
from artrecon.formats.sources import Source
from artrecon.pipeline.budget import SlabLayout
from artrecon.projection.choice import traced_system
from artrecon.projection.noise import photon_weights
from artrecon.projection.systems import System
from artrecon.projection.traced import TracedSystem
from artrecon.solvers.history import Tuning
from artrecon.solvers.methods import method_named
from artrecon.solvers.options import Options
from artrecon.solvers.surroundings import needs_coarse_start
from artrecon.tuning.recipe import Recipe
from artrecon.tuning.samples import Sample

CHEAP_HISTORY = 5e8
"""Rays times pixels across, over all sweeps, up to which measuring each costs next to nothing."""


_TRUST_IN_OPAQUE = 0.5
"""The weight of an inequality. Its photons would give it none, but the bound itself is sure."""


class SlabProblem(NamedTuple):
    """A system that gives the slices `part`, and how to find them in what it returns.

    Attributes
    ----------
    images : callable
        From a solution to their ``[slice, row, column]``.
    by_slice : callable
        From a norm over the rays to each slice's share of it.
    region : slice or None
        The slices of a volume that a solution holds.
    """

    part: range
    system: System
    b: Array
    options: Options
    images: Callable[[Array], Array]
    by_slice: Callable[[Array], Array]
    region: slice | None = None


class Samples(NamedTuple):
    """What settings are tried on, with the options laid out for it."""

    samples: list[Sample]
    options: Options
    stack: Sample | None = None


class Whole(NamedTuple):
    """The least part of a scan that is a system by itself, in double precision.

    `part` are the slices of the result that it gives, or none if it has others too.
    """

    system: TracedSystem
    slab: Slab
    part: range
    options: Options
    weights: Array | None = None


class Slabs(ABC):
    """How the slabs of a plan are cut, read and laid out: all that depends on the kind of beam."""

    reads_ahead: bool
    """Whether a slab is small enough to be read while others are solved."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan

    @property
    @abstractmethod
    def history(self) -> bool | str:
        """How closely to measure the residual."""

    @abstractmethod
    def precompute(self) -> None:
        """Work out what all slabs share, so that their threads do not each do so."""

    @abstractmethod
    def read(self, part: range) -> Slab:
        """Read all that the slices `part` are solved from, counting only their own dropped rays."""

    @abstractmethod
    def problems(self, part: range, slab: Slab) -> Iterator[SlabProblem]:
        """Yield the systems that together give the slices `part`, using their slab up."""

    @abstractmethod
    def one_slice(self, place: int) -> SlabProblem:
        """Return the smallest system that gives one slice."""

    @abstractmethod
    def whole(self) -> Whole:
        """Return the system that the theory is applied to."""

    @abstractmethod
    def sample_at(self, place: int) -> Sample:
        """Return the readings of one slice, with as few others as will do."""

    @abstractmethod
    def samples(self, memory: int, threads: int, notes: list[str]) -> Samples:
        """Return what to try settings on, for so many threads; say in `notes` what is ruled out."""

    @abstractmethod
    def back_projection(self, part: range) -> Array | None:
        """Return the filtered back-projection of some slices, if that is quickly had."""

    @property
    @abstractmethod
    def usual_slab(self) -> int:
        """The thinnest slab that gives the image which unlimited memory would."""

    @abstractmethod
    def layout(self, memory: int, threads: int) -> SlabLayout:
        """Return the fastest layout that obeys the recipe and fits, or refuse the budget."""

    @abstractmethod
    def threads_for(self, slab: int, memory: int, threads: int) -> int:
        """Return how many slabs of this size can be solved at once."""

    def fits(self, memory: int) -> bool:
        """Say whether some layout fits into so many bytes."""
        try:
            self.layout(memory, 1)
        except InputError:
            return False
        return True


@dataclass(frozen=True, eq=False)
class Plan:
    """A calibrated scan and its recipe: all that a thread or a worker needs to solve any slab.

    Attributes
    ----------
    recipe : Recipe
        Until the plan is tuned, it holds only what the user chose.
    given : dict
        The options that a recipe cannot hold, with their images on the grid that is solved on.
    cutting : type
        The `Slabs` for the scan's kind of beam.
    start : Source or None
        An image, or a volume of the slices in use, to start from.
    weights : Source or None
        The user's own, ``[view, slice, detector]``.
    tuning : Tuning
        What was chosen automatically.
    diagnosis : callable
        Tests whether the data fit the geometry, the first time that it is called.
    frame_filter : callable or None
        What every whole frame must still go through, before any slab is read.
    team : int
        The threads that share the steps of each slab.
    """

    prepared: PreparedScan
    recipe: Recipe
    given: dict[str, Any]
    cutting: type[Slabs]
    start: Source | None
    weights: Source | None
    tuning: Tuning
    diagnosis: Callable[[], Diagnosis]
    frame_filter: Callable[[Array], Any] | None = None
    team: int = 1

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "system"}

    @property
    def slabs(self) -> Slabs:
        """Its slabs. They are made anew each time, since a cycle would keep `system` in memory."""
        return self.cutting(self)

    @cached_property
    def options(self) -> Options:
        """The recipe with what is `given`. The start is each slab's own business."""
        return replace(self.recipe.options(self.given), x0=None)

    def with_options(self, options: Options) -> Plan:
        """Return the plan with the recipe of other options, but for those that are `given`."""
        recipe = self.recipe
        kept = {"model": recipe.model, "dtype": recipe.dtype, "slab": recipe.slab}
        own = options.changed(self.given | {"x0": recipe.x0})
        chosen = Recipe.split(own, needs=recipe.needs, **kept)[0]
        return replace(self, recipe=replace(chosen, support=recipe.support, needs=recipe.needs))

    @property
    def dtype(self) -> np.dtype[Any]:
        """The precision to work in."""
        return np.dtype(self.recipe.dtype)

    @cached_property
    def system(self) -> TracedSystem:
        """The rays through the grid."""
        system = traced_system(self.prepared.solved, self.recipe.model, self.dtype)
        return system.shared_by(self.team)

    @cached_property
    def settings(self) -> dict[str, Any]:
        """Every setting, as JSON holds it."""
        own = {"seed": self.options.seed or 0, "dtype": self.dtype.name, "grid": self.prepared.grid}
        own |= {"x0": self.recipe.x0}
        own |= {"length_unit": self.prepared.scan.about.get("length_unit")}
        own |= {"slice_spacing": self.prepared.slice_spacing}
        scan = self.prepared.settings
        own |= {"region": scan.region and self.prepared.region}
        own |= {"correct": ",".join(scan.faults) or "none" if scan.stored is None else "as given"}
        return jsonable(vars(scan) | vars(self.options) | own)

    @property
    def slices(self) -> int:
        """The number of slices to solve."""
        return len(self.prepared.chosen)

    def read_rows(self, part: range, window: range) -> Slab:
        """Read a `window` of the detector rows in use, counting the dropped rays of a `part`."""
        pieces = part, range(window.start, part.start), range(part.stop, window.stop)
        reader = replace(self.prepared, threads=self.team)
        slabs = {one.start: reader.read(one, self.dtype.type) for one in pieces if one}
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
    def makes_start(self) -> bool:
        """Whether each slab works out an image to start from."""
        return self.recipe.x0 is not None or needs_coarse_start(self.prepared.solved, self.options)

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
        """How closely to measure the residual."""
        return self.slabs.history

    @property
    def _darkest(self) -> float | None:
        """What an opaque ray's line integral is at least, if the method can use that."""
        can_use = "at_least" in method_named(self.options.method).step_class().takes
        return self.prepared.calibration.get("photons", "darkest") if can_use else None

    def weighted(self, options: Options, b: Array, weights: Array | None) -> Options:
        """Return options with some data's weights, and with their opaque rays as inequalities.

        Until here those rays have no weight, so that no search judges by them.
        """
        if weights is None or not self._darkest:
            return replace(options, weights=weights)
        is_opaque = (weights == 0) & (b == b.dtype.type(self._darkest))
        if not is_opaque.any():
            return replace(options, weights=weights)
        return replace(
            options, weights=np.where(is_opaque, _TRUST_IN_OPAQUE, weights), at_least=is_opaque
        )

    def right_hand_side(
        self, slab: Slab, one: int, place: int, views: Any = slice(None)
    ) -> tuple[Array, Array | None]:
        """Return the data of a slab's slice `one`, and their weights unless those are all 1.

        `place` is its position among the slices in use, and `views` are those that the slab has.
        """
        b = slab.sinograms[:, one].astype(self.dtype).ravel()
        known = np.isfinite(b)
        weights = None
        if slab.counts is not None and self.options.method == "auto":
            counts = np.where(known.reshape(len(slab.counts), -1), slab.counts[:, one], 0)
            weights = photon_weights(counts).ravel()
        if self.weights is not None:
            given = self.weights.read((slice(None), slice(place, place + 1), slice(None)))
            weights = given[views].ravel() * (1 if weights is None else weights)
        if not known.all():
            b[~known] = 0
            weights = known * (1 if weights is None else weights)
            if slab.counts is not None and (darkest := self._darkest) is not None:
                b[~known & (slab.counts[:, one].ravel() == 0)] = darkest
        return b, None if weights is None else weights.astype(self.dtype)
