"""Other geometries that a scan might have been taken in, and whether one fits it better.

A very coarse image still fits with a geometry that is a little off, so that few need trying.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from artrecon.arrays import Array
from artrecon.calibration.center import as_parallel, find_center
from artrecon.calibration.reprojection import coarse_misfit
from artrecon.corrections.filters import binned, interpolate_gaps
from artrecon.geometry import HALF_TURN, FanBeam, Geometry, ParallelBeam, angular_range

_CELLS = 96
"""A wider detector is first binned to about so many, which still show the axis well enough."""

_USUAL_RANGES = 180, 360
_FACTORS = 2, 1.6, 1.26, 1.1
"""Ranges that are tried: these in degrees, and the given one times and over each of these."""

_ROUGH = 0.13
_SAME = 0.02
"""The share by which the best of those may miss the true range, and one that is no difference."""

_MOST_RADIANS = 8 * math.pi
"""Four turns. Angles that span more are in degrees."""

_PROBE = 0.2
_NO_SPREAD = 0.02
"""The `spread_of` a fan is changed by the first to see what that does. Under the second, a coarse
image cannot tell it from a parallel beam."""

_LONGEST_STEP = 0.8
"""In spread: from a parallel beam to a wide fan."""

_ALIKE = 0.25
"""The share by which two spreads may differ, and be the same but for the error of the fit."""

_CLEARANCE = 1.02
"""The least distance of a source, over that of the image's corner."""

_AS_GOOD = 0.9
"""The share of a tried value's misfit that one nearby must leave, to be named instead."""

_BETTER = 0.8
_BETTER_IF_NARROW = 0.6
"""The share of the misfit that another geometry must leave. Beside the right one it rarely leaves
under nine tenths, even of a scan that jitters, hardens and has stripes. Under half a turn, and a
new fan's width besides, few views check each other, so more is asked there."""

_BETTER_FAN = 0.88
"""The same for another fan, which gives an image no more freedom, as a narrower range does."""

_LEAST_GAIN = 0.005
"""The share of the data that it must explain. Of a round specimen so little turns that the errors
of a coarse image decide."""


class Misreading(NamedTuple):
    """What would be wrong, the `coarse_misfit` once it is put right, and its share of the old.

    The `geometry` is the one that it would then have, perhaps binned.
    """

    cause: str
    misfit: float
    share: float
    geometry: Geometry


def liveliest(stack: Array) -> Array:
    """Return the slice in which the most turns, as a stack of one."""
    filled = interpolate_gaps(stack)
    moving = filled - filled.mean(axis=0)
    # What neighbouring cells share, so that a slice of noise has none.
    return stack[:, [np.mean(moving[..., 1:] * moving[..., :-1], axis=(0, 2)).argmax()]]


class _Rival(NamedTuple):
    """A geometry and what would be wrong, each `at` a value that may be off by some `reach`.

    It is believed if it `leaves` no more than this share of the misfit.
    """

    at: Callable[[float], Geometry]
    cause: Callable[[float], str]
    value: float = 0
    reach: float = 0
    leaves: float = _BETTER


class _Trial(NamedTuple):
    """A stack of one slice, and the bound on its image."""

    sinogram: Array
    lower: float | None

    def misfit(self, geometry: Geometry) -> float:
        return coarse_misfit(self.sinogram, geometry, self.lower)

    def centred(self, geometry: Geometry) -> Geometry:
        """Return a geometry with its own axis, since the given one was found to suit another."""
        parallel, turned = as_parallel(self.sinogram, geometry)
        found = find_center(parallel, turned) if len(turned) else None
        return replace(geometry, center=(found or geometry).center)

    def misfit_at(self, rival: _Rival, value: float) -> float:
        return self.misfit(self.centred(rival.at(value)))


def _range_in_words(span: float, factor: float) -> str:
    if abs(math.radians(factor) - 1) < _SAME:
        return "the angles are in radians, not degrees (--angle-unit)"
    how = f"not the {span:.0f}°"
    if abs(factor / 2 - 1) < _SAME:
        how = "twice the range of angles"
    elif abs(factor * 2 - 1) < _SAME:
        how = "half the range of angles"
    return f"the views cover about {factor * span:.0f}°, {how} that is given (--angle-range)"


def _other_angles(geometry: Geometry, *, is_suspect: bool) -> Iterator[_Rival]:
    angles = geometry.angles
    span = angular_range(angles)
    factors = [one / span for one in _USUAL_RANGES]
    if is_suspect:
        factors += [*_FACTORS, *(1 / one for one in _FACTORS)]
        factors += [math.degrees(1)] * (span < _MOST_RADIANS)
    for count, factor in enumerate(factors):
        if not np.isclose(factor, [1, *factors[:count]], rtol=_SAME).any():
            yield _Rival(
                lambda times: replace(geometry, angles=times * angles),
                partial(_range_in_words, span),
                factor,
                _ROUGH * factor,
            )
    if is_suspect and len(set(np.sign(np.diff(angles)))) > 1:
        yield _Rival(
            lambda _: replace(geometry, angles=np.sort(angles)),
            lambda _: "the views were taken in order of angle, unlike their list",
        )


def spread_of(geometry: Geometry) -> float:
    """Return a fan's width at the axis over the source's distance; 0 for a parallel beam."""
    return geometry.detectors * geometry.cell_at_axis / getattr(geometry, "source_origin", math.inf)


def _with_spread(geometry: Geometry, spread: float) -> Geometry:
    """The scan with another fan, or none; with a negative `spread` it turns the other way."""
    shared: dict[str, Any] = {
        "size": geometry.grid,
        "angles": math.copysign(1, spread) * geometry.angles,
        "detectors": geometry.detectors,
        "center": geometry.center,
        "detector_spacing": geometry.cell_at_axis,
    }
    if abs(spread) < _NO_SPREAD:
        return ParallelBeam(**shared)
    width = geometry.detectors * geometry.cell_at_axis
    distance = max(width / abs(spread), _CLEARANCE * geometry.grid.reach)
    return FanBeam(**shared, source_origin=distance, source_detector=distance)


def _degrees(spread: float) -> float:
    return 2 * math.degrees(math.atan(abs(spread) / 2))


def _spread_in_words(given: float, spread: float) -> str:
    found = _degrees(spread)
    if not given:
        return f"the beam is a fan or a cone, about {found:.0f}° wide (--beam)"
    if abs(spread + given) < _ALIKE * given:
        return "the rotation runs the other way, so the angles need a minus sign"
    return (
        f"the beam is about {found:.0f}° wide, not {_degrees(given):.0f}°"
        " (--source-detector, --detector-spacing)"
    )


def _other_beams(trial: _Trial, geometry: Geometry, given: float) -> Iterator[_Rival]:
    """The fan at the lowest point of a parabola through the squared misfits, if it is another."""
    at = partial(_with_spread, geometry)
    spread = spread_of(geometry)
    less, more = (trial.misfit(at(spread + way * _PROBE)) ** 2 for way in (-1, 1))
    bend = less + more - 2 * given**2
    step = _PROBE * (less - more) / (2 * bend) if bend > 0 else math.copysign(1, less - more)
    step = float(np.clip(step, -_LONGEST_STEP, _LONGEST_STEP))
    if abs(step) > _NO_SPREAD:
        is_complete = angular_range(geometry.angles) > 180 + _degrees(spread + step)
        leaves = _BETTER_FAN if is_complete else _BETTER_IF_NARROW
        yield _Rival(at, partial(_spread_in_words, spread), spread + step, abs(step) / 2, leaves)


def _other_way(geometry: Geometry) -> Iterator[_Rival]:
    if spread := spread_of(geometry):
        yield _Rival(partial(_with_spread, geometry), partial(_spread_in_words, spread), -spread)


def _refined(trial: _Trial, rival: _Rival, misfit: float) -> tuple[float, float]:
    """Go on from a rival's rough value to the one that fits best; return it with its misfit."""
    from scipy.optimize import minimize_scalar

    best = minimize_scalar(
        partial(trial.misfit_at, rival),
        bounds=(rival.value - rival.reach, rival.value + rival.reach),
        options={"xatol": _SAME * rival.reach},
    )
    return (best.x, best.fun) if best.fun < _AS_GOOD * misfit else (rival.value, misfit)


def better_geometry(
    sinogram: Array, geometry: Geometry, lower: float | None, *, is_suspect: bool
) -> Misreading | None:
    """Look for a geometry that fits a stack of one slice clearly better than its own.

    Unless it `is_suspect`, no ranges are tried but half a turn and a full one.
    """
    factor = max(1, geometry.detectors // _CELLS)
    trial = _Trial(binned(sinogram, factor, 2), lower)
    geometry = geometry.binned(factor)
    if not np.ptp(geometry.angles) or (given := trial.misfit(geometry)) < _LEAST_GAIN:
        return None
    rivals = [*_other_angles(geometry, is_suspect=is_suspect)]
    rivals += _other_beams(trial, geometry, given)
    if is_suspect:
        rivals += _other_way(geometry)
    tried = ((trial.misfit_at(one, one.value), one) for one in rivals)
    misfit, best = min(tried, key=itemgetter(0))
    other = best.at(best.value)
    is_narrow = min(angular_range(other.angles), angular_range(geometry.angles)) < HALF_TURN
    needed = _BETTER_IF_NARROW if is_narrow else best.leaves
    if misfit > needed * given:
        return None
    # It may be only the axis that is better.
    centers = (trial.centred(one).center for one in (geometry, other))
    given = min(given, *(trial.misfit(replace(geometry, center=one)) for one in centers))
    if misfit > needed * given or given**2 - misfit**2 < _LEAST_GAIN**2:
        return None
    value, misfit = _refined(trial, best, misfit) if best.reach else (best.value, misfit)
    return Misreading(best.cause(value), misfit, misfit / given, trial.centred(best.at(value)))
