"""Leaving out flats and darks that are not what they were filed as."""

import math
from typing import NamedTuple

import numpy as np

from artrecon.arrays import Array
from artrecon.corrections.filters import binned
from artrecon.errors import numbered
from artrecon.formats.frames import Frames, as_slice
from artrecon.scans.references import mean_frame
from artrecon.scans.sampling import evenly_spaced

_ROWS = 8
_VIEWS = 17
_PATCHES = 32
"""The rows and the views that are looked at, and the patches that each row is averaged into."""

LIT = 0.01
_SURELY_LIT = 0.05
_SIGNIFICANT = 6
"""The share of the beam by which a dark frame may exceed most others; that by which half of them
may, since a camera warms up during a scan; and the standard errors that either must exceed."""

_DIMMEST = 0.02
"""The share of the beam below which a patch of a frame is too noisy for its logarithm."""

_SHADOW = 0.1
"""The share of the specimen's contrast from which a flat is suspected of showing it."""

_ALONE = 5
"""How many times more than most flats such a one must differ from all others, to be an accident."""

_LIKE_A_VIEW = 0.35
_FROM_THE_START = 0.5
"""Or else one view must explain all but this share of it, and every view must have this share of
its contrast. A beam that changes leaves its pattern only in the views of that time."""


class Screened(NamedTuple):
    """The frames that are kept, and which were left out and why, if any were."""

    frames: Frames
    note: str = ""


def _without(frames: Frames, is_odd: Array, reason: str) -> Screened:
    if not is_odd.any():
        return Screened(frames)
    which = numbered("frame", frames.numbers[is_odd])
    return Screened(frames.pick(~is_odd), f"not {which}: {reason}")


def _few(rows: range) -> range:
    return rows[as_slice(evenly_spaced(len(rows), _ROWS))]


def screen_darks(darks: Frames, rows: range, brightest: float) -> Screened:
    """Leave out darks that saw light or were never taken, given the views' `brightest` reading."""
    frames = np.nan_to_num(darks.read(_few(rows)), posinf=0, neginf=0).reshape(darks.shape[0], -1)
    usual = frames[np.argsort(frames.mean(axis=1))[(len(frames) - 1) // 2]]
    beam = brightest - usual.mean()
    excess = (frames - usual).mean(axis=1)
    # A zinger raises this as much as it does its frame's level.
    error = (frames - usual).std(axis=1) / math.sqrt(frames.shape[1])
    is_off = np.abs(excess) > np.maximum(LIT * abs(beam), _SIGNIFICANT * error)
    is_lit = is_off & (excess > 0)
    if 2 * is_lit.sum() == len(frames):
        is_lit &= (excess > _SURELY_LIT * beam) & usual.any()
    is_blank = is_off & ~frames.any(axis=1)
    return _without(darks, is_lit | is_blank, "brighter than the others, or empty")


def _contrast(shadows: Array) -> Array:
    return shadows.std(axis=-1)


def _shadows(flats: Array, views: Array) -> tuple[Array, Array]:
    """The attenuation ``[frame, patch]`` of some flats and views, against the brightest flat."""
    width = max(1, flats.shape[2] // _PATCHES)
    flats, views = (binned(one, width, 2).reshape(len(one), -1) for one in (flats, views))
    beam = flats[flats.sum(axis=1).argmax()]
    is_lit = beam > max(_DIMMEST * beam.max(), 0)
    of_flats, of_views = (
        -np.log(np.maximum(one[:, is_lit] / beam[is_lit], _DIMMEST)) for one in (flats, views)
    )
    return of_flats, of_views


def screen_flats(flats: Frames, darks: Frames | None, views: Frames, rows: range) -> Screened:
    """Leave out flats that were taken before the specimen had left the beam."""
    if flats.shape[0] < 2:
        return Screened(flats)
    rows = _few(rows)
    dark = mean_frame(darks, rows) if darks else 0
    # With both ends, since the stage rests there while flats are taken.
    few = views.pick(np.unique(np.linspace(0, views.shape[0] - 1, _VIEWS).round().astype(int)))
    light = (np.nan_to_num(one.read(rows) - dark, posinf=0, neginf=0) for one in (flats, few))
    shadows, of_views = _shadows(*light)
    if shadows.shape[1] < _PATCHES / 2:
        return Screened(flats)
    contrasts = _contrast(of_views)
    least = _SHADOW * np.median(contrasts)
    usual_change = np.percentile(_contrast(np.diff(shadows, axis=0)), 25)
    is_shaded = _contrast(shadows) > least
    for number in np.flatnonzero(is_shaded):
        shadow = shadows[number]
        size = _contrast(shadow)
        nearest = np.delete(_contrast(shadows - shadow), number).min()
        is_view = _contrast(of_views - shadow).min() < _LIKE_A_VIEW * size
        is_specimen = is_view and contrasts.min() > _FROM_THE_START * size
        is_shaded[number] = is_specimen or nearest > max(least, _ALONE * usual_change)
    return _without(flats, is_shaded, "something casts a shadow there")
