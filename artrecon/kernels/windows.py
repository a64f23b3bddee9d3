"""Cutting a sequence of indices into windows."""

from artrecon.arrays import Integers
from artrecon.kernels.jit import kernel


@kernel
def window_ends(sequence: Integers, wanted: int, seen: Integers, ends: Integers) -> int:
    """Write where each shortest stretch that holds `wanted` different indices ends.

    `seen` is zeroed scratch with one element for each index. Returns the number of stretches.
    """
    count = distinct = 0
    for step in range(len(sequence)):
        if seen[sequence[step]] <= count:
            seen[sequence[step]] = count + 1
            distinct += 1
            if distinct == wanted:
                ends[count] = step + 1
                count = count + 1
                distinct = 0
    return count
