"""Specimens so dense that some rays are opaque, scanned by a faultless instrument."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
from hypothesis import given, strategies as st

import artrecon as ar
from artrecon.calibration.diagnosis import diagnose
from artrecon.corrections.gain import gain_of
from artrecon.geometry import order_by_angle
from tests.helpers import write_h5

pytestmark = pytest.mark.usefixtures("one_core")


@pytest.fixture
def dense(draw, tmp_path):
    """Return what draws a scan with so many times its density, and reads it."""

    def scanned(number, family, times, faults=()):
        drawn = draw(12002, number, family=family)
        drawn = replace(drawn, table=drawn.table * np.r_[times, np.ones(7)])
        return drawn, ar.read_scan(drawn.save(tmp_path / "a.h5", faults), **drawn.hints)

    return scanned


@pytest.mark.parametrize(
    ("number", "family", "times"),
    [(97, "off_centre", 10.774), (103, "grains", 11.273), (43, "board", 7.371)],
    ids=["shifts", "a creep", "a changing beam"],
)
def test_they_are_taken_for_no_fault(dense, number, family, times):
    found = ar.prepare(dense(number, family, times)[1], correct="auto")
    assert {one.name for one in found.calibration.as_applied({})} == {"photons", "center"}


def test_jitter_is_still_found_beside_them(dense):
    found = ar.prepare(dense(97, "off_centre", 10.774, ["jitter"])[1], correct="auto")
    assert np.std(found.shifts) > 0.3  # the least jitter that is drawn is 0.4


def test_the_mirror_image_finds_the_axis_by_their_outlines(dense):
    drawn, scan = dense(72, "wires", 18.539)
    found = ar.prepare(scan, correct="photons,center")
    assert found.calibration.candidates[0].center == pytest.approx(drawn.geometry.center, abs=0.2)


def test_a_view_of_nothing_but_opaque_beads_is_not_empty(dense):
    drawn, scan = dense(39, "nearly_empty", 11.261)
    found = ar.prepare(scan, correct="photons", center=drawn.geometry.center)
    assert "is missing" not in str(diagnose(found).warnings)


@pytest.mark.parametrize("is_unwrapped", [False, True])
def test_the_order_of_the_views_changes_no_line_integral(dense, tmp_path, is_unwrapped):
    drawn, scan = dense(72, "wires", 18.539, ["zingers"])
    how = {"correct": "photons,zingers", "center": drawn.geometry.center}
    expected = ar.prepare(scan, **how).sinogram()
    order = np.arange(144) * 89 % 144
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        for name in ("exchange/data", "exchange/theta"):
            file[name][:] = file[name][:][order]
        file["exchange/theta"][:] += 360 * (np.arange(144) * 89 // 144) * is_unwrapped
    found = ar.prepare(ar.read_scan(tmp_path / "a.h5"), **how).sinogram()
    assert found == pytest.approx(expected[order], abs=1e-4, nan_ok=True)


def counted(scan):
    """A scan's counts above the dark, and its open beam."""
    dark = scan.darks.read().mean(axis=0)
    return scan.frames.read() - dark, scan.flats.read().mean(axis=0) - dark


def stored(folder, scan, readings, values):
    """The same scan as another program would have saved it."""
    arrays = {"exchange/data": readings, "exchange/theta": scan.geometry.angles}
    return ar.read_scan(write_h5(folder / "b.h5", arrays), values=values)


@pytest.mark.parametrize("clip", [None, 0, 1e-6], ids=["transmission", "infinite", "clipped"])
def test_normalised_counts_are_solved_as_the_counts_are(dense, tmp_path, clip):
    drawn, scan = dense(72, "wires", 18.539)
    how = {"correct": "photons", "center": drawn.geometry.center}
    light = np.divide(*counted(scan))
    with np.errstate(divide="ignore"):
        readings = light if clip is None else -np.log(light.clip(clip))
    other = stored(tmp_path, scan, readings, "transmission" if clip is None else "attenuation")
    found, expected = (ar.prepare(one, **how) for one in (other, scan))
    darkest = [one.calibration.get("photons", "darkest") for one in (found, expected)]
    assert darkest[0] == pytest.approx(darkest[1], abs=0.3)
    assert np.mean(np.isnan(found.sinogram()) != np.isnan(expected.sinogram())) < 0.01
    # The gain is known to a tenth, so the darkest readings differ by about as much.
    assert np.nanmean(np.abs(found.sinogram() - expected.sinogram())) < 0.05


@pytest.mark.parametrize(("times", "scale"), [(1, 1), (18.539, 10)], ids=["lost", "rescaled"])
def test_a_clip_that_is_not_of_photons_is_left_in_and_warned_of(dense, tmp_path, times, scale):
    drawn, scan = dense(72, "wires", times)
    light = np.divide(*counted(scan))
    light.flat[::301] = 0
    other = stored(tmp_path, scan, -scale * np.log(light.clip(4e-4)), "attenuation")
    found = ar.prepare(other, correct="photons", center=drawn.geometry.center)
    assert not found.calibration.corrections
    assert "of the readings are clipped at" in str(diagnose(found).warnings)


def test_large_line_integrals_are_not_taken_for_a_clip(draw, tmp_path):
    drawn = draw(12032, 33, family="metal", setup="deep")
    scan = ar.read_scan(drawn.save(tmp_path / "a.h5"))
    other = stored(tmp_path, scan, 30 * drawn._integrals(np.zeros(209)), "attenuation")
    found = ar.prepare(other, correct="photons", center=drawn.geometry.center)
    assert not found.calibration.verdicts


def test_the_turns_of_a_helix_keep_their_order():
    assert order_by_angle(np.arange(0, 1000, 7.0)).tolist() == list(range(143))


def busy_scene(rng):
    """The light behind a specimen with detail in every reading, and a narrow strip of air."""
    light = 2e4 * np.exp(-rng.uniform(0, 3, (60, 4, 64)))
    light[..., :10] = 2e4
    return light


@given(st.floats(0.3, 20), st.integers(0, 99))
def test_the_gain_is_read_where_the_specimen_has_no_edges(gain, seed):
    rng = np.random.default_rng(seed)
    assert gain_of(gain * rng.poisson(busy_scene(rng))) == pytest.approx(gain, rel=0.5)


def test_saturated_air_does_not_hide_the_gain():
    light = np.where(np.arange(64) < 40, 1000, 300) * np.ones((60, 4, 1))
    counts = 3 * np.random.default_rng(0).poisson(light)
    assert gain_of(counts.clip(max=2900)) == pytest.approx(3, rel=0.3)


@pytest.mark.parametrize("reading", [0, 500, np.nan])
def test_readings_without_noise_show_no_gain(reading):
    assert gain_of(np.full((20, 1, 20), reading)) == 0
