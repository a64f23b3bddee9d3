"""What a run measured along the way."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class History(dict[str, NDArray[Any]]):
    """Arrays with one entry for each recorded sweep, by key or by attribute.

    Attributes
    ----------
    sweep : ndarray
        The sweeps recorded, from 0, which is the start.
    seconds : ndarray
        Time spent in the method itself, without the measuring.
    residual : ndarray
        ``‖b - A x‖``.
    change : ndarray
        How far x moved in that sweep; NaN at the start.
    error : ndarray
        ``‖x - truth‖``, where a truth was given.
    """

    def __getattr__(self, name: str) -> NDArray[Any]:
        if name in self:
            return self[name]
        raise AttributeError(
            f"The history has no '{name}', only {list(self)}; history=True records the residual."
        )

    @classmethod
    def from_records(cls, records: list[dict[str, Any]]) -> History:
        """Turn one dict for each sweep into one array for each key."""
        return cls({key: np.array([record[key] for record in records]) for key in records[0]})


class Trial(NamedTuple):
    """A candidate of the search, and its root-mean-square error on the held-out rays."""

    prior: str
    weight: float
    error: float
    sweeps: int


@dataclass
class Tuning:
    """What was chosen automatically.

    Attributes
    ----------
    trials : list of Trial
        Every candidate, after each round.
    notes : list of str
        The choices and their reasons, in words.
    """

    trials: list[Trial] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def joint_history(parts: list[History]) -> History:
    """Combine histories. A part that stopped early keeps its last values."""
    sweeps = np.unique(np.concatenate([part.sweep for part in parts]))
    joint = History(sweep=sweeps)
    for key in parts[0].keys() - {"sweep"}:
        # Each lane by itself, if there are any.
        each = (partial(np.interp, sweeps, part.sweep) for part in parts)
        pairs = zip(each, parts, strict=True)
        held = np.stack([np.apply_along_axis(at, 0, part[key]) for at, part in pairs])
        joint[key] = held.sum(axis=0) if key == "seconds" else np.sqrt((held**2).sum(axis=0))
    return History({key: joint[key] for key in parts[0]})
