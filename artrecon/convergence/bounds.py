"""The nine proved bounds on ``‖x^k − x*‖``, each as a function of the step k.

The notation is that of Popa's paper; the documentation explains where these depart from its text.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from artrecon.arrays import Array, Integers
from artrecon.convergence.theory import Constants, Theory


@dataclass(frozen=True)
class BoundInputs:
    """What a bound may depend on: the system, the data, and the indices that the run used.

    Attributes
    ----------
    start : float
        The first error.
    length : int
        The steps in a sweep.
    gamma, delta : int or None
        The windows of the rows and of the columns.
    """

    theory: Theory
    constants: Constants
    start: float
    length: int
    rows: Integers
    columns: Integers
    gamma: int | None
    delta: int | None
    relaxation: float = 1.0


@dataclass(frozen=True)
class Bound:
    """A bound on the error, or for a random method on its root mean square.

    Attributes
    ----------
    at : callable
        From an array of steps to the bound after each.
    rate : float
        The factor by which it falls in a sweep, in the long run.
    printed : callable or None
        The paper's own bound, where that differs and is not proved.
    """

    at: Callable[[Array], Array]
    rate: float
    constants: dict[str, float] = field(default_factory=dict)
    printed: Callable[[Array], Array] | None = None
    notes: tuple[str, ...] = ()


def _power(gap: float, exponent: Array | float) -> Array:
    """``(1 − gap) ** exponent``, without losing a tiny gap to rounding."""
    return np.exp(np.multiply(exponent, math.log1p(-min(gap, 1 - 1e-16))))


def _geometric(inputs: BoundInputs, gap: float) -> Bound:
    """The squared error loses the share `gap` in a full step, and ω(2 − ω) of it if relaxed."""
    gap *= inputs.relaxation * (2 - inputs.relaxation)
    rate = float(_power(gap, inputs.length / 2))
    return Bound(lambda k: inputs.start * _power(gap, k / 2), rate, {"gap_per_step": gap})


def _mrk(inputs: BoundInputs) -> Bound:
    c = inputs.constants
    return _geometric(inputs, c.sigma_min**2 / (c.m * c.M))


def _rk(inputs: BoundInputs) -> Bound:
    return _geometric(inputs, (inputs.constants.sigma_min / inputs.constants.frobenius) ** 2)


def _kt(inputs: BoundInputs) -> Bound:
    delta, count = inputs.theory.rows.relaxed(inputs.relaxation).worst_window(
        inputs.rows, inputs.length
    )
    return Bound(
        lambda k: inputs.start * delta ** np.minimum(k // inputs.length, count),
        delta,
        {"delta": delta},
    )


def _partly(count: int, sequence: Integers, length: int, what: str) -> tuple[str, ...]:
    if count == len(sequence) // length:
        return ()
    return (f"Only the first {count} windows of {what} were examined; the bound falls no further.",)


def _ack(inputs: BoundInputs) -> Bound:
    gamma = inputs.gamma or len(inputs.rows) + 1
    delta, count = inputs.theory.rows.relaxed(inputs.relaxation).worst_window(inputs.rows, gamma)
    return Bound(
        lambda k: inputs.start * delta ** np.minimum(k // gamma, count),
        delta ** (inputs.length / gamma),
        {"delta": delta, "Gamma": gamma},
        notes=_partly(count, inputs.rows, gamma, "rows"),
    )


def _ekt(inputs: BoundInputs) -> Bound:
    c = inputs.constants
    delta = max(c.norm_q, c.norm_phi)
    norm_r = inputs.theory.rows.norm_r(inputs.rows[: inputs.length])

    def at(k: Array) -> Array:
        sweeps = k // inputs.length
        bound = delta**sweeps * (inputs.start + (sweeps + 1) * norm_r * c.data_norm)
        return np.where(k % inputs.length, np.nan, bound)

    return Bound(at, delta, {"delta": delta, "norm_R": norm_r})


def _rek(inputs: BoundInputs) -> Bound:
    c = inputs.constants
    gap = (c.sigma_min / c.frobenius) ** 2
    scale = math.sqrt(1 + 2 * c.kappa**2) * inputs.start
    rate = float(_power(gap, inputs.length / 4))
    return Bound(lambda k: scale * _power(gap, k // 2 / 2), rate, {"gap_per_step": gap})


def _mrek(inputs: BoundInputs) -> Bound:
    c = inputs.constants
    sigma2 = c.sigma_min**2
    push = c.consistent_norm**2 / c.mu
    # Both are distances from 1.
    alpha = sigma2 / (4 * c.m * c.M)
    beta = sigma2 / (c.n * c.M_c)
    slow, fast = sorted((alpha, beta))
    apart = (fast - slow) / (1 - slow)

    def at(k: Array) -> Array:
        # The recursion unrolled: β Σ α^(k−j) β^(j−1) is a geometric sum.
        terms = -np.expm1(k * math.log1p(-min(apart, 1 - 1e-16))) / apart if apart else k
        pushed = 3 * push * (1 - beta) * _power(slow, k - 1) * terms
        return np.sqrt(_power(alpha, k) * inputs.start**2 + np.maximum(pushed, 0))

    def printed(k: Array) -> Array:
        gap = sigma2 / (c.n * max(c.M, 1))
        return np.sqrt(_power(gap, k) * (inputs.start**2 + (1 - 1 / c.n) * push * k))

    constants = {"gap_per_step": alpha, "column_gap_per_step": beta}
    return Bound(at, float(_power(slow, inputs.length / 2)), constants, printed)


def _acek(inputs: BoundInputs) -> Bound:
    theory = inputs.theory
    c = inputs.constants
    gamma = inputs.gamma or len(inputs.rows) + 1
    window = inputs.delta or len(inputs.columns) + 1
    delta, count = theory.rows.worst_window(inputs.rows, gamma)
    phi, column_count = theory.columns.worst_window(inputs.columns, window)

    def at(k: Array) -> Array:
        starts = np.arange(k.max() // gamma + 1) * gamma
        pushes = phi ** np.minimum(starts // window, column_count) * c.consistent_norm / c.mu**0.5
        ends = [inputs.start]
        for done, push in enumerate(pushes[:-1]):
            ends.append((delta if done < count else 1) * ends[-1] + gamma * push)
        # Within a window no projection adds to the error, and each step adds at most its push.
        return np.array(ends)[k // gamma] + k % gamma * pushes[k // gamma]

    return Bound(
        at,
        max(delta ** (inputs.length / gamma), phi ** (inputs.length / window)),
        {"delta": delta, "phi": phi, "Gamma": gamma, "Delta": window},
        notes=_partly(count, inputs.rows, gamma, "rows")
        + _partly(column_count, inputs.columns, window, "columns"),
    )


@dataclass(frozen=True)
class Theorem:
    """A method's bound, in words and as a function, with the class that the paper gives it."""

    statement: str
    kind: str
    bound: Callable[[BoundInputs], Bound]
    needs_consistency: bool = True


_STAIRS = "sublinear by steps, linear by windows"
_ACK = Theorem("e_k ≤ δ^⌊k/Γ⌋ e_0", _STAIRS, _ack)

THEOREMS = {
    "kt": Theorem("e_k ≤ ‖Q̃‖^k e_0, k in sweeps", "linear", _kt),
    "ck": _ACK,
    "ack": _ACK,
    "mrk": Theorem("e_k² ≤ (1 − ω(2−ω) σ²/(mM))^k e_0²", "linear", _mrk),
    "rk": Theorem("E e_k² ≤ (1 − ω(2−ω) σ²/‖A‖_F²)^k e_0²", "linear in expectation", _rk),
    "ekt": Theorem("e_k ≤ δ^k (e_0 + (k+1) ‖R‖ ‖b̂‖), k in sweeps", "linear", _ekt, False),
    "rek": Theorem(
        "E e_k² ≤ (1 − σ²/‖A‖_F²)^⌊k/2⌋ (1 + 2κ²) ‖x_LS‖²", "linear in expectation", _rek, False
    ),
    "mrek": Theorem("e_k² ≤ (1 − σ²/(4mM)) e_{k−1}² + 3 β^k ‖b‖²/μ", "linear", _mrek, False),
    "acek": Theorem("e_{(q+1)Γ} ≤ δ e_{qΓ} + Γ φ^⌊qΓ/Δ⌋ ‖b‖/√μ", _STAIRS, _acek, False),
    # Tanabe's theorem covers any list of rows that holds them all.
    "symmetric": Theorem("e_k ≤ ‖Q̃‖^k e_0, k in sweeps", "linear", _kt),
}
