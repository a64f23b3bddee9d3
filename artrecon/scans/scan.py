"""The `Scan` type."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from artrecon.arrays import Array
from artrecon.display import Displayed
from artrecon.formats.findings import Finding
from artrecon.formats.frames import ROLES, Frames
from artrecon.formats.sources import Source, in_memory
from artrecon.geometry import Geometry


@dataclass(frozen=True, eq=False)
class Scan(Displayed):
    """Projections as they are stored, with what is needed to understand them.

    The readings stay in their file; `artrecon.prepare` turns them into sinograms.

    Attributes
    ----------
    name : str
        The file or phantom.
    frames : Frames
        The projections, ``[view, slice, detector]``.
    geometry : Geometry
        With defaults for whatever is not `stated`.
    stated : frozenset of str
        The geometry's fields that the file or the user gave.
    values : {"counts", "transmission", "attenuation"}
        What the readings are.
    flats, darks : Frames or None
        Frames without the object, and without the beam.
    counts : Frames or None
        The photon counts behind simulated attenuation.
    truth, clean : Source or None
        The object and its noise-free sinogram, for a simulation.
    findings : tuple of Finding
        Each inference made while reading.
    about : dict
        ``noise``, ``seed``, ``phantom``, ``length_unit``, ``row_aspect`` (a row's height over a
        cell's width), ``bright_object``, ``center_is_estimate``, ``tilt_series`` and the
        ``tilt_axis`` of its label, ``energy`` in keV and ``propagation_distance`` in metres, where
        known.
    native : bool
        Whether it is in artrecon's own layout, whose axis is in the middle unless stated.
    flat_times : ndarray or None
        For each frame of the flats' source, when it was taken: 0 at the first view, 1 at the last.
    exposures, flat_exposures : ndarray or None
        For each view, and each frame of the flats' source, its exposure over the usual view's.
    """

    name: str
    frames: Frames
    geometry: Geometry
    stated: frozenset[str] = frozenset()
    values: str = "attenuation"
    flats: Frames | None = None
    darks: Frames | None = None
    counts: Frames | None = None
    truth: Source | None = None
    clean: Source | None = None
    findings: tuple[Finding, ...] = ()
    about: dict[str, Any] = field(default_factory=dict)
    native: bool = False
    files: tuple[Path, ...] = ()
    flat_times: Array | None = None
    exposures: Array | None = None
    flat_exposures: Array | None = None

    def __repr__(self) -> str:
        shape = " × ".join(map(str, self.frames.shape[:: 1 if self.is_stack else 2]))
        return f"<Scan {self.name!r}: {shape} readings of {self.values}, {self.geometry.kind} beam>"

    @property
    def is_stack(self) -> bool:
        """Whether the data have a slice axis, and so give a volume."""
        return "slice" in self.frames.axes


def scan_from_array(
    name: str, sinogram: Array, geometry: Geometry, counts: Array | None = None
) -> Scan:
    """Wrap attenuation that is in memory, with all of its geometry known."""
    axes = ROLES if sinogram.ndim == 3 else ("view", "detector")
    return Scan(
        name,
        Frames(in_memory(sinogram, "sinogram"), axes),
        geometry,
        stated=frozenset(geometry.describe()),
        counts=None if counts is None else Frames(in_memory(counts.astype(np.float32)), axes),
        native=True,
    )
