"""Laying out and saving figures.

Panels are placed by hand and tick labels are plain text: Matplotlib's layout engine and its
mathematics parser would together take longer than a small reconstruction does.
"""

import io
import math
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator, NullLocator

from artrecon.reports.page import Picture

# Okabe and Ito's colours, which stay apart under colour blindness; line styles tell the rest.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#000000")
BLUE, ORANGE, GREEN, PINK, RED, _, BLACK = COLOURS
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def style(place: int) -> dict[str, Any]:
    """Return a colour and a line style that differ for each of many curves."""
    dashes = ("-", (0, (4, 1.5)), (0, (1, 1)), (0, (4, 1, 1, 1)))
    return {"color": COLOURS[place % 7], "linestyle": dashes[place // 7 % 4]}


def grid(
    count: int, across: int, size: tuple[float, float], margins: tuple[float, float, float, float]
) -> tuple[Figure, list[Axes]]:
    """Make `count` panels of `size` inches, each with margins left, below, right and above."""
    across = min(across, count)
    down = math.ceil(count / across)
    left, below, right, above = margins
    wide = left + size[0] + right
    tall = below + size[1] + above
    figure = Figure((across * wide, down * tall))
    scale = np.tile(figure.get_size_inches(), 2)
    corners = [
        (n % across * wide + left, (down - 1 - n // across) * tall + below) for n in range(count)
    ]
    return figure, [figure.add_axes(tuple(np.r_[corner, size] / scale)) for corner in corners]


def title(axes: Axes, text: str) -> None:
    """Put a title over a panel."""
    axes.set_title(text, fontsize=10.5, y=1)


def plots(count: int) -> tuple[Figure, list[Axes]]:
    """Make panels for curves."""
    figure, panels = grid(count, 2 if count == 4 else 3, (3.5, 2.7), (0.75, 0.55, 0.2, 0.4))
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=9)
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    return figure, panels


def _log_ticks(axis: Any, low: float, high: float) -> None:
    first = math.floor(math.log10(low))
    last = math.ceil(math.log10(high))
    step = max(1, math.ceil((last - first) / 7))
    ticks: Any = [10.0**power for power in range(first // step * step, last + 1, step)]
    if high < 4 * low:
        ticks = MaxNLocator(5).tick_values(low, high)
    elif high < 100 * low:
        ticks = np.outer(ticks, [1, 2, 5]).ravel()

    def label(value: float, _: Any) -> str:
        if low >= 1e-3 and high < 1e5:
            return f"{value:g}"
        digits, _, power = f"{value:.3e}".partition("e")
        factor = digits.rstrip("0").rstrip(".")
        return ("" if factor == "1" else f"{factor}·") + "10" + str(int(power)).translate(_RAISED)

    axis.set_major_locator(FixedLocator([tick for tick in ticks if low <= tick <= high]))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(label))


def _log_range(values: Any, floor: float) -> tuple[float, float]:
    values = np.concatenate([[], *(np.asarray(part, float) for part in values)])
    values = values[np.isfinite(values) & (values > 0)]
    high = float(values.max()) if values.size else 1.0
    low = min(max(float(values.min(initial=high)), floor, high * 1e-24), high)
    room = max((high / low) ** 0.05, 1.002)
    return low / room, high * room


def finish(
    axes: Axes, heading: str, across: str = "sweep", *, floor: float = 0.0, log_x: bool = False
) -> None:
    """Give a panel of curves a logarithmic scale that stops at `floor`, and its labels."""
    limits = _log_range((line.get_ydata() for line in axes.lines), floor)
    axes.set_ylim(limits)
    axes.set_yscale("log")
    _log_ticks(axes.yaxis, *limits)
    if log_x:
        limits = _log_range((line.get_xdata() for line in axes.lines), 0)
        axes.set_xlim(limits)
        axes.set_xscale("log")
        _log_ticks(axes.xaxis, *limits)
    title(axes, heading)
    axes.set_xlabel(across, fontsize=9.5)
    axes.xaxis.set_label_coords(0.5, -0.11)
    axes.yaxis.set_label_coords(-0.2, 0.5)
    axes.grid(color="#e4e4e4", linewidth=0.6)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize=8.5, framealpha=0.85, edgecolor="none")


def _name_curves(figure: Figure) -> tuple[str, ...]:
    """Mark the lines that have a label, or a name as their id, so that a page can hide them."""
    lines = [line for axes in figure.axes for line in axes.lines]
    own = [line.get_gid() or str(line.get_label()).replace(r"\$", "$") for line in lines]
    names = tuple(name for name in dict.fromkeys(own) if not name.startswith("_"))
    for place, (line, name) in enumerate(zip(lines, own, strict=True)):
        line.set_gid(f"curve-{names.index(name)}-{place}" if name in names else None)
    return names


def saved(
    figure: Figure, name: str, caption: str, *, dpi: float = 110, vector: tuple[str, ...] = ()
) -> Picture:
    """Render a figure as PNG, and in the `vector` formats with its text kept as text."""
    files = {kind: io.BytesIO() for kind in ("png", *vector)}
    curves = _name_curves(figure) if "svg" in vector else ()
    figure.savefig(files["png"], format="png", dpi=dpi, pil_kwargs={"compress_level": 3})
    with rc_context({"svg.fonttype": "none", "pdf.fonttype": 42}):
        for kind in vector:
            undated = {"Date" if kind == "svg" else "CreationDate": None}
            figure.savefig(files[kind], format=kind, metadata=undated)
    return Picture(name, caption, {kind: file.getvalue() for kind, file in files.items()}, curves)


def legend_below(figure: Figure, lines: list[Any], names: list[str]) -> None:
    """Make room under the panels for one legend that serves them all."""
    wide, tall = figure.get_size_inches()
    extra = 0.2 + 0.22 * math.ceil(len(names) / 9)
    figure.set_size_inches(wide, tall + extra)
    for axes in figure.axes:
        left, below, width, height = axes.get_position().bounds
        shrink = tall / (tall + extra)
        axes.set_position((left, 1 - (1 - below) * shrink, width, height * shrink))
    if names:
        figure.legend(lines, names, loc="lower center", ncols=9, fontsize=9, frameon=False)
