"""A prior for textures: shrinking the cosine transforms of small blocks, then a variation."""

from dataclasses import dataclass
from functools import cache, lru_cache, partial
from typing import ClassVar

import numpy as np

from artrecon.arrays import Array
from artrecon.kernels.priors import texture
from artrecon.kernels.simd.vectors import LANES
from artrecon.machine import in_threads
from artrecon.priors.base import Step
from artrecon.priors.canvas import Canvas
from artrecon.priors.variation import Variation, VariationStep
from artrecon.projection.systems import aligned_zeros

_FAINT_TEXTURE = 0.04
"""A coefficient's square, over the weight's, below which all are shrunk alike and not removed."""

_KEPT_LAYOUTS = 64
"""Enough for both sides of a few images, at every shift of their blocks."""


@cache
def _cosines(size: int) -> Array:
    from scipy.fft import dct

    return dct(np.eye(size), axis=0, norm="ortho")


@lru_cache(_KEPT_LAYOUTS)
def _in_whole_blocks(length: int, shift: int, size: int) -> Array:
    """The places along one side, mirrored at both ends to fill blocks that begin `shift` early."""
    return np.pad(np.arange(length), (shift, -(length + shift) % size), "symmetric")


@cache
def _across_slices(slices: int, first: int, depth: int) -> tuple[Array, Array]:
    """The cosine transform of the lanes in groups of `depth`, and which lanes hold no mean."""
    from scipy.linalg import block_diag

    edges = np.unique(np.r_[0, first:slices:depth, slices : LANES + 1])
    return block_diag(*map(_cosines, np.diff(edges))), ~np.isin(np.arange(LANES), edges)


def _shrunk_blocks(
    canvas: Canvas, x: Array, size: int, offsets: Array, shrinkage: texture.Shrinkage
) -> Array:
    """The mean of `x` with its blocks shrunk, over some offsets of the blocks."""
    basis = _cosines(size).astype(x.dtype)
    total, weight = canvas.zeros(2)
    bases = tuple(map(tuple, basis)), tuple(map(tuple, basis.T))

    def shrink(lines: Array, columns: Array) -> None:
        block = aligned_zeros((2 * size**2, *x.shape[1:]), x.dtype)
        texture.shrink_blocks(x, lines.ravel(), columns, bases, shrinkage, block, (total, weight))

    for offset in offsets % size:
        rows, columns = (
            _in_whole_blocks(length, shift, size)
            for length, shift in zip(canvas.layout, offset, strict=False)
        )
        bands = np.array_split(rows.reshape(-1, size) * canvas.layout[2], canvas.team_size)
        in_threads(partial(shrink, columns=columns), bands, len(bands))
    return np.divide(total, weight, out=total, where=weight > 0)


def shrink_texture(canvas: Canvas, weights: Array, relaxation: float, number: int) -> None:
    """Shrink the cosine transforms of 8² or 4³ blocks, at four offsets that move with `number`.

    With weight w, a coefficient c keeps the share ``p / (p + ω (1 + 6ω²) w²)``, where
    ``p = c² + 0.04 w²``. Sparse blocks count most in the mean over the offsets.
    """
    x = canvas.x
    stack = canvas.stack
    item = canvas.item
    # In units of the weight, so that no square overflows, whatever the data's scale.
    unit = np.where(weights > 0, weights, 1)
    # Long steps bring in noise that a fixed threshold would take for detail.
    limits = item(relaxation * (1 + 6 * relaxation**2) * (weights > 0)), item(_FAINT_TEXTURE)
    moved = np.array([number, number // 2])
    scaled = x / unit
    if stack is None:
        offsets = np.array([(0, 0), (2, 5), (4, 2), (6, 7)]) + moved
        out = _shrunk_blocks(canvas, scaled, 8, offsets, texture.Shrinkage(*limits, item(0)))
    else:
        depth = 4 if stack.link > 0.4 else 2
        (out,) = canvas.zeros(1)
        for half, offsets in enumerate(np.array([[(0, 0), (2, 2)], [(1, 3), (3, 1)]]) + moved):
            first = (number + half * depth // 2) % depth
            transform, is_detail = _across_slices(stack.slices, first, depth)
            along = transform.astype(x.dtype)
            shrinkage = texture.Shrinkage(*limits, item(is_detail))
            (mixed,) = canvas.zeros(1)
            texture.mix_lanes(scaled, along.T.copy(), mixed)
            texture.mix_lanes(_shrunk_blocks(canvas, mixed, 4, offsets, shrinkage), along / 2, out)
    # What lies between and after the image's rows is no part of it.
    rows, columns, stride = canvas.layout
    out *= unit
    canvas.image[:] = out[: rows * stride].reshape(rows, stride, *x.shape[1:])[:, :columns]


class BlockStep(Step):
    """Shrinks the cosine transforms of the blocks."""

    def apply(self, relaxation: float, number: int) -> None:
        shrink_texture(self.canvas, self.weights, relaxation, number)


@dataclass(frozen=True)
class Texture(Variation):
    """A variation that gives the share `texture` of its weight up to the blocks."""

    texture: float = 0.0

    steps: ClassVar[tuple[type[Step], ...]] = (BlockStep, VariationStep)

    @property
    def weight_scale(self) -> float:
        return super().weight_scale * (1 - self.texture / 2)
