"""Finding the parts of a dataset that HDF5 would fill with zeros, without a word."""

import math
from collections import Counter
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from artrecon.errors import InputError
from artrecon.formats.hdf5_links import MOST_HOPS, Links, locate

Corner = tuple[int, ...]


class Gap(NamedTuple):
    """A box of a dataset that cannot be had."""

    first: Corner
    last: Corner
    cause: str


def _between(spans: list[tuple[int, int]], shape: Corner, cause: str) -> list[Gap]:
    """The items along the first axis that none of these half-open spans holds."""
    gaps = []
    first = 0
    for start, end in [*sorted(spans), (shape[0], shape[0])]:
        if first <= (last := min(start, shape[0]) - 1):
            corners = (first, *(0 for _ in shape[1:])), (last, *(n - 1 for n in shape[1:]))
            gaps.append(Gap(*corners, f"items {first} to {last}, which {cause}"))
        first = max(first, end)
    return gaps


def _unwritten(dataset: Any) -> list[Gap]:
    """The frames that a scan stopped short of."""
    shape = dataset.shape
    chunks = dataset.chunks or dataset.shape
    counts = [-(-length // chunk) for length, chunk in zip(shape, chunks, strict=True)]
    written = dataset.id.get_num_chunks() if dataset.chunks else dataset.id.get_storage_size()
    if written >= math.prod(counts):
        return []
    starts = Counter[int]()
    if dataset.chunks:
        dataset.id.chunk_iter(lambda chunk: starts.update(chunk.chunk_offset[:1]))
    whole = [start for start, count in starts.items() if count == math.prod(counts[1:])]
    return _between([(start, start + chunks[0]) for start in whole], shape, "were never written")


def _unstored(dataset: Any, home: Path) -> list[Gap]:
    """The frames whose raw files are missing or too short."""
    gaps = []
    start = 0
    frame = dataset.nbytes // dataset.shape[0]
    for name, offset, size in dataset.external:
        path = home.parent / name
        size = min(size, dataset.nbytes - start)
        there = max(path.stat().st_size - offset, 0) if path.is_file() else 0
        if there < size:
            held = [(0, (start + there) // frame), (-(-(start + size) // frame), dataset.shape[0])]
            gaps += _between(
                held,
                dataset.shape,
                f"{path} lacks" if path.is_file() else f"are in the missing {path}",
            )
        start += size
    return gaps


def _bounds(space: Any, shape: Corner) -> tuple[Corner, Corner]:
    everything = (0,) * len(shape), tuple(length - 1 for length in shape)
    try:
        return everything if _is_all(space) else space.get_select_bounds()
    except (RuntimeError, ValueError):  # an unlimited selection
        return everything


def _is_all(space: Any) -> bool:
    return bool(space.get_select_type() == h5py.h5s.SEL_ALL)


def _spans(space: Any, shape: Corner) -> list[tuple[int, int]]:
    """What a selection holds along the first axis."""
    if space.get_select_type() == h5py.h5s.SEL_HYPERSLABS and space.is_regular_hyperslab():
        start, step, count, block = (part[0] for part in space.get_regular_hyperslab())
        if count > 1 and step > block:
            end = min(start + step * count, shape[0])
            return [(first, first + block) for first in range(start, end, step)]
    first, last = _bounds(space, shape)
    return [(first[0], last[0] + 1)]


def _carried(gap: Gap, part: tuple[Corner, Corner], box: tuple[Corner, Corner]) -> Gap | None:
    """Where a source's gap shows, if its `part` fills a `box` of the virtual dataset."""
    first = np.maximum(gap.first, part[0])
    last = np.minimum(gap.last, part[1])
    if (first > last).any():
        return None
    if not np.array_equal(np.subtract(*part), np.subtract(*box)):
        return Gap(*box, gap.cause)  # reshaped or interleaved, so it could be anywhere in the box
    shift = np.subtract(box[0], part[0])
    return Gap(tuple((first + shift).tolist()), tuple((last + shift).tolist()), gap.cause)


def _supplies(source: Any, mapping: Any) -> bool:
    """Whether a source is large enough for all that is mapped from it."""
    if _is_all(mapping.src_space):
        return bool(source.size >= mapping.vspace.get_select_npoints())
    return all(np.less(_bounds(mapping.src_space, source.shape)[1], source.shape))


def sources_and_gaps(
    links: Links, dataset: Any, home: Path, hops: int = 0
) -> tuple[list[Any], list[Gap]]:
    """Return the datasets behind one whose file is opened as `home`, and what it lacks."""
    if dataset.size == 0 or not dataset.shape or hops > MOST_HOPS:
        return [], []
    if dataset.external:
        return [], _unstored(dataset, home)
    if not dataset.is_virtual:
        return [], _unwritten(dataset)
    sources = []
    gaps = []
    mapped = []

    @cache  # a source may be mapped once for each of its frames
    def examine(file_name: str, name: str) -> tuple[Any, list[Gap]]:
        try:
            source = links.follow(links.file(locate(home, file_name)), name)
        except InputError:
            raise LookupError(f"the damaged {file_name}") from None
        holder = home if source.file == dataset.file else Path(source.file.filename)
        deeper, lacking = sources_and_gaps(links, source, holder, hops + 1)
        sources.extend([source, *deeper])
        return source, [gap._replace(cause=f"from {holder.name} {gap.cause}") for gap in lacking]

    for mapping in dataset.virtual_sources():
        space, file_name, name, part = mapping
        box = _bounds(space, dataset.shape)
        mapped += _spans(space, dataset.shape)
        if "%b" in file_name + name:
            continue  # a numbered series, whose length HDF5 takes from the files that exist
        try:
            source, lacking = examine(file_name, name)
        except LookupError as error:
            gaps.append(Gap(*box, str(error)))
            continue
        if _supplies(source, mapping):
            gaps += filter(
                None, (_carried(gap, _bounds(part, source.shape), box) for gap in lacking)
            )
        else:
            gaps.append(Gap(*box, f"more of '{name}' in {file_name} than it holds"))
    return sources, gaps + _between(mapped, dataset.shape, "no source supplies")
