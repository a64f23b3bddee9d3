"""The windows of a control: the stretches of steps in which every row comes."""

from dataclasses import dataclass

import numpy as np

from artrecon.arrays import Integers
from artrecon.kernels.windows import window_ends
from artrecon.solvers.controls import longest_gap


@dataclass(frozen=True)
class Windows:
    """How a run's indices fall into windows, as in the last section of Popa's paper.

    Attributes
    ----------
    lengths : ndarray
        Of the shortest windows, one after another from the first step.
    unfinished : int
        Steps after the last of them.
    gamma : int or None
        The least Γ with which the run was almost cyclic.
    never_chosen : ndarray
        The nonzero rows, or columns, that never came.
    trend : str
        "bounded", "growing", "too few to tell" or "never closed".
    """

    lengths: Integers
    unfinished: int
    gamma: int | None
    never_chosen: Integers
    trend: str


def _trend(lengths: Integers, unfinished: int, count: int) -> str:
    if not len(lengths):
        return "never closed"
    if max(lengths.max(), unfinished) <= 2 * count:
        return "bounded"
    if unfinished > 3 * lengths.max():
        return "growing"
    if len(lengths) < 6:
        return "too few to tell"
    third = len(lengths) // 3
    first = np.log(lengths[:third])
    last = np.log(lengths[-third:])
    doubt = np.sqrt((first.var() + last.var()) / third)
    return "growing" if last.mean() - first.mean() > max(np.log(1.5), 3 * doubt) else "bounded"


def windows_of(sequence: Integers, active: Integers) -> Windows:
    """Measure the windows of `sequence`, each of which must hold all of `active`."""
    ends = np.empty(len(sequence) // len(active) + 1, np.int64)
    count = window_ends(sequence, len(active), np.zeros(active[-1] + 1, np.int64), ends)
    lengths = np.diff(ends[:count], prepend=0)
    unfinished = len(sequence) - int(lengths.sum())
    never = active[np.bincount(sequence, minlength=active[-1] + 1)[active] == 0]
    gamma = None if len(never) else longest_gap(sequence, active)
    return Windows(lengths, unfinished, gamma, never, _trend(lengths, unfinished, len(active)))
