"""Stripes that are fitted beside a reconstruction, and the specimens that must survive it."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy.ndimage import gaussian_filter1d

import artrecon as ar
from artrecon.calibration.cell_offsets import cell_offsets
from artrecon.calibration.diagnosis import diagnose
from artrecon.corrections.episodes import find_episodes
from artrecon.scans.scan import scan_from_array
from tests.corrections.test_specimens import DISC, shadows
from tests.helpers import beam, relative

pytestmark = pytest.mark.usefixtures("one_core")

PORES = [[-1, 0.08, 0.08, 0.45 * np.cos(turn), 0.45 * np.sin(turn), 0] for turn in (2, 3, 5)]
LENGTHS = {"source_origin": 200, "source_detector": 400, "detector_spacing": 2}
SCANS = {
    "half turn": beam(96, 100, center=49.3),
    "fan": ar.FanBeam(96, np.arange(120) * 3, center=46.1, **LENGTHS),
    "wide": beam(300, 280, 360, center=153.4),
}


def stripes(cells):
    """Three bad cells, and a speck of dust that is a sixteenth of the detector wide."""
    places = np.arange(cells) / cells
    offsets = 0.04 * np.exp(-0.5 * ((places - 0.64) / 0.025) ** 2)
    offsets[(np.array([0.25, 0.4, 0.85]) * cells).astype(int)] += 0.05, -0.04, 0.06
    return offsets + np.random.default_rng(0).normal(0, 0.004, cells)


def noisy(p, deviation=0.01):
    return p + np.random.default_rng(1).normal(0, deviation, p.shape)


@pytest.mark.parametrize("g", SCANS.values(), ids=SCANS)
def test_narrow_and_wide_stripes_are_measured(g):
    true = stripes(g.detectors)
    found = cell_offsets(noisy(shadows(DISC + PORES, g=g)) + true, g, np.zeros(g.views), 0)
    assert relative(found.offsets, true) < 0.55
    # What is left is mostly the speck's smooth foot; rings come from the steps between cells.
    assert relative(np.diff(found.offsets), np.diff(true)) < 0.35


def test_stripes_stay_with_the_detector_when_the_views_move():
    g = SCANS["half turn"]
    shifts = np.random.default_rng(2).normal(0, 1.5, g.views)
    p = np.nan_to_num(ar.align(shadows(DISC, g=g)[:, None], -shifts)[:, 0])
    true = stripes(g.detectors)
    assert relative(cell_offsets(noisy(p) + true, g, shifts, 0).offsets, true) < 0.4


def test_the_turns_of_a_spiral_that_stand_still_on_one_side_are_kept():
    g = SCANS["half turn"]
    pitch = 8
    # So far off the axis, one side moves inwards over half a turn as far as the spiral widens.
    y, x = np.mgrid[47.75:-48:-0.5, -47.75:48:0.5]
    x += pitch / 4
    radii = np.hypot(x, y)
    is_layer = (radii - pitch * np.arctan2(y, x) / (2 * np.pi)) % pitch < 0.3 * pitch
    roll = (radii < 36) * (0.3 + is_layer)
    fine = beam(192, g.views, center=2 * g.center + 0.5)
    p = ar.project(roll, fine).reshape(g.views, -1, 2).mean(axis=2) / 50

    found = cell_offsets(noisy(p), g, np.zeros(g.views), 0)

    assert np.abs(found.offsets).max() < 0.04


@pytest.mark.parametrize("g", SCANS.values(), ids=SCANS)
def test_a_wall_about_the_axis_is_kept_among_stripes_and_noise(g):
    body = [[1, 0.6, 0.6, 0, 0, 0], *PORES]
    plain = shadows(body, 0.5, g)
    wall = shadows([[1, 0.6, 0.6, 0, 0, 0], [-1, 0.55, 0.55, 0, 0, 0]], 0.2, g)
    true = np.random.default_rng(0).normal(0, 0.015, g.detectors)
    faults = noisy(0 * plain, 0.1) + true
    # With both signs, what is left of the faults cancels, and only the loss of the wall stays.
    found = [cell_offsets(plain + wall + way * faults, g, np.zeros(g.views), 0) for way in (1, -1)]
    lost = (found[0].offsets + found[1].offsets) / 2
    assert np.abs(gaussian_filter1d(lost, 1)).max() < 0.1 * wall.max()


@pytest.mark.parametrize("center", [49.0, 49.3, 49.75])
def test_a_wall_as_thin_as_a_cell_is_kept(center):
    g = replace(SCANS["half turn"], center=center)
    p = shadows([*DISC, [4, 0.85, 0.85, 0, 0, 0], [-4, 0.83, 0.83, 0, 0, 0]], g=g)
    gains = np.random.default_rng(0).normal(0, 0.005, g.detectors)
    found = cell_offsets(noisy(p) + gains, g, np.zeros(g.views), 0)
    assert np.abs(found.offsets - gains).max() < 0.03


def test_layers_a_little_beside_the_axis_are_kept_over_half_a_turn():
    g = SCANS["half turn"]
    radii = np.arange(0.7, 0.1, -0.05)
    p = shadows([[(-1) ** n, r, r, 0, 0.025, 0] for n, r in enumerate(radii)], g=g)
    found = cell_offsets(noisy(p), g, np.zeros(g.views), 0)
    assert found.is_layered
    assert np.abs(found.offsets).max() < 0.02 * p.max()


def test_a_floor_that_a_leaning_row_crosses_is_no_stripe():
    g = SCANS["fan"]
    floor = shadows([[1, 0.7, 0.7, 0, 0, 0]], 0.5, g) * np.linspace(0, 1, g.detectors)
    found = cell_offsets(noisy(shadows(DISC, g=g) + floor), g, np.zeros(g.views), 0)
    assert np.abs(found.offsets).max() < 0.05 * floor.max()


@pytest.mark.parametrize("has_layers", [False, True])
def test_stripes_among_layers_are_warned_of(has_layers):
    g = replace(SCANS["half turn"], center=47.5)
    layers = [[(-1) ** n * 0.8, r, r, 0, 0, 0] for n, r in enumerate(np.arange(0.7, 0.1, -0.05))]
    p = shadows([[0.4, 0.7, 0.7, 0, 0, 0], *layers] if has_layers else DISC, g=g)
    scan = scan_from_array("scan", noisy(p, 0.003) + stripes(96), g)
    found = ar.prepare(scan, correct="stripes")
    assert found.calibration.get("stripes", "modelled")
    assert ("layers about the axis" in str(diagnose(found).warnings)) == has_layers


def test_a_calibration_from_before_the_model_keeps_the_fit_to_rings():
    g = SCANS["half turn"]
    data = noisy(shadows(DISC, g=g)) + stripes(96)
    stored = ar.Calibration().plus("stripes", "", 1, center=g.center, rings=True)
    found = ar.prepare(scan_from_array("scan", data, g), correct=stored, center=g.center)
    removed = np.nanmedian(data - found.sinogram(), axis=0)
    np.testing.assert_allclose(removed, ar.ring_offsets(data, g.angles, g.center), atol=1e-4)


@pytest.mark.parametrize("g", SCANS.values(), ids=SCANS)
def test_dust_that_comes_and_goes_is_removed_while_it_lasts(g):
    p = noisy(shadows(DISC, g=g), 0.005)
    dust = np.zeros_like(p)
    dust[g.views // 4 : g.views // 2] = np.exp(-0.5 * ((np.arange(g.detectors) - 30) / 2.5) ** 2)
    gains = np.random.default_rng(0).normal(0, 0.005, g.detectors)
    scan = scan_from_array("scan", p + gains + 0.05 * dust, g)
    left = ar.prepare(scan, correct="stripes", center=g.center).sinogram() - p
    assert abs(np.nansum(left * dust) / np.sum(dust**2)) < 0.3 * 0.05


def test_a_grain_that_lingers_in_some_cells_is_no_episode():
    places = 48 + 20 * np.cos(np.radians(np.arange(100) * 1.8 - 90))
    trace = 0.05 * np.exp(-0.5 * ((np.arange(96) - places[:, None]) / 2) ** 2)
    assert find_episodes(noisy(trace, 0.002)) == []


@pytest.mark.parametrize("edge_on", [2, 50])
def test_a_thin_wall_that_turns_edge_on_is_no_episode(edge_on):
    flash = 0.1 / (1 + ((np.arange(100)[:, None] - edge_on) / 1.5) ** 2)
    trace = flash * np.exp(-0.5 * ((np.arange(96) - 30) / 1.5) ** 2)
    assert find_episodes(noisy(trace, 0.002)) == []


@given(st.integers(-20, 20), st.integers(0, 99))
@settings(max_examples=5)
def test_the_offsets_scale_with_the_data_whatever_the_order_of_views(power, seed):
    g = SCANS["half turn"]
    data = noisy(shadows(DISC, g=g)) + stripes(96)
    order = np.random.default_rng(seed).permutation(g.views)
    still = np.zeros(g.views)
    found = cell_offsets(data[order] * 2.0**power, g.with_views(order), still, 0).offsets
    assert relative(found / 2.0**power, cell_offsets(data, g, still, 0).offsets) < 0.01


@pytest.mark.parametrize("reading", [0, 1, np.nan])
@pytest.mark.parametrize("g", SCANS.values(), ids=SCANS)
def test_a_row_that_shows_nothing_gets_no_offsets(g, reading):
    found = cell_offsets(np.full(g.data_shape, reading, float), g, np.zeros(g.views), 0)
    assert np.abs(found.offsets).max() < 0.02
    assert not found.episodes


def test_an_axis_near_the_end_of_the_detector():
    g = ar.ParallelBeam(170, np.arange(240) * 1.5, 96, center=9.3)
    true = stripes(96)
    found = cell_offsets(noisy(shadows(DISC, g=g)) + true, g, np.zeros(g.views), 0)
    assert relative(found.offsets, true) < 0.7
