"""Extreme eigenvalues of a map that can only be applied, each with an estimate of its error.

The maps here have a null space, which the start is free of. Rounding lets it in all the same, and a
Krylov space then finds it. So a Ritz value counts only if the start has a real share in it.
"""

import math
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from artrecon.arrays import Array
from artrecon.solvers.problem import norm

Map = Callable[[Array], Array]

_LEAST_SHARE = 1e-11
"""Of the start in a Ritz vector. Rounding gives about 1e-15, and a scan's slowest mode 1e-8."""

_LOOK_AGAIN = 1.2
"""The growth of the space between two looks at its Ritz values, which cost more than a step."""

_EXHAUSTED = 1e-13
"""The length of a new direction, over the first one's, at which the space holds all there is."""

_LOWEST = 6
"""Ritz values at the low end that are looked at, since the very lowest may be the null space's."""

_SYMMETRIC_GOAL = 1e-5
_GOAL = 1e-8
"""The residual over the eigenvalue at which to stop. If symmetric, the error is its square."""


class Estimate(NamedTuple):
    """An eigenvalue, and the residual of its Ritz vector: about the most that it can be off."""

    value: float
    error: float


def _ritz(diagonal: list[float], beside: list[float], places: tuple[int, int]) -> list[Estimate]:
    from scipy.linalg import eigh_tridiagonal

    values, vectors = eigh_tridiagonal(diagonal, beside[:-1], select="i", select_range=places)
    found = [Estimate(*one) for one in zip(values, beside[-1] * abs(vectors[-1]), strict=True)]
    counts = abs(vectors[0]) > _LEAST_SHARE
    return [one for one, is_real in zip(found, counts, strict=True) if is_real] or found[-1:]


def lanczos(apply: Map, start: Array, seconds: float) -> tuple[Estimate, Estimate]:
    """Return the least nonzero and the greatest eigenvalue of a positive semidefinite map."""
    deadline = time.perf_counter() + seconds
    diagonal = list[float]()
    beside = list[float]()
    before = np.zeros_like(start)
    vector = start / norm(start)
    best = Estimate(math.inf, math.inf)
    next_look = 1.0
    while True:
        image = apply(vector) - (beside[-1] if beside else 0) * before
        diagonal.append(float(np.einsum("i,i", image, vector)))
        image -= diagonal[-1] * vector
        beside.append(float(norm(image)))
        is_over = time.perf_counter() > deadline or beside[-1] <= _EXHAUSTED * abs(diagonal[0])
        if is_over or len(diagonal) >= next_look:
            next_look = _LOOK_AGAIN * len(diagonal)
            last = len(diagonal) - 1
            least = _ritz(diagonal, beside, (0, min(_LOWEST, last)))[0]
            # A value that has converged is found again and again, and is blurred while it doubles.
            is_same = abs(least.value - best.value) <= least.error + best.error
            best = best if is_same and best.error < least.error and last > _LOWEST else least
            if is_over or best.error <= _SYMMETRIC_GOAL * best.value:
                return best, _ritz(diagonal, beside, (last, last))[0]
        before = vector
        vector = image / beside[-1]


def _largest(hessenberg: Array) -> Estimate:
    from scipy.linalg import eig

    values, left, right = eig(hessenberg[:-1], left=True)
    overlaps = np.maximum(abs(np.einsum("ij,ij->j", left.conj(), right)), 1e-300)
    place = np.argmax(abs(values) * (abs(left[0]) / overlaps > _LEAST_SHARE))
    residual = abs(hessenberg[-1, -1] * right[-1, place])
    return Estimate(float(abs(values[place])), float(residual))


def arnoldi(apply: Map, start: Array, seconds: float, most: int) -> Estimate:
    """Return the spectral radius of a map, below 1, from a space of at `most` so many vectors."""
    deadline = time.perf_counter() + seconds
    basis = np.empty((most + 1, len(start)))
    basis[0] = start / norm(start)
    hessenberg = np.zeros((most + 1, most))
    next_look = 1.0
    for size in range(1, most + 1):
        image = apply(basis[size - 1])
        for _ in range(2):  # once leaves what rounding made of the cancellation
            shares = basis[:size] @ image
            image -= shares @ basis[:size]
            hessenberg[:size, size - 1] += shares
        hessenberg[size, size - 1] = length = norm(image)
        is_over = size == most or time.perf_counter() > deadline or length <= _EXHAUSTED
        if is_over or size >= next_look:
            next_look = _LOOK_AGAIN * size
            found = _largest(hessenberg[: size + 1, :size])
            if is_over or found.error <= _GOAL * (1 - found.value):
                break
        basis[size] = image / length
    return found
