"""Transposing an image in place, by squares that fit the registers."""

from typing import Any

from artrecon.arrays import Floats
from artrecon.kernels.jit import helper, routine
from artrecon.kernels.simd.teams import Team
from artrecon.kernels.simd.vectors import RUN, load_run, store, zipped


@helper
def _shuffled(v: Any) -> Any:
    """A perfect shuffle of eight runs; three of them transpose the square."""
    return zipped(v[0], v[4]) + zipped(v[1], v[5]) + zipped(v[2], v[6]) + zipped(v[3], v[7])


@helper
def _load_square(x: Floats, at: int, stride: int) -> Any:
    return (
        load_run(x, at),
        load_run(x, at + stride),
        load_run(x, at + 2 * stride),
        load_run(x, at + 3 * stride),
        load_run(x, at + 4 * stride),
        load_run(x, at + 5 * stride),
        load_run(x, at + 6 * stride),
        load_run(x, at + 7 * stride),
    )


@helper
def _store_transposed(x: Floats, at: int, stride: int, square: Any) -> None:
    for run in _shuffled(_shuffled(_shuffled(square))):
        store(x, at, run)
        at += stride


@routine
def transpose(x: Floats, origin: int, stride: int, size: int, team: Team) -> None:
    """Transpose an image in place. It must have room for a whole number of runs each way."""
    for row in range(0, size, RUN):
        if row // (2 * RUN) % team.members != team.member:
            continue
        for column in range(row, size, RUN):
            here = origin + row * stride + column
            there = origin + column * stride + row
            first = _load_square(x, here, stride)
            second = _load_square(x, there, stride)
            _store_transposed(x, there, stride, first)
            _store_transposed(x, here, stride, second)
