"""What was estimated about an instrument's faults: all that is needed to undo them again."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Any, NamedTuple, Self

import numpy as np

from artrecon.errors import InputError, unknown
from artrecon.formats.records import Record

FAULTS = ("photons", "background", "beam", "zingers", "stripes", "center", "tilt", "shifts")
"""What ``--correct`` can name."""

_ALL = (*FAULTS, "hardening")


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
    estimate: Mapping[str, Any]

    def __str__(self) -> str:
        return f"corrected {self.name}: {self.summary}"


class Verdict(NamedTuple):
    """What the evidence said of a fault that an estimate had suggested.

    Attributes
    ----------
    name, subject : str
        The name that ``correct`` has for it, and what exactly was estimated.
    holds : bool
        Whether the evidence supports it, so that it was corrected.
    evidence : str
        What was found outside the estimate's own fit.
    warning : str or None
        Why the image may be wrong all the same, with the flag that helps.
    """

    name: str
    subject: str
    holds: bool
    evidence: str
    warning: str | None = None


class Candidate(NamedTuple):
    """Where one method puts the rotation axis, as an index of the stored detector."""

    method: str
    center: float


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list | tuple) else value


def _thawed(correction: Correction) -> Correction:
    estimate = {key: np.asarray(value).tolist() for key, value in correction.estimate.items()}
    return correction._replace(estimate=estimate)


@dataclass(frozen=True, repr=False)
class Calibration(Record):
    """What the instrument did, as far as a scan shows it. `prepare` takes one as ``correct``.

    The corrections serve any scan from the same instrument. The rest is obeyed only for the scan
    and the selection that it was found for.

    Attributes
    ----------
    corrections : tuple of Correction
        With the estimates that undo each fault.
    looked_for : tuple of str
        The faults that the scan was tested for.
    scan : str or None
        A digest of some readings, of the geometry and of the selection.
    open_beam : float or None
        What the air reads above the dark, where there are no flats.
    center : float or None
        The rotation axis, as an index of the detector after any binning.
    grid : int or None
        The columns that are solved for, which are more than the image's if the object is wider.
    center_reason, grid_reason : str or None
        How those two were chosen.
    overhang : tuple of str
        "top" and "bottom", where the object goes on beyond a cone.
    verdicts : tuple of Verdict
        The evidence for and against each fault that was estimated.
    candidates : tuple of Candidate
        Each method's rotation axis.
    center_uncertainty : float or None
        How far those that agree lie from the axis in use, in stored cells.
    negative : str or None
        Why a lower bound of zero would remove part of the specimen, if it would.
    """

    corrections: tuple[Correction, ...] = ()
    looked_for: tuple[str, ...] = ()
    scan: str | None = None
    open_beam: float | None = None
    center: float | None = None
    center_reason: str | None = None
    grid: int | None = None
    grid_reason: str | None = None
    overhang: tuple[str, ...] = ()
    verdicts: tuple[Verdict, ...] = ()
    candidates: tuple[Candidate, ...] = ()
    center_uncertainty: float | None = None
    negative: str | None = None

    def __post_init__(self) -> None:
        corrections = []
        for one in self.corrections:
            if one.name not in _ALL:
                raise unknown("correction", one.name, _ALL)
            estimate = {key: _frozen(value) for key, value in one.estimate.items()}
            corrections.append(one._replace(estimate=MappingProxyType(estimate)))
        object.__setattr__(self, "corrections", tuple(corrections))

    def __repr__(self) -> str:
        faults = ", ".join(one.name for one in self.as_applied({})) or "none"
        return f"<Calibration: center {self.center}, grid {self.grid}, corrections: {faults}>"

    def __hash__(self) -> int:
        return hash((self.scan, self.center, self.grid, tuple(one[:3] for one in self)))

    def __iter__(self) -> Iterator[Correction]:
        return iter(self.corrections)

    def get(self, name: str, key: str, default: Any = None) -> Any:
        """Return one estimate of one correction."""
        found = (one.estimate.get(key, default) for one in self if one.name == name)
        return next(found, default)

    def plus(self, name: str, summary: str, size: float, **estimate: Any) -> Self:
        """Return a copy with one more correction, or with more of one that it has."""
        values = {key: np.asarray(value).tolist() for key, value in estimate.items()}
        own = {one.name: one for one in self}
        if old := own.get(name):
            summary = "; ".join(filter(None, (old.summary, summary)))
            size = size or old.size
            values = {**old.estimate, **values}
        own[name] = Correction(name, summary, float(size), values)
        return replace(self, corrections=tuple(own[one] for one in _ALL if one in own))

    def without(self, name: str) -> Self:
        """Return a copy that lacks one correction."""
        return replace(self, corrections=tuple(one for one in self if one.name != name))

    def verdict_on(self, subject: str) -> Verdict | None:
        """Return the verdict on one subject, if it was weighed."""
        return next((one for one in self.verdicts if one.subject == subject), None)

    @classmethod
    def of(cls, records: Iterable[Any]) -> Self:
        """Read corrections back from a result, or from its JSON."""
        try:
            each = (
                Correction(**one) if isinstance(one, dict) else Correction(*one) for one in records
            )
            return cls(tuple(map(_thawed, each)))
        except (TypeError, AttributeError):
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
        for one in map(_thawed, self):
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
