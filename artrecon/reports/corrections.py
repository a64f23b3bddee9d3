"""The part of a report that shows the corrections, and the residual that tests them."""

import math

import numpy as np

from artrecon.arrays import Array
from artrecon.calibration.record import Calibration
from artrecon.corrections.filters import binned
from artrecon.pipeline.result import Reconstruction
from artrecon.reports import figures
from artrecon.reports.page import Picture, Section, Table

_CURVES = {
    ("beam", "levels"): ("Beam level, as attenuation", "view"),
    ("shifts", "across"): ("Shift across the axis, in cells", "view"),
    ("shifts", "along"): ("Shift along the axis, in rows", "view"),
    ("stripes", "offsets"): ("Offset of each cell, in one row", "cell"),
}


def _estimates_picture(calibration: Calibration) -> Picture | None:
    curves = {words: calibration.get(*key) for key, words in _CURVES.items()}
    curves = {words: values for words, values in curves.items() if np.any(values)}
    if not curves:
        return None
    figure, panels = figures.plots(len(curves))
    for axes, ((heading, across), values) in zip(panels, curves.items(), strict=True):
        axes.plot(values, color=figures.BLUE, linewidth=1)
        axes.set_xlabel(across, fontsize=9.5)
        figures.title(axes, heading)
    return figures.saved(figure, "", "What each correction took out of the data.")


def _residual_picture(residual: Array) -> Picture:
    figure, (axes,) = figures.grid(1, 1, (5.2, 3.6), (0.75, 0.55, 0.2, 0.4))
    reach = float(np.percentile(np.abs(residual), 99.8)) or 1.0
    shown = binned(residual, math.ceil(len(residual) / 800), 0)
    extent = 0, residual.shape[1], len(residual), 0
    axes.imshow(shown, cmap="RdBu_r", vmin=-reach, vmax=reach, aspect="auto", extent=extent)
    axes.set(xlabel="binned cell", ylabel="view, in order of angle")
    figures.title(axes, f"Residual sinogram: blue {-reach:.2g}, red {reach:.2g}")
    caption = (
        "What a coarse, regularised reconstruction of one slice leaves unexplained. A good scan"
        " leaves noise, and faint traces of its sharpest edges."
    )
    return figures.saved(figure, "", caption)


def corrections_section(result: Reconstruction) -> Section:
    """List what was corrected, draw the estimates, and show the residual."""
    rows = [[one.name, one.summary] for one in result.corrections]
    looked = result.settings.get("correct", "none") != "none"
    nothing = "No fault of the instrument was found." if looked else "No fault was corrected."
    section = Section("What was corrected", [Table(rows) if rows else nothing])
    if result.dropped:
        causes = ", ".join(f"{count:,} {cause}" for cause, count in result.dropped.items())
        section.items.append(f"{sum(result.dropped.values()):,} rays were dropped: {causes}.")
    section.items += result.diagnosis.advice
    if picture := _estimates_picture(Calibration.of(result.corrections)):
        section.items.append(picture)
    if result.diagnosis.residual is not None:
        section.items.append(_residual_picture(result.diagnosis.residual))
    return section
