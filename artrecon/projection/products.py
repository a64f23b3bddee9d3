"""A system of which only the products are known."""

import math
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from artrecon.arrays import Array
from artrecon.errors import InputError
from artrecon.projection.systems import System

PRODUCT_METHODS = ("landweber", "sirt")


class ProductSystem(System):
    """A user's real ``LinearOperator``. Every row counts as nonzero."""

    def __init__(self, operator: Any) -> None:
        if np.dtype(operator.dtype).kind == "c":
            raise InputError("A complex system must be given as a matrix, not as a LinearOperator.")
        self.operator = operator
        self.shape = operator.shape
        self.geometry = None
        self.dtype = np.dtype(np.float32 if operator.dtype == np.float32 else np.float64)
        self.width = self.row_length = self.shape[1]
        side = math.isqrt(self.width)
        self.image_shape = (side, side) if side**2 == self.width > 1 else (self.width,)

    def rows(self) -> NoReturn:
        raise InputError("That needs the matrix's rows, which a LinearOperator hides; give those.")

    def augmented(self, slack: float) -> NoReturn:
        self.rows()

    @property
    def stored(self) -> NoReturn:
        self.rows()

    @cached_property
    def norms(self) -> Array:
        return np.ones(self.shape[0])

    @cached_property
    def magnitudes(self) -> System:
        probe = self.forward(np.random.default_rng(0).random(self.width) ** 16)
        if probe.min() < -1e-5 * np.abs(probe).max():
            raise InputError("sirt needs an operator without negative entries; use landweber.")
        return self

    def image(self, x: Array) -> Array:
        return x.reshape(*self.image_shape, *x.shape[1:])

    def forward(self, x: Array) -> Array:
        return np.array(self.operator @ x, self.dtype)

    def back(self, y: Array) -> Array:
        try:
            return np.array(self.operator.T @ y, self.dtype)
        except NotImplementedError:
            raise InputError("The LinearOperator needs its transpose; give it rmatvec.") from None
