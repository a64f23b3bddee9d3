"""Signs in the readings that an inference about a file is wrong."""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from artrecon.arrays import Array
from artrecon.errors import InputError
from artrecon.formats.findings import Finding
from artrecon.geometry import Geometry
from artrecon.scans.values import edge_levels, infer_values

_PINNED = 0.05
"""The share of all readings that must equal the largest. Hot cells make up far less."""

_QUIET = 30
_WHITE = 0.8
_ROUNDING = 2e-4
"""The percentile of a sinogram's differences at which the object is out of them; how far fourth and
second differences agree if they are noise; and the share of the open beam that is no noise."""

DARKS_UNUSED = Finding(
    "warning",
    "the file has darks, but its readings are taken as attenuation",
    "the detector's ends are darker than its middle, as those of counts are only behind slits",
    "--values counts",
)


def _is_noisy(sinogram: Array, least: float) -> bool:
    """Whether neighbouring views differ by noise, as they do not in a simulation."""
    sizes = []
    for order in (2, 4):
        changes = np.abs(np.diff(sinogram, order, axis=0)) / math.comb(2 * order, order) ** 0.5
        changes = changes[np.isfinite(changes)]
        sizes.append(np.percentile(changes, _QUIET) if changes.size else 0)
    return bool(sizes[1] > max(_WHITE * sizes[0], least))


def warn_if_saturated(rows: Array, sinograms: Callable[[], Array]) -> list[Finding]:
    """Warn of counts that pile up at a limit. The `sinograms` are read only if `rows` do."""
    top = np.nanmax(rows, initial=0)
    share = np.mean(rows == top)
    if share < _PINNED or not top > 0:
        return []
    readings = sinograms()
    step = 1 if np.array_equal(rows, rows.round(), equal_nan=True) else 0
    if not _is_noisy(np.where(readings < top, readings, np.nan), max(step / 2, _ROUNDING * top)):
        return []
    reason = (
        "the detector seems saturated, so the specimen's thin parts are lost and the rest reads too"
        " low. Only a shorter exposure cures that"
    )
    return [Finding("warning", f"{share:.0%} of the counts are {top:g}, and none is more", reason)]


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
