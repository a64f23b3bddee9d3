"""The paper's methods against their definitions, written out in dense NumPy."""

import numpy as np
import pytest
from scipy import sparse, stats

import artrecon as ar
from artrecon.projection.systems import as_system
from artrecon.solvers.run import Run
from tests.helpers import EXTENDED, NINE, PLAIN, beam, limit_of, random_system, relative


def indices_used(A, b, method, steps, **options):
    run = Run(as_system(A), b, ar.Options(method, **options))
    run.problem.log.is_open = True
    run.advance(steps)
    return [
        np.concatenate([np.empty(0, int), *part])
        for part in (run.problem.log.rows, run.problem.log.columns)
    ]


def definition(A, b, x, method, drawn):
    """Yield x after each step. Only the random orders are taken from the solver."""
    rows = np.flatnonzero(A.any(axis=1))
    columns = np.flatnonzero(A.any(axis=0))
    y = b.copy() if method in EXTENDED else 0 * b
    for k in range(len(drawn[0])):
        if method == "ekt":
            swept = columns[::-1] if k % len(rows) == 0 else []
        elif method == "mrek":
            swept = [abs(A.T @ y).argmax()]
        else:
            swept = drawn[1][k : k + 1]
        for j in swept:
            y = y - (A[:, j] @ y) / (A[:, j] @ A[:, j]) * A[:, j]
        if method in ("kt", "ekt"):
            i = rows[::-1][k % len(rows)]
        elif method == "ck":
            i = rows[k % len(rows)]
        elif method in ("mrk", "mrek"):
            i = rows[abs(b - y - A @ x)[rows].argmax()]
        else:
            i = drawn[0][k]
        x = x + (b[i] - y[i] - A[i] @ x) / (A[i] @ A[i]) * A[i]
        yield x


@pytest.mark.parametrize("method", NINE)
def test_every_step_follows_the_definition(method):
    A, b, x0 = random_system(1, 9, 7, noise=0.3)
    A *= np.arange(1, 10)[:, None]
    A[3] = 0
    A[:, 2] = 0
    drawn = indices_used(A, b, method, 30, x0=x0, seed=5)
    for steps, expected in enumerate(definition(A, b, x0, method, drawn), 1):
        solution = ar.solve(A, b, method, steps=steps, x0=x0, seed=5)
        np.testing.assert_allclose(solution.x, expected, atol=1e-11)
    assert (solution.steps, solution.sweeps) == (30, 3)


def test_mrek_takes_the_same_steps_on_two_threads():
    g = ar.ParallelBeam(32, np.arange(0, 180, 6))
    b = np.random.default_rng(0).random(g.data_shape)
    one, two = (ar.reconstruct(b, g, "mrek", sweeps=2, threads=n).image for n in (1, 2))
    assert np.array_equal(one, two)


def test_draws_are_independent_and_follow_the_squared_norms():
    A = random_system(2, 6, 5)[0] * np.arange(1, 7)[:, None]
    for drawn, norms in zip(
        indices_used(A, np.ones(6), "rek", 30_000), ((A**2).sum(1), (A**2).sum(0)), strict=True
    ):
        chances = norms / norms.sum()
        assert stats.chisquare(np.bincount(drawn), 30_000 * chances).pvalue > 0.001
        pairs = np.bincount(drawn[::2] * len(norms) + drawn[1::2], minlength=len(norms) ** 2)
        assert stats.chisquare(pairs, 15_000 * np.outer(chances, chances).ravel()).pvalue > 0.001


@pytest.mark.parametrize(
    "shape", [(14, 6, 6), (6, 14, 6), (12, 10, 4)], ids=["tall", "wide", "deficient"]
)
@pytest.mark.parametrize(("method", "noise"), [(m, 0) for m in NINE] + [(m, 0.5) for m in EXTENDED])
def test_the_limit_is_the_nearest_least_squares_solution(method, noise, shape):
    A, b, x0 = random_system(3, *shape, noise=noise)
    x = ar.solve(sparse.csr_array(A), b, method, sweeps=600, x0=x0).x
    np.testing.assert_allclose(x, limit_of(A, b, x0), atol=1e-8, rtol=0)


@pytest.mark.parametrize("method", [m for m in PLAIN if m != "mrk"])
@pytest.mark.parametrize("model", ["line", "joseph", "strip"])
def test_matrix_free_equals_stored(method, model):
    g = beam(12, 10, detectors=19)
    A = ar.system_matrix(g, model)
    b = A @ np.random.default_rng(0).random(144)
    free = ar.reconstruct(b.reshape(10, 19), g, method, model=model, dtype="float64", sweeps=3)
    assert relative(free.image, ar.solve(A, b, method, sweeps=3).x) < 1e-10


@pytest.mark.parametrize(
    "name",
    [
        "ck",
        "ck_box",
        "ck_damped",
        "ck_relaxed",
        "symmetric",
        "cav",
        "cimmino",
        "drop",
        "landweber",
        "sirt",
    ],
)
def test_iterates_match_air_tools(reference, name):
    iterates = reference["iterates"][name]
    b = reference["iterates/b"][()]
    free = ar.radon_operator(ar.ParallelBeam(16, reference["parallel/angles"][()], 22))
    for A in (reference["parallel/line"][()], free):
        for sweeps, expected in zip((1, 2, 10), iterates, strict=True):
            x = ar.solve(A, b, name.split("_")[0], sweeps=sweeps, **iterates.attrs).x
            np.testing.assert_allclose(x, expected, atol=1e-10, rtol=0)


@pytest.mark.parametrize(
    ("control", "window"),
    [("reshuffled", 15), ("symmetric", 15), ("golden", 8), ([0, 1, 2, 3, 0, 4, 5, 6, 7], 9)],
)
def test_almost_cyclic_controls_keep_their_window_and_are_not_cyclic(control, window):
    A, b, _ = random_system(0, 8, 8)
    for drawn in indices_used(A, b, "acek", 400, control=control, column_control=control):
        assert all(len(set(drawn[k : k + window])) == 8 for k in range(400 - window))
        assert not np.array_equal(drawn, np.arange(400) % 8)


def test_a_sequence_that_misses_a_row_is_refused():
    with pytest.raises(ar.InputError, match="never chooses 1 of the indices, the first being 2"):
        ar.solve(np.eye(3), np.ones(3), "ack", control=[0, 1, 1])
    with pytest.raises(ar.InputError, match="from 0 to 2"):
        ar.solve(np.eye(3), np.ones(3), "ack", control=[1, 2, 3])


def test_a_sweep_of_kt_is_its_whole_list():
    A, b, _ = random_system(0, 3, 3)
    order = [0, 1, 2, 1, 0]
    by_steps = ar.solve(A, b, "ack", control=order, steps=10)
    assert np.array_equal(ar.solve(A, b, "kt", control=order, sweeps=2).x, by_steps.x)


def test_a_users_control_can_watch_the_iterate():
    A, b, _ = random_system(4, 9, 6)
    own = ar.solve(A, b, control=lambda lines: abs(b - A @ lines.iterate()).argmax(), sweeps=3)
    np.testing.assert_allclose(own.x, ar.solve(A, b, "mrk", sweeps=3).x, atol=1e-12)


def test_golden_order_keeps_successive_views_far_apart():
    g = ar.ParallelBeam(8, np.random.default_rng(0).permutation(180), 4)
    rays = indices_used(ar.radon_operator(g), np.ones(720), "ack", 720, control="golden")[0]
    turns = np.diff(g.angles[rays[::4] // 4]) % 180
    assert sorted(rays) == list(range(720))
    assert ((turns > 100) & (turns < 120)).all()
