"""Numbered files: their order, and the angles that their names may hold."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from artrecon.arrays import Array

NUMBER = re.compile(r"([-+]?\d+(?:\.\d+)?)")
_ANGLE_WORD = re.compile(r"deg|°|angle|tilt|theta", re.IGNORECASE)


def _columns(paths: list[Path]) -> list[Array]:
    """The numbers that vary among the names of one series; a dash in all is no minus sign."""
    columns = []
    for words in zip(*(NUMBER.findall(path.stem) for path in paths), strict=True):
        values = np.array(words, float)
        if len(set(values)) < len(set(words)):  # 1.1 and 1.10 are not decimals
            parts = ([*re.findall(r"\d+", word), "0"][:2] for word in words)
            columns += list(np.array(list(parts), float).T)
        else:
            columns.append(np.abs(values) if all(word[0] == "-" for word in words) else values)
    return [column for column in columns if np.ptp(column)]


def _counts_files(column: Array) -> bool:
    """Whether numbers go up by one, but for a few that are lost."""
    is_whole = (column % 1 == 0).all() and column.min() >= 0
    return bool(is_whole and len(set(column)) == len(column) > 0.8 * np.ptp(column))


class Series(NamedTuple):
    """Files in order, what that order goes by, where it skips one, and any angles in the names."""

    paths: list[Path]
    order: str
    gap: str
    angles: Array | None


def in_order(paths: list[Path]) -> Series:
    """Sort files by the number that counts them or, without one, by all of their numbers."""
    paths = sorted(paths)
    columns = _columns(paths)
    if not columns:
        return Series(paths, "by name", "", None)
    counters = [place for place, column in enumerate(columns) if _counts_files(column)]
    # Of two that both count, the later is the index, as in STEM_ANGLE_INDEX.
    counter = columns.pop(counters[-1]) if counters and len(columns) > 1 else None
    order = np.lexsort(columns[::-1]) if counter is None else np.argsort(counter)
    paths = [paths[place] for place in order]
    only = None
    angles = None
    gap = ""
    if len(columns) == 1:
        only = columns[0][order]
        is_marked = (only % 1).any() or only.min() < 0 or _ANGLE_WORD.search(paths[0].stem)
        is_angle = counter is not None or (is_marked and not _counts_files(only))
        angles = only if is_angle and np.ptp(only) >= 20 and np.abs(only).max() <= 3600 else None
    if (rising := only if counter is None else counter[order]) is not None:
        steps = np.diff(rising)
        odd = np.flatnonzero(steps > 1.9 * np.median(steps))
        gap = f"between {paths[odd[0]].name} and {paths[odd[0] + 1].name}" if len(odd) else ""
    by = "by the numbers in the names" if counter is None else "by the index in the names"
    return Series(paths, by, gap, angles)
