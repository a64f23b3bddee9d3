"""Priors: a proximal step on the image after each sweep."""

from typing import Any, NamedTuple

import numpy as np

from artrecon.errors import InputError, unknown
from artrecon.kernels import priors as kernels
from artrecon.projection.systems import Array, aligned_zeros
from artrecon.solvers.problem import Problem


class Kind(NamedTuple):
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
    def relief(self) -> float:
        """About how much more weight it takes than plain total variation, to smooth as much."""
        return (1 + self.direction) * (1 + self.sharpness / 10)


PRIORS = {
    "tv": Kind(),
    "edge": Kind(direction=0.55, sharpness=5),
    "directional": Kind(direction=0.85),
    "gradient": Kind(order=1),
    "laplacian": Kind(order=2),
}

_TURN = 4
"""Sweeps in which the one-sided differences point to each corner once, so that none is favoured."""

_PASSES = 4
_FAINT_EDGE = 0.03
"""A gradient, as a share of the image's peak, below which its direction is taken for noise."""


def kind_named(name: Any) -> Kind:
    """Look a prior up, suggesting the nearest name if there is none."""
    if name not in PRIORS:
        raise unknown("prior", name, [*PRIORS, "none"])
    return PRIORS[name]


class Prior:
    """The proximal steps of one run. Each lane may have a prior and a weight of its own."""

    def __init__(self, problem: Problem, names: Any, weights: Any) -> None:
        self.x, self.image = problem.x, problem.system.image(problem.x)
        self.grid = len(self.image), self.image.strides[0] // self.image.strides[1]
        self.state: list[Array] = []
        self.applied = 0
        self.assign(names, weights)

    def _lanes(self, values: Any) -> Array:
        return np.full((1, *self.x.shape[1:]), values, self.x.dtype)

    def assign(self, names: Any, weights: Any) -> None:
        """Set the prior and the weight: one for all lanes, or a list of each."""
        if weights is None:
            raise InputError("This prior needs its weight; give prior_weight.")
        kinds = np.array([kind_named(name) for name in np.ravel(names)]).T
        self.order, self.direction, self.sharpness = (self._lanes(column) for column in kinds)
        self.weights = self._lanes(weights)
        if not self.state and not self.order.all():
            self.state = [aligned_zeros(self.x.shape, self.x.dtype) for _ in range(2)]
            self.shape = kernels.Shape(
                *(aligned_zeros(self.x.shape, self.x.dtype) for _ in range(4))
            )
            for diagonal in (self.shape.xx, self.shape.yy, self.shape.strength):
                diagonal[:] = 1

    def _reshape(self) -> None:
        """Learn the direction and steepness of the edges from the image as it stands."""
        spare = aligned_zeros(self.x.shape, self.x.dtype)
        kernels.blur(self.x, self.grid, spare)
        kernels.gradient_products(spare, self.grid, self.sharpness, self.shape)
        for product in self.shape[:3]:
            kernels.blur(product, self.grid, spare)
            kernels.blur(spare, self.grid, product)
        kernels.steer(self.shape, self.direction, _FAINT_EDGE)

    def _smooth(self, relaxation: float) -> None:
        """The cosine transform diagonalises the Laplacian, so this step is exact."""
        from scipy.fft import dctn, idctn

        lanes, size = np.flatnonzero(self.order), len(self.image)
        image = np.moveaxis(np.atleast_3d(self.image), 2, 0)
        wave = (2 * np.sin(np.pi * np.arange(size) / (2 * size))).astype(self.x.dtype) ** 2
        spectrum, laplacian = dctn(image[lanes], axes=(1, 2)), wave[:, None] + wave
        for one, lane in zip(spectrum, lanes, strict=True):
            one /= 1 + relaxation * self.weights.flat[lane] * laplacian ** int(
                self.order.flat[lane]
            )
        image[lanes] = idctn(spectrum, axes=(1, 2), overwrite_x=True)

    def apply(self, relaxation: float) -> None:
        """Take the proximal step of weight ``relaxation * weight``."""
        turn = self.applied % _TURN
        if not self.order.all():
            weights = np.where(self.order == 0, self.weights * relaxation, 0)
            kernels.shrink_variation(
                self.x, self.grid, turn, tuple(self.state), self.shape, weights, _PASSES
            )
        if self.order.any():
            self._smooth(relaxation)
        self.applied += 1
        if self.applied % _TURN == 0 and self.direction.any():
            self._reshape()
