"""The page that lists the results of several scans."""

import io
import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from artrecon.pipeline.result import Reconstruction
from artrecon.reports.images import grey_range
from artrecon.reports.page import Link, Page, Picture, Section, Table
from artrecon.reports.reconstruction import described

INDEX_FILES = ("index.html", "index.json")


def folder_names(inputs: list[str]) -> list[str]:
    """Name each input's folder after it: with its own folder's name, then a number, if need be."""
    paths = [Path(name).absolute() for name in inputs]
    stems = [re.sub(r"(\.ome)?\.\w{1,8}$", "", path.name) for path in paths]
    repeats = Counter(map(str.casefold, stems))
    names = []
    taken = {*INDEX_FILES}
    for path, stem in zip(paths, stems, strict=True):
        base = f"{path.parent.name}-{stem}" if repeats[stem.casefold()] > 1 else stem
        name = base = base.strip(". -")[:120] or "scan"
        for number in range(2, len(inputs) + 3):
            if name.casefold() not in taken:
                break
            name = f"{base}-{number}"
        taken.add(name.casefold())
        names.append(name)
    return names


def _thumbnail(result: Reconstruction) -> Picture:
    from PIL import Image

    middle = result.cuts.middle
    file = io.BytesIO()
    low, high = grey_range(middle)
    grey = Image.fromarray((np.clip((middle - low) / (high - low), 0, 1) * 255).astype(np.uint8))
    grey.resize((128, 128), Image.Resampling.BOX).save(file, "jpeg", quality=85)
    return Picture("", "The middle slice", {"jpeg": file.getvalue()})


@dataclass
class Entry:
    """One scan of several: "waiting", "done", "warnings", "failed" or "interrupted"."""

    input: str
    folder: str
    status: str = "waiting"
    messages: list[str] = field(default_factory=list)
    picture: Picture | None = None

    def finish(self, result: Reconstruction) -> None:
        """Keep what the index shows of a result."""
        self.status = "warnings" if result.warnings else "done"
        self.picture = _thumbnail(result)
        self.messages = [*result.warnings, described(result)]


def tally(entries: list[Entry]) -> str:
    """Say how the scans ended."""
    counts = Counter(entry.status for entry in entries)
    words = {"warnings": "done with warnings", "waiting": "not started"}
    parts = (f"{count} {words.get(status, status)}" for status, count in counts.items())
    return f"Of {len(entries)} scans: {', '.join(parts)}."


def index_page(entries: list[Entry]) -> Page:
    """Build the index."""
    rows = [
        [
            Link(one.input, f"{one.folder}/report.html") if one.picture else one.input,
            one.status,
            one.picture or "",
            " ".join(one.messages),
        ]
        for one in entries
    ]
    table = Table(rows, ["scan", "status", "middle slice", "notes"])
    scans = [
        {key: value for key, value in vars(one).items() if key != "picture"} for one in entries
    ]
    return Page("Reconstructions", [tally(entries)], [Section("Scans", [table])], {"scans": scans})
