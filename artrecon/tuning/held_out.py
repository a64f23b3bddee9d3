"""Which rays are hidden from a trial, so that it can be scored on them."""

import numpy as np

from artrecon.arrays import Array
from artrecon.solvers.stopping import HELD_OUT_SHARE

_RUN = 8
"""Neighbouring rays that are held out together, so that their error has a spectrum."""

_FEWEST_RUNS = 8
"""In a view. With fewer, whole runs would take too much of it away."""

_OUTER_ROWS = 8
"""At each end of a volume's sample, the rows that are not scored; at most a quarter of them. They
see slices that few other rays do, or repeat the detector's last row. So no image predicts them, and
their large error would ask for too smooth a one."""


def _in_runs(rays: Array) -> Array:
    """Cut the last axis into ``[run, ray]``."""
    cells = rays.shape[-1]
    length = _RUN if cells >= _FEWEST_RUNS * _RUN else 1
    return rays[..., : cells // length * length].reshape(*rays.shape[:-1], -1, length)


def _shares(items: Array, seed: int, count: int = 1) -> list[Array]:
    """Draw the held-out share of some items, so many times."""
    rng = np.random.default_rng([seed, len(items)])
    size = max(1, round(HELD_OUT_SHARE * len(items)))
    return [items[rng.permutation(len(items))[:size]] for _ in range(count)]


def of_slice(rays: Array, seed: int) -> Array:
    """Return some of a slice's rays as ``[ray, 1]``. It has too few runs to judge by."""
    return _shares(rays.reshape(-1, 1), seed)[0]


def of_stack(rays: Array, lanes: int, seed: int, *, alike: bool) -> Array:
    """Return ``[run, ray, lane]`` of a stack's ``[view, cell]``, `alike` in all lanes or not."""
    runs = _in_runs(rays)
    shares = _shares(runs.reshape(-1, runs.shape[-1]), seed, lanes)
    return np.stack(shares[:1] * lanes if alike else shares, axis=-1)


def of_volume(rays: Array, seed: int, *, alike: bool) -> Array:
    """Return ``[run, ray]`` of a volume's ``[view, row, cell]``, `alike` in all rows or not."""
    rows = rays.shape[1]
    outer = min(_OUTER_ROWS, rows // 4)
    runs = _in_runs(rays[:, outer : rows - outer]).swapaxes(1, 2)
    together = runs.shape[2:] if alike else runs.shape[3:]
    return _shares(runs.reshape(-1, *together), seed)[0].reshape(-1, runs.shape[-1])
