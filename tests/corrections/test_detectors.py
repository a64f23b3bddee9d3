"""Detectors as they really are: a scintillator that blurs, and a camera with noise of its own."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.ndimage import gaussian_filter1d

import artrecon as ar
from artrecon.calibration.diagnosis import diagnose
from artrecon.corrections.flats import steady_mean
from artrecon.corrections.unsteady import hot_cells
from artrecon.projection.grain import Grain, differences, grain_of
from tests.helpers import beam

pytestmark = pytest.mark.usefixtures("one_core")


@pytest.fixture
def prepare(tmp_path):
    def prepared(drawn, faults=(), correct="auto"):
        scan = ar.read_scan(drawn.save(tmp_path / "a.h5", faults), **drawn.hints)
        return ar.prepare(scan, correct=correct, center=drawn.geometry.center)

    return prepared


def with_opaque_pins(drawn):
    table = drawn.table.copy()
    table[table[:, 0] > 3 * table[0, 0], 0] *= 8
    return replace(drawn, table=table, photons=3000)


@given(st.integers(1, 4), st.integers(1, 4))
def test_differences_keep_the_size_of_independent_noise_and_cancel_a_polynomial(order, grain):
    noise = np.random.default_rng(0).normal(0, 3, (200, 200))
    trend = np.linspace(0, 50, 200) ** (order - 1)
    found = differences(noise + trend, order, grain)
    assert found.shape == (200, 201 - (order + 1) * grain)
    assert np.sqrt(np.mean(found**2)) == pytest.approx(3, rel=0.04)


@pytest.mark.parametrize(("blur", "cells"), [(0.6, 2), (1, 4), (1.4, 4)])
def test_the_grain_has_the_noise_from_before_the_blur(blur, cells):
    g = ar.ParallelBeam(128, np.arange(0, 180, 3))
    sinogram = np.pad(ar.simulate("foam", g).frames.read()[:, 0], ((0, 0), (30, 30)))
    deviation = 0.01 * sinogram.max()
    noisy = np.random.default_rng(1).normal(sinogram, deviation)
    assert grain_of(noisy) == Grain()
    grain = grain_of(gaussian_filter1d(noisy, blur))
    assert grain.cells == cells
    assert grain.noise == pytest.approx(deviation, rel=0.3)


@pytest.mark.parametrize("number", [3, 14, 21])
def test_the_air_reads_zero_behind_a_scintillator_though_the_beam_fades(draw, prepare, number):
    drawn = draw(9503, number, setup="scintillator")
    air = prepare(drawn, ["drift"], "background,beam").sample.sinograms[..., :3]
    assert abs(air.mean()) < 0.01  # the fading alone leaves 0.015 or more


def test_blurred_noise_is_no_zinger_no_negative_part_and_no_wrong_geometry(draw, prepare):
    found = prepare(draw(9503, 139, setup="scintillator"))
    assert not np.isnan(found.sample.sinograms).any()
    assert found.calibration.negative is None
    assert diagnose(found).warnings == []


@pytest.mark.parametrize("darks", [1, 2])
def test_the_noise_in_the_dark_is_that_of_a_reading_and_of_its_dark(draw, tmp_path, darks):
    drawn = replace(with_opaque_pins(draw(9507, 15, beam="slice")), read_noise=3)
    path = drawn.save(tmp_path / "a.h5")
    with h5py.File(path, "r+") as file:
        file["exchange/data_dark"] = file["exchange"].pop("data_dark")[:darks]
    found = ar.prepare(ar.read_scan(path), correct="photons", center=drawn.geometry.center)
    assert found.calibration.get("photons", "floor") == pytest.approx(9 + 9 / darks, rel=0.3)


def test_a_lost_frame_is_not_taken_for_that_noise(draw, tmp_path):
    drawn = with_opaque_pins(draw(9507, 15, beam="slice"))
    path = drawn.save(tmp_path / "a.h5")
    with h5py.File(path, "r+") as file:
        file["exchange/data"][40] = 0
    found = ar.prepare(ar.read_scan(path), correct="photons", center=drawn.geometry.center)
    assert found.calibration.get("photons", "floor") == 0


def test_light_that_a_scintillator_spreads_into_an_opaque_shadow_is_dropped(draw, prepare):
    drawn = replace(with_opaque_pins(draw(9507, 5, beam="slice")), blur=1)
    read = prepare(drawn, correct="photons").sample.sinograms
    is_covered = drawn._integrals(np.zeros(drawn.geometry.views)) > 10
    assert np.isfinite(read[is_covered]).mean() < 0.02


def test_opaque_parts_are_warned_of_once_they_hide_much(draw, prepare):
    def said(number):
        found = prepare(with_opaque_pins(draw(9507, number, beam="slice")), correct="photons")
        return " ".join(diagnose(found).warnings)

    assert "Opaque parts hide" in said(55)
    assert "Opaque" not in said(25)


def test_a_masked_gap_is_dropped_though_some_of_its_readings_are_lost(draw, tmp_path):
    drawn = draw(9530, 2, beam="slice")
    path = drawn.save(tmp_path / "a.h5")
    gap = slice(drawn.geometry.size // 3, drawn.geometry.size // 3 + 4)
    with h5py.File(path, "r+") as file:
        file["exchange/data"][..., gap] = 65535
        file["exchange/data_white"][..., gap] = 65535
        file["exchange/data"][5] = 0
    found = ar.prepare(ar.read_scan(path), correct="none", center=drawn.geometry.center)
    assert np.isnan(found.sample.sinograms[..., gap]).all()


def test_the_rings_that_a_single_flat_draws_are_removed(draw, tmp_path):
    drawn = replace(draw(9531, 2, beam="slice"), photons=1000)
    path = drawn.save(tmp_path / "a.h5")
    with h5py.File(path, "r+") as file:
        file["exchange/data_white"] = file["exchange"].pop("data_white")[:1]
    truth = drawn._integrals(np.zeros(drawn.geometry.views))

    def offsets(correct):
        found = ar.prepare(ar.read_scan(path), correct=correct, center=drawn.geometry.center)
        return np.nanmean(found.sample.sinograms - truth, axis=0).std()

    assert offsets("none") == pytest.approx(1000**-0.5, rel=0.25)
    assert offsets("stripes") < offsets("none") / 2


def test_the_noise_of_the_flats_does_not_hide_stripes_in_a_shadow(draw, prepare):
    drawn = draw(9957, 44, family="foam")
    for faults in ((), ["rings"]):
        assert prepare(drawn, faults).calibration.verdict_on("stripes").holds == bool(faults)


@pytest.mark.parametrize(("family", "photons"), [("metal", 8), ("metal", 40), ("layers", 9)])
def test_a_stray_photon_in_a_dim_scan_is_no_zinger(draw, prepare, family, photons):
    drawn = replace(draw(7, 0, family=family, beam="slice"), photons=photons)
    found = prepare(drawn, correct="photons,zingers")
    assert not found.read(range(1)).dropped.get("zingers")


@given(st.integers(2, 30), st.integers(1, 4), st.sampled_from(["u2", "f4"]))
def test_a_zinger_is_left_out_of_the_mean_of_the_flats(frames, batches, dtype):
    flats = np.random.default_rng(frames).poisson(np.linspace(100, 900, 40), (frames, 2, 40))
    expected = flats.mean(axis=0)
    expected[1, 17] = flats[1:, 1, 17].mean()
    flats[0, 1, 17] += 2000
    parts = np.array_split(flats.astype(dtype), min(batches, frames))
    assert steady_mean(parts) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("views", "cells", "share"),
    [(20, [30, 70], 1), (90, [70, 73], 1), (90, [55], 1), (40, [30, 90], 0.3)],
    ids=["few views", "close together", "on the axis", "blinking"],
)
def test_hot_cells_are_dropped_and_do_not_move_the_axis(draw, tmp_path, views, cells, share):
    drawn = draw(7, 0, family="grains", beam="slice")
    drawn = replace(drawn, geometry=beam(112, views, center=55.2), photons=5000)
    is_hot = np.random.default_rng(0).random((views, 1, len(cells))) < share
    with h5py.File(drawn.save(tmp_path / "a.h5"), "r+") as file:
        file["exchange/data"][..., cells] += np.uint16(2500) * is_hot
    found = ar.prepare(ar.read_scan(tmp_path / "a.h5"), correct="auto")
    is_dropped = np.isnan(found.read(range(1)).sinograms[:, 0])
    assert np.flatnonzero(is_dropped.all(axis=0)).tolist() == cells
    assert found.geometry.center == pytest.approx(55.2, abs=0.15)


def test_a_thin_gap_about_the_axis_is_no_hot_cell():
    offsets = np.arange(101) - 50
    outer, gap_outside, gap_inside, inner = (
        2 * np.sqrt(np.maximum(radius**2 - offsets**2, 0)) for radius in (32, 30.5, 29.5, 28)
    )
    tubes = np.tile(outer - gap_outside + gap_inside - inner, (20, 1))
    assert np.flatnonzero(hot_cells(tubes)).tolist() == [20, 80]
    assert not ar.find_unsteady_cells(tubes, np.arange(20) * 9, 50).any()


def test_a_cell_that_died_after_the_flats_is_not_opaque(draw, tmp_path):
    drawn = replace(draw(7, 0, family="grains", beam="slice"), photons=5000)
    with h5py.File(drawn.save(tmp_path / "a.h5"), "r+") as file:
        noise = np.random.default_rng(0).integers(0, 5, (drawn.geometry.views, 1))
        file["exchange/data"][..., 30] = file["exchange/data_dark"][0, 0, 30] + noise
    found = ar.prepare(ar.read_scan(tmp_path / "a.h5"), correct="auto")
    assert set(np.nonzero(np.isnan(found.read(range(1)).sinograms))[2]) == {30}
    assert found.calibration.get("photons", "unit") is None


def test_darks_that_differ_as_in_a_warming_camera_are_warned_of(draw, tmp_path):
    drawn = replace(draw(7, 0, family="grains", beam="slice"), photons=5000)
    with h5py.File(drawn.save(tmp_path / "a.h5"), "r+") as file:
        file["exchange/data_dark"][1] += 150
    said = diagnose(ar.prepare(ar.read_scan(tmp_path / "a.h5"), correct="auto")).warnings
    assert "Dark frame 1 reads 250, and another only 100" in str(said)

    with h5py.File(drawn.save(tmp_path / "a.h5"), "r+") as file:
        file["exchange/data_dark"][1, 0, 30] = 60000
    assert not diagnose(ar.prepare(ar.read_scan(tmp_path / "a.h5"), correct="auto")).warnings
