"""Scans without faults in which the air, the grid or the axis is hard to find."""

import numpy as np
import pytest

import artrecon as ar
from artrecon.calibration.diagnosis import diagnose

pytestmark = pytest.mark.usefixtures("one_core")


@pytest.fixture
def prepare(draw, tmp_path):
    def prepared(seed, setup, correct):
        drawn = draw(*seed, setup=setup)
        scan = ar.read_scan(drawn.save(tmp_path / "a.h5"), **drawn.hints)
        told = {} if correct == "center" else {"center": drawn.geometry.center}
        return drawn, ar.prepare(scan, correct=correct, **told)

    return prepared


@pytest.mark.parametrize(
    ("seed", "setup"),
    [((8401, 5), "deep"), ((8402, 34), "deep"), ((8402, 130), "deep"), ((8401, 36), "tight")],
    ids=["plastic around pins", "a long plate", "a wide stem", "a tube that fills the frame"],
)
def test_matter_at_the_detectors_ends_is_no_background(prepare, seed, setup):
    _, found = prepare(seed, setup, "background")
    assert found.calibration.get("background", "coefficients") is None


@pytest.mark.parametrize("number", [86, 80, 121], ids=["a tube", "layers", "little air"])
def test_vignetting_is_removed_beside(prepare, number):
    drawn, found = prepare((8402, number), "no_flats", "background")
    truth = drawn._integrals(np.zeros(drawn.geometry.views))[:, 0]
    left = (found.sinogram().reshape(truth.shape) - truth).mean(axis=0)
    assert np.sqrt(np.mean(left**2)) < drawn.vignetting / 8


@pytest.mark.parametrize("number", [33, 49], ids=["grains", "beads"])
def test_the_grid_holds_a_specimen_whose_shadow_is_faint_at_the_ends(prepare, number):
    drawn, found = prepare((8401, number), "deep", "none")
    reach = np.max(np.hypot(*drawn.table[:, 1:3].T) + drawn.table[:, 4])
    assert found.grid / drawn.geometry.size == pytest.approx(reach, rel=0.1)
    assert diagnose(found).warnings == []


def test_a_specimen_far_beyond_the_grid_is_named_and_not_called_wrong(prepare):
    (warning,) = diagnose(prepare((8401, 27), "deep", "none")[1]).warnings
    assert "--grid" in warning


def test_the_mirror_image_gives_the_axis_where_a_wide_specimen_misleads_the_rest(prepare):
    drawn, found = prepare((8403, 97), "deep", "center")
    assert found.geometry.center == pytest.approx(drawn.geometry.center, abs=0.5)
    assert "axis is in doubt" in found.calibration.verdict_on("center").warning


def test_the_axis_of_a_wide_specimen_over_too_short_a_turn_is_warned_of(prepare):
    _, found = prepare((8403, 57), "limited", "center")
    assert "axis is in doubt" in found.calibration.verdict_on("center").warning


@pytest.mark.parametrize("number", [84, 117], ids=["a noisy plate", "a noisy interior"])
def test_an_axis_that_noise_can_move_by_half_a_cell_is_warned_of(prepare, number):
    _, found = prepare((26457, number), None, "center")
    assert "axis is in doubt" in found.calibration.verdict_on("center").warning
