"""Which way the axis lies in the frames: along their columns, along their rows, or in between."""

from collections.abc import Callable
from typing import NamedTuple

from artrecon.calibration.faults.base import Examination, fit_of
from artrecon.calibration.leans import SignsOfLying, other_leans
from artrecon.calibration.record import Verdict
from artrecon.calibration.registration import Registration
from artrecon.corrections.filters import rms
from artrecon.geometry import ConeBeam
from artrecon.scans.scan import Scan

_NOISE_ONLY = 1.5
_SMALL_MISFIT = 0.02
"""A pose fits if it leaves no more than so many times the noise, or this share of the data."""

_FAR_BETTER = 0.75
_BETTER = 0.95
_USUAL_LEAN = 5
"""The share of the misfit that another direction of the axis must leave: beside one that is within
so many degrees of upright; and beside any other, or if all signs in the frames speak for it."""


class _Signs(NamedTuple):
    """What the frames say of a direction: 1 for it, -1 against it, or 0."""

    outline: int = 0
    motion: int = 0

    @property
    def suggest(self) -> bool:
        """The outline alone suggests nothing, since a wide plate has that of a rod that lies."""
        return self.motion > 0 and self.outline >= 0

    @property
    def are_unanimous(self) -> bool:
        return self.motion > 0 and self.outline > 0

    @property
    def deny(self) -> bool:
        return self.outline + self.motion < 0


def along_rows(scan: Scan) -> str:
    """Say that the frames are turned, and whether the specimen's hand is still known."""
    label = scan.about.get("tilt_axis", 0)
    is_known = isinstance(scan.geometry, ConeBeam) or 45 <= label % 180 <= 135
    doubt = "; nothing says which end is up, so the volume may be a mirror image"
    return "the axis lies along the frames' rows" + doubt * (not is_known)


def _may_lie(scan: Scan) -> str:
    exchanged = {"slice": "detector", "detector": "slice"}
    axes = ",".join(exchanged.get(role, role) for role in scan.frames.axes)
    return (
        "The frames look as if the axis lay along their rows, but the fit does not prove it, so it"
        f" was left upright. If it does lie along them, give --axes {axes}."
    )


def _fits(fit: Registration) -> bool:
    allowed = max(_NOISE_ONLY * fit.model.noise, _SMALL_MISFIT * rms(fit.model.data))
    return rms(fit.residual) < allowed


def _worth_trying(scan: Scan, upright: Examination) -> dict[float, _Signs]:
    """The other leans that a poor fit or the frames speak for, with their signs."""
    fit = fit_of(upright)
    lying = SignsOfLying(upright.reader, upright.survey.filled.mean(axis=0))
    is_in_doubt = scan.about.get("tilt_series") or not _fits(fit)
    if not (is_in_doubt or lying.outline > 0):
        return {}
    found = {}
    for lean in other_leans(upright.reader, fit.pose.tilt):
        signs = _Signs(lying.outline, lying.motion) if lean == 90 else _Signs()
        if signs.are_unanimous or (is_in_doubt and not signs.deny):
            found[lean] = signs
    return found


def _note(
    scan: Examination, other: Registration, upright: Registration, warning: str | None = None
) -> None:
    said = f"read so, {other.misfit:.1%} is left unexplained, and {upright.misfit:.1%} otherwise"
    verdict = Verdict("tilt", "direction of the axis", warning is None, said, warning)
    scan.note(verdicts=(*scan.calibration.verdicts, verdict))


def best_direction(
    scan: Scan, upright: Examination, examined: Callable[[float], Examination]
) -> Examination:
    """Return the `upright` examination, unless one with another lean fits clearly better."""
    best = upright
    fit = fit_of(upright)
    for lean, signs in _worth_trying(scan, upright).items():
        other = examined(lean)
        rival = fit_of(other)
        # An axis that had to be turned far is no longer the usual one, and gets no head start.
        is_usual = best is upright and abs(fit.pose.tilt) < _USUAL_LEAN
        needed = _FAR_BETTER if is_usual and not signs.are_unanimous else _BETTER
        if signs.suggest and rival.misfit >= needed * fit.misfit:
            # Shifts between the views can hide the difference.
            fit.finish()
            rival.finish()
        if rival.misfit < needed * fit_of(best).misfit:
            _note(other, rival, fit)
            best = other
        elif signs.are_unanimous or (signs.suggest and _FAR_BETTER * rival.misfit < fit.misfit):
            _note(upright, rival, fit, _may_lie(scan))
    return best
