"""What was estimated about an instrument's faults: all that is needed to undo them again."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from artrecon.arrays import Array
from artrecon.corrections.filters import rms
from artrecon.errors import InputError, unknown

FAULTS = ("background", "beam", "zingers", "stripes", "center", "tilt", "shifts")
"""What ``--correct`` can name."""


class Correction(NamedTuple):
    """A fault that was found and removed.

    Attributes
    ----------
    name : str
        One of the names of ``correct``, or "hardening".
    summary : str
        What was found, and how large it was.
    size : float
        That size: in line integrals, cells or degrees, or a number of rays.
    estimate : dict
        The numbers that undo it, as JSON holds them.
    """

    name: str
    summary: str
    size: float
    estimate: dict[str, Any]

    def __str__(self) -> str:
        return f"corrected {self.name}: {self.summary}"


class Calibration(tuple[Correction, ...]):
    """The corrections of one scan."""

    def get(self, name: str, key: str, default: Any = None) -> Any:
        """Return one estimate of one correction."""
        return next((one.estimate for one in self if one.name == name), {}).get(key, default)

    def plus(self, name: str, summary: str, size: float, **estimate: Any) -> Calibration:
        """Return a copy with one more correction, or with more of one that it has."""
        values = {key: np.asarray(value).tolist() for key, value in estimate.items()}
        own = {one.name: one for one in self}
        if old := own.get(name):
            summary = f"{old.summary}; {summary}"
            values = old.estimate | values
        own[name] = Correction(name, summary, float(size), values)
        return Calibration(own[one] for one in (*FAULTS, "hardening") if one in own)

    @classmethod
    def of(cls, records: Iterable[Any]) -> Calibration:
        """Read corrections back from a result, or from its JSON."""
        try:
            return cls(
                Correction(**one) if isinstance(one, dict) else Correction(*one) for one in records
            )
        except TypeError:
            raise InputError("These are not the corrections of an earlier result.") from None

    def check(self, views: int) -> None:
        """Refuse estimates that are for other views."""
        for name, key in (("beam", "levels"), ("shifts", "across"), ("shifts", "along")):
            if (count := len(self.get(name, key, range(views)))) != views:
                raise InputError(
                    f"The stored {name} correction is for {count} views, and this scan has {views}."
                    " Use the same input and --views as then, or --correct auto."
                )

    def as_applied(self, dropped: dict[str, int]) -> list[Correction]:
        """Return those that changed anything, given the rays that were dropped from all slices."""
        applied = []
        for one in self:
            cause = {"zingers": "zingers", "stripes": "unsteady cells"}.get(one.name, "")
            count = dropped.get(cause, 0)
            if one.size and one.name != "zingers":
                applied.append(one)
            elif count:
                applied.append(one._replace(summary=f"{count:,} rays dropped", size=float(count)))
        return applied


def faults_named(correct: Any) -> tuple[str, ...]:
    """Read ``auto``, ``none`` or some of `FAULTS`, as a list or with commas between them."""
    words = correct.replace(",", " ").split() if isinstance(correct, str) else list(correct or ())
    words = [str(word).lower().replace("centre", "center") for word in words]
    if words in (["auto"], ["none"]):
        return FAULTS if words == ["auto"] else ()
    for word in words:
        if word not in FAULTS:
            hint = "For that, give --hardening auto." * (word == "hardening")
            hint += "It stands alone, not in a list." * (word in ("auto", "none"))
            raise unknown("correction", word, [*FAULTS, "auto", "none"], hint)
    return tuple(name for name in FAULTS if name in words)


def with_shifts(calibration: Calibration, shifts: Array) -> Calibration:
    """Add the correction of views that are shifted, ``[view, across and along]``, if any are."""
    if not shifts.any():
        return calibration
    across, along = shifts.T
    summary = (
        f"views move by {rms(across):.2g} across the axis and {rms(along):.2g} along, in cells"
    )
    size = math.hypot(rms(across), rms(along))
    return calibration.plus("shifts", summary, size, across=across, along=along)


def with_beam_levels(calibration: Calibration, levels: Array) -> Calibration:
    """Add the correction of a beam whose level changes between views."""
    summary = f"its level changes by {np.ptp(levels):.3g} over the views ({rms(levels):.2g} RMS)"
    return calibration.plus("beam", summary, rms(levels), levels=levels)
