"""Kaczmarz steps whose row depends on the iterate. Each writes the indices that it chose."""

from typing import NamedTuple

from artrecon.arrays import Box, Floats, Integers
from artrecon.kernels.jit import helper, kernel
from artrecon.kernels.rays.pairs import Pairs, add_pairs
from artrecon.kernels.rays.rows import Rows, StoredRows, add, clamp, dot, fetch
from artrecon.kernels.rays.sweeps import project
from artrecon.kernels.simd.teams import Team, meet
from artrecon.kernels.simd.vectors import Value, like, load, store

_BATCH = 8


class Tracked(NamedTuple):
    """A system whose residual, ``target - rows @ x``, is kept current through its columns."""

    rows: StoredRows
    columns: Pairs
    x: Floats
    residual: Floats
    gain: Floats
    scale: Floats
    """What multiplies a residual before they are compared; 0 for rows to skip."""


@helper
def _score(system: Tracked, row: int) -> Value:
    return abs(load(system.residual, row)) * load(system.scale, row)


@helper
def _largest(system: Tracked) -> int:
    """The first row with the largest scaled residual."""
    best = like(system.residual, -1)
    chosen = 0
    count = len(system.residual)
    for first in range(0, count, 256):
        last = min(first + 256, count)
        # Counting vectorises where a running argmax does not, and most blocks hold no record.
        records = 0
        for row in range(first, last):
            records += _score(system, row) > best
        if records:
            for row in range(first, last):
                if _score(system, row) > best:
                    best = _score(system, row)
                    chosen = row
    return chosen


@helper
def _step(system: Tracked, row: int, box: Box) -> Value:
    """Project onto one row, and return the multiple of it that was added."""
    rows, columns, x, residual, gain, _ = system
    factor = load(residual, row) * load(gain, row)
    begin, end = fetch(rows, row)
    for entry in range(begin, end):
        column = load(rows.indices, entry)
        old = load(x, column)
        new = clamp(old + factor * load(rows.weights, entry), box, column)
        store(x, column, new)
        # Two ahead, since loading a column takes longer than adding one.
        add_pairs(columns, column, residual, old - new, load(rows.indices, min(entry + 2, end - 1)))
    return factor


@kernel
def maximal_steps(system: Tracked, box: Box, chosen: Integers) -> None:
    """Project onto the row with the largest scaled residual, again and again."""
    for step in range(len(chosen)):
        chosen[step] = _largest(system)
        _step(system, chosen[step], box)


@kernel
def maximal_extended_steps(
    system: Tracked,
    dual: Tracked,
    box: Box,
    chosen: tuple[Integers, Integers],
    factors: Floats,
    team: Team,
) -> None:
    """Alternate maximal steps on ``Aᵀy = 0`` (`dual`) and on ``Ax = b - y``.

    The first do not depend on the second, so they go a batch ahead, in a thread of their own if
    there is one. `chosen` is a pair, for the rows and for the columns; `factors` is as long.
    """
    rows, columns = chosen
    for first in range(0, len(rows), _BATCH):
        batch = range(first, min(first + _BATCH, len(rows)))
        if team.member == 0:
            for step in batch:
                columns[step] = _largest(dual)
                factors[step] = _step(dual, columns[step], None)
        meet(team)
        if team.member == team.members - 1:
            for step in batch:
                add(
                    dual.rows,
                    fetch(dual.rows, columns[step]),
                    system.residual,
                    -factors[step],
                    None,
                )
                rows[step] = _largest(system)
                _step(system, rows[step], box)


@kernel
def greedy_random_steps(
    system: Tracked, box: Box, frobenius: float, draws: Floats, chosen: Integers
) -> None:
    """Draw, by squared residual, among the rows at least half way to the largest distance.

    `frobenius` is the squared Frobenius norm, and `draws` holds a uniform number for each step.
    """
    count = len(system.residual)
    for step in range(len(chosen)):
        pick = _largest(system)
        largest = _score(system, pick) ** 2
        total = 0.0
        for row in range(count):
            total += load(system.residual, row) ** 2 * (load(system.scale, row) > 0)
        cut = min((largest + total / frobenius) / 2, largest)
        mass = 0.0
        for row in range(count):
            if _score(system, row) ** 2 >= cut:
                mass += load(system.residual, row) ** 2
        mass *= draws[step]
        for row in range(count):
            if cut > 0 and _score(system, row) ** 2 >= cut:
                mass -= load(system.residual, row) ** 2
                if mass < 0:
                    pick = row
                    break
        chosen[step] = pick
        _step(system, pick, box)


class Sampled(NamedTuple):
    """A system whose distances ``|b - <row, x>| * scale`` are computed when they are wanted."""

    rows: Rows
    x: Floats
    b: Floats
    gain: Floats
    scale: Floats


@helper
def _distance(system: Sampled, row: int) -> Value:
    product = dot(system.rows, fetch(system.rows, row), system.x)
    return abs(load(system.b, row) - product) * load(system.scale, row)


@kernel
def sampled_steps(
    system: Sampled, box: Box, pool: Integers, draws: Floats, chosen: Integers
) -> None:
    """Project onto the farthest of a few rows, drawn from `pool` without replacement.

    `draws` holds uniform numbers, ``[step, sample]``.
    """
    for step in range(len(chosen)):
        best = like(system.x, -1)
        pick = 0
        for place in range(draws.shape[1]):
            other = place + int(draws[step, place] * (len(pool) - place))
            pool[place], pool[other] = pool[other], pool[place]
            distance = _distance(system, pool[place])
            if distance > best:
                best = distance
                pick = pool[place]
        chosen[step] = pick
        project(
            system.rows, pick, system.x, load(system.b, pick), load(system.gain, pick), box, None
        )


@kernel
def quantile_steps(
    system: Sampled, box: Box, order: Integers, window: Floats, taken: int, quantile: float
) -> None:
    """Project onto each row in `order` unless it is farther than most of the recent ones.

    `window` is a ring of the latest distances, and `taken` counts the steps before this call.
    """
    rows = system.rows
    x = system.x
    for step in range(len(order)):
        row = order[step]
        span = fetch(rows, row)
        residual = load(system.b, row) - dot(rows, span, x)
        distance = abs(residual) * load(system.scale, row)
        nearer = 0
        for place in range(len(window)):
            nearer += load(window, place) < distance
        window[(taken + step) % len(window)] = distance
        if nearer <= quantile * len(window):
            add(rows, span, x, residual * load(system.gain, row), box)
