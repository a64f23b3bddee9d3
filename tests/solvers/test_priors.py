import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import sparse
from skimage.restoration import denoise_tv_chambolle

import artrecon as ar
from artrecon.kernels.priors.variation import Metric, shrink_variation
from artrecon.kernels.simd.teams import in_team
from artrecon.kernels.simd.vectors import LANES
from tests.helpers import beam, psnr, relative, scanned

IMAGE = np.random.default_rng(0).random((12, 12))


@pytest.mark.parametrize(("turn", "axes"), [(0, ()), (1, (0, 1)), (2, (1,)), (3, (0,))])
def test_the_total_variation_step_is_chambolles(turn, axes):
    x = IMAGE.flatten()
    ones, zeros = np.outer([1, 0], np.ones(144))
    shape = Metric(ones, zeros, ones, ones)
    duals = zeros.copy(), zeros.copy()
    arguments = x, (12, 12, 12), turn, duals, shape, None, np.array([0.1]), 3000
    in_team(1, lambda team: shrink_variation(*arguments, team))
    expected = denoise_tv_chambolle(np.flip(IMAGE, axes), 0.1, eps=1e-14, max_num_iter=20_000)
    np.testing.assert_allclose(x.reshape(12, 12), np.flip(expected, axes), atol=2e-4)


@given(st.integers(1, 5), st.integers(1, 35), st.integers(0, 3))
def test_a_slice_alone_takes_the_same_variation_step_as_in_a_lane(rows, columns, turn):
    """Alone, it goes by runs of pixels, which must leave what lies between its rows as it is."""
    stride = columns + 3
    alone = np.random.default_rng(0).random((7, rows * stride), np.float32)
    in_lanes = np.repeat(alone[..., None], LANES, axis=2)

    def step(x, u, v, *metric):
        weights = np.full_like(x[:1], 0.1)
        arguments = x, (rows, columns, stride), turn, (u, v), Metric(*metric), None, weights, 2
        in_team(1, lambda team: shrink_variation(*arguments, team))

    step(*alone)
    step(*in_lanes)
    np.testing.assert_allclose(alone, in_lanes[..., 0], atol=1e-5)


@pytest.mark.parametrize(("prior", "order"), [("gradient", 1), ("laplacian", 2)])
def test_quadratic_steps_solve_their_normal_equations(prior, order):
    along = np.diff(np.eye(12), axis=0).T @ np.diff(np.eye(12), axis=0)
    laplacian = np.kron(along, np.eye(12)) + np.kron(np.eye(12), along)
    expected = np.linalg.solve(
        np.eye(144) + 0.7 * np.linalg.matrix_power(laplacian, order), IMAGE.ravel()
    )
    x = ar.solve(sparse.eye_array(144), IMAGE, sweeps=1, prior=prior, prior_weight=0.7).x
    assert relative(x, expected) < 1e-12


@pytest.mark.parametrize("method", ["ack", "sart"])
def test_a_named_method_finds_its_priors_weight(method):
    g = beam(48, 30)
    sinogram, truth = scanned("grains", g, "gaussian:0.03")
    plain, smoothed = (
        ar.reconstruct(sinogram, g, method, decay=3, sweeps=20, prior=p) for p in (None, "tv")
    )
    assert psnr(smoothed.image, truth) > psnr(plain.image, truth) + 3
    with pytest.raises(ar.InputError, match="give prior_weight"):
        ar.reconstruct(sinogram, g, "mrk", prior="tv")
