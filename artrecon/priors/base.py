"""What a prior is: a proximal step, a first guess at its weight, and the overlap that it needs."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from artrecon.arrays import Array
from artrecon.errors import InputError, real_array
from artrecon.priors.canvas import Canvas

TURN = 4
"""Sweeps in which the one-sided differences point to each corner once, so that none is favoured."""


class Effort(NamedTuple):
    """The passes that solve an iterative step, and the steps between two looks at the edges."""

    passes: int = 4
    edge_interval: int = TURN


class Step(ABC):
    """One operation of a prior, on all lanes of a canvas, with whatever it keeps between sweeps."""

    def __init__(self, canvas: Canvas, effort: Effort) -> None:
        self.canvas = canvas
        self.effort = effort

    def assign(self, priors: Sequence[Any], weights: Array) -> None:
        """Take each lane's prior and weight. A lane that is not this step's has None and 0."""
        self.priors = priors
        self.weights = weights

    def trait(self, name: str) -> Array:
        """Return an attribute of each lane's prior as an item of the canvas, or else 0."""
        return self.canvas.item([getattr(prior, name, 0) for prior in self.priors])

    @abstractmethod
    def apply(self, relaxation: float, number: int) -> None:
        """Take step `number`, counted from 0, with the weights times `relaxation`."""

    def learn(self, taken: int) -> None:  # noqa: B027
        """Look at the image after so many steps, for the sake of the next ones."""

    def restart(self, least_peak: float) -> float:
        """Forget the earlier steps, for a new image. Return its peak, if the step looked for it."""
        return 0.0

    def copy_lanes(self, sources: Array) -> None:  # noqa: B027
        """Let each lane go on from the state of the lane that `sources` names for it."""


class ProximalStep(Step):
    """Calls each lane's `Prior.proximal`."""

    def apply(self, relaxation: float, number: int) -> None:
        slices = self.canvas.slices
        stack = self.canvas.stack
        weights = relaxation * self.weights.ravel()
        if self.priors[0].overlap:
            self.priors[0].step_in_place(slices[: stack.slices if stack else 1], weights[0])
            return
        for lane in range(stack.slices if stack else len(slices)):
            self.priors[lane % len(self.priors)].step_in_place(slices[lane], weights[lane])


class Prior(ABC):
    """What is known of an image beforehand. Derive from it, and give an instance as ``prior``.

    Attributes
    ----------
    overlap : int
        The slices on each side of a slab that are solved with it, and then dropped; at most 7.
        With 0, each slice is smoothed alone.
    order : int
        Set if the penalty is the square of this derivative. Its weight is then a pure number, and
        otherwise it has the unit of the image.
    weight_scale : float
        About how much more weight it takes than total variation, to smooth as much.
    sharpness : float
        How fast the penalty falls with the steepness of an edge, so that edges keep their contrast.
    texture : float
        The share of the weight that goes to sparing repeated patterns.
    """

    overlap: int = 0
    order: int = 0
    sharpness: float = 0.0
    texture: float = 0.0

    steps: ClassVar[tuple[type[Step], ...]] = (ProximalStep,)
    """What carries `proximal` out on a canvas, in this order."""

    def __str__(self) -> str:
        return type(self).__name__

    @abstractmethod
    def proximal(self, image: Array, weight: float) -> Array:
        """Return the x that minimises ``½ ‖x − image‖² + weight · penalty(x)``, or any denoising.

        Parameters
        ----------
        image : ndarray
            ``[row, column]``; or ``[slice, row, column]`` if `overlap` is not 0.
        weight : float
            The prior's weight times the sweep's relaxation.
        """

    @property
    def weight_scale(self) -> float:
        return 1.0

    def first_guess(self, noise: float) -> float:
        """Return the weight to search around, given the noise that a sweep puts into a pixel."""
        return noise * self.weight_scale / 2

    @property
    def is_compiled(self) -> bool:
        """Whether its steps take all lanes at once, so that sixteen cost little more than one."""
        return ProximalStep not in self.steps

    @property
    def takes_volumes(self) -> bool:
        """Whether `proximal` is given all slices at once, where the rays cross them."""
        return self.overlap > 0

    def step_in_place(self, image: Array, weight: float) -> None:
        """Replace an image by what `proximal` makes of it."""
        answer = real_array(self.proximal(np.array(image), float(weight)), "The prior")
        if answer.shape != image.shape:
            raise InputError(
                f"The prior must return an image of shape {image.shape}, not {answer.shape}."
            )
        image[:] = answer
