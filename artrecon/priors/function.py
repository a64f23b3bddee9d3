"""A user's function as a prior."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from artrecon.arrays import Array
from artrecon.priors.base import Prior


@dataclass(frozen=True)
class Denoiser(Prior):
    """A function of an image and a strength. It is given one slice, unless the rays cross them."""

    denoise: Callable[[Array, float], Any]

    def __str__(self) -> str:
        return getattr(self.denoise, "__name__", type(self.denoise).__name__)

    def proximal(self, image: Array, weight: float) -> Array:
        return self.denoise(image, weight)

    @property
    def takes_volumes(self) -> bool:
        return True
