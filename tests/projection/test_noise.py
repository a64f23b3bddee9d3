import numpy as np
import pytest

import artrecon as ar
from artrecon.projection import noise
from tests.helpers import beam, relative, scanned


@pytest.fixture(scope="module")
def clean():
    return scanned("shepp-logan", beam(16, 40))[0]


def test_gaussian_noise_has_its_level_and_follows_its_seed(clean):
    noisy = ar.add_noise(clean, "gaussian:0.03", seed=4)
    assert relative(noisy, clean) == pytest.approx(0.03)
    assert np.array_equal(noisy, ar.add_noise(clean, "gaussian:0.03", seed=4))
    assert not np.array_equal(noisy, ar.add_noise(clean, "gaussian:0.03", seed=5))


def test_poisson_noise_has_the_variance_of_beer_and_lambert():
    b = np.repeat([[0.0], [50.0]], 40_000, axis=1)
    # The darkest ray is scaled to an attenuation of 2, and the variance is one over the photons.
    expected = 25 / np.sqrt(1e4 * np.exp([0, -2]))
    np.testing.assert_allclose(ar.add_noise(b, "poisson:1e4").std(axis=1), expected, rtol=0.02)
    assert np.isfinite(ar.add_noise(b, "poisson:1")).all()


def test_outliers_hit_their_share(clean):
    jumps = abs(ar.add_noise(clean, "outliers:0.05") - clean)
    assert (jumps > 0).sum() == (jumps >= 0.5 * clean.max()).sum() == 0.05 * clean.size


@pytest.mark.parametrize("dense_entries", [10**9, 0])
def test_orthogonal_noise_is_in_the_null_space(clean, monkeypatch, dense_entries):
    monkeypatch.setattr(noise, "_DENSE_ENTRIES", dense_entries)
    A = ar.system_matrix(beam(16, 40))
    r = (ar.add_noise(clean, "orthogonal:0.1", matrix=A) - clean).ravel()
    assert np.linalg.norm(r) == pytest.approx(0.1 * np.linalg.norm(clean))
    assert np.linalg.norm(A.T @ r) < 1e-6 * np.linalg.norm(r)
    with pytest.raises(ar.InputError, match="trivial"):
        ar.add_noise(np.ones(3), "orthogonal:0.1", matrix=np.triu(np.ones((3, 5))))


@pytest.mark.parametrize(
    "text", ["gaussian", "gauss:0.1", "gaussian:-1", "poisson:0", "outliers:2", "gaussian:nan"]
)
def test_impossible_noise_is_refused(clean, text):
    with pytest.raises(ar.InputError, match="noise"):
        ar.add_noise(clean, text)


def test_a_noise_of_none_is_no_noise():
    scan = ar.simulate("foam", ar.ParallelBeam(8, [0, 60, 120]), None)
    assert np.allclose(scan.frames.read().ravel(), scan.clean.whole().ravel())
