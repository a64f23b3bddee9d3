"""Mishaps during a scan, which must be corrected or named."""

import re
from dataclasses import replace

import h5py
import numpy as np
import pytest
from scipy.ndimage import shift

import artrecon as ar
from artrecon.calibration.diagnosis import diagnose
from artrecon.calibration.grid_size import needed_grid
from artrecon.corrections.dark_level import dark_level
from tests.helpers import beam, scanned, write_h5

pytestmark = pytest.mark.usefixtures("one_core")


def warnings_of(path, drawn, **hints):
    scan = ar.read_scan(path, **drawn.hints, **hints)
    return " ".join(diagnose(ar.prepare(scan, center=drawn.geometry.center)).warnings)


@pytest.mark.parametrize("kind", ["fan", "cone"])
def test_a_turn_that_is_a_little_longer_than_its_angles_is_measured(draw, tmp_path, kind):
    drawn = draw(8603, 23, beam=kind)
    path = drawn.save(tmp_path / "a.h5")
    with h5py.File(path, "r+") as file:
        file["exchange/theta"][:] = drawn.geometry.angles / 1.02
    share = re.search(r"seem ([\d.]+)% longer", warnings_of(path, drawn))[1]
    assert float(share) == pytest.approx(2, abs=0.5)


def test_views_in_which_the_stage_stuck_are_named(draw, tmp_path):
    drawn = draw(8601, 19, beam="slice")
    path = drawn.save(tmp_path / "a.h5")
    assert warnings_of(path, drawn) == ""
    with h5py.File(path, "r+") as file:
        file["exchange/data"][20:28] = file["exchange/data"][20]
    first, last = re.search(r"Views between (\d+) and (\d+)", warnings_of(path, drawn)).groups()
    assert 20 < int(first) < int(last) == 27


@pytest.mark.parametrize("number", [13, 175], ids=["slice", "cone"])
def test_views_that_see_walls_edge_on_are_not_astray(draw, tmp_path, number):
    drawn = replace(draw(9804, number, family="walls"), photons=3e4)
    assert warnings_of(drawn.save(tmp_path / "a.h5"), drawn) == ""


@pytest.mark.parametrize(("is_noisy", "limit"), [(True, 4095), (True, 65535), (False, 65535)])
def test_saturation_is_told_from_air_without_noise(tmp_path, is_noisy, limit):
    g = beam(64, 180, detectors=96)
    sinogram = scanned("shepp-logan", g)[0]
    counts = 5000 * np.exp(-sinogram / sinogram.max())
    counts = np.random.default_rng(0).poisson(counts) if is_noisy else counts.round()
    arrays = {
        "exchange/data": counts.clip(0, limit).astype("u2")[:, None],
        "exchange/theta": g.angles,
    }
    findings = ar.read_scan(write_h5(tmp_path / "a.h5", arrays)).findings
    assert ("saturated" in str(findings)) == (limit < 5000)


@pytest.mark.parametrize("kind", ["slice", "stack"])
def test_missing_darks_are_measured_in_a_dense_shadow(draw, tmp_path, kind):
    drawn = replace(draw(9305, 0, family="metal", beam=kind), photons=1000)
    path = drawn.save(tmp_path / "a.h5")
    with h5py.File(path, "r+") as file:
        dark = file["exchange/data_dark"][0, 0, 0]
        del file["exchange/data_dark"]
    level = re.search(r"about ([\d.]+) of each count", warnings_of(path, drawn))[1]
    assert float(level) == pytest.approx(dark, rel=0.05)
    assert "darks" not in warnings_of(path, drawn, darks=float(level))


@pytest.mark.parametrize("gain", [0.25, 1, 20])
def test_counts_without_an_offset_need_no_darks(gain):
    sinogram = scanned("shepp-logan", beam(128, 180))[0]
    expected = 20_000 * np.exp(-5 * sinogram / sinogram.max())
    counts = gain * np.random.default_rng(0).poisson(expected)[:, None]
    assert dark_level(counts) is None
    assert dark_level(counts + 2000 * gain) == pytest.approx(2000 * gain, rel=0.05)


def test_a_round_specimen_that_slips_is_not_laid_on_its_side(draw, tmp_path):
    drawn = draw(9401, 0)
    path = drawn.save(tmp_path / "a.h5")
    with h5py.File(path, "r+") as file:
        file["exchange/data"][50:] = np.roll(file["exchange/data"][50:], 2, axis=2)
    found = ar.prepare(ar.read_scan(path, **drawn.hints), correct="auto")
    assert found.geometry.center == pytest.approx(drawn.geometry.center + 0.5, abs=0.3)


def test_a_wide_plate_is_not_taken_for_a_rod_that_lies(draw, tmp_path):
    disc = [0.3, 0, 0, 0, 1.5, 1.5, 0.25, 0]
    drawn = replace(draw(9415, 4, family="foam", beam="cone"), table=np.array([disc]))
    found = ar.prepare(ar.read_scan(drawn.save(tmp_path / "a.h5"), **drawn.hints), correct="auto")
    assert found.geometry.data_shape == drawn.geometry.data_shape
    assert diagnose(found).warnings == []


def on_its_side(path):
    with h5py.File(path, "r+") as file:
        for name in ("data", "data_white", "data_dark"):
            file[f"exchange/{name}"] = np.swapaxes(file["exchange"].pop(name), 1, 2)
    return path


def test_a_shaky_specimen_on_its_side_is_set_upright(draw, tmp_path):
    drawn = draw(9403, 0, family="foam", beam="cone")
    path = on_its_side(drawn.save(tmp_path / "a.h5", ["jitter"]))
    found = ar.prepare(ar.read_scan(path, **drawn.hints), correct="auto")
    assert found.geometry.data_shape == drawn.geometry.data_shape


def test_a_rod_on_its_side_is_warned_of_with_the_flag_that_helps(draw, tmp_path):
    g = ar.ParallelBeam(60, np.arange(75) * 2.4, center=30.7)
    drawn = replace(draw(9416, 23, family="layers", beam="cone"), geometry=g, rows=36)
    path = on_its_side(drawn.save(tmp_path / "a.h5"))
    found = ar.prepare(ar.read_scan(path), correct="auto")
    axes = re.search(r"--axes ([a-z,]+)", " ".join(diagnose(found).warnings))[1]
    found = ar.prepare(ar.read_scan(path, axes=axes), correct="auto")
    assert found.geometry.center == pytest.approx(g.center, abs=0.1)


@pytest.mark.parametrize("cells", [0, 2])
def test_a_creep_that_no_single_view_shows_is_undone(cells):
    g = beam(128, 150, detectors=160)
    turn = np.radians(g.angles)
    creep = cells * (1 - np.exp(-turn))
    exact = scanned("shepp-logan", g)[0]
    sinogram = np.array([shift(*pair) for pair in zip(exact, creep, strict=True)])
    sinogram += np.random.default_rng(0).normal(0, 0.01 * exact.max(), exact.shape)
    found = {one.name: one.estimate for one in ar.estimate_corrections(sinogram, g)}
    assert ("shifts" in found) == (cells > 0)
    # The rest only moves the axis and the object.
    rigid = np.column_stack([np.ones_like(turn), np.cos(turn), np.sin(turn)])
    creep -= rigid @ np.linalg.lstsq(rigid, creep)[0]
    assert np.std(found.get("shifts", {}).get("across", 0) - creep) <= 0.3 * np.std(creep)


def test_a_table_that_is_cut_off_in_one_slice_of_three_widens_the_grid():
    g = beam(64, 60, detectors=64)
    u = np.arange(64) - 31.5
    stack = np.tile(np.sqrt(np.clip(24**2 - u**2, 0, None)), (60, 3, 1))
    assert needed_grid(g, stack)[0] == 64
    stack[:, 2] += 0.15 * np.sqrt(50**2 - u**2)
    assert needed_grid(g, stack)[0] >= 80


def test_shifts_do_not_make_a_cone_turn_the_wrong_way(draw, tmp_path):
    drawn = draw(9408, 214, beam="cone")
    path = drawn.save(tmp_path / "a.h5", ["jitter"])
    found = ar.prepare(ar.read_scan(path, **drawn.hints), correct="auto")
    assert found.calibration.get("shifts", "across")
    assert np.array_equal(found.geometry.angles, drawn.geometry.angles)


def test_an_axis_that_only_layers_show_to_an_offset_detector_is_offered(draw, tmp_path):
    whole = draw(9410, 25, family="layers", beam="slice")
    g = replace(whole.geometry, detectors=55, center=42.5, angles=np.arange(78) * 360 / 78)
    path = replace(whole, geometry=g).save(tmp_path / "a.h5")
    found = ar.prepare(ar.read_scan(path), correct="auto")
    assert "axis is in doubt" in diagnose(found).warnings[0]
    assert min(abs(one.center - g.center) for one in found.calibration.candidates) < 0.2


def test_an_axis_on_which_the_fit_is_outvoted_is_right_or_in_doubt(draw, tmp_path):
    drawn = draw(66260, 270)
    found = ar.prepare(ar.read_scan(drawn.save(tmp_path / "a.h5")), correct="auto")
    error = abs(found.geometry.center - drawn.geometry.center)
    assert error < 1.2 * found.calibration.center_uncertainty
    assert error < 0.5 or "axis is in doubt" in diagnose(found).warnings[0]
