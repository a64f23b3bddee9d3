"""Verdicts, bounds and methods for data that no solution fits."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import artrecon as ar
from artrecon.convergence.estimates import Estimates
from artrecon.convergence.tanabe import in_double
from artrecon.reports import theory
from artrecon.solvers.methods import THE_NINE
from artrecon.solvers.run import Run

PLAIN = ("kt", "ck", "ack", "mrk", "rk")


def noisy(rows, columns, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(rows, columns)), rng.normal(size=rows)


@settings(max_examples=120, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 10**6),
    rank=st.integers(1, 6),
    spare=st.tuples(st.integers(1, 6), st.integers(0, 4)),
    noise=st.sampled_from([0, 1e-3, 1]),
    method=st.sampled_from([*THE_NINE, "tark"]),
    sweeps=st.sampled_from([1, 3, 10, 30, 90]),
)
def test_no_class_is_wrong_and_no_bound_is_broken(seed, rank, spare, noise, method, sweeps):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(rank + spare[0], rank)) @ rng.normal(size=(rank, rank + spare[1]))
    b = A @ rng.normal(size=A.shape[1]) + noise * rng.normal(size=len(A))
    report = ar.convergence_report(A, b, method, sweeps=sweeps, ensemble=12)
    noise = report.constants.inconsistent_norm > 1e-6 * report.constants.data_norm
    if noise and method in PLAIN:
        assert report.classification.kind == "stalled"
    else:
        true = "sublinear" if noise and method == "tark" else "linear"
        assert report.classification.kind in (true, "too short")
    assert report.bound_holds is not False


@pytest.mark.parametrize("sweeps", [2, 20, 30, 50, 100])
def test_a_cyclic_method_stalls_at_its_fixed_point_however_long_it_runs(sweeps):
    A, b = noisy(300, 120)
    report = ar.convergence_report(A, b, "ck", sweeps=sweeps)
    end = ar.solve(A, b, "ck", sweeps=400).x
    assert report.classification.kind == "stalled"
    assert report.stall_level == pytest.approx(np.linalg.norm(end - np.linalg.lstsq(A, b)[0]))
    measured, _, advice = theory.sentences(report)
    assert f"{report.stall_level:.3g}" in measured
    assert "acek" in advice


@pytest.mark.parametrize("relaxation", [0.4, 1, 1.6])
@pytest.mark.parametrize("method", ["rk", "tark"])
def test_the_noisy_bounds_hold_for_the_mean_of_many_runs_and_are_near_it(method, relaxation):
    A, b = noisy(60, 2)
    report = ar.convergence_report(A, b, method, sweeps=8, relaxation=relaxation, ensemble=200)
    assert report.bound_holds
    assert report.bound[-1] < 3 * report.error[-1]


@pytest.mark.parametrize("steps", [1, 2, 3, 7, 8, 21])
def test_tark_is_the_mean_of_the_later_iterates_of_rk(steps):
    A, b = noisy(6, 3)
    skipped = 0 if steps < 2 else 2 ** (int(np.log2(steps)) - 1)
    walk = [ar.solve(A, b, "rk", steps=k).x for k in range(skipped + 1, steps + 1)]
    np.testing.assert_allclose(ar.solve(A, b, "tark", steps=steps).x, np.mean(walk, axis=0))


def test_tark_passes_the_horizon_of_rk():
    A, b = noisy(100, 10)
    best = np.linalg.lstsq(A, b)[0]
    rk, tark = (ar.solve(A, b, name, sweeps=500).x for name in ("rk", "tark"))
    assert np.linalg.norm(tark - best) < np.linalg.norm(rk - best) / 10


def test_tark_needs_no_matrix():
    geometry = ar.ParallelBeam(8, np.arange(0, 180, 15))
    b = np.random.default_rng(0).random(geometry.shape[0])
    stored = ar.solve(ar.system_matrix(geometry), b, "tark", sweeps=5).x
    np.testing.assert_allclose(ar.solve(ar.radon_operator(geometry), b, "tark", sweeps=5).x, stored)


def test_a_bound_that_says_nothing_confirms_nothing():
    A = ar.system_matrix(ar.ParallelBeam(8, np.arange(0, 180, 12)))
    report = ar.convergence_report(A, A @ np.arange(64.0), "mrek", sweeps=10)
    assert report.bound_holds
    assert report.bound_is_vacuous
    assert "says nothing" in theory.proved(report)
    assert "kept below" not in theory.bounds_kept([report], "methods")


@pytest.mark.parametrize("views", [9, 40])
def test_iterative_constants_match_dense_ones(views):
    A = ar.system_matrix(ar.ParallelBeam(16, np.arange(views) * 180 / views), "joseph")
    found = Estimates(in_double(A), 100).constants
    sweep = ar.tanabe_q_tilde(A)
    assert 1 - found.norm_q == pytest.approx(1 - np.linalg.norm(sweep, 2), rel=1e-6)
    radius = abs(np.linalg.eigvals(sweep)).max()
    assert 1 - found.spectral_radius_q == pytest.approx(1 - radius, rel=1e-6)
    values = np.linalg.svd(A.toarray(), compute_uv=False)
    assert found.sigma_min == pytest.approx(values[values > 1e-10].min(), rel=1e-6)


def complex_reference(A, b, method, sweeps):
    """The paper's steps, with the orders that a real system of the same norms is given."""
    m, n = A.shape
    x = np.zeros(n, complex)
    y = b.copy() if method in ("ekt", "rek", "mrek", "acek") else 0 * b
    real = Run(in_double(abs(A)), abs(b), ar.Options(method))
    real.problem.log.is_open = True
    real.advance(sweeps * m)
    rows = np.concatenate(real.problem.log.rows)
    columns = iter(np.concatenate([[], *real.problem.log.columns]).astype(int))
    for step, row in enumerate(rows):
        for _ in range({"ekt": n * (step % m == 0), "rek": 1, "acek": 1, "mrek": 1}.get(method, 0)):
            column = A[:, abs(A.conj().T @ y).argmax() if method == "mrek" else next(columns)]
            y = y - column * np.vdot(column, y) / np.vdot(column, column)
        i = abs(b - y - A @ x).argmax() if method in ("mrk", "mrek") else row
        x = x + A[i].conj() * (b[i] - y[i] - A[i] @ x) / np.vdot(A[i], A[i])
    return x, y


@pytest.mark.parametrize("method", THE_NINE)
def test_the_nine_match_a_dense_complex_reference(method):
    A, b = (one + 1j * other for one, other in zip(noisy(9, 5), noisy(9, 5, 1), strict=True))
    solution = ar.solve(A, b, method, sweeps=3)
    x, y = complex_reference(A, b, method, 3)
    np.testing.assert_allclose(solution.x, x, atol=1e-12)
    if y.any():
        np.testing.assert_allclose(solution.y, y, atol=1e-12)
        far = ar.solve(A, b, method, sweeps=400).x
        np.testing.assert_allclose(far, np.linalg.lstsq(A, b)[0], atol=1e-8)
