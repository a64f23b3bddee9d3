"""A report as plain values, and its rendering as one offline page."""

import base64
import hashlib
import json
import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, field, is_dataclass
from functools import cache
from importlib import resources
from typing import Any

import numpy as np

from artrecon.version import __version__

_VIEWER_SCRIPTS = ("planes.js", "measures.js", "viewer.js")
_TEMPLATES = resources.files("artrecon.reports") / "templates"


@dataclass(frozen=True)
class Picture:
    """A figure: its file's stem (none if only the page has it), caption, and contents by suffix."""

    name: str
    caption: str
    files: dict[str, bytes]
    curves: tuple[str, ...] = ()
    """Those that can be switched off. The SVG's groups ``curve-N-…`` draw the Nth."""

    @property
    def svg(self) -> str:
        """The SVG, to embed; Matplotlib has escaped its text."""
        text = self.files["svg"].decode()
        return re.sub(r"(?s)<metadata>.*?</metadata>", "", text[text.index("<svg") :])

    @property
    def uri(self) -> str:
        """The picture, to embed."""
        kind = "png" if "png" in self.files else "jpeg"
        return f"data:image/{kind};base64," + base64.b64encode(self.files[kind]).decode()


@dataclass(frozen=True)
class Table:
    """Rows of text, links or pictures. Without headings, each row is a name and its value."""

    rows: list[list[Any]]
    headings: list[str] = field(default_factory=list)


def fact_table(pairs: Iterable[tuple[str, Any]]) -> Table:
    """Make a table of names and values, leaving out those that are None."""
    return Table([[name, number(value)] for name, value in pairs if value is not None])


@dataclass(frozen=True)
class Code:
    """Text to copy."""

    text: str


@dataclass(frozen=True)
class Verdict:
    """The sentences to read first."""

    sentences: list[str]


@dataclass(frozen=True)
class Viewer:
    """The settings of the viewer, each layer's values in base 64, and a note on their binning."""

    settings: dict[str, Any]
    data: list[list[str]]
    note: str


@dataclass(frozen=True)
class Link:
    """A table's cell that leads to a file beside the page."""

    text: str
    path: str


@dataclass
class Section:
    """A heading over paragraphs, pictures, tables and code."""

    title: str
    items: list[str | Picture | Table | Code | Verdict | Viewer]
    folded: bool = False


@dataclass
class Page:
    """A whole report.

    Attributes
    ----------
    summary : list of str
        The plain sentences that it opens with, unless it opens with a picture.
    data : dict
        What goes into ``report.json``.
    texts : dict
        Further files, by name.
    is_served : bool
        Whether it may ask the program that serves it for planes.
    """

    title: str
    summary: list[str]
    sections: list[Section]
    data: dict[str, Any]
    texts: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    is_served: bool = False

    @property
    def opens_with_viewer(self) -> bool:
        """Whether the viewer comes first, where it needs no scrolling."""
        return any(isinstance(one, Viewer) for part in self.sections[:1] for one in part.items)

    def pictures(self) -> list[Picture]:
        """Return the pictures that get files of their own."""
        items = (item for section in self.sections for item in section.items)
        return [item for item in items if isinstance(item, Picture) and item.name]

    def html(self) -> Iterator[str]:
        """Render the page in pieces. Everything put into it is escaped."""
        names = ["page.js", *_VIEWER_SCRIPTS * self.opens_with_viewer]
        scripts = [(_TEMPLATES / name).read_text("utf-8") for name in names]
        # The browser runs these scripts alone, whatever else a name might smuggle in.
        digests = (base64.b64encode(hashlib.sha256(one.encode()).digest()) for one in scripts)
        allowed = " ".join(f"'sha256-{digest.decode()}'" for digest in digests)
        return template("report.html").generate(page=self, scripts=scripts, allowed=allowed)

    def json(self) -> str:
        """Render the data as strict JSON."""
        return json.dumps(
            strict(self.data | {"artrecon_version": __version__}), allow_nan=False, indent=1
        )


@cache
def template(name: str) -> Any:
    """Return one of the templates."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("artrecon.reports"), autoescape=True, trim_blocks=True
    )
    environment.filters["kind"] = lambda item: type(item).__name__
    return environment.get_template(name, globals={"version": __version__})


def strict(value: Any) -> Any:
    """Return plain lists and dicts, with None for the numbers that JSON lacks."""
    if is_dataclass(value) and not isinstance(value, type):
        return strict(asdict(value))
    if hasattr(value, "_asdict"):
        return strict(value._asdict())
    if isinstance(value, dict):
        return {str(key): strict(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return strict(value.tolist())
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def number(value: Any) -> str:
    """Write a value for a table, with a dash where there is none."""
    if value is None or (isinstance(value, float | np.floating) and not math.isfinite(value)):
        return "–"
    if isinstance(value, float | np.floating):
        return f"{value:,.0f}" if 1e3 <= abs(float(value)) < 1e7 else f"{value:.4g}"
    return str(value)


def rate_text(rate: float) -> str:
    """Write a rate so that its distance from 1 shows."""
    return f"1 − {1 - rate:.3g}" if 0.9 < rate < 1 else f"{rate:.4g}"
