"""Signs in the readings that an inference about a file is wrong."""

from contextlib import suppress

import numpy as np

from artrecon.arrays import Array
from artrecon.errors import InputError
from artrecon.formats.findings import Finding
from artrecon.geometry import Geometry
from artrecon.scans.values import edge_levels, infer_values


def warn_if_negative(rows: Array) -> list[Finding]:
    """Warn of counts that lie further below zero than the noise of a dark could put them."""
    readings = rows[np.isfinite(rows)]
    share = np.mean(readings < -0.1 * abs(np.percentile(readings, 99))) if readings.size else 0
    if share < 0.01:
        return []
    reason = "counts stored with an offset, as signed integers can be, need it as their dark"
    return [Finding("warning", f"{share:.0%} of the counts are negative", reason, "--darks")]


def warn_of_array(stack: Array, geometry: Geometry) -> list[Finding]:
    """Warn of the slips that are common in Python: angles in radians, and counts as they are."""
    found = []
    span = np.ptp(geometry.angles)
    if 0 < span <= 2.02 * np.pi and geometry.views > span + 1:
        reason = "they look like radians, and must be degrees"
        found.append(Finding("warning", f"the angles span only {span:.3g}°", reason, "np.degrees"))
    rows = stack[:: 1 + len(stack) // 16, :: 1 + stack.shape[1] // 16].reshape(-1, stack.shape[2])
    rows = np.where(np.isfinite(rows), rows, np.nan)
    is_whole = stack.dtype.kind in "iu"
    with suppress(InputError):
        kind, reason = infer_values(rows, raw=is_whole, native=not is_whole)
        if kind != "attenuation" and min(edge_levels(rows)) > 0.9 * np.nanpercentile(rows, 95):
            text = f"the sinogram looks like {kind}, not line integrals"
            found.append(Finding("warning", text, reason, "-np.log(counts / flat), or read_scan"))
    return found
