"""A report as plain values, and its rendering as one offline page."""

import base64
import json
import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, is_dataclass
from typing import Any

import numpy as np

from artrecon.version import __version__


@dataclass(frozen=True)
class Picture:
    """A figure: its file's stem (none if only the page has it), caption, and contents by suffix."""

    name: str
    caption: str
    files: dict[str, bytes]

    @property
    def uri(self) -> str:
        """The PNG, to embed."""
        return "data:image/png;base64," + base64.b64encode(self.files["png"]).decode()


@dataclass(frozen=True)
class Table:
    """Rows of text. Without headings, each row is a name and its value."""

    rows: list[list[str]]
    headings: list[str] = field(default_factory=list)


def fact_table(pairs: Iterable[tuple[str, Any]]) -> Table:
    """Make a table of names and values, leaving out those that are None."""
    return Table([[name, number(value)] for name, value in pairs if value is not None])


@dataclass(frozen=True)
class Code:
    """Text to copy."""

    text: str


@dataclass
class Section:
    """A heading over paragraphs, pictures, tables and code."""

    title: str
    items: list[str | Picture | Table | Code]
    folded: bool = False


@dataclass
class Page:
    """A whole report.

    Attributes
    ----------
    summary : list of str
        The plain sentences that it opens with.
    data : dict
        What goes into ``report.json``.
    texts : dict
        Further files, by name.
    """

    title: str
    summary: list[str]
    sections: list[Section]
    data: dict[str, Any]
    texts: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def pictures(self) -> list[Picture]:
        """Return the pictures that get files of their own."""
        items = (item for section in self.sections for item in section.items)
        return [item for item in items if isinstance(item, Picture) and item.name]

    def html(self) -> str:
        """Render the page. Everything put into it is escaped."""
        import jinja2

        environment = jinja2.Environment(
            loader=jinja2.PackageLoader("artrecon.reports"), autoescape=True, trim_blocks=True
        )
        environment.filters["kind"] = lambda item: type(item).__name__
        return environment.get_template("report.html").render(page=self, version=__version__)

    def json(self) -> str:
        """Render the data as strict JSON."""
        return json.dumps(
            strict(self.data | {"artrecon_version": __version__}), allow_nan=False, indent=1
        )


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
