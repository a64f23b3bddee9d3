"""The proved bounds on ``‖x^k − x*‖``, each as a function of the step k.

The notation is that of Popa's paper; the documentation explains where these depart from its text.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from artrecon.arrays import Array, Integers
from artrecon.convergence.theory import Constants, Theory
from artrecon.solvers.averaging import burn_in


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
    noise : float
        ``‖r‖`` over the nonzero rows; 0 if the data are consistent.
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
    noise: float = 0.0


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


def _horizon(inputs: BoundInputs) -> float:
    """The error below which random row steps are not proved to go."""
    share = inputs.relaxation / (2 - inputs.relaxation)
    return math.sqrt(share) * inputs.noise / inputs.constants.sigma_min


def _rk(inputs: BoundInputs) -> Bound:
    clean = _geometric(inputs, (inputs.constants.sigma_min / inputs.constants.frobenius) ** 2)
    if not (horizon := _horizon(inputs)):
        return clean
    constants = clean.constants | {"horizon": horizon}
    return Bound(lambda k: np.hypot(clean.at(k), horizon), clean.rate, constants)


def _tark(inputs: BoundInputs) -> Bound:
    gap = (inputs.constants.sigma_min / inputs.constants.frobenius) ** 2
    clean = _geometric(inputs, gap)
    horizon = _horizon(inputs)
    # The iterates forget each other at the rate 1 − ω gap, so this many count as one.
    alike = 2 / (inputs.relaxation * gap) - 1

    def at(k: Array) -> Array:
        skipped = burn_in(k)
        share = np.minimum(alike / np.maximum(k - skipped, 1), 1) * (k > 0)
        return np.hypot(clean.at(skipped), horizon * np.sqrt(share))

    if horizon:
        return Bound(at, 1.0, clean.constants | {"horizon": horizon})
    return Bound(at, clean.rate**0.25, clean.constants)  # the burn-in is a quarter at least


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
    """A method's bound, in words and as a function, with its class and where it is proved."""

    statement: str
    kind: str
    bound: Callable[[BoundInputs], Bound]
    needs_consistency: bool = True
    source: str = ""
    allows_relaxation: bool = True

    @property
    def needs_windows(self) -> bool:
        """Whether it assumes that the control gets through every index again and again."""
        return self.kind == _STAIRS


_STAIRS = "sublinear by steps, linear by windows"
_ACK = Theorem("e_k ≤ δ^⌊k/Γ⌋ e_0", _STAIRS, _ack, source="Popa, Theorem 3.4")
_KT = Theorem("e_k ≤ ‖Q̃‖^k e_0, k in sweeps", "linear", _kt, source="Popa, Theorem 3.2")


def _extended(statement: str, kind: str, bound: Any, source: str) -> Theorem:
    return Theorem(statement, kind, bound, False, source, allows_relaxation=False)


THEOREMS = {
    "kt": _KT,
    "ck": _ACK,
    "ack": _ACK,
    "mrk": Theorem(
        "e_k² ≤ (1 − ω(2−ω) σ²/(mM))^k e_0²",
        "linear",
        _mrk,
        source="Ansorge 1984; Popa, Theorem 3.3 (i)",
    ),
    "rk": Theorem(
        "E e_k² ≤ (1 − ω(2−ω) σ²/‖A‖_F²)^k e_0² + h²",
        "linear in expectation",
        _rk,
        needs_consistency=False,
        source="Strohmer and Vershynin 2009; Popa, Theorem 3.3 (ii); with noise, Zouzias and Freris"
        " 2013",
    ),
    "ekt": _extended(
        "e_k ≤ δ^k (e_0 + (k+1) ‖R‖ ‖b̂‖), k in sweeps", "linear", _ekt, "Popa, Theorem 4.1"
    ),
    "rek": _extended(
        "E e_k² ≤ (1 − σ²/‖A‖_F²)^⌊k/2⌋ (1 + 2κ²) ‖x_LS‖²",
        "linear in expectation",
        _rek,
        "Zouzias and Freris 2013; Popa, Theorem 4.2",
    ),
    "mrek": _extended(
        "e_k² ≤ (1 − σ²/(4mM)) e_{k−1}² + 3 β^k ‖b‖²/μ",
        "linear",
        _mrek,
        "Popa, Theorem 4.3, as mended in the manual",
    ),
    "acek": _extended(
        "e_{(q+1)Γ} ≤ δ e_{qΓ} + Γ φ^⌊qΓ/Δ⌋ ‖b‖/√μ", _STAIRS, _acek, "Popa, Theorem 4.4"
    ),
    # Tanabe's theorem covers any list of rows that holds them all.
    "symmetric": _KT,
    "tark": Theorem(
        "E e_k² ≤ (1 − ω(2−ω) σ²/‖A‖_F²)^B e_0² + (2‖A‖_F²/(ωσ²) − 1) h²/(k − B)",
        "in expectation linear, or with noise as 1/√k",
        _tark,
        needs_consistency=False,
        source="Epperly, Goldshlager and Webber 2024",
    ),
}
