"""The methods beyond the paper's nine, each against its own definition."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import linprog, nnls
from scipy.sparse.linalg import cg

import artrecon as ar
from tests.helpers import beam, limit_of, psnr, random_system, relative, scanned
from tests.solvers.test_the_nine import indices_used


@pytest.fixture
def system():
    A, b, _ = random_system(6, 12, 8)
    scales = np.linspace(0.3, 3, 12)
    return A * scales[:, None], b * scales


def projected(A, b, x, i):
    return x + (b[i] - A[i] @ x) / (A[i] @ A[i]) * A[i]


def distances(A, b, x):
    return abs(b - A @ x) / np.linalg.norm(A, axis=1)


def test_uniform_draws_ignore_the_norms(system):
    assert stats.chisquare(np.bincount(indices_used(*system, "uniform", 12_000)[0])).pvalue > 0.001


@pytest.mark.parametrize("options", [{"method": "motzkin"}, {"method": "skm", "sample": 12}])
def test_motzkin_takes_the_farthest_hyperplane(system, options):
    x = np.zeros(8)
    for _ in range(20):
        x = projected(*system, x, distances(*system, x).argmax())
    np.testing.assert_allclose(ar.solve(*system, steps=20, **options).x, x, atol=1e-12)


def test_sampled_motzkin_takes_the_farthest_of_a_uniform_sample():
    firsts = [
        indices_used(np.eye(5), np.arange(1.0, 6), "skm", 1, sample=2, seed=n)[0][0]
        for n in range(600)
    ]
    # Row i wins in the i of the 10 pairs where the other row is nearer.
    counts = np.bincount(firsts)
    assert counts[0] == 0
    assert stats.chisquare(counts[1:], 60 * np.arange(1, 5)).pvalue > 0.001


def test_greedy_randomised_draws_from_bai_and_wus_set(system):
    A, b = system
    x = np.zeros(8)
    greedy = 0
    for i in indices_used(A, b, "grk", 40)[0]:
        far = distances(A, b, x) ** 2
        assert far[i] >= (far.max() + ((b - A @ x) ** 2).sum() / (A**2).sum()) / 2 * (1 - 1e-9)
        x = projected(A, b, x, i)
        greedy = greedy + (i == far.argmax())
    assert greedy < 40
    np.testing.assert_allclose(ar.solve(A, b, "grk", steps=40).x, x, atol=1e-12)


def test_quantile_ignores_corrupted_rows():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((500, 20))
    x = rng.standard_normal(20)
    b = A @ x + 30 * (np.arange(500) % 50 == 0)
    assert relative(ar.solve(A, b, "quantile", sweeps=30).x, x) < 1e-8
    trusting = ar.solve(A, b, "quantile", quantile=1, sweeps=3).x
    np.testing.assert_allclose(trusting, ar.solve(A, b, "rk", sweeps=3).x)


def test_quantile_clearly_beats_rk_on_a_scan_with_corrupted_rays():
    g = beam(64, 120)
    sinogram, truth = scanned("shepp-logan", g, "outliers:0.02")
    ours, plain = (
        psnr(ar.reconstruct(sinogram, g, m, sweeps=20).image, truth) for m in ("quantile", "rk")
    )
    assert ours > max(plain + 10, 20)


def test_sparse_kaczmarz_solves_basis_pursuit():
    rng = np.random.default_rng(1)
    A = rng.standard_normal((20, 50))
    b = A[:, [3, 17, 30]] @ [1.0, -2.0, 1.5]
    parts = linprog(np.ones(100), A_eq=np.hstack([A, -A]), b_eq=b).x
    x = ar.solve(A, b, "sparse", threshold=10, sweeps=3000).x
    np.testing.assert_allclose(x, parts[:50] - parts[50:], atol=1e-6)


def test_cgmn_is_conjugate_gradients_on_the_symmetric_sweep(system):
    A, b = system

    def sweep(x, data):
        for i in [*range(12), *range(11, -1, -1)]:
            x = projected(A, data, x, i)
        return x

    operator = np.eye(8) - np.column_stack([sweep(unit, 0 * b) for unit in np.eye(8)])
    expected = cg(operator, sweep(np.zeros(8), b), maxiter=3, rtol=0)[0]
    np.testing.assert_allclose(ar.solve(A, b, "cgmn", sweeps=3).x, expected, atol=1e-11)


def test_column_action_is_gauss_seidel_on_the_normal_equations():
    A, b, x = random_system(2, 12, 6, noise=1)
    normal = A.T @ A
    expected = x + np.linalg.solve(np.tril(normal), A.T @ (b - A @ x))
    np.testing.assert_allclose(ar.solve(A, b, "column", sweeps=1, x0=x).x, expected)
    bounded = ar.solve(A, b, "column", sweeps=300, lower=0).x
    np.testing.assert_allclose(bounded, nnls(A, b)[0], atol=1e-9)


def test_sart_is_sirt_view_by_view():
    g = ar.ParallelBeam(10, [10, 70, 130], 16)
    A = ar.system_matrix(g, "joseph").toarray()
    b = scanned("foam", g)[0]
    x = np.zeros(100)
    for view in (0, 2, 1):
        block = A[16 * view : 16 * view + 16]
        rows, columns = (np.where(s > 0, s, 1) for s in (block.sum(1), block.sum(0)))
        x = np.clip(x + 0.7 * block.T @ ((b[view] - block @ x) / rows) / columns, 0, None)
    for dtype in ("float64", "float32"):
        image = ar.reconstruct(b, g, "sart", sweeps=1, relaxation=0.7, lower=0, dtype=dtype).image
        assert relative(image, x) < 1e-5


@pytest.mark.parametrize("method", sorted(ar.METHODS.keys() - {"auto", "sparse"}))
@pytest.mark.parametrize("scale", [1e-3, 1e3])
def test_every_method_solves_a_consistent_system_with_its_defaults(method, scale):
    A, b, _ = random_system(5, 30, 8, scale=scale)
    assert relative(ar.solve(A, b, method, sweeps=500).x, limit_of(A, b, np.zeros(8))) < 1e-7


def test_cgmn_stays_at_the_solution_of_a_singular_system():
    A, b, x0 = random_system(5, 12, 10, 4)
    assert relative(ar.solve(A, b, "cgmn", sweeps=200, x0=x0).x, limit_of(A, b, x0)) < 1e-9
