"""Other angles that a scan's views might have been taken at, and whether they fit it better.

So coarse an image still fits with a range that is some percent off, so that few need trying.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from artrecon.arrays import Array
from artrecon.calibration.center import as_parallel, find_center
from artrecon.calibration.reprojection import coarse_misfit
from artrecon.corrections.filters import binned, interpolate_gaps
from artrecon.geometry import HALF_TURN, Geometry, ParallelBeam, angular_range

_CELLS = 96
"""A wider detector is first binned to about so many, which still show the axis well enough."""

_USUAL_RANGES = 180, 360
_FACTORS = 2, 1.6, 1.26, 1.1
"""Ranges that are tried: these in degrees, and the given one times and over each of these."""

_SAME = 0.02
"""Ranges that differ by less than this share are one."""

_ROUGH = 1.13
"""The factor by which the best of those may miss the true range: half the widest gap."""

_AS_GOOD = 0.9
"""The share of a usual range's misfit that an odd one must leave, to be named instead."""

_MOST_RADIANS = 8 * math.pi
"""Four turns. Angles that span more are in degrees."""

_BETTER = 0.8
_BETTER_IF_NARROW = 0.6
"""The share of the misfit that other angles must leave. Beside the right ones they rarely leave
under nine tenths, even of a scan that jitters, hardens and has stripes. Under half a turn no view
checks another, so more is asked if either range is so narrow."""

_LEAST_GAIN = 0.005
"""The share of the data that they must explain. Of a round specimen so little turns that the errors
of a coarse image decide."""


class Misreading(NamedTuple):
    """What would be wrong, the `coarse_misfit` once it is put right, and its share of the old."""

    cause: str
    misfit: float
    share: float


def liveliest(stack: Array) -> Array:
    """Return the slice in which the most turns, as a stack of one."""
    filled = interpolate_gaps(stack)
    moving = filled - filled.mean(axis=0)
    # What neighbouring cells share, so that a slice of noise has none.
    return stack[:, [np.mean(moving[..., 1:] * moving[..., :-1], axis=(0, 2)).argmax()]]


class _Rival(NamedTuple):
    """Other angles; with a `factor` if they are the given ones times that, or else a `cause`."""

    angles: Array
    factor: float | None = None
    cause: str = ""


class _Trial(NamedTuple):
    """A stack of one slice, as it is said to be taken, and the bound on its image."""

    sinogram: Array
    geometry: Geometry
    lower: float | None

    def as_given(self) -> float:
        return coarse_misfit(*self)

    def center(self, angles: Array) -> float:
        """Return the axis with other angles, since the given one was found to suit its own."""
        parallel, turned = as_parallel(self.sinogram, replace(self.geometry, angles=angles))
        found = find_center(parallel, turned) if len(turned) else None
        return (found or self.geometry).center

    def misfit(self, angles: Array) -> float:
        other = replace(self.geometry, angles=angles, center=self.center(angles))
        return coarse_misfit(self.sinogram, other, self.lower)


def _usual_rivals(angles: Array) -> list[_Rival]:
    factors = [one / angular_range(angles) for one in _USUAL_RANGES]
    return [_Rival(one * angles, one) for one in factors if abs(one - 1) > _SAME]


def _odd_rivals(geometry: Geometry) -> Iterator[_Rival]:
    angles = geometry.angles
    span = angular_range(angles)
    for factor in (*_FACTORS, *(1 / one for one in _FACTORS)):
        if not np.isclose(factor * span, _USUAL_RANGES, rtol=_SAME).any():
            yield _Rival(factor * angles, factor)
    if span < _MOST_RADIANS:
        yield _Rival(np.degrees(angles), math.degrees(1))
    if len(set(np.sign(np.diff(angles)))) > 1:
        cause = "the views were taken in order of angle, unlike their list"
        yield _Rival(np.sort(angles), cause=cause)
    if not isinstance(geometry, ParallelBeam):
        cause = "the rotation runs the other way, so the angles need a minus sign"
        yield _Rival(-angles, cause=cause)


def _range_in_words(trial: _Trial, factor: float, misfit: float) -> tuple[str, float]:
    """Go on from a rough `factor` to the range that fits best; return it with its misfit."""
    from scipy.optimize import minimize_scalar

    angles = trial.geometry.angles
    span = angular_range(angles)
    best = minimize_scalar(
        lambda times: trial.misfit(times * angles),
        bounds=(factor / _ROUGH, factor * _ROUGH),
        options={"xatol": _SAME * factor / 4},
    )
    is_usual = np.isclose(factor * span, _USUAL_RANGES).any() or factor in (2, 1 / 2)
    if best.fun < (_AS_GOOD if is_usual else 1) * misfit:
        factor = best.x
        misfit = best.fun
    if abs(math.radians(factor) - 1) < _SAME:
        return "the angles are in radians, not degrees", misfit
    how = f"not the {span:.0f}°"
    if abs(factor / 2 - 1) < _SAME:
        how = "twice the range of angles"
    elif abs(factor * 2 - 1) < _SAME:
        how = "half the range of angles"
    return f"the views cover about {factor * span:.0f}°, {how} that is given", misfit


def better_angles(
    sinogram: Array, geometry: Geometry, lower: float | None, *, is_suspect: bool
) -> Misreading | None:
    """Look for angles that fit a stack of one slice clearly better than its own.

    Unless it `is_suspect`, only half a turn and a full one are tried.
    """
    factor = max(1, geometry.detectors // _CELLS)
    trial = _Trial(binned(sinogram, factor, 2), geometry.binned(factor), lower)
    if not np.ptp(geometry.angles) or (given := trial.as_given()) < _LEAST_GAIN:
        return None
    rivals = _usual_rivals(geometry.angles)
    if is_suspect:
        rivals += _odd_rivals(geometry)
    misfit, best = min(((trial.misfit(one.angles), one) for one in rivals), key=itemgetter(0))
    is_narrow = min(angular_range(best.angles), angular_range(geometry.angles)) < HALF_TURN
    needed = _BETTER_IF_NARROW if is_narrow else _BETTER
    if misfit > needed * given:
        return None
    # It may be only the axis that is better.
    recentred = trial._replace(geometry=replace(trial.geometry, center=trial.center(best.angles)))
    given = min(given, trial.misfit(geometry.angles), recentred.as_given())
    if misfit > needed * given or given**2 - misfit**2 < _LEAST_GAIN**2:
        return None
    cause = best.cause
    if best.factor:
        cause, misfit = _range_in_words(trial, best.factor, misfit)
    return Misreading(cause, misfit, misfit / given)
