"""Any stored array seen as ``[view, slice, detector]``."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from artrecon.arrays import Array
from artrecon.errors import InputError
from artrecon.formats.sources import Index, Source, require_memory

ROLES = ("view", "slice", "detector")

LIMITS = {"view": 200_000, "slice": 100_000, "detector": 32_768}
MOST_RAYS = 2**31
"""Readings in one sinogram."""
MOST_READINGS = 2**42

BATCH_BYTES = 2**22


def as_slice(span: range) -> slice:
    """Return the slice that picks an ascending range."""
    return slice(span.start, span[-1] + 1, span.step)


@dataclass(frozen=True, eq=False)
class Frames:
    """Some of the frames of a stored array.

    Attributes
    ----------
    axes : tuple of str
        The role of each of the source's axes; a role that is left out has length 1.
    chosen : ndarray or None
        The frames to use, ascending; None for all.
    mirrored, upside_down : bool
        Whether to reverse the detector, and the slices.
    """

    source: Source
    axes: tuple[str, ...]
    chosen: Array | None = None
    mirrored: bool = False
    upside_down: bool = False

    def __post_init__(self) -> None:
        source = self.source
        if source.dtype.kind not in "biuf" or source.size == 0:
            raise InputError(
                f"{source.name} holds {source.dtype} of shape {source.shape}, not real readings;"
                " choose other data with --dataset."
            )
        too_long = any(self.length(role) > most for role, most in LIMITS.items())
        rays = self.length("view") * self.length("detector")
        if source.files and (too_long or rays > MOST_RAYS or source.size > MOST_READINGS):
            limits = ", ".join(f"{most:,} {role}s" for role, most in LIMITS.items())
            raise InputError(
                f"{source.name} declares the shape {source.shape}, which is beyond the limits"
                f" ({limits}, 2³¹ readings per slice, 2⁴² in all). The file is probably damaged;"
                " if not, check --axes."
            )

    def length(self, role: str) -> int:
        """Return the source's length along a role."""
        return self.source.shape[self.axes.index(role)] if role in self.axes else 1

    def chunk(self, role: str) -> int:
        """Return how many items along a role are decoded together."""
        chunks = self.source.chunks
        return chunks[self.axes.index(role)] if chunks and role in self.axes else 1

    @property
    def numbers(self) -> Array:
        """The positions of the frames in the source."""
        return np.arange(self.length("view")) if self.chosen is None else self.chosen

    @property
    def shape(self) -> tuple[int, int, int]:
        """Views, slices and detectors."""
        return len(self.numbers), self.length("slice"), self.length("detector")

    def pick(self, views: slice | Array) -> Frames:
        """Return some of these frames."""
        return replace(self, chosen=self.numbers[views])

    def _runs(self, most: int) -> Iterator[tuple[int, range]]:
        """Cut the frames into evenly spaced runs, each within one stretch of `most`."""
        numbers = self.numbers.tolist()
        first = 0
        for end in range(1, len(numbers) + 1):
            step = numbers[first + 1] - numbers[first] if end - first > 1 else 1
            if (
                end == len(numbers)
                or numbers[end] // most != numbers[first] // most
                or (end - first > 1 and numbers[end] - numbers[end - 1] != step)
            ):
                yield first, range(numbers[first], numbers[end - 1] + 1, step)
                first = end

    def _index(self, views: range, slices: range) -> Index:
        parts = {"view": as_slice(views), "slice": as_slice(slices), "detector": slice(None)}
        return tuple(parts[role] for role in self.axes)

    def batches(self, slices: Sequence[int]) -> Iterator[tuple[int, Array]]:
        """Yield ``first view, [view, slice, detector]`` in small pieces made of whole chunks."""
        spans = self._spans(slices := self._stored(slices))
        frame = sum(map(len, spans)) * self.length("detector") * self.source.dtype.itemsize
        most = max(1, BATCH_BYTES // (frame * self.chunk("view"))) * self.chunk("view")
        absent = [role for role in ROLES if role not in self.axes]
        order = [[*self.axes, *absent].index(role) for role in ROLES]
        for first, views in self._runs(most):
            blocks = [self.source.read(self._index(views, span)) for span in spans]
            blocks = [
                one.reshape(one.shape + (1,) * len(absent)).transpose(order) for one in blocks
            ]
            block = blocks[0] if len(blocks) == 1 else np.concatenate(blocks, axis=1)
            if block.shape[1] > len(slices):
                block = block[:, np.searchsorted(np.concatenate(spans), slices)]
            yield first, block[:, :: -1 if self.upside_down else 1, :: -1 if self.mirrored else 1]

    def _stored(self, slices: Sequence[int]) -> Sequence[int]:
        return (
            [self.length("slice") - 1 - one for one in slices][::-1] if self.upside_down else slices
        )

    def _spans(self, slices: Sequence[int]) -> list[range]:
        """Ranges that hold some ascending slices, such that no chunk is decoded for two."""
        steps = np.diff(slices)
        if not len(steps) or np.ptp(steps) == 0:
            return [range(slices[0], slices[-1] + 1, int(steps[0]) if len(steps) else 1)]
        runs = np.split(np.asarray(slices), np.flatnonzero(steps > self.chunk("slice")) + 1)
        return [range(run[0], run[-1] + 1) for run in runs]

    def transposed(self) -> Frames:
        """Return these frames with their rows and columns exchanged."""
        other = {"view": "view", "slice": "detector", "detector": "slice"}
        axes = tuple(other[role] for role in self.axes)
        return replace(self, axes=axes, mirrored=self.upside_down, upside_down=self.mirrored)

    def turned(self) -> Frames:
        """Return these frames after a quarter turn, which makes the last column the first row."""
        frames = self.transposed()
        return replace(frames, upside_down=not frames.upside_down)

    def read(self, slices: Sequence[int] | None = None, dtype: type = np.float32) -> Array:
        """Return ``[view, slice, detector]`` as floats, so that subtraction cannot wrap."""
        views, depth, detectors = self.shape
        slices = range(depth) if slices is None else slices
        shape = views, len(slices), detectors
        require_memory(self.source.name, np.prod(shape, dtype=float) * np.dtype(dtype).itemsize)
        out: Array = np.empty(shape, dtype)
        with np.errstate(over="ignore", invalid="ignore"):
            for first, block in self.batches(slices):
                out[first : first + len(block)] = block
        return out

    def check(self, slices: range) -> None:
        """Raise if these slices cannot all be read."""
        for _, run in self._runs(LIMITS["view"]):
            self.source.check(self._index(run, self._spans(self._stored(slices))[0]))

    def readable(self, slices: range) -> range:
        """Return all slices, or only these if some of the others cannot be read."""
        try:
            self.check(every := range(self.shape[1]))
        except InputError:
            return slices
        return every

    def mean(self, slices: Sequence[int]) -> Array:
        """Return the mean frame ``[slice, detector]``, passing over values that are not finite."""
        total, count = np.zeros((2, len(slices), self.length("detector")))
        for _, block in self.batches(slices):
            known = np.isfinite(block)
            total += block.sum(axis=0, dtype=np.float64, where=known)
            count += known.sum(axis=0)
        return np.divide(total, count, out=np.full_like(total, np.nan), where=count > 0)
