"""Signs in a residual that the views were not taken at quite the angles that are given."""

import math

import numpy as np

from artrecon.arrays import Array
from artrecon.calibration.axis import axis_effects, gauss_newton
from artrecon.calibration.reprojection import CoarseModel
from artrecon.corrections.filters import rms

_PROBE = 3
"""Degrees that are added to the range to see what that does: about a coarse pixel at either end."""

_EXPLAINED = 0.25
_BEYOND_AXIS = 0.15
"""The share of the squared misfit that another range must explain, of which right ones reach two
thirds; and the share that no other axis may explain instead."""

_VISIBLE = 1.5
"""Pixels by which the rim of the image must move, between the first view and the last."""

_STRAY = 4
_FAR = 0.1
"""A view is astray if it leaves so many times the usual misfit, and this share of what turns."""

_DETAIL = 2
"""In coarse cells: what is narrower is a detail, which a coarse image fits only in part."""

_ENDS = 0.03
"""The share of the range at either end, where every slight error of the geometry shows most."""


def _turning(values: Array) -> Array:
    """What is left without stripes."""
    return values - values.mean(axis=0)


def range_warnings(model: CoarseModel, residual: Array) -> list[str]:
    """Warn if all steps between the views seem a little longer or shorter than they are given."""
    angles = model.geometry.angles
    if not (span := np.ptp(angles)):
        return []

    def left_with(more: float) -> Array:
        other = model.with_angles(angles + (angles - angles.mean()) * more / span)
        return _turning(other.residual(model.data))

    effect = (left_with(_PROBE) - _turning(residual)) / _PROBE
    (degrees,), (gain,) = gauss_newton(model, _turning(residual), [effect])
    moved = math.radians(abs(degrees)) * model.geometry.detectors * model.factor / 2
    if gain < _EXPLAINED or moved < _VISIBLE:
        return []
    # Over half a turn, an axis that is a little off leaves much the same trace.
    effects = [effect, _turning(axis_effects(model, residual)[0])]
    if gauss_newton(model, _turning(residual), effects)[1][0] < _BEYOND_AXIS:
        return []
    degrees += gauss_newton(model, left_with(degrees), effects)[0][0]  # the first falls short
    return [
        f"The steps between the views seem {abs(degrees) / span:.1%}"
        f" {'longer' if degrees > 0 else 'shorter'} than the angles say, which doubles or bends"
        " edges. Check --angle-range and --endpoint, or the list of angles."
    ]


def _extra_detail(fitted: Array) -> Array:
    """How much more detail each view has than most, as when straight walls are seen edge-on."""
    from scipy.ndimage import gaussian_filter1d

    turning = _turning(fitted)
    powers = np.mean((turning - gaussian_filter1d(turning, _DETAIL)) ** 2, axis=(1, 2))
    return np.sqrt(np.maximum(powers - np.median(powers), 0))


def stray_view_warnings(model: CoarseModel, residual: Array, numbers: Array) -> list[str]:
    """Warn of a few views that fit far worse than the rest, by their `numbers` in the scan."""
    from scipy.ndimage import gaussian_filter1d

    # Where dense parts line up, hardening and the detector's blur spoil only the darkest rays.
    fitted = model.data - residual
    is_usual = fitted <= np.median(fitted.max(axis=(1, 2)))
    broad = gaussian_filter1d(residual - np.median(residual, axis=0), 1) * is_usual
    sizes = np.sqrt(np.mean(broad**2, axis=(1, 2)))
    least = max(_STRAY * np.median(sizes), _FAR * rms(_turning(model.data)))
    angles = model.geometry.angles
    is_inner = np.abs(angles - (angles.min() + angles.max()) / 2) < (0.5 - _ENDS) * np.ptp(angles)
    is_far = sizes > np.maximum(least, _extra_detail(fitted))
    if not len(stray := numbers[is_inner & is_far]):
        return []
    which = f"View {stray[0]} fits"
    if len(stray) > 1:
        which = f"Views between {stray.min()} and {stray.max()} fit"
    return [
        f"{which} far worse than the rest, which draws streaks. The stage may have stuck, the"
        " specimen moved or the beam failed; look at the frames, and choose others with --views."
    ]
