"""Test problems whose rays are no beam: segments between any points, and circles.

Points are ``(x, y)`` in pixels from the middle of the image, with y up.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, vstack

from artrecon.arrays import Array
from artrecon.errors import InputError, real_array, whole_number
from artrecon.projection.rays import spans


def _points(values: ArrayLike, name: str) -> Array:
    points = np.atleast_2d(real_array(values, name)).astype(float)
    if points.shape[1:] != (2,) or not len(points):
        raise InputError(f"{name} must be a list of points (x, y), not of shape {points.shape}.")
    return points


def _rows(size: int, x: Array, y: Array, lengths: Array) -> csr_array:
    """Each piece of each curve goes to the pixel that holds its middle."""
    rows = np.floor(size / 2 - y)
    columns = np.floor(x + size / 2)
    kept = (np.minimum(rows, columns) >= 0) & (np.maximum(rows, columns) < size) & (lengths > 1e-12)
    pixels = (rows * size + columns)[kept].astype(np.int64)
    return csr_array((lengths[kept], (np.nonzero(kept)[0], pixels)), (len(x), size**2))


def _segments(size: int, starts: Array, ends: Array) -> csr_array:
    edges = np.arange(whole_number("size", size, 1) + 1) - size / 2
    blocks = []
    for span in spans(len(starts), 1 + len(starts) * size // 2**20):
        start = starts[slice(*span), :, None]
        way = (ends - starts)[slice(*span), :, None]
        with np.errstate(divide="ignore", invalid="ignore"):
            cuts = np.nan_to_num((edges - start) / way).clip(0, 1).reshape(len(way), -1)
        cuts = np.sort(np.pad(cuts, ((0, 0), (1, 1)), constant_values=(0, 1)))
        x, y = np.moveaxis(start + way * (cuts[:, None, 1:] + cuts[:, None, :-1]) / 2, 1, 0)
        blocks.append(_rows(size, x, y, np.diff(cuts) * np.linalg.norm(way, axis=1)))
    return csr_array(vstack(blocks))


def travel_time_matrix(size: int, sources: ArrayLike, receivers: ArrayLike) -> csr_array:
    """Return the lengths, in each pixel, of straight rays from every source to every receiver.

    Parameters
    ----------
    size : int
        Pixels across the image.
    sources, receivers : array_like
        Points ``(x, y)`` in pixels from its middle, inside it or outside.

    Returns
    -------
    scipy.sparse.csr_array
        Row ``source * len(receivers) + receiver``.
    """
    starts = _points(sources, "sources")
    ends = _points(receivers, "receivers")
    return _segments(size, starts.repeat(len(ends), axis=0), np.tile(ends, (len(starts), 1)))


def curved_fan_matrix(
    size: int, angles: ArrayLike, detectors: int, source_origin: float, spread: float
) -> csr_array:
    """Return the exact lengths of a fan whose rays are evenly spaced in angle.

    Parameters
    ----------
    size, angles, detectors, source_origin
        As for `FanBeam`, in pixels.
    spread : float
        Degrees from the first ray to the last.

    Returns
    -------
    scipy.sparse.csr_array
        Row ``view * detectors + detector``.
    """
    turns = np.radians(real_array(angles, "angles")).reshape(-1, 1)
    steps = np.arange(whole_number("detectors", detectors, 1)) - (detectors - 1) / 2
    ways = turns - np.radians(spread) * steps / max(detectors - 1, 1)
    starts = source_origin * np.hstack([np.sin(turns), -np.cos(turns)]).repeat(detectors, axis=0)
    ahead = np.column_stack([-np.sin(ways).ravel(), np.cos(ways).ravel()])
    return _segments(size, starts, starts + (abs(source_origin) + size) * ahead)


def circular_means_matrix(size: int, centers: ArrayLike, radii: ArrayLike) -> csr_array:
    """Return the arc lengths, in each pixel, of circles of every radius about every centre.

    Parameters
    ----------
    size : int
        Pixels across the image.
    centers, radii : array_like
        Points ``(x, y)`` from its middle, and radii, in pixels.

    Returns
    -------
    scipy.sparse.csr_array
        Row ``center * len(radii) + radius``. Divide a row by its circle's length for a mean.
    """
    edges = np.arange(whole_number("size", size, 1) + 1) - size / 2
    blocks = []
    lengths = real_array(radii, "radii").reshape(-1, 1)
    if not (len(lengths) and (lengths > 0).all()):
        raise InputError("radii must be one or more positive numbers.")
    for x, y in _points(centers, "centers"):
        a = np.arccos(((edges - x) / lengths).clip(-1, 1))
        b = np.arcsin(((edges - y) / lengths).clip(-1, 1))
        cuts = np.hstack([a, -a, b, np.pi - b]) % (2 * np.pi)
        cuts = np.sort(np.pad(cuts, ((0, 0), (1, 1)), constant_values=(0, 2 * np.pi)))
        middles = (cuts[:, 1:] + cuts[:, :-1]) / 2
        arcs = x + lengths * np.cos(middles), y + lengths * np.sin(middles), lengths * np.diff(cuts)
        blocks.append(_rows(size, *arcs))
    return csr_array(vstack(blocks))
