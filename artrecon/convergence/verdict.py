"""The class of a run, from its errors together with what is known of its method and its data.

A finite stretch of errors can look like anything: a stall begins as a linear fall, and a linear
fall as a sublinear one. So a measured class stands only where the theory allows it.
"""

from typing import NamedTuple

from artrecon.convergence.rates import Classification
from artrecon.solvers.methods import Method

_ROW_BY_ROW = {"kt", "ck", "ack", "mrk", "rk", "symmetric", "uniform", "motzkin", "skm", "grk"}
"""Methods that move by each row's residual, so that no inconsistent solution can hold them."""

_NOT_LINEAR = {"cgmn", "sparse", "quantile"}
"""Methods whose sweeps no fixed factor describes."""

_TOO_SHORT = Classification("too short")


class Circumstances(NamedTuple):
    """What is known of a run beside its errors.

    Attributes
    ----------
    is_steady : bool
        Whether its steps keep their length, and nothing but the data moves it.
    has_arrived : bool
        Whether the error fell to rounding.
    """

    method: Method
    is_consistent: bool
    is_steady: bool
    has_arrived: bool


def must_stall(known: Circumstances) -> bool:
    """Say whether a run is sure to end short of the least-squares solution."""
    is_pushed = known.is_steady and not known.is_consistent and not known.has_arrived
    return is_pushed and known.method.name in _ROW_BY_ROW


def verdict(measured: Classification, known: Circumstances) -> Classification:
    """Return the measured class if it can be the true one; else what is, or "too short"."""
    method = known.method
    if must_stall(known):
        return Classification("stalled")
    if not known.is_steady:
        return measured
    if not (known.is_consistent or method.reaches_least_squares or known.has_arrived):
        return measured if measured.kind == "stalled" else _TOO_SHORT
    if method.name in _NOT_LINEAR:
        return measured
    expected = "sublinear" if method.name == "tark" and not known.is_consistent else "linear"
    return measured if measured.kind == expected else _TOO_SHORT


def way_past(method: str) -> str:
    """Name the method that is most like one that stalls, and reaches the least-squares solution."""
    twins = {"kt": "ekt", "symmetric": "ekt", "ck": "acek", "ack": "acek", "mrk": "mrek"}
    return twins.get(method, "rek")
