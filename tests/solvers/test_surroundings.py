"""Filtered sweeps on a specimen that is wider than the detector."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import artrecon as ar
from artrecon.projection.binning import binned_scan, interpolated
from tests.helpers import relative, scanned

pytestmark = pytest.mark.filterwarnings("ignore")

LENGTHS = {"source_origin": 300, "source_detector": 450, "detector_spacing": 1.5}
SLICE = ar.ParallelBeam(120, np.arange(90) * 2.0, 64)
FAN = ar.FanBeam(120, np.arange(120) * 3.0, 64, **LENGTHS)
MIDDLE = np.s_[..., 40:80, 40:80]


@pytest.mark.parametrize("g", [SLICE, FAN], ids=["parallel", "fan"])
def test_an_interior_takes_two_sweeps_and_has_its_true_values(g):
    sinogram, truth = scanned("multiphase", g, "gaussian:0.005")
    result = ar.reconstruct(sinogram, g)
    assert result.sweeps == 2
    ours, direct = (
        relative(one[MIDDLE], truth[MIDDLE]) for one in (result.image, ar.fbp(sinogram, g))
    )
    assert ours < min(0.1, 0.6 * direct)
    assert np.array_equal(ar.reconstruct(sinogram, g, recipe=result.recipe).image, result.image)


def test_a_slice_of_an_interior_stack_does_not_depend_on_the_others():
    sinogram = scanned("multiphase", SLICE, "gaussian:0.005")[0]
    how = {"prior": "tv", "prior_weight": 0.02, "prior_steps": 4, "lower": 0}
    stack = np.stack([sinogram, 5 * sinogram[::-1], 0 * sinogram], axis=1)
    together = ar.reconstruct(stack, SLICE, **how).image
    assert relative(together[0], ar.reconstruct(sinogram, SLICE, **how).image) < 0.01
    assert not together[2].any()


def test_some_slices_of_an_interior_cone_are_those_of_the_whole():
    g = ar.ConeBeam(64, np.arange(60) * 6.0, 36, rows=28, slices=24, **LENGTHS)
    tall = np.broadcast_to(scanned("multiphase", replace(SLICE, size=64))[1], g.image_shape)
    views = ar.project(tall, g)
    how = {"prior": "tv", "prior_weight": 0.01, "prior_steps": 4, "lower": 0}
    inside = np.s_[:, 22:42, 22:42]
    whole = ar.reconstruct(views, g, **how).image[8:16][inside]
    part = ar.reconstruct(views, g, slices=slice(8, 16), **how).image[inside]
    assert relative(whole, tall[8:16][inside]) < 0.12
    assert relative(part, whole) < 0.03


def test_a_binned_reading_is_the_weighted_mean_of_its_cells():
    g = ar.ParallelBeam(12, np.arange(5) * 36.0)
    data, weights = np.random.default_rng(0).random((2, 5, 4, 3))
    binned = binned_scan(g, data.ravel(), weights.ravel(), 3)
    assert binned.geometry.data_shape == (5, 4)
    assert np.allclose(binned.data, np.average(data, axis=2, weights=weights).ravel())
    assert np.allclose(binned.weights, weights.mean(axis=2).ravel())


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.lists(st.floats(-3, 9), min_size=1, max_size=8), st.integers(0, 2))
def test_interpolation_along_any_axis_is_numpys(places, axis):
    values = np.random.default_rng(0).random((4, 1, 6))
    known = np.arange(values.shape[axis])
    expected = np.apply_along_axis(lambda line: np.interp(places, known, line), axis, values)
    assert np.allclose(interpolated(values, np.array(places), axis), expected)
