"""Short displays for notebooks: a few lines and a picture."""

from pathlib import Path
from typing import Any

import numpy as np

from artrecon.arrays import Array
from artrecon.calibration.preparation import PreparedScan
from artrecon.formats.findings import finding_warnings
from artrecon.pipeline.result import Reconstruction
from artrecon.reports import figures
from artrecon.reports.images import grey_range, result_picture
from artrecon.reports.page import Picture, Table, Verdict, template
from artrecon.reports.reconstruction import described, findings_section
from artrecon.reports.writing import page_of
from artrecon.scans.scan import Scan


def _readings(panels: dict[str, Array]) -> Picture:
    figure, frames = figures.grid(len(panels), 2, (3.6, 3.0), (0.1, 0.1, 0.1, 0.36))
    for axes, (title, values) in zip(frames, panels.items(), strict=True):
        few = np.nan_to_num(values[:: 1 + len(values) // 800, :: 1 + values.shape[1] // 800])
        low, high = grey_range(few)
        axes.imshow(few, cmap="gray", vmin=low, vmax=high, aspect="auto")
        axes.set_axis_off()
        figures.title(axes, title)
    return figures.saved(figure, "", "The readings; the detector runs across.", dpi=90)


def _of_scan(scan: Scan) -> Picture:
    frames = scan.frames
    rows = frames.readable(range(frames.shape[1]))
    few = frames.pick(slice(0, 1))
    row = rows[len(rows) // 2]
    step = 1 + frames.shape[0] // 200
    panels = {f"sinogram of row {row}": frames.pick(slice(None, None, step)).read([row])[:, 0]}
    return _readings(panels | ({"first view": few.read(rows)[0]} if len(rows) > 3 else {}))


def _items(thing: Any) -> tuple[str, list[str], list[Any]]:
    """A title, any warnings, and what to show."""
    if isinstance(thing, Reconstruction):
        title = f"Reconstruction of {Path(thing.name).name}"
        return title, thing.warnings, [described(thing), result_picture(thing)]
    if isinstance(thing, Scan | PreparedScan):
        if isinstance(thing, Scan):
            picture = _of_scan(thing)
        else:
            picture = _readings({"corrected sinogram": thing.sample.sinograms[:, 0]})
        findings = findings_section(thing.findings).items if thing.findings else []
        return repr(thing)[1:-1], finding_warnings(thing.findings), [picture, *findings]
    page = page_of(thing)
    items = [item for section in page.sections for item in section.items]
    firsts = [[item for item in items if isinstance(item, kind)][:1] for kind in (Verdict, Picture)]
    tables = [item for item in items if isinstance(item, Table)][:1]
    return page.title, page.warnings, [*page.summary, *firsts[0], *firsts[1], *tables]


def html_of(thing: Any) -> str:
    """Return a fragment of HTML, with no script and no style of its own."""
    title, warnings, items = _items(thing)
    return template("notebook.html").render(title=title, warnings=warnings, items=items)
