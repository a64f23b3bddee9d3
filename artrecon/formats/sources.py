"""Arrays that stay in their files until a part is wanted.

They keep none of those files open, so they can be sent to another process.
"""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np

from artrecon.arrays import Array
from artrecon.errors import InputError
from artrecon.formats.spill import Spill
from artrecon.machine import available_memory, format_bytes

Index = tuple[slice, ...]


@contextmanager
def decoding(path: Path | str, kind: str) -> Iterator[None]:
    """Turn whatever a library raises for a damaged file into one message."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except PermissionError as error:
        raise InputError(f"There is no permission to read {path}.") from error
    except FileNotFoundError as error:
        raise InputError(f"There is no file {path}; check the path.") from error
    except Exception as error:
        detail = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(
            f"{path} cannot be read as {kind}: it is truncated, corrupt or of another format"
            f" ({detail}). Copy or export it again."
        ) from error


def require_memory(what: str, count: float) -> None:
    """Refuse to hold `count` bytes at once if the machine cannot."""
    if count > 2**26 and count > available_memory():
        raise InputError(
            f"{what} would take {format_bytes(count)}, more than the"
            f" {format_bytes(available_memory())} of memory available. Check its declared shape,"
            " or use less of it."
        )


@dataclass(eq=False, kw_only=True)
class Source(ABC):
    """A named array.

    Attributes
    ----------
    attributes : dict
        What the file says about it, with text decoded.
    chunks : tuple of int or None
        The blocks that must be decoded whole to get any part of them.
    files : tuple of Path
        Every file that it is read from.
    """

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    attributes: dict[str, Any] = field(default_factory=dict)
    chunks: tuple[int, ...] | None = None
    files: tuple[Path, ...] = ()

    @abstractmethod
    def read(self, index: Index) -> Array:
        """Return a part, given one ascending slice for each axis."""

    def check(self, index: Index) -> None:  # noqa: B027
        """Raise if a part cannot be had, without reading it."""

    @property
    def size(self) -> int:
        """The number of values."""
        return math.prod(self.shape)

    @property
    def rank(self) -> int:
        """The number of axes longer than 1."""
        return sum(length > 1 for length in self.shape)

    @property
    def identity(self) -> Any:
        """Equal for two names of one array."""
        return id(self)

    def whole(self) -> Array:
        """Return all of it."""
        require_memory(self.name, self.size * self.dtype.itemsize)
        return self.read((slice(None),) * len(self.shape))


@dataclass(eq=False, kw_only=True)
class InMemory(Source):
    """An array that is already loaded."""

    array: Array

    def read(self, index: Index) -> Array:
        return self.array[index]


def in_memory(array: Any, name: str = "", **more: Any) -> InMemory:
    """Wrap an array as a `Source`."""
    array = np.asarray(array)
    return InMemory(name=name, shape=array.shape, dtype=array.dtype, array=array, **more)


@dataclass(eq=False, kw_only=True)
class Raw(Source):
    """An uncompressed array at an offset in its one file."""

    offset: int = 0
    order: Literal["C", "F"] = "C"

    def __post_init__(self) -> None:
        needed = self.offset + self.size * self.dtype.itemsize
        there = self.files[0].stat().st_size
        if there < needed:
            raise InputError(
                f"{self.files[0]} is truncated: its header declares shape {self.shape}, which is"
                f" {format_bytes(needed)}, but it has {format_bytes(there)}. Copy it again."
            )

    def read(self, index: Index) -> Array:
        way = 1 if self.order == "C" else -1
        shape = self.shape[::way]
        index = index[::way]
        # Plain reads, since the pages of a memory map count against the memory budget.
        with decoding(self.files[0], "an array"), self.files[0].open("rb", buffering=0) as file:

            def items(first: int, inner: tuple[int, ...], parts: Index) -> Array:
                wanted = range(inner[0])[parts[0]]
                each = math.prod(inner[1:])
                if len(inner) > 2 or (len(inner) == 2 and wanted.step > 1):
                    return np.stack([items(first + n * each, inner[1:], parts[1:]) for n in wanted])
                file.seek(self.offset + (first + wanted.start * each) * self.dtype.itemsize)
                block = np.fromfile(file, self.dtype, (wanted[-1] + 1 - wanted.start) * each)
                return block.reshape(-1, *inner[1:])[
                    (slice(None, None, wanted.step), *parts[1:])
                ].copy()

            block = items(0, shape or (1,), index or (slice(None),))
        return block if way == 1 else block.T


@dataclass(eq=False, kw_only=True)
class Reversed(Source):
    """Another array with its axes in the opposite order, as MATLAB sees its HDF5 files."""

    inner: Source

    def read(self, index: Index) -> Array:
        return self.inner.read(index[::-1]).T

    def check(self, index: Index) -> None:
        self.inner.check(index[::-1])


@dataclass(eq=False, kw_only=True)
class _Joined(Source):
    """The frames of several arrays, one after another: each frame's array, and its place there."""

    frames: list[tuple[Source, int | None]]

    def __post_init__(self) -> None:
        self._spill = Spill(self.shape, self.dtype)
        self._visited = set[int]()

    def _from_file(self, number: int, index: Index) -> Array:
        part, place = self.frames[number]
        return (
            part.read(index) if place is None else part.read((slice(place, place + 1), *index))[0]
        )

    def _frame(self, number: int, index: Index) -> Array:
        # A few rows of a plain file are quickly had, so it is copied only when it is wanted again.
        is_plain = isinstance(self.frames[number][0], Raw) and number not in self._visited
        self._visited.add(number)
        if is_plain or not self._spill.has_room:
            return self._from_file(number, index)
        whole = partial(self._from_file, number, (slice(None), slice(None)))
        return self._spill.part(number, index, whole)

    def read(self, index: Index) -> Array:
        return np.stack([self._frame(n, index[1:]) for n in range(self.shape[0])[index[0]]])


def joined_frames(parts: list[Source], name: str) -> Source:
    """Join images, or stacks of them, as one stack."""
    frames: list[tuple[Source, int | None]] = [
        (part, n)
        for part in parts
        for n in (range(part.shape[0]) if len(part.shape) == 3 else [None])
    ]
    image = parts[0].shape[-2:]
    files = tuple(path for part in parts for path in part.files)
    return _Joined(
        name=name,
        shape=(len(frames), *image),
        dtype=np.result_type(*{part.dtype for part in parts}),
        attributes=dict(parts[0].attributes),
        chunks=(1, *image),
        files=files,
        frames=frames,
    )


@dataclass(eq=False, kw_only=True)
class _Unrolled(Source):
    series: Source

    def read(self, index: Index) -> Array:
        views = range(self.shape[0])[index[0]]
        count = self.series.shape[1]
        parts = [np.empty((0, *self.shape[1:]), self.dtype)[(slice(None), *index[1:])]]
        for time, group in itertools.groupby(views, lambda view: view // count):
            own = [view % count for view in group]
            place = slice(time, time + 1), slice(own[0], own[-1] + 1, views.step)
            parts.append(self.series.read((*place, *index[1:]))[0])
        return np.concatenate(parts)


def unrolled(series: Source) -> Source:
    """Return ``[time, view, slice, detector]`` as one stack, whose frames follow each other."""
    times, views, *frame = series.shape
    own = {"axes": "view,slice,detector", "views_per_frame": views}
    return _Unrolled(
        name=series.name,
        shape=(times * views, *frame),
        dtype=series.dtype,
        attributes=series.attributes | own,
        chunks=series.chunks and series.chunks[1:],
        files=series.files,
        series=series,
    )
