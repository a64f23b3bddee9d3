"""Mishaps that cannot be corrected, and must be named."""

import re

import h5py
import numpy as np
import pytest

import artrecon as ar
from artrecon.calibration.diagnosis import diagnose
from tests.helpers import beam, scanned, write_h5

pytestmark = pytest.mark.usefixtures("one_core")


def warnings_of(path, drawn):
    scan = ar.read_scan(path, **drawn.hints)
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
