"""A plate that is wider than the detector: face-on, it looks like air and shows no detail."""

import numpy as np
import pytest

import artrecon as ar
from tests.corrections.test_functions import G, noisy

pytestmark = pytest.mark.usefixtures("one_core")


def prepared(draw, folder, number, correct, faults=()):
    drawn = draw(9845, number, family="board", beam="slice")
    scan = ar.read_scan(drawn.save(folder / "a.h5", faults))
    return ar.prepare(scan, center=drawn.geometry.center, correct=correct)


def test_its_shadow_at_the_detectors_ends_is_no_change_of_the_beam(draw, tmp_path):
    assert prepared(draw, tmp_path, 26, "beam").calibration.get("beam", "levels") is None


def test_no_view_is_shifted_until_its_edge_leaves_the_detector(draw, tmp_path):
    shifts = prepared(draw, tmp_path, 24, "shifts", ["jitter"]).shifts
    assert np.abs(shifts).max() < 5  # over three deviations of the largest jitter that is drawn


@pytest.mark.parametrize("seed", range(4))
def test_the_noise_of_blank_views_at_the_seam_does_not_carry_the_axis_far_off(seed):
    sinogram = noisy([[1, 8, 0.1, 0, 0, 0]], seed)
    middle = (G.detectors - 1) / 2
    assert abs(ar.find_center(sinogram, G.angles).center - middle) < G.detectors / 10
