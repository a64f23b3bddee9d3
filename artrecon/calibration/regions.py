"""A part of the image, named by the rows and the columns of the whole."""

from dataclasses import replace
from typing import Any

from artrecon.errors import InputError
from artrecon.geometry import Grid

Region = tuple[slice, slice]

_FORM = "region takes ROWS,COLUMNS as two ranges without a step, such as 30:70,70:130."


def checked_region(region: Any) -> Region:
    """Return two slices, or refuse what is not that."""
    parts = tuple(region) if isinstance(region, tuple | list) else ()
    if len(parts) != 2 or not all(isinstance(one, slice) for one in parts):
        raise InputError(_FORM)
    for one in parts:
        ends = [end for end in (one.start, one.stop) if end is not None]
        if one.step not in (None, 1) or not all(hasattr(end, "__index__") for end in ends):
            raise InputError(_FORM)
    return parts[0], parts[1]


def within(region: Region | None, shape: tuple[int, ...]) -> Region:
    """Return a region with its ends spelt out, or refuse one that is not inside an image."""
    spans = []
    names = "rows", "columns"
    for name, asked, count in zip(names, region or [slice(None)] * 2, shape[-2:], strict=True):
        span = range(count)[asked]
        if len(span) < 2 or any(abs(end or 0) > count for end in (asked.start, asked.stop)):
            ends = ":".join("" if end is None else str(end) for end in (asked.start, asked.stop))
            raise InputError(
                f"The region's {name}, {ends}, must be at least two of the image's, 0:{count}."
            )
        spans.append(slice(span.start, span.stop))
    return spans[0], spans[1]


def grid_of(region: Region, whole: Grid) -> Grid:
    """Return the grid of just a region's pixels."""
    rows, columns = region
    x, y = whole.centers()
    offset = (x[columns][0] + x[columns][-1]) / 2, (y[rows][0] + y[rows][-1]) / 2
    shape = *whole.shape[:-2], len(y[rows]), len(x[columns])
    return replace(whole, shape=shape, offset=(*map(float, offset), *whole.offset[2:]))
