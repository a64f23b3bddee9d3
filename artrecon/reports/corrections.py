"""The part of a report that shows the corrections, and the residual that tests them."""

import math

import numpy as np

from artrecon.arrays import Array
from artrecon.calibration.record import Calibration
from artrecon.corrections.filters import binned
from artrecon.pipeline.effects import SliceEffects
from artrecon.pipeline.plan import Plan
from artrecon.pipeline.result import Reconstruction
from artrecon.reports import figures
from artrecon.reports.images import Panel, gallery, grey_range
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


def _switch(name: str, calibration: Calibration) -> str:
    """The flag that turns one correction off."""
    if name == "hardening":
        return "no --hardening"
    others = [other for other in calibration.looked_for if other != name]
    flag = f"--correct {','.join(others) or 'none'}"
    return "--center INDEX" if name == "center" and others else flag


def _corrections_table(result: Reconstruction) -> Table:
    calibration = result.calibration
    rows = []
    for name, summary, *_ in result.corrections:
        said = [one.evidence for one in calibration.verdicts if one.name == name and one.holds]
        rows.append([name, summary, "; ".join(said), _switch(name, calibration)])
    return Table(rows, ["fault", "what was found", "the evidence", "to turn it off"])


def _effects_picture(effects: SliceEffects, names: list[str]) -> Picture:
    after = effects.about()
    panels = []
    for name in names:
        before = effects.without(name)
        removed = Panel("what was removed", before - after, signed=True)
        panels += [Panel(f"{name}: before", before), Panel("after", after), removed]
    caption = (
        "Each correction in a plain back-projection of one slice, with all the others applied."
        " What was removed should look nothing like the specimen, unless that was moved."
    )
    return gallery(panels, grey_range(after), "", caption)


def _candidates_picture(effects: SliceEffects, calibration: Calibration) -> Picture:
    panels = [
        Panel(f"--center {center:.2f}", effects.about(center))
        for _, center in calibration.candidates
    ]
    caption = "The candidates for the rotation axis. The right one has no doubled or smeared edges."
    return gallery(panels, grey_range(panels[0].image), "", caption)


def _slice_pictures(result: Reconstruction, plan: Plan | None) -> list[Picture]:
    verdict = result.calibration.verdict_on("center")
    is_in_doubt = verdict is not None and verdict.warning is not None
    if plan is None or not (result.corrections or is_in_doubt):
        return []
    effects = SliceEffects(plan.prepared)
    names = [one.name for one in result.corrections]
    pictures = [_candidates_picture(effects, result.calibration)] if is_in_doubt else []
    return pictures + ([_effects_picture(effects, names)] if names else [])


def corrections_section(result: Reconstruction, plan: Plan | None = None) -> Section:
    """List what was corrected and why, show what each correction did, and show the residual."""
    looked = result.settings.get("correct", "none") != "none"
    nothing = "No fault of the instrument was found." if looked else "No fault was corrected."
    section = Section(
        "What was corrected", [_corrections_table(result) if result.corrections else nothing]
    )
    section.items += [
        f"Looked at and left alone: {one.subject}, since {one.evidence}."
        for one in result.calibration.verdicts
        if not one.holds
    ]
    if result.dropped:
        causes = ", ".join(f"{count:,} {cause}" for cause, count in result.dropped.items())
        section.items.append(f"{sum(result.dropped.values()):,} rays were dropped: {causes}.")
    section.items += [*result.diagnosis.advice, *_slice_pictures(result, plan)]
    if picture := _estimates_picture(Calibration.of(result.corrections)):
        section.items.append(picture)
    if result.diagnosis.residual is not None:
        section.items.append(_residual_picture(result.diagnosis.residual))
    return section
