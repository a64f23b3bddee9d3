"""What a fault is, and the examination of a scan for one after another."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

from artrecon.calibration.pose import Pose
from artrecon.calibration.record import Calibration, Verdict
from artrecon.calibration.registration import Registration
from artrecon.calibration.sinograms import Remedy, SinogramReader
from artrecon.calibration.survey import Survey
from artrecon.formats.frames import as_slice


class Suspicion(NamedTuple):
    """An estimate of a fault, in the terms of a `Correction`, before the evidence is weighed."""

    summary: str
    size: float
    estimate: dict[str, Any]


class Evidence(NamedTuple):
    """Whether a suspicion holds, what says so, and any reason to doubt the image."""

    holds: bool
    text: str
    warning: str | None = None


class Fault(Remedy, ABC):
    """A fault of an instrument, corrected only if evidence from outside its own fit supports it.

    Attributes
    ----------
    name, subject : str
        The name that ``correct`` has for it, and what exactly is estimated.
    needs_pose : bool
        Whether it can be estimated only once the scan is registered.
    changes_integrals : bool
        Whether it changes how counts become line integrals, so that the frames need another look.
    """

    name: str
    subject: str
    needs_pose = False
    changes_integrals = False

    def is_wanted(self, scan: Examination) -> bool:
        """Say whether to look for it."""
        return self.name in scan.reader.settings.faults

    @abstractmethod
    def estimate(self, scan: Examination) -> Suspicion | None:
        """Return what would undo it, if the scan seems to have it."""

    @abstractmethod
    def weigh(self, scan: Examination, suspicion: Suspicion) -> Evidence:
        """Test a suspicion by what its estimate did not use."""

    def dismiss(self, scan: Examination) -> None:
        """Take back whatever the estimate has changed, since the evidence is against it."""


@dataclass
class Examination:
    """A scan whose faults are being found.

    Attributes
    ----------
    reader : SinogramReader
        Of all slices, unbinned, with the corrections so far.
    registration : Registration or None
        Its pose, once that is fitted; a beam that is neither flat nor a cone has none.
    workings : dict
        By subject, what an estimate has worked out that its evidence needs too.
    """

    reader: SinogramReader
    registration: Registration | None = None
    workings: dict[str, Any] = field(default_factory=dict)

    @cached_property
    def survey(self) -> Survey:
        """A look at whole frames."""
        return Survey(self.reader)

    @cached_property
    def rows(self) -> range:
        """A few detector rows from across the object."""
        return self.reader.slices[as_slice(self.reader.part_with_object())]

    @property
    def calibration(self) -> Calibration:
        """What has been found so far."""
        return self.reader.calibration

    def note(self, **fields: Any) -> None:
        """Set some fields of the calibration."""
        self.reader = replace(self.reader, calibration=replace(self.calibration, **fields))

    def proves(self, fault: Fault) -> bool:
        """Say whether a fault would be corrected if it were looked for."""
        suspicion = fault.estimate(self)
        return suspicion is not None and bool(fault.weigh(self, suspicion).holds)

    def test(self, fault: Fault) -> None:
        """Estimate a fault and weigh the evidence; correct it if that holds."""
        if not fault.is_wanted(self) or (suspicion := fault.estimate(self)) is None:
            return
        evidence = fault.weigh(self, suspicion)
        verdict = Verdict(fault.name, fault.subject, bool(evidence.holds), *evidence[1:])
        self.note(verdicts=(*self.calibration.verdicts, verdict))
        if not evidence.holds:
            fault.dismiss(self)
        elif suspicion.estimate:
            summary, size, estimate = suspicion
            self.note(
                corrections=self.calibration.plus(fault.name, summary, size, **estimate).corrections
            )
            if fault.changes_integrals:
                vars(self).pop("survey", None)
            if not fault.needs_pose:
                # A background or a stop may have passed for the object.
                vars(self).pop("rows", None)


class PoseFault(Fault):
    """A part of the pose that the registration has estimated."""

    needs_pose = True

    def is_wanted(self, scan: Examination) -> bool:
        return scan.registration is not None

    @abstractmethod
    def without_it(self, fit: Registration) -> Pose:
        """Return the registration's pose without this part."""

    def dismiss(self, scan: Examination) -> None:
        fit = fit_of(scan)
        fit.accept(self.without_it(fit))

    def on_held_back_data(self, scan: Examination, needed: float) -> Evidence:
        """Hold if the misfit of data that the fit did not see falls to this share."""
        fit = fit_of(scan)
        after, before = fit.held_back_misfits(fit.pose, self.without_it(fit))
        return Evidence(after < needed * before, held_back_text(after, before))


def held_back_text(after: float, before: float) -> str:
    """Say how a correction does on data that it was not fitted to."""
    return f"{after:.2%} of the data held back is left unexplained, and {before:.2%} without it"


def fit_of(scan: Examination) -> Registration:
    """Return the registration of a scan that has one."""
    assert scan.registration is not None
    return scan.registration
