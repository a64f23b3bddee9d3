"""Telling counts from transmission and from attenuation, by where the air is."""

import numpy as np

from artrecon.scans.frames import Frames
from artrecon.scans.sources import Array

KINDS = ("counts", "transmission", "attenuation")


def spread(count: int, most: int) -> range:
    """Return at most `most` evenly spaced positions of `count`, away from the ends."""
    step = -(-count // most)
    return range((count - 1) % step // 2 if count <= 2 * most else step // 2, count, step)


def representative(sinograms: Array) -> Array:
    """Return the positions of up to three slices that show the most, and more than air."""
    slices = np.moveaxis(sinograms, 1, 0)
    signal = np.array([np.square(one[np.isfinite(one)], dtype=np.float64).sum() for one in slices])
    keep = np.sort(np.argsort(-signal, kind="stable")[:3])
    return keep[signal[keep] >= 0.01 * signal.max()]


def glimpse(frames: Frames, slices: range) -> Array:
    """Read a few views of a few of these slices, as ``[row, detector]`` with NaN for no value."""
    few = spread(len(slices), 5)
    sample = frames.pick(np.array(spread(frames.shape[0], 24)))
    rows = sample.read(slices[few.start :: few.step], np.float64).reshape(-1, frames.shape[2])
    return np.where(np.isfinite(rows), rows, np.nan)


def _median(values: Array) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if known.size else np.nan


def edge_levels(rows: Array) -> tuple[float, float]:
    """Return the typical reading at each end of the detector, past any dead border."""
    rows = rows[:, np.isfinite(rows).any(axis=0)]
    width = max(1, min(3, rows.shape[1] // 16), rows.shape[1] // 50)
    return _median(rows[:, :width]), _median(rows[:, -width:])


def judge_values(rows: Array, *, raw: bool) -> tuple[str, str]:
    """Say what readings are, and why. `raw` formats get the benefit of the doubt as counts."""
    known = rows[np.isfinite(rows)]
    if known.size == 0 or np.percentile(known, 10) < 0:
        return "attenuation", "many readings are negative"
    dim, bright = sorted(edge_levels(rows))
    body, top = known.mean(), np.percentile(known, 95)
    if bright < body or (dim <= 0.02 * top and bright < 0.8 * top) or top == 0:
        return "attenuation", "the detector's ends read lower than the object"
    # With the axis near one end, that end lies inside the object whatever the values are.
    if not raw and (bright < max(0.8 * top, 1.02 * body) or dim <= 0.02 * top):
        return "attenuation", "assumed, since the detector's ends do not look like open beam"
    if 0.7 < air_level(rows) < 1.3:
        return "transmission", "the detector's ends read about 1, and the object less"
    return "counts", "the detector's ends read higher than the object"


def air_level(rows: Array) -> float:
    """Estimate the reading of the open beam: the brighter end, unless the object covers both."""
    columns = np.array([_median(column) for column in rows.T])
    brightest = np.nanpercentile(columns, 98) if np.isfinite(columns).any() else np.nan
    end = max(edge_levels(rows))
    return float(end if end > 0.95 * brightest else brightest)
