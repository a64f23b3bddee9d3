"""Arrays that say more about themselves than their numbers, or are not what they seem."""

import numpy as np
import pytest
import xarray as xr

import artrecon as ar
from tests.helpers import beam, psnr, scanned

G = beam(32, 48, detectors=48)
SINOGRAM, TRUTH = scanned("grains", G)


def test_masked_readings_are_left_out():
    bad = np.random.default_rng(0).random(SINOGRAM.shape) < 0.02
    masked = np.ma.array(np.where(bad, 1e3, SINOGRAM), mask=bad)
    with pytest.warns(UserWarning, match="masked"):
        image = ar.reconstruct(masked, G, "ck").image
    assert psnr(image, TRUTH) > psnr(ar.reconstruct(SINOGRAM, G, "ck").image, TRUTH) - 1


@pytest.mark.parametrize("image", [ar.fbp, lambda *given: ar.reconstruct(*given, "ck").image])
def test_named_dimensions_are_followed(image):
    labelled = xr.DataArray(SINOGRAM.T, dims=("detector", "view"))
    np.testing.assert_array_equal(image(labelled, G), image(SINOGRAM, G))


def test_radians_are_warned_of():
    with pytest.warns(UserWarning, match="radians"):
        ar.reconstruct(SINOGRAM, ar.ParallelBeam(32, np.radians(G.angles), detectors=48), "ck")


def test_counts_are_warned_of():
    with pytest.warns(UserWarning, match="counts"):
        ar.reconstruct((4e4 * np.exp(-SINOGRAM / 20)).astype("u2"), G, "ck")
