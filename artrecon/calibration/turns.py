"""Scans of several turns: cutting them into frames, and telling whether the turns differ."""

import numpy as np

from artrecon.arrays import Array
from artrecon.calibration.settings import FEWEST_IN_FRAME, ScanSettings
from artrecon.corrections.filters import binned, interpolate_gaps, rms
from artrecon.errors import InputError
from artrecon.scans.overrides import select
from artrecon.scans.scan import Scan

_CELLS = 64
"""Views are binned to about so many, so that a change stands out of the noise."""

_CHANGED = 1.6
_LEAST_CHANGE = 0.003
"""Turns differ if by so many times what neighbouring views explain, and this share of the data."""

_FEWEST_REPEATS = 12
"""Views of the last turn that must repeat the first, for the two to be compared."""


def frames_of(scan: Scan, settings: ScanSettings) -> list[slice]:
    """Return each frame's share of the views in use; nothing if the scan is no time series."""
    used = select(scan.frames.shape[0], settings.views, "views")
    if (count := settings.views_per_frame) is not None:
        if len(used) < 2 * count or len(used) % count:
            raise InputError(
                f"{len(used)} views do not make two or more whole frames of {count}. Change"
                " --views-per-frame, or leave the rest out with --views START:STOP."
            )
        return [slice(first, first + count) for first in range(0, len(used), count)]
    if (stored := scan.about.get("views_per_frame")) is None:
        return []
    _, firsts, counts = np.unique(np.array(used) // stored, return_index=True, return_counts=True)
    if counts.min() < FEWEST_IN_FRAME:
        raise InputError(
            f"A frame of this time series has {counts.min()} views, and needs {FEWEST_IN_FRAME}."
            " Check --views, which counts through all frames."
        )
    ends = zip(firsts.tolist(), (firsts + counts).tolist(), strict=True)
    return [slice(*one) for one in ends] if len(firsts) > 1 else []


def changes_between_turns(sinograms: Array, angles: Array) -> list[str]:
    """Warn if the last turn does not repeat the first, which one image would average away."""
    steps = (np.diff(angles) + 180) % 360 - 180
    turned = np.abs(np.cumsum(np.r_[0, steps]))
    count = int(np.count_nonzero(turned < 360 - 1e-3))
    later = np.arange(max(count, len(angles) - count), len(angles))
    if min(count, len(later)) < _FEWEST_REPEATS:
        return []
    views = binned(interpolate_gaps(sinograms), max(1, sinograms.shape[2] // _CELLS), 2)
    views = views - views.mean(axis=2, keepdims=True)  # a beam that fades is no change
    apart = np.abs((angles[later, None] - angles[:count] + 180) % 360 - 180)
    nearest = apart.argmin(axis=1)
    change = rms(views[later] - views[nearest])
    # Noise, and what the object's turning adds where the turns are interlaced.
    noise = rms(np.diff(views[:count], 4, axis=0)) / 35**0.5
    offset = apart.min(axis=1).mean() / np.abs(steps).mean()
    explained = np.hypot(noise, offset * rms(np.diff(views[:count], axis=0)))
    if change < max(_CHANGED * explained, _LEAST_CHANGE * rms(views)):
        return []
    return [
        f"The last turn differs from the first by {change / rms(views):.1%}, so the specimen"
        f" changed and this image is a mean over time. --views-per-frame {count} gives a series."
    ]
