"""The phase filter of a scan, from its energy, its distance and its pixel."""

import math
from collections.abc import Callable
from functools import partial

from artrecon.arrays import Array
from artrecon.calibration.settings import ScanSettings
from artrecon.corrections.phase import retrieve_phase, strength_of_fringes
from artrecon.errors import InputError
from artrecon.formats.units import length_in, unit_named
from artrecon.geometry import ConeBeam, FanBeam
from artrecon.scans.scan import Scan

_METRES_AT_1_KEV = 1.23984e-9
"""The wavelength of a photon."""


def phase_filter(scan: Scan, settings: ScanSettings) -> Callable[[Array], Array]:
    """Return the filter for ``delta_beta``, or say what it lacks."""
    assert settings.delta_beta is not None
    strength = _strength_of_ratio(scan, settings) * settings.delta_beta
    return partial(retrieve_phase, strength=strength, aspect=scan.about.get("row_aspect", 1.0))


def suggested_ratio(scan: Scan, settings: ScanSettings, stack: Array) -> float | None:
    """Return the δ/β that takes the fringes out of some sinograms, if the file says enough."""
    try:
        each = _strength_of_ratio(scan, settings) / settings.binning**2
    except InputError:
        return None
    strength = strength_of_fringes(stack)
    return strength and strength / each


def _strength_of_ratio(scan: Scan, settings: ScanSettings) -> float:
    """The filter's strength for δ/β = 1."""
    geometry = scan.geometry
    unit = unit_named(scan.about.get("length_unit"))
    if unit is None:
        raise InputError(
            "--delta-beta needs the size of a pixel with its unit, and the file has none. Give it"
            " as in --pixel-size 0.65um."
        )
    if (energy := settings.energy or scan.about.get("energy")) is None:
        raise InputError(
            "--delta-beta needs the photons' energy, and the file has none. Give --energy in keV."
        )
    if settings.distance is not None:
        distance = length_in(settings.distance, unit.symbol, "--distance") * unit.metres
    elif isinstance(geometry, FanBeam | ConeBeam) and "source_origin" in scan.stated:
        distance = (geometry.source_detector - geometry.source_origin) * unit.metres
    else:
        distance = scan.about.get("propagation_distance", 0)
    if not distance > 0:
        raise InputError(
            "--delta-beta needs the distance from the specimen to the detector. Give it as in"
            " --distance 30mm."
        )
    pixel = geometry.cell_at_axis * unit.metres
    area = math.pi * _METRES_AT_1_KEV / energy * distance / geometry.magnification
    return area / pixel**2
