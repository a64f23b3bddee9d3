"""Priors on the square of a derivative, for smooth objects."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from artrecon.priors.base import Step
from artrecon.priors.compiled import CompiledPrior

_USUAL_WEIGHT = 5.0
"""For each order of the derivative: it smooths over about two pixels."""


class SmoothingStep(Step):
    """The exact step: the cosine transform diagonalises the Laplacian."""

    def apply(self, relaxation: float, number: int) -> None:
        from scipy.fft import dctn, idctn

        canvas = self.canvas
        orders = self.trait("order")
        weights = self.weights * relaxation
        image = canvas.image if canvas.x.ndim == 2 else canvas.image[..., None]
        stack = canvas.stack
        for lane in np.flatnonzero(orders)[: 1 if stack else None]:
            part = image[..., : stack.slices] if stack else image[..., lane]
            links = zip(part.shape, (1, 1, stack.link if stack else 0), strict=False)
            waves = (2 * link * np.sin(np.pi * np.arange(n) / (2 * n)) for n, link in links)
            laplacian = sum(np.ix_(*(wave.astype(part.dtype) ** 2 for wave in waves)))
            spectrum = dctn(part)
            spectrum /= 1 + weights.flat[lane] * laplacian ** int(orders.flat[lane])
            part[:] = idctn(spectrum, overwrite_x=True)


@dataclass(frozen=True)
class Quadratic(CompiledPrior):
    """The penalty ``½ ⟨x, (−Δ)^order x⟩``."""

    order: int = 1

    steps: ClassVar[tuple[type[Step], ...]] = (SmoothingStep,)

    def first_guess(self, noise: float) -> float:
        return _USUAL_WEIGHT**self.order
