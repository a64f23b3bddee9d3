import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.special import factorial

import artrecon as ar
from artrecon.convergence.windows import windows_of
from artrecon.solvers.controls import longest_gap

K = np.arange(200.0)
JITTER = np.random.default_rng(0).lognormal(0, 0.05, 200)


@pytest.mark.parametrize(
    ("errors", "kind", "constant"),
    [
        (3 * 0.9**K, "linear", 0.9),
        (0.9999**K, "linear", 0.9999),
        (0.5**K, "linear", 0.5),
        (0.1 ** K[:10], "linear", 0.1),
        (0.95**K * JITTER, "linear", 0.95),
        (0.97**K + 50 * 0.5**K, "linear", 0.97),
        ((K + 1) * 0.8**K, "linear", 0.8),
        (0.5**K + 1e-16 * JITTER, "linear", 0.5),
        (1 / (K + 1), "sublinear", 1),
        (1 / (K + 1) ** 3, "sublinear", 1),
        (1 / np.sqrt(K + 1), "sublinear", 1),
        (1 / np.log(K + 2), "sublinear", 1),
        (0.6 ** (K // 7), "sublinear", 0.6),
        (1 / factorial(K[:18]), "superlinear", 0),
        (1 / factorial(K[:120]), "superlinear", 0),
        (0.8 ** (K[:15] ** 2), "superlinear", 0),
        (0.5 ** (2 ** K[:7]), "order p", 1),
        (0.1 + 0.8**K, "stalled", None),
        (0.1 * JITTER + 0.8**K, "stalled", None),
        (np.ones(30), "stalled", None),
        (1.05**K, "diverging", 1.05),
        ([1, 0.5, 0.25], "too short", None),
    ],
)
def test_sequences_of_known_class(errors, kind, constant):
    found = ar.classify(errors)
    assert found.kind == kind
    assert found.constant == (None if constant is None else pytest.approx(constant, rel=0.01))


@pytest.mark.parametrize("seed", range(10))
def test_a_level_that_wanders_slowly_has_stalled(seed):
    noise = np.random.default_rng(seed).standard_normal(3049)
    wandering = np.convolve(noise, np.ones(50) / 50, "valid")
    assert ar.classify(np.exp(0.1 * wandering)).kind == "stalled"


@pytest.mark.parametrize("order", [1.618, 2, 3])
def test_the_order_and_its_constant(order):
    errors = [0.6]
    for _ in range(5):
        errors.append(0.7 * errors[-1] ** order)
    found = ar.classify(errors)
    assert (found.order, found.constant) == pytest.approx((order, 0.7))


def test_a_fit_passes_over_the_transient_and_the_floor():
    errors = 1e3 * 0.2**K + 0.75**K + 1e-15 * JITTER
    rate = ar.fit_rate(errors, steps=10, seconds=0.5)
    assert (rate.per_sweep, rate.per_step, rate.per_second) == pytest.approx(
        (0.75, 0.75**0.1, 0.75**2), 1e-3
    )
    assert rate.sweeps_per_digit == pytest.approx(np.log(0.1) / np.log(0.75), 1e-2)
    noisy = ar.fit_rate(0.95**K * JITTER)
    assert abs(noisy.per_sweep - 0.95) < 3 * noisy.uncertainty < 0.003
    assert ar.fit_rate([1, 0.1]) is None


@given(st.lists(st.integers(0, 3), min_size=4, max_size=40).filter(lambda s: len(set(s)) == 4))
def test_windows_against_counting(sequence):
    lengths = []
    seen = set()
    since = 0
    for index in sequence:
        seen = seen | {index}
        since = since + 1
        if len(seen) == 4:
            lengths = [*lengths, since]
            seen = set()
            since = 0
    found = windows_of(np.array(sequence), np.arange(4))
    assert (list(found.lengths), found.unfinished) == (lengths, since)
    gamma = next(
        g
        for g in range(4, 41)
        if all(len(set(sequence[k : k + g])) == 4 for k in range(len(sequence) - g + 1))
    )
    assert found.gamma == longest_gap(np.array(sequence), np.arange(4)) == gamma


def test_window_trends():
    expanding = np.concatenate([[0] * n + [1, 2] for n in range(1, 60)])
    assert windows_of(expanding, np.arange(3)).trend == "growing"
    assert (
        windows_of(np.random.default_rng(0).integers(9, size=9000), np.arange(9)).trend == "bounded"
    )
    stuck = windows_of(np.array([0, 2, 0, 2]), np.arange(4))
    assert (stuck.trend, list(stuck.never_chosen), stuck.gamma) == ("never closed", [1, 3], None)
