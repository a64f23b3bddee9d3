import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import artrecon as ar
from tests.helpers import NINE, beam, limit_of, random_system, relative

A, B, X0 = random_system(0, 10, 6, noise=0.2)
NAMED = sorted(ar.METHODS.keys() - {"auto"})


@pytest.mark.parametrize(
    "options",
    [{"relaxation": [1, 0.5, 1 / 3]}, {"relaxation": lambda k: 1 / (1 + k)}, {"decay": 1}],
)
def test_a_schedule_is_one_relaxation_for_each_sweep(options):
    x = X0
    for relaxation in (1, 0.5, 1 / 3):
        x = ar.solve(A, B, sweeps=1, x0=x, relaxation=relaxation).x
    np.testing.assert_allclose(ar.solve(A, B, sweeps=3, x0=X0, **options).x, x)


def test_momentum_is_nesterovs():
    x = X0
    before = X0
    for share in (0, 0, 1 / 4, 0.3, 0.3):
        x, before = ar.solve(A, B, sweeps=1, x0=x + share * (x - before)).x, x
    np.testing.assert_allclose(ar.solve(A, B, sweeps=5, x0=X0, momentum=0.3).x, x)


@pytest.mark.parametrize("method", NAMED)
def test_inputs_are_untouched_and_one_seed_gives_one_result(method, monkeypatch):
    matrix = sparse.csr_array(([2.0, 1, 1, 3, 1], [1, 0, 0, 1, 0], [0, 3, 4, 5]), (3, 2))
    b = np.array([1.0, 2, 3])
    x0 = np.ones(2)
    kept = [array.copy() for array in (matrix.data, matrix.indices, b, x0)]
    first = ar.solve(matrix, b, method, x0=x0, seed=3)
    monkeypatch.setattr("artrecon.solvers.steps._WORK_BETWEEN_PAUSES", 1)
    again = ar.solve(matrix.toarray(), b, method, x0=x0, seed=3).x
    # tark sums its iterates between pauses, so those change the last digit.
    np.testing.assert_allclose(first.x, again, rtol=1e-13 * (method == "tark"))
    assert all(map(np.array_equal, kept, (matrix.data, matrix.indices, b, x0)))


@pytest.mark.parametrize("method", [name for name in NAMED if name != "cgmn"])
def test_bounds_and_support_hold(method):
    upper = np.linspace(0.1, 0.6, 6)
    x = ar.solve(A, B, method, lower=-0.2, upper=upper, support=[1, 1, 0, 1, 1, 1], x0=X0).x
    assert ((x >= -0.2) & (x <= upper)).all()
    assert x[2] == 0
    assert x.any()


@pytest.mark.parametrize("method", [*NINE, "cgmn", "landweber", "cav", "skm"])
def test_tikhonov_reaches_the_ridge_solution(method):
    expected = np.linalg.solve(A.T @ A + 0.8**2 * np.eye(6), A.T @ B)
    assert relative(ar.solve(A, B, method, tikhonov=0.8, sweeps=900).x, expected) < 1e-7


def test_tikhonov_needs_no_stored_matrix():
    g = beam(6, 8)
    dense = ar.system_matrix(g, "joseph").toarray()
    b = np.random.default_rng(0).random((8, 6))
    expected = np.linalg.solve(dense.T @ dense + 4 * np.eye(36), dense.T @ b.ravel())
    assert relative(ar.reconstruct(b, g, "ck", tikhonov=2, sweeps=200).image, expected) < 1e-4


@pytest.mark.parametrize("method", [name for name in NAMED if name != "sparse"])
def test_a_row_of_no_weight_is_ignored(method):
    matrix, b, _ = random_system(1, 24, 6)
    weights = np.arange(24) != 4
    x = ar.solve(matrix, b + 100 * ~weights, method, weights=weights, sweeps=400).x
    assert relative(x, limit_of(matrix, b, np.zeros(6))) < 1e-6


def test_the_history_is_measured_on_the_iterates_that_the_callback_sees():
    seen = [X0]
    solution = ar.solve(
        A, B, x0=X0, truth=B[:6], snapshots=[2], callback=lambda x: seen.append(x) or len(seen) == 5
    )
    history = solution.history
    assert (solution.stop_reason, solution.sweeps, list(history.sweep)) == (
        "callback",
        4,
        [0, 1, 2, 3, 4],
    )
    np.testing.assert_allclose(history.residual, [np.linalg.norm(B - A @ x) for x in seen])
    np.testing.assert_allclose(history["error"], [np.linalg.norm(x - B[:6]) for x in seen])
    np.testing.assert_allclose(history.change[1:], np.linalg.norm(np.diff(seen, axis=0), axis=1))
    assert np.array_equal(solution.snapshots[2], seen[2])


@given(
    st.sampled_from([np.float32, np.float64, np.int16, ">f8"]),
    st.sampled_from([np.asarray, sparse.csc_matrix, sparse.coo_array, sparse.lil_matrix]),
)
def test_any_real_matrix_is_solved_in_its_precision(dtype, form):
    matrix = np.array([[2, 1], [1, 3]], dtype)
    x = ar.solve(form(matrix) if matrix.dtype.isnative else matrix, [[3], [4]], sweeps=60).x
    assert x.dtype == (np.float32 if dtype is np.float32 else np.float64)
    np.testing.assert_allclose(x, 1, rtol=1e-5)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"method": "mrkk"}, "Did you mean 'mrk'"),
        ({"method": "auto"}, "geometry"),
        ({"sweep": 3}, "Did you mean 'sweeps'"),
        ({"sweeps": -1}, "whole number"),
        ({"sweeps": 2, "steps": 2}, "not both"),
        ({"relaxation": 2}, "below 2"),
        ({"method": "landweber", "relaxation": 1}, "below 0.2"),
        ({"damping": np.nan}, "damping"),
        ({"lower": 1, "upper": 0}, "bounds"),
        ({"x0": [1, 2]}, "6 unknowns"),
        ({"method": "cgmn", "lower": 0}, "no use for lower"),
        ({"method": "rk", "control": "golden"}, "no use for control"),
        ({"prior": "tv", "prior_weight": 1}, "square image"),
        ({"prior": "tvv"}, "Did you mean 'tv'"),
        ({"stop": "discrepancy"}, "noise_level"),
        ({"b": B[1:]}, "9 values"),
        ({"b": B * np.nan}, "NaN"),
        ({"A": A * np.inf}, "infinite"),
        ({"A": A * 1j, "method": "sirt"}, "complex"),
        ({"A": A * 0}, "zero"),
        ({"A": aslinearoperator(A)}, "rows"),
    ],
)
def test_bad_input_is_explained(change, words):
    with pytest.raises(ar.InputError, match=words):
        ar.solve(**{"A": A, "b": B, **change})
