"""Scans whose range of angles or beam was given wrongly, which must be told the right one."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest

import artrecon as ar
from artrecon.calibration.diagnosis import diagnose
from artrecon.scans.scan import scan_from_array

pytestmark = pytest.mark.usefixtures("one_core")


def prepared(scan, path, given):
    read = ar.read_scan(scan.save(path / "a.h5"), angle_range=(0, given), **scan.hints)
    return ar.prepare(read, correct="auto")


@pytest.mark.parametrize(
    ("family", "beam", "true", "given"),
    [
        ("foam", "cone", 360, 180),
        ("fibres", "cone", 240, 360),
        ("wires", "slice", 180, 360),
    ],
)
def test_the_true_range_is_named_and_no_shifts_hide_it(draw, tmp_path, family, beam, true, given):
    scan = replace(draw(5, 0, family=family, beam=beam), photons=3000)
    g = scan.geometry
    angles = [true * view / g.views for view in range(g.views)]
    found = prepared(replace(scan, geometry=replace(g, angles=angles)), tmp_path, given)
    said = re.search(r"better if the views cover about (\d+)°", diagnose(found).warnings[0])
    assert int(said[1]) == pytest.approx(true, rel=0.03)
    assert found.calibration.get("shifts", "across") is None


def test_shifts_are_never_withheld_in_silence(draw, tmp_path, monkeypatch):
    scan = replace(draw(5, 1, family="grains", beam="slice"), photons=3000)
    found = prepared(scan, tmp_path, 126)
    assert str(diagnose(found).warnings).count("--angle-range") == 1
    monkeypatch.setattr("artrecon.calibration.diagnosis.likely_misreading", lambda *_: None)
    (warning,) = (one for one in diagnose(found).warnings if "--angle-range" in one)
    assert "were not shifted" in warning


def test_a_wrong_axis_is_not_blamed_on_the_range(draw, tmp_path):
    scan = draw(5, 1, family="holder", beam="slice")
    read = ar.read_scan(scan.save(tmp_path / "a.h5"))
    said = str(diagnose(ar.prepare(read, center=scan.geometry.center + 6)).warnings)
    assert "axis" in said
    assert "views cover" not in said


@pytest.mark.parametrize(("times", "words"), [(0, "a fan or a cone"), (2, "--detector-spacing")])
def test_the_true_width_of_a_fan_is_named(draw, tmp_path, times, words):
    scan = replace(draw(5, 1, family="grains", beam="fan"), photons=3000)
    g = scan.geometry
    hints = scan.hints | {"detector_spacing": times * g.detector_spacing} if times else {}
    found = ar.prepare(ar.read_scan(scan.save(tmp_path / "a.h5"), **hints), correct="auto")
    said = diagnose(found).warnings[0]
    width = 2 * math.atan(g.detectors * g.detector_spacing / 2 / g.source_detector)
    assert words in said
    named = re.search(r"about (\d+)° wide", said)
    assert int(named[1]) == pytest.approx(math.degrees(width), abs=3)


def test_a_thin_specimen_in_exact_zeros_is_not_taken_for_counts():
    y, x = np.mgrid[-50:51, -50:51]
    needle = 1.0 * (np.hypot(x, y) < 2)
    g = ar.ParallelBeam(101, np.arange(78) * 144 / 78)
    assert not diagnose(ar.prepare(scan_from_array("a", ar.project(needle, g), g))).warnings


def test_the_cap_of_a_ball_in_the_middle_rows_is_not_taken_for_another_cone():
    distances = {"source_origin": 96, "source_detector": 144, "detector_spacing": 1.5}
    g = ar.ConeBeam(32, np.arange(24) * 15, **distances)
    z, y, x = np.mgrid[-1:1:32j, -1:1:32j, -1:1:32j]
    ball = 1.0 * ((x - 0.3) ** 2 + y**2 + (z - 0.45) ** 2 < 0.4**2)
    assert not diagnose(ar.prepare(scan_from_array("a", ar.project(ball, g), g))).warnings


def test_a_very_wide_fan_that_turns_the_other_way():
    g = ar.FanBeam(48, np.arange(60) * 6, source_origin=50, source_detector=50, detectors=64)
    data = ar.simulate("shepp-logan", g).frames.read()[:, 0]
    scan = scan_from_array("a", data, replace(g, angles=-g.angles))
    assert "the other way" in diagnose(ar.prepare(scan)).warnings[0]
