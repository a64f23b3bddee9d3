"""Controls: which row, or column, is next.

A control is a function of `Lines` that returns the next indices. It is called again when they are
used up, so it may return a whole sweep or, to react to the iterate, a single index.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from artrecon.arrays import Integers
from artrecon.errors import InputError, unknown
from artrecon.geometry import Geometry
from artrecon.machine import cache_blocks


@dataclass(frozen=True)
class Lines:
    """What a control knows of the rows, or the columns, that it chooses from.

    Attributes
    ----------
    active : ndarray
        The indices of the nonzero ones, ascending.
    norms : ndarray
        The squared norm of each, zero ones included.
    rng : numpy.random.Generator
        Seeded by the run's seed.
    geometry : Geometry or None
        The scan, if these are its rays.
    iterate : callable
        Returns a copy of the current x.
    """

    active: Integers
    norms: NDArray[np.float64]
    rng: np.random.Generator
    geometry: Geometry | None
    iterate: Callable[[], NDArray[Any]]


Control = Callable[[Lines], ArrayLike]


def _by_views(lines: Lines, geometry: Geometry, views: Integers) -> Integers:
    """The nonzero rays of these views, each in its geometry's own order."""
    norms = lines.norms.reshape(geometry.views, -1)
    within = geometry.order_in_view()
    within = np.arange(norms.shape[1]) if within is None else within
    rays = np.empty_like(lines.active)
    count = 0
    for block in cache_blocks(len(views), len(within)):
        few = views[block]
        own = (few[:, None] * len(within) + within)[norms[few][:, within] > 0]
        rays[count : count + len(own)] = own
        count = count + len(own)
    return rays


def cyclic(lines: Lines) -> Integers:
    """First to last; on a cone's upright detector, each view column by column."""
    if lines.geometry is None or lines.geometry.order_in_view() is None:
        return lines.active
    return _by_views(lines, lines.geometry, np.arange(lines.geometry.views))


def reverse(lines: Lines) -> Integers:
    """Last to first, the order in which Tanabe's product of projections acts."""
    return cyclic(lines)[::-1]


def symmetric(lines: Lines) -> Integers:
    """Down and back up; the window is 2m - 1."""
    return np.concatenate([cyclic(lines), reverse(lines)])


def reshuffled(lines: Lines) -> Integers:
    """A new random order each sweep; the window is 2m - 1."""
    return lines.rng.permutation(lines.active)


def golden(lines: Lines) -> Integers:
    """Each view a golden angle from the last, so nearly orthogonal to the recent ones."""
    if lines.geometry is None:
        return lines.active[golden_ranks(len(lines.active))]
    return _by_views(lines, lines.geometry, golden_views(lines.geometry))


def weighted(lines: Lines) -> Integers:
    """Independent draws, in proportion to the squared norm."""
    norms = lines.norms[lines.active]
    # The counts of m draws, in a random order, are m draws; and this way needs no searching.
    counts = lines.rng.multinomial(len(norms), norms / norms.sum())
    return lines.rng.permutation(np.repeat(lines.active, counts))


def uniform(lines: Lines) -> Integers:
    """Independent draws, all equally likely."""
    return lines.rng.choice(lines.active, len(lines.active))


CONTROLS: dict[str, Control] = {
    control.__name__: control
    for control in (cyclic, reverse, symmetric, reshuffled, golden, weighted, uniform)
}


_FIXED = ("cyclic", "reverse", "symmetric", "golden")
_SWEEPS_IN_WINDOW = {"cyclic": 1, "reverse": 1, "golden": 1, "symmetric": 2, "reshuffled": 2}


def golden_ranks(count: int) -> Integers:
    """Return the permutation of ``range(count)`` that strides by the golden section."""
    return np.argsort(np.argsort(np.arange(count) * (5**0.5 - 1) / 2 % 1))


def golden_views(geometry: Geometry) -> Integers:
    """Return the views in golden-angle order, whatever order they were measured in."""
    directions = np.round(geometry.angles % geometry.period, 3) % geometry.period
    return np.argsort(directions, kind="stable")[golden_ranks(geometry.views)]


def longest_gap(sequence: Integers, active: Integers) -> int:
    """Return the least Γ such that any Γ consecutive steps of `sequence` hold all of `active`.

    It is one more than the length of the sequence if an index never comes.
    """
    if not np.isin(active, sequence).all():
        return len(sequence) + 1
    steps = np.argsort(sequence, kind="stable")
    same = np.diff(sequence[steps]) == 0
    firsts = steps[np.r_[True, ~same]]
    lasts = steps[np.r_[~same, True]]
    between = np.diff(steps)[same].max(initial=0)
    return int(max(between, firsts.max() + 1, len(sequence) - lasts.min()))


class Order:
    """The endless sequence of indices that a control gives, with zero rows left out.

    Parameters
    ----------
    control : str, callable or array_like
        A name in `CONTROLS`, a control, or a list of indices to repeat.
    lines : Lines
        What to choose from.
    note : callable
        Is told the indices as they are taken.

    Attributes
    ----------
    window : int or None
        Γ, if the control has one by design.
    is_by_views : bool
        Whether it is one of the fixed orders, which take a scan's rays view by view.
    """

    def __init__(self, control: Any, lines: Lines, note: Callable[[Integers], None]) -> None:
        self.lines = lines
        self.note = note
        self.window = None
        self.is_by_views = isinstance(control, str) and control in _FIXED
        if isinstance(control, str):
            if control not in CONTROLS:
                raise unknown("control", control, CONTROLS)
            count = len(lines.active)
            self.window = {1: count, 2: 2 * count - 1}.get(_SWEEPS_IN_WINDOW.get(control, 0))
            self._next: Callable[[], Integers] = lambda: np.ascontiguousarray(
                CONTROLS[control](lines), lines.active.dtype
            )
            if self.is_by_views:
                self._next = cache(self._next)
        elif callable(control):
            self._next = lambda: self._checked(control(lines))
        else:
            sequence = self._checked(control)
            self.window = longest_gap(np.tile(sequence, 2), lines.active)
            if self.window > len(sequence):
                missing = np.setdiff1d(lines.active, sequence)
                raise InputError(
                    f"The control is not almost cyclic: it never chooses {len(missing)} of the"
                    f" indices, the first being {missing[0]}. Every nonzero row (or column) must"
                    " appear, counted from 0."
                )
            self._next = lambda: sequence
        self._ahead: Integers = np.empty(0, np.int64)

    def _checked(self, chosen: Any) -> Integers:
        indices = np.ravel(chosen)
        count = len(self.lines.norms)
        if indices.dtype.kind not in "iuf" or (indices % 1 != 0).any():
            raise InputError("A control must give whole numbers: indices of rows or columns.")
        outside = indices[(indices < 0) | (indices >= count)]
        if len(outside):
            raise InputError(
                f"The control chose {outside[0]:g}; indices run from 0 to {count - 1}."
            )
        indices = indices.astype(np.int64)
        indices = indices[self.lines.norms[indices] > 0]
        if not len(indices):
            raise InputError("The control chose no nonzero row or column; see Lines.active.")
        return indices

    def ahead(self) -> int:
        """Return how many indices are ready, asking the control for more if none are."""
        if not len(self._ahead):
            self._ahead = self._next()
        return len(self._ahead)

    def pieces(self, count: int) -> Iterator[Integers]:
        """Yield the next `count` indices, asking the control only when the last are done with."""
        while count:
            size = min(count, self.ahead())
            piece = self._ahead[:size]
            self._ahead = self._ahead[size:]
            count -= size
            self.note(piece)
            yield piece
