import numpy as np
import pytest

import artrecon as ar
from artrecon.projection.noise_level import noise_deviation
from tests.helpers import beam, psnr, random_system, scanned

G = beam(64, 90)


@pytest.fixture(scope="module")
def noisy():
    return scanned("blobs", G, "gaussian:0.05")


def test_tolerance_stops_at_the_first_small_residual():
    A, b, _ = random_system(0, 10, 6)
    solution = ar.solve(A, b, tol=1e-6)
    assert solution.stop_reason == "tolerance"
    assert solution.history.residual[-1] <= 1e-6 * np.linalg.norm(b) < solution.history.residual[-2]


def test_tolerance_also_ends_a_run_whose_residual_cannot_vanish():
    A, b, _ = random_system(0, 10, 6, noise=1)
    solution = ar.solve(A, b, "ekt", tol=1e-9)
    assert solution.stop_reason == "tolerance"
    np.testing.assert_allclose(solution.x, np.linalg.lstsq(A, b)[0], atol=1e-7)


def test_the_noise_is_estimated_from_the_data(noisy):
    true = np.std(noisy[0] - scanned("blobs", G)[0])
    assert noise_deviation(noisy[0]) == pytest.approx(true, rel=0.06)


@pytest.mark.parametrize(
    "options",
    [
        {"stop": "discrepancy"},
        {"stop": "discrepancy", "noise_level": 0.05},
        {"stop": "ncp"},
        {"stop": "holdout"},
    ],
)
def test_rules_stop_near_the_best_image(noisy, options):
    sinogram, truth = noisy
    errors = ar.reconstruct(
        sinogram, G, "sirt", sweeps=300, history=True, truth=truth
    ).history.error
    stopped = ar.reconstruct(sinogram, G, "sirt", history=True, **options)
    assert stopped.stop_reason == options["stop"]
    assert errors[stopped.sweeps] < min(1.35 * errors.min(), 0.5 * errors[-1])
    assert stopped.history.sweep[-1] == stopped.sweeps
    assert psnr(stopped.image, truth) > 28


def test_a_time_limit_ends_an_endless_run(noisy):
    assert ar.reconstruct(noisy[0], G, "ck", time_limit=0.05).stop_reason == "time_limit"
