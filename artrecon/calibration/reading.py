"""Opening a scan, and letting its data decide where the file can be read in several ways."""

import math
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from artrecon.calibration.grid_size import holding_object
from artrecon.calibration.opening import reader_for
from artrecon.calibration.record import Calibration
from artrecon.calibration.reprojection import Reprojector
from artrecon.calibration.rotation_axis import choose_center
from artrecon.calibration.settings import ScanSettings
from artrecon.corrections.background import remove_background
from artrecon.corrections.filters import interpolate_gaps, rms
from artrecon.errors import InputError
from artrecon.formats.archive import Archive
from artrecon.formats.containers import open_archive
from artrecon.geometry import SolidBeam
from artrecon.scans.overrides import Overrides
from artrecon.scans.readings import Reading, rival_readings
from artrecon.scans.scan import Scan


def _misfit(scan: Scan) -> float:
    """What one coarse slice leaves unexplained, as a share of what changes from view to view.

    A projection of something round fits as a sinogram too, but not in what varies.
    """
    from scipy.ndimage import gaussian_filter1d

    try:
        reader = reader_for(scan, ScanSettings(), Calibration())
        part = reader.part_with_object()
        stack = reader.corrected(part[len(part) // 2 :][:1]).sinograms
    except InputError:
        return math.inf
    if min(stack.shape[::2]) < 12 or not np.isfinite(stack).any():
        return math.inf
    stack = remove_background(interpolate_gaps(stack))
    geometry = scan.geometry
    geometry = replace(geometry, center=choose_center(reader, geometry, stack)[0])
    model = Reprojector(stack, holding_object(scan, geometry, stack), 48)
    varying = model.data - model.data.mean(axis=0)
    varying -= varying.mean(axis=-1, keepdims=True)  # so that a transposed reading has no more
    left, varying = (gaussian_filter1d(one, 1) for one in (model.residual(model.data, 12), varying))
    return rms(left) / (rms(varying) or math.nan)


def clearly_best(readings: Iterable[Scan]) -> Scan | None:
    """Return the reading that fits well, and clearly better than the rest, if there is one.

    The others are not even made if the first fits well.
    """
    misfits: dict[Scan, float] = {}
    for scan in readings:
        misfits[scan] = float(np.nan_to_num(_misfit(scan), nan=math.inf))
        if len(misfits) == 1 and misfits[scan] < 0.1:
            break
    best, second = (*sorted(misfits.values()), math.inf)[:2]
    return min(misfits, key=misfits.__getitem__) if best < 0.5 * min(1, second) else None


def _best_reading(archive: Archive, overrides: Overrides) -> Scan:
    reading = Reading(archive, overrides)
    scan = reading.scan()
    if not (reading.angles.others or reading.other_axes or reading.refusal):
        return scan
    if isinstance(scan.geometry, SolidBeam):  # of which no slice can be tried alone
        if reading.refusal:
            raise reading.refusal
        return scan
    best = clearly_best(rival_readings(reading, scan))
    if best is None and reading.refusal:
        raise reading.refusal
    return best or scan


def read_scan(path: str | Path, **hints: Any) -> Scan:
    """Open a scan in any supported format. The readings stay on disk.

    Parameters
    ----------
    path : str or Path
        A file, or a folder of projections.
    **hints
        The fields of `Overrides`, for a file that does not describe itself.

    Returns
    -------
    Scan
        With each inference in ``findings``.

    Raises
    ------
    InputError
        Saying what is missing, and which option supplies it.
    """
    overrides = Overrides(**hints)
    has_angles = overrides.angles is not None or overrides.angle_range is not None
    return _best_reading(open_archive(Path(path), picture=has_angles), overrides)
