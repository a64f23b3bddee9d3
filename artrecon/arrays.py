"""Names for the kinds of array that the packages pass to each other."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.integer[Any]]


Box = tuple[Any, Any] | None
"""Bounds for the kernels: none, two numbers, or two arrays in the system's layout."""
