"""The proximal steps that priors are made of, on one slice or on sixteen side by side."""

from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from artrecon.arrays import Array
from artrecon.kernels import priors, texture
from artrecon.kernels.teams import in_team
from artrecon.kernels.vectors import LANES
from artrecon.machine import in_threads
from artrecon.projection.systems import Stack, aligned_zeros

TURN = 4
"""Sweeps in which the one-sided differences point to each corner once, so that none is favoured."""

_FAINT_EDGE = 0.03
"""A gradient, as a share of the image's peak, below which its direction is taken for noise."""

_FAINT_TEXTURE = 0.04
"""A coefficient's square, over the weight's, below which all are shrunk alike and not removed."""


@dataclass(frozen=True)
class Canvas:
    """The unknowns `x`, a view of them as an `image`, and how any lanes are joined as slices."""

    x: Array
    image: Array
    stack: Stack | None
    threads: int = 1

    @property
    def grid(self) -> priors.Grid:
        """The layout, for the kernels."""
        rows, columns = self.image.shape[:2]
        return rows, columns, self.image.strides[0] // self.image.strides[1]

    @property
    def team_size(self) -> int:
        """The threads that are worth starting for a pass over it."""
        return min(self.threads, 1 + self.x.size // 100_000, 1 + len(self.image) // 64)

    def zeros(self, count: int) -> list[Array]:
        """Return arrays that are laid out like `x`."""
        return [aligned_zeros(self.x.shape, self.x.dtype) for _ in range(count)]

    def item(self, values: Any) -> Array:
        """Return a number, or one for each lane, as an array of one item."""
        return np.full((1, *self.x.shape[1:]), values, self.x.dtype)


class Variation:
    """Total variation, with the duals and the edges that it carries from step to step."""

    def __init__(self, canvas: Canvas) -> None:
        self.canvas = canvas
        self.duals = canvas.zeros(2)
        self.metric = priors.Metric(*canvas.zeros(4))
        self.depth = None
        self.peak = 0.0
        ones = [self.metric.xx, self.metric.yy, self.metric.strength]
        if canvas.stack is not None:
            links = canvas.stack.link * (np.arange(LANES) < canvas.stack.slices - 1)
            step = 1 / max(3, 1 + 3 * canvas.stack.link**2)
            self.depth = priors.Depth(canvas.item(links), step, *canvas.zeros(4))
            ones.append(self.depth.zz)
        for array in ones:
            array[:] = 1

    def apply(self, weights: Array, turn: int, passes: int) -> None:
        """Take the step, by so many passes of ascent on the dual."""
        x = self.canvas.x
        grid = self.canvas.grid
        duals = (self.duals[0], self.duals[1])
        given = x, grid, turn, duals, self.metric, self.depth, weights, passes
        members = min(self.canvas.team_size, passes)
        in_team(members, lambda team: priors.shrink_variation(*given, team))

    def forget(self) -> None:
        """Start the next step's ascent from nothing."""
        for dual in (*self.duals, *([self.depth.dual] if self.depth else [])):
            dual[:] = 0

    @cached_property
    def _spare(self) -> Array:
        return self.canvas.zeros(1)[0]

    def learn_edges(self, direction: Array, sharpness: Array, least_peak: float = 0.0) -> None:
        """Learn the direction and steepness of the edges from the image as it stands."""
        grid = self.canvas.grid
        depth = self.depth
        spare = self._spare
        priors.blur(self.canvas.x, grid, depth, spare)
        self.peak = float(max(spare.max(), -spare.min()))
        priors.gradient_products(spare, grid, sharpness, least_peak, self.metric, depth)
        for product in (*self.metric[:3], *(depth or ())[-3:]):
            priors.blur(product, grid, depth, spare)
            priors.blur(spare, grid, depth, product)
        priors.steer(self.metric, depth, direction, _FAINT_EDGE)


def smooth(canvas: Canvas, orders: Array, weights: Array) -> None:
    """Take a quadratic prior's step, exactly: the cosine transform diagonalises the Laplacian."""
    from scipy.fft import dctn, idctn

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


@cache
def _cosines(size: int) -> Array:
    from scipy.fft import dct

    return dct(np.eye(size), axis=0, norm="ortho")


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
            np.pad(np.arange(length), (shift, -(length + shift) % size), "symmetric")
            for length, shift in zip(canvas.grid, offset, strict=False)
        )
        bands = np.array_split(rows.reshape(-1, size) * canvas.grid[2], canvas.team_size)
        in_threads(partial(shrink, columns=columns), bands, len(bands))
    return np.divide(total, weight, out=total, where=weight > 0)


def shrink_texture(canvas: Canvas, weights: Array, relaxation: float, number: int) -> None:
    """Shrink the cosine transforms of 8² or 4³ blocks, at four offsets that move with `number`."""
    from scipy.linalg import block_diag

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
            edges = np.unique(np.r_[0, first : stack.slices : depth, stack.slices : LANES + 1])
            along = block_diag(*map(_cosines, np.diff(edges))).astype(x.dtype)
            shrinkage = texture.Shrinkage(*limits, item(~np.isin(np.arange(LANES), edges)))
            (mixed,) = canvas.zeros(1)
            texture.mix_lanes(scaled, along.T.copy(), mixed)
            texture.mix_lanes(_shrunk_blocks(canvas, mixed, 4, offsets, shrinkage), along / 2, out)
    # What lies between and after the image's rows is no part of it.
    rows, columns, stride = canvas.grid
    out *= unit
    canvas.image[:] = out[: rows * stride].reshape(rows, stride, *x.shape[1:])[:, :columns]
