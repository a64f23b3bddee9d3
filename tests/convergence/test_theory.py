import numpy as np
import pytest
from hypothesis import given, strategies as st

import artrecon as ar
from artrecon.convergence import theory
from tests.helpers import EXTENDED, NINE, PLAIN, beam, limit_of, random_system, scanned

systems = st.builds(
    lambda seed, m, n, rank, scale, skew: (seed, m, n, rank, 10.0**scale, skew),
    *(st.integers(*span) for span in ((0, 999), (2, 8), (2, 8), (1, 8), (-3, 3), (0, 2))),
)


def built(auto, noise):
    seed, m, n, rank, scale, skew = auto
    A, b, x0 = random_system(seed, m, n, rank, noise, scale)
    rows = np.random.default_rng(seed).lognormal(0, skew / 2, m)
    return A * rows[:, None], b * rows, x0


def projectors(A):
    return [np.eye(A.shape[1]) - np.outer(a, a) / (a @ a) for a in A]


def test_constants_match_dense_numpy(reference):
    report = ar.convergence_report(
        reference["parallel/line"][()], reference["iterates/b"][()], "ekt", sweeps=20
    )
    for name, expected in reference["theory"].attrs.items():
        assert report.constants[name] == pytest.approx(expected, abs=1e-9)
    np.testing.assert_allclose(report.limit, reference["theory/x_ls"], atol=1e-9)
    assert report.bound_holds


def test_the_fitted_rate_of_kt_meets_the_spectral_radius(reference):
    A = reference["parallel/line"][()]
    report = ar.convergence_report(A, A @ reference["theory/x_ls"][()], "kt", sweeps=3000)
    radius = reference["theory"].attrs["spectral_radius_q"]
    assert 1 - report.rate.per_sweep == pytest.approx(1 - radius, rel=0.05)
    assert report.classification.kind == "linear"


@given(systems)
def test_tanabes_matrices_describe_the_real_solver(auto):
    A, b, x0 = built(auto, 1)
    Q = ar.tanabe_q(A)
    R = ar.tanabe_r(A)
    np.testing.assert_allclose(Q, np.linalg.multi_dot(projectors(A)), atol=1e-12)
    np.testing.assert_allclose(Q + R @ A, np.eye(len(Q)), atol=1e-12)
    np.testing.assert_allclose(ar.solve(A, b, "kt", sweeps=1, x0=x0).x, Q @ x0 + R @ b, atol=1e-9)
    inverse = np.linalg.pinv(A, 1e-10)
    np.testing.assert_allclose(ar.tanabe_q_tilde(A), Q @ inverse @ A, atol=1e-10)
    phi = np.linalg.multi_dot(projectors(A.T))
    np.testing.assert_allclose(ar.tanabe_phi_tilde(A), phi @ A @ inverse, atol=1e-10)


def keeps_its_bound(method, auto):
    A, b, x0 = built(auto, 0.5 * (method in EXTENDED))
    x0 *= method != "rek"
    report = ar.convergence_report(A, b, method, sweeps=12, x0=x0, seed=auto[0], ensemble=40)
    np.testing.assert_allclose(report.limit, limit_of(A, b, x0), atol=1e-7)
    assert len(report.error) == len(report.bound) == 13
    assert np.isfinite(report.bound).all()
    by_steps = (
        report.steps is None
        or (report.steps.error <= report.steps.bound * (1 + 1e-9) + report.floor).all()
    )
    return report.bound_holds and by_steps


@pytest.mark.parametrize("method", NINE)
@given(auto=systems)
def test_no_run_exceeds_its_bound(method, auto):
    assert keeps_its_bound(method, auto)


@pytest.mark.parametrize("method", NINE)
def test_a_wrong_constant_is_caught(method, monkeypatch):
    honest = theory.Theory.__init__
    norm = theory.Sweeps.norm

    def hopeful(self, system):
        honest(self, system)
        self.constants["sigma_min"] = self.constants.frobenius * (2 if method == "mrek" else 0.99)

    monkeypatch.setattr(theory.Theory, "__init__", hopeful)
    monkeypatch.setattr(theory.Sweeps, "norm", lambda self, order: norm(self, order) / 20)
    monkeypatch.setattr(np.linalg, "cholesky", lambda matrix: None)
    assert not all(keeps_its_bound(method, (seed, 8, 8, 8, 1.0, 1)) for seed in range(3))


def test_bounds_are_the_stated_formulas():
    A, b, _ = random_system(7, 7, 5)
    s = np.linalg.svd(A)[1]
    rows = (A**2).sum(1)
    columns = (A**2).sum(0)
    e0 = np.linalg.norm(np.linalg.pinv(A) @ b)
    k = 7 * np.arange(5)
    sweeps = np.arange(5)
    q = np.linalg.norm(np.linalg.multi_dot(projectors(A)), 2)
    gap = s[-1] ** 2 / rows.sum()
    delta = max(q, np.linalg.norm(ar.tanabe_phi_tilde(A), 2))
    squares = [e0**2]
    for step in range(1, 29):
        push = 3 * (1 - s[-1] ** 2 / (5 * columns.max())) ** step * (b @ b) / rows.min()
        squares.append((1 - s[-1] ** 2 / (28 * rows.max())) * squares[-1] + push)
    expected = {
        "kt": q**sweeps * e0,
        "ck": q**sweeps * e0,
        "mrk": (1 - s[-1] ** 2 / (7 * rows.max())) ** (k / 2) * e0,
        "rk": (1 - gap) ** (k / 2) * e0,
        "ekt": delta**sweeps
        * (e0 + (sweeps + 1) * np.linalg.norm(ar.tanabe_r(A), 2) * np.linalg.norm(b)),
        "rek": np.sqrt((1 - gap) ** (k // 2) * (1 + 2 * (s[0] / s[-1]) ** 2)) * e0,
        "mrek": np.sqrt(squares)[k],
    }
    for method, bound in expected.items():
        np.testing.assert_allclose(
            ar.convergence_report(A, b, method, sweeps=4).bound, bound, 1e-10
        )


def test_the_almost_cyclic_bound_is_a_staircase_of_its_worst_window():
    A, b, _ = random_system(7, 4, 4)
    report = ar.convergence_report(A, b, "ack", control="symmetric", sweeps=14)
    each = projectors(A)
    order = [0, 1, 2, 3, 3, 2, 1, 0] * 7
    windows = [np.linalg.multi_dot([each[i] for i in order[k : k + 7]]) for k in range(0, 56, 7)]
    delta = max(np.linalg.norm(window, 2) for window in windows)
    assert report.constants.Gamma == 7
    np.testing.assert_allclose(
        report.steps.bound, report.error[0] * delta ** (report.steps.step // 7)
    )


def test_a_bound_stops_falling_where_its_windows_were_not_examined(monkeypatch):
    monkeypatch.setattr(theory, "_WINDOW_WORK", 0)
    report = ar.convergence_report(*random_system(0, 6, 5)[:2], "ack", sweeps=20)
    assert report.bound[0] > report.bound[5] == report.bound[-1]
    assert "first 2 windows" in report.notes[0]


def test_a_random_methods_error_is_the_root_mean_square_of_its_seeds():
    A, b, _ = random_system(1, 9, 5)
    errors = [
        np.linalg.norm(ar.solve(A, b, "rk", sweeps=3, seed=n).x - np.linalg.pinv(A) @ b)
        for n in range(4, 9)
    ]
    report = ar.convergence_report(A, b, "rk", sweeps=3, seed=4, ensemble=5)
    assert report.error[-1] == pytest.approx(np.sqrt(np.mean(np.square(errors))))


def test_extended_methods_show_the_inconsistent_part_being_found():
    A, b, _ = random_system(1, 9, 5, noise=1)
    r = b - A @ np.linalg.lstsq(A, b)[0]
    report = ar.convergence_report(A, b, "acek", sweeps=3)
    assert report.constants.inconsistent_norm == pytest.approx(np.linalg.norm(r))
    assert report.y_error[-1] == pytest.approx(np.linalg.norm(report.solution.y - r))
    assert report.normal_residual[-1] == pytest.approx(np.linalg.norm(A.T @ (A @ report.x - b)))


@pytest.mark.parametrize("method", PLAIN)
def test_plain_methods_stall_on_inconsistent_data(method):
    report = ar.convergence_report(*random_system(1, 12, 5, noise=1)[:2], method, sweeps=300)
    if method == "rk":
        assert report.bound_holds
        assert report.bound[-1] == pytest.approx(report.constants.horizon)
    else:
        assert np.isnan(report.bound).all()
        assert "inconsistent" in report.violations[0]
    assert report.classification.kind == "stalled"
    assert report.stall_level == pytest.approx(
        np.median(report.error[-100:]), rel=1e-9 if method in ("kt", "ck") else 0.3
    )


@pytest.mark.parametrize(
    ("options", "word"),
    [
        ({"relaxation": [1, 0.5]}, "relaxation"),
        ({"lower": 0}, "bounds"),
        ({"damping": 0.1}, "damping"),
        ({"prior": "tv", "prior_weight": 0.1}, "prior"),
        ({"method": "rek", "x0": 1}, "zero start"),
        ({"method": "sirt"}, "sirt"),
        ({"control": lambda lines: [0, 1]}, "every index"),
    ],
)
def test_no_bound_is_drawn_where_a_hypothesis_fails(options, word):
    report = ar.convergence_report(*random_system(1, 9, 4)[:2], sweeps=5, **options)
    assert (report.has_bound, report.bound_holds) == (False, None)
    assert word in " ".join(report.violations)


def test_large_systems_get_estimates_and_never_a_bound(monkeypatch):
    g = beam(10, 30, detectors=14)
    A = ar.system_matrix(g)
    b = scanned("foam", g, consistent=True, model="line")[0]
    exact = ar.convergence_report(A, b, "kt", sweeps=5)
    monkeypatch.setattr("artrecon.studies.rates.is_small", lambda shape: False)
    rough = ar.convergence_report(A, b, "kt", sweeps=5, budget=600)
    assert (rough.exact, rough.has_bound, all(rough.converged.values())) == (False, False, True)
    for name in ("norm_q", "norm_phi", "spectral_radius_q"):
        assert 1 - rough.constants[name] == pytest.approx(1 - exact.constants[name], rel=0.1)
    assert rough.constants.kappa == pytest.approx(exact.constants.kappa, rel=0.05)
    np.testing.assert_allclose(rough.error, exact.error, rtol=1e-6)
    assert not all(ar.convergence_report(A, b, "kt", sweeps=5, budget=1e-9).converged.values())


def test_the_exact_limit_includes_48_pixels_with_60_views():
    assert theory.is_small(beam(48, 60, detectors=72).shape)
