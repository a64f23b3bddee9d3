"""Letting the data decide between readings of a file, by how well each can be reconstructed."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from artrecon.corrections.background import remove_background
from artrecon.corrections.filters import interpolate_gaps, rms
from artrecon.corrections.reprojection import Reprojector
from artrecon.errors import InputError
from artrecon.scans.calibration import Calibration
from artrecon.scans.field_of_view import holding_object
from artrecon.scans.rotation_axis import choose_center
from artrecon.scans.scan import Scan
from artrecon.scans.settings import ScanSettings
from artrecon.scans.sinograms import reader_for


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
