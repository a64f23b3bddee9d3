"""Runs of neighbouring rays, whose steps are a projection, a recurrence and a back-projection.

A ray shares pixels only with the next few of its run, so ``c_d = gain_d (b_d − ⟨A_d, x⟩ −
Σ_m ⟨A_d, A_{d−m}⟩ c_{d−m})`` is exact, with x as it was before the run.
"""

from artrecon.arrays import Floats, Integers
from artrecon.kernels.jit import helper, kernel


@kernel
def split_runs(order: Integers, spacing: int, period: int, kinds: Integers, runs: Integers) -> int:
    """Write ``first row, count, ±1`` for each run of rays in `order` that are `spacing` apart.

    A run stays among one `period` of rays, such as a view, and among rays of one kind. Those of
    kind 0 go alone. Returns the number of runs, or -1 if they do not fit.
    """
    count = 0
    begin = 0
    while begin < len(order):
        if count == len(runs):
            return -1
        row = order[begin]
        end = begin + 1
        way = 1 if end == len(order) or order[end] > row else -1
        low = row - row % period
        while (
            end < len(order)
            and order[end] == order[end - 1] + way * spacing
            and low <= order[end] < low + period
            and 0 < kinds[row] == kinds[order[end]]
        ):
            end += 1
        runs[count, 0] = row
        runs[count, 1] = end - begin
        runs[count, 2] = way
        count = count + 1
        begin = end
    return count


@helper
def recur(
    values: Floats,
    lengths: Floats,
    places: tuple[int, int, int],
    rows: tuple[int, int],
    b: Floats,
    gain: Floats,
    overlaps: Floats,
) -> None:
    """Turn a run's projections, ``values * lengths``, into its steps, ``values / lengths``.

    `places` are the first, the step and the count in `values`; `rows` the first and the step in
    the system. ``overlaps[row, m]`` is a row's product with the one ``m + 1`` steps above it.
    """
    first, way, count = places
    for taken in range(count):
        row = rows[0] + taken * rows[1]
        at = first + taken * way
        residual = b[row] - values[at] * lengths[at]
        for back in range(min(taken, overlaps.shape[1]), 0, -1):
            lower = row - back * rows[1] if rows[1] > 0 else row
            residual -= overlaps[lower, back - 1] * values[at - back * way]
        values[at] = residual * gain[row]
    for at in range(first, first + count * way, way):
        values[at] *= lengths[at]
