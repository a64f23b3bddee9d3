"""Threads that share one kernel's work, and wait for each other inside it."""

import os
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic

from artrecon.arrays import Integers
from artrecon.kernels.jit import helper

_LINE = 16
"""Counters are this far apart, so that each has a cache line to itself."""

_PATIENCE = 2000


class Team(NamedTuple):
    """A thread's number, how many there are, and the meetings that each has come to."""

    member: int
    members: int
    meetings: Integers


def _counter(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.gep(data, [values[1]])


@intrinsic
def _seen(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load_atomic(_counter(context, builder, signature, values), "acquire", 8)

    return types.int64(array, index), emit


@intrinsic
def _count(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        counter = _counter(context, builder, signature, values)
        return builder.atomic_rmw("add", counter, ir.IntType(64)(1), "acq_rel")

    return types.int64(array, index), emit


@intrinsic
def _give_way(_: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        name = "SwitchToThread" if os.name == "nt" else "sched_yield"
        kind = ir.FunctionType(ir.IntType(32), [])
        builder.call(get_or_insert_function(builder.module, kind, name), [])

    return types.void(), emit


@helper
def meet(team: Team) -> None:
    """Wait until every member has come this far."""
    if team.members > 1:
        own = _count(team.meetings, team.member * _LINE)
        waited = 0
        for other in range(team.members):
            while _seen(team.meetings, other * _LINE) <= own:
                waited += 1
                if waited > _PATIENCE:
                    _give_way()


@helper
def own_share(team: Team, count: int) -> tuple[int, int]:
    """Return the first and the end of this member's part of ``range(count)``."""
    return count * team.member // team.members, count * (team.member + 1) // team.members


def in_team(members: int, work: Callable[[Team], None]) -> None:
    """Call `work` in that many threads at once."""
    meetings = np.zeros(members * _LINE, np.int64)

    def take_part(member: int) -> None:
        try:
            work(Team(member, members, meetings))
        finally:
            meetings[member * _LINE] = 2**62  # nobody waits for one that has left

    others = [threading.Thread(target=take_part, args=[n], daemon=True) for n in range(1, members)]
    for thread in others:
        thread.start()
    take_part(0)
    for thread in others:
        thread.join()
