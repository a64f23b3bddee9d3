"""Choosing the few views and slices that stand for a whole scan."""

import numpy as np

from artrecon.arrays import Array
from artrecon.corrections.readings import masked_cells
from artrecon.formats.frames import Frames, as_slice


def evenly_spaced(count: int, most: int) -> range:
    """Return at most `most` evenly spaced positions of `count`, centred among them."""
    step = -(-count // most)
    return range((count - 1) % step // 2 if count <= 2 * most else step // 2, count, step)


def readable_rows(slices: range, *parts: Frames | None) -> range:
    """Return all rows, or only these `slices` if others cannot be read in any of the `parts`."""
    return min((part.readable(slices) for part in parts if part is not None), key=len)


def sample_rows(frames: Frames, slices: range) -> Array:
    """Read a few views of a few of these slices, as ``[row, detector]`` with NaN for no value."""
    sample = frames.pick(as_slice(evenly_spaced(frames.shape[0], 16)))
    rows = sample.read(slices[as_slice(evenly_spaced(len(slices), 16))], np.float64)
    is_read = np.isfinite(rows) & ~masked_cells(rows, frames.source.dtype)
    return np.where(is_read, rows, np.nan).reshape(-1, frames.shape[2])


def _signals(sinograms: Array) -> Array:
    slices = np.moveaxis(sinograms, 1, 0)
    return np.array([np.square(one[np.isfinite(one)], dtype=np.float64).sum() for one in slices])


def slices_with_object(sinograms: Array, slices: range) -> range:
    """Return up to five of `slices`, spread over those whose `sinograms` show the object."""
    signals = _signals(sinograms)
    showing = np.flatnonzero(signals >= 0.1 * signals.max())
    between = slices[showing[0] : showing[-1] + 1]
    few = between[as_slice(evenly_spaced(len(between), 5))]
    strongest = slices[signals.argmax()]
    # Separate parts of an object can leave every one of the five in the air between them.
    return few if np.isin(few, np.array(slices)[showing]).any() else range(strongest, strongest + 1)


def strongest_slices(sinograms: Array) -> Array:
    """Return the positions of up to three slices that show the most, and more than air."""
    signals = _signals(sinograms)
    keep = np.sort(np.argsort(-signals, kind="stable")[:3])
    return keep[signals[keep] >= 0.01 * signals.max()]
