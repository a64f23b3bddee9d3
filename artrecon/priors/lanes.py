"""The priors of a run at work on one slice, or on sixteen side by side."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from artrecon.arrays import Array
from artrecon.priors.base import Effort, Prior, Step
from artrecon.priors.canvas import Canvas


class Lanes:
    """The proximal steps on a canvas. Each lane may have a prior and a weight of its own."""

    def __init__(
        self, canvas: Canvas, priors: Sequence[Prior], weights: Any, effort: Effort | None = None
    ) -> None:
        stays_apart = priors[0].is_compiled and not priors[0].overlap
        self.canvas = replace(canvas, stack=None) if stays_apart else canvas
        self.effort = effort or Effort()
        self.steps: dict[type[Step], Step] = {}
        self.applied = 0
        self.assign(priors, weights)

    def assign(self, priors: Sequence[Prior], weights: Any) -> None:
        """Set the prior and the weight: one for all lanes, or one for each."""
        # Priors share a kind of step, and the one that has the most kinds says in which order.
        longest_first = sorted(priors, key=lambda prior: -len(prior.steps))
        kinds = dict.fromkeys(kind for prior in longest_first for kind in prior.steps)
        self.steps = {
            kind: self.steps.get(kind) or kind(self.canvas, self.effort) for kind in kinds
        }
        for kind, step in self.steps.items():
            own = [prior if kind in prior.steps else None for prior in priors]
            is_own = self.canvas.item([prior is not None for prior in own])
            step.assign(own, self.canvas.item(weights) * is_own)

    def apply(self, relaxation: float) -> None:
        """Take the proximal step of weight ``relaxation * weight``."""
        for step in self.steps.values():
            step.apply(relaxation, self.applied)
        self.applied += 1
        for step in self.steps.values():
            step.learn(self.applied)

    def apply_afresh(self, relaxation: float, number: int, least_peak: float) -> float:
        """Take step `number` with nothing learnt from earlier ones; return the image's peak."""
        peak = self.restart(least_peak)
        for step in self.steps.values():
            step.apply(relaxation, number)
        return peak

    def restart(self, least_peak: float) -> float:
        """Forget the earlier steps and look at the image as it is; return its peak."""
        return max(step.restart(least_peak) for step in self.steps.values())

    def copy_lanes(self, sources: Array) -> None:
        """Let each lane go on from the state of the lane that `sources` names for it."""
        for step in self.steps.values():
            step.copy_lanes(sources)
