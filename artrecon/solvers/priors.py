"""Priors: a proximal step on the image after each sweep."""

from typing import Any, NamedTuple

import numpy as np

from artrecon.arrays import Array
from artrecon.errors import InputError, unknown
from artrecon.kernels import priors as kernels
from artrecon.projection.systems import aligned_zeros
from artrecon.solvers.problem import Problem


class Penalty(NamedTuple):
    """A penalty: ``½ ⟨x, (−Δ)^order x⟩`` if `order` is set, or else a total variation.

    Attributes
    ----------
    direction : float
        How much of the penalty is lifted across the image's own edges, but not along them.
    sharpness : float
        How fast it falls with the steepness of an edge, so that edges keep their contrast.
    """

    order: int = 0
    direction: float = 0.0
    sharpness: float = 0.0

    @property
    def weight_scale(self) -> float:
        """About how much more weight it takes than plain total variation, to smooth as much."""
        return (1 + self.direction) * (1 + self.sharpness / 10)


PRIORS = {
    "tv": Penalty(),
    "edge": Penalty(direction=0.55, sharpness=5),
    "directional": Penalty(direction=0.85),
    "gradient": Penalty(order=1),
    "laplacian": Penalty(order=2),
}

_TURN = 4
"""Sweeps in which the one-sided differences point to each corner once, so that none is favoured."""

_PASSES = 4
_FAINT_EDGE = 0.03
"""A gradient, as a share of the image's peak, below which its direction is taken for noise."""


def penalty_named(name: Any) -> Penalty:
    """Look a prior up, suggesting the nearest name if there is none."""
    if name not in PRIORS:
        raise unknown("prior", name, [*PRIORS, "none"])
    return PRIORS[name]


class Prior:
    """The proximal steps of one run. Each lane may have a prior and a weight of its own."""

    def __init__(self, problem: Problem, names: Any, weights: Any) -> None:
        self.x, self.image = problem.x, problem.system.image(problem.x)
        self.shape = problem.system.image_shape
        if len(self.shape) != 2:
            raise InputError(
                f"A prior needs a square image, and {problem.system.shape[1]} unknowns are not one;"
                " use tikhonov instead."
            )
        self.grid = *self.shape, self.image.strides[0] // self.image.strides[1]
        self.state: list[Array] = []
        self.applied = 0
        self.assign(names, weights)

    def _lanes(self, values: Any) -> Array:
        return np.full((1, *self.x.shape[1:]), values, self.x.dtype)

    def assign(self, names: Any, weights: Any) -> None:
        """Set the prior and the weight: one for all lanes, or a list of each."""
        if weights is None:
            raise InputError("This prior needs its weight; give prior_weight.")
        kinds = np.array([penalty_named(name) for name in np.ravel(names)]).T
        self.order, self.direction, self.sharpness = (self._lanes(column) for column in kinds)
        self.weights = self._lanes(weights)
        if not self.state and not self.order.all():
            self.state = [aligned_zeros(self.x.shape, self.x.dtype) for _ in range(2)]
            self.metric = kernels.Metric(
                *(aligned_zeros(self.x.shape, self.x.dtype) for _ in range(4))
            )
            for diagonal in (self.metric.xx, self.metric.yy, self.metric.strength):
                diagonal[:] = 1

    def _learn_edges(self) -> None:
        """Learn the direction and steepness of the edges from the image as it stands."""
        spare = aligned_zeros(self.x.shape, self.x.dtype)
        kernels.blur(self.x, self.grid, spare)
        kernels.gradient_products(spare, self.grid, self.sharpness, self.metric)
        for product in self.metric[:3]:
            kernels.blur(product, self.grid, spare)
            kernels.blur(spare, self.grid, product)
        kernels.steer(self.metric, self.direction, _FAINT_EDGE)

    def _smooth(self, relaxation: float) -> None:
        """The cosine transform diagonalises the Laplacian, so this step is exact."""
        from scipy.fft import dctn, idctn

        lanes, axes = np.flatnonzero(self.order), range(1, 1 + len(self.shape))
        image = np.moveaxis(self.image if self.x.ndim == 2 else self.image[..., None], -1, 0)
        waves = (2 * np.sin(np.pi * np.arange(n) / (2 * n)) for n in self.shape)
        laplacian = sum(np.ix_(*(wave.astype(self.x.dtype) ** 2 for wave in waves)))
        spectrum = dctn(image[lanes], axes=axes)
        for one, lane in zip(spectrum, lanes, strict=True):
            weight, order = self.weights.flat[lane], int(self.order.flat[lane])
            one /= 1 + relaxation * weight * laplacian**order
        image[lanes] = idctn(spectrum, axes=axes, overwrite_x=True)

    def apply(self, relaxation: float) -> None:
        """Take the proximal step of weight ``relaxation * weight``."""
        turn = self.applied % _TURN
        if not self.order.all():
            weights = np.where(self.order == 0, self.weights * relaxation, 0)
            kernels.shrink_variation(
                self.x,
                self.grid,
                turn,
                (self.state[0], self.state[1]),
                self.metric,
                weights,
                _PASSES,
            )
        if self.order.any():
            self._smooth(relaxation)
        self.applied += 1
        if self.applied % _TURN == 0 and self.direction.any():
            self._learn_edges()
