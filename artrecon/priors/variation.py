"""Total variation, plain or steered by the image's own edges."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from artrecon.arrays import Array
from artrecon.kernels.priors import edges, variation
from artrecon.kernels.simd.teams import in_team
from artrecon.kernels.simd.vectors import LANES
from artrecon.priors.base import TURN, Effort, Step
from artrecon.priors.canvas import Canvas
from artrecon.priors.compiled import CompiledPrior

_FAINT_EDGE = 0.03
"""A gradient, as a share of the image's peak, below which its direction is taken for noise."""

_WEIGHT_FOR_SHARPNESS = 10
"""The sharpness at which a prior needs twice the weight, having let go of the steep edges."""


class VariationStep(Step):
    """Ascent on the dual, with the duals and the edges that it carries from step to step."""

    def __init__(self, canvas: Canvas, effort: Effort) -> None:
        super().__init__(canvas, effort)
        self.duals = canvas.zeros(2)
        self.metric = variation.Metric(*canvas.zeros(4))
        self.depth = None
        self.least_peak = 0.0
        ones = [self.metric.xx, self.metric.yy, self.metric.strength]
        if canvas.stack is not None:
            links = canvas.stack.link * (np.arange(LANES) < canvas.stack.slices - 1)
            step = 1 / max(3, 1 + 3 * canvas.stack.link**2)
            self.depth = variation.Depth(canvas.item(links), step, *canvas.zeros(4))
            ones.append(self.depth.zz)
        for array in ones:
            array[:] = 1

    def assign(self, priors: Sequence[Any], weights: Array) -> None:
        super().assign(priors, weights)
        self.share = 1 - self.trait("texture")
        self.direction = self.trait("direction")
        self.sharpness = self.trait("sharpness")

    def apply(self, relaxation: float, number: int) -> None:
        canvas = self.canvas
        passes = self.effort.passes
        weights = self.weights * relaxation * self.share
        state = (self.duals[0], self.duals[1]), self.metric, self.depth
        given = canvas.x, canvas.layout, number % TURN, *state, weights, passes
        members = min(canvas.team_size, passes)
        in_team(members, lambda team: variation.shrink_variation(*given, team))

    def learn(self, taken: int) -> None:
        if taken % self.effort.edge_interval == 0:
            self._learn_edges()

    def restart(self, least_peak: float) -> float:
        for dual in (*self.duals, *([self.depth.dual] if self.depth else [])):
            dual[:] = 0
        self.least_peak = least_peak
        return self._learn_edges()

    def copy_lanes(self, sources: Array) -> None:
        for dual in self.duals:
            dual[:] = dual[:, sources]

    @cached_property
    def _spare(self) -> Array:
        return self.canvas.zeros(1)[0]

    def _learn_edges(self) -> float:
        """Learn the direction and steepness of the image's edges, and return its peak."""
        if not self.direction.any():
            return 0.0
        layout = self.canvas.layout
        depth = self.depth
        spare = self._spare
        edges.blur(self.canvas.x, layout, depth, spare)
        peak = float(max(spare.max(), -spare.min()))
        edges.gradient_products(spare, layout, self.sharpness, self.least_peak, self.metric, depth)
        for product in (*self.metric[:3], *(depth or ())[-3:]):
            edges.blur(product, layout, depth, spare)
            edges.blur(spare, layout, depth, product)
        edges.steer(self.metric, depth, self.direction, _FAINT_EDGE)
        return peak


@dataclass(frozen=True)
class Variation(CompiledPrior):
    """Total variation.

    Attributes
    ----------
    direction : float
        How much of the penalty is lifted across the image's own edges, but not along them.
    """

    direction: float = 0.0
    sharpness: float = 0.0

    steps: ClassVar[tuple[type[Step], ...]] = (VariationStep,)

    @property
    def weight_scale(self) -> float:
        return (1 + self.direction) * (1 + self.sharpness / _WEIGHT_FOR_SHARPNESS)
