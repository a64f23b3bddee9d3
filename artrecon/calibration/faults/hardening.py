"""Beam hardening. It is fitted only on request, since a real object can be denser at its rim."""

import math
from dataclasses import replace

import numpy as np

from artrecon.arrays import Array
from artrecon.calibration.faults.base import Evidence, Examination, Fault, Suspicion
from artrecon.calibration.field_of_view import in_one_plane
from artrecon.calibration.grid_size import CUT_OFF, holding_object, needed_grid
from artrecon.calibration.hardening import fit_hardening
from artrecon.calibration.reprojection import Reprojector
from artrecon.calibration.rotation_axis import selected_geometry
from artrecon.calibration.sinograms import SinogramReader
from artrecon.corrections.hardening import linearize
from artrecon.geometry import Geometry, SolidBeam

_PIXELS = 128
_LEAST = 0.01
_SIGNIFICANT = 1.5
"""The width that it is fitted at; and its least strength, also in standard errors."""

_VISIBLE = 0.05
"""A strength that shades the image. With an error as large, the data cannot rule hardening out."""

_LARGEST_ERROR = 0.08
"""Half of an ordinary strength. A less certain fit stands out only when it is far too strong."""


def _whole_slices(plane: Geometry, stack: Array) -> Array:
    """Those that end within the detector, if any do: a slice that is cut off is cupped by that."""
    slices = np.split(stack, stack.shape[1], axis=1)
    whole = [one for one in slices if needed_grid(plane, one)[1] != CUT_OFF]
    return np.concatenate(whole or slices, axis=1)


class BeamHardening(Fault):
    """Each line integral goes through a polynomial."""

    name = "hardening"
    subject = "hardening"
    needs_pose = True

    def is_wanted(self, scan: Examination) -> bool:
        return isinstance(scan.reader.settings.hardening, str)

    def estimate(self, scan: Examination) -> Suspicion | None:
        reader = scan.reader
        own = selected_geometry(reader)
        part = reader.part_with_object()
        if isinstance(own, SolidBeam):  # only its middle rows are like slices
            middle = int(np.clip(getattr(own, "center_row", own.rows / 2), 0, own.rows - 1))
            part = range(own.rows)[max(0, middle - 1) : middle + 2]
        stack = reader.corrected(part).sinograms
        plane = replace(
            in_one_plane(own), center=scan.calibration.get("center", "center", own.center)
        )
        stack = _whole_slices(plane, stack)
        geometry = holding_object(reader.scan, plane, stack)
        model = Reprojector(stack, geometry, _PIXELS, threads=reader.threads)
        curve, (strength, error) = fit_hardening(model)
        if strength <= _LEAST and error < _VISIBLE:
            return None
        terms = ",".join(f"{coefficient:.4g}" for coefficient in curve)
        summary = (
            f"the longest paths are raised by {strength + strength**2:.0%} (--hardening {terms})"
        )
        return Suspicion(summary, strength, {"coefficients": curve, "error": error})

    def weigh(self, scan: Examination, suspicion: Suspicion) -> Evidence:
        error = suspicion.estimate["error"]
        said = f"groups of views, and the level of the commonest material, give it to {error:.1%}"
        if suspicion.size > max(_LEAST, _SIGNIFICANT * error) and error < _LARGEST_ERROR:
            return Evidence(True, said)
        warning = (
            "Beam hardening cannot be measured in this scan, so any was left in. Noise, few"
            " directions or a round specimen hide it. Give --hardening the coefficients that it"
            " finds in another scan of the same material and beam."
        )
        said = said if math.isfinite(error) else "the scan has too few directions to show it"
        return Evidence(False, said, warning if error >= _VISIBLE else None)

    def on_slices(self, reader: SinogramReader, sinograms: Array) -> Array:
        asked = reader.settings.hardening
        curve = reader.calibration.get(
            "hardening", "coefficients", () if isinstance(asked, str) else asked
        )
        return linearize(sinograms, tuple(curve)) if len(curve) else sinograms
