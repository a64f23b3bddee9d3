"""Each correction as a function on arrays, against the fault that was put in."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.ndimage import rotate

import artrecon as ar
from artrecon.corrections.flats import flat_shares
from artrecon.corrections.resampling import Alignment
from artrecon.scans.simulation import line_integrals
from phantoms import Ellipses
from tests.helpers import beam, relative, scanned

G = beam(128, 160, center=65.3)
CELLS = np.arange(128)


def noisy(ellipses, seed=0, g=G):
    p = line_integrals(Ellipses(np.array(ellipses, float)), g)
    return p * 1.8 / p.max() + np.random.default_rng(seed).normal(0, 0.015, p.shape)


def tube(off_center=0.0):
    y = off_center / 64
    return noisy([[1, 0.7, 0.7, 0, y, 0], [-1, 0.66, 0.66, 0, y, 0], [0.4, 0.2, 0.3, 0.2, 0.1, 0]])


DISC = noisy([[1, 0.7, 0.7, 0, 0, 0], [-0.6, 0.1, 0.1, 0.3, 0.2, 0], [1, 0.1, 0.1, -0.4, 0.1, 0]])


def test_a_level_and_a_flicker_are_taken_from_the_air():
    added = 0.2 + np.random.default_rng(1).normal(0, 0.03, (160, 1))
    assert np.std(ar.remove_background(DISC + added) - DISC) < 0.004


@pytest.mark.parametrize("inner", [0, -0.9], ids=["cylinder", "tube"])
def test_without_air_nothing_is_subtracted(inner):
    wide = noisy([[1, 1.6, 1.6, 0, 0, 0], [inner, 1.4, 1.4, 0, 0, 0], [1, 0.2, 0.2, 0.3, 0, 0]])
    assert np.array_equal(ar.remove_background(wide), wide)


def test_zingers_are_found_singly_and_in_clusters():
    hit = np.zeros(DISC.shape, bool)
    hit[[0, 30, 31, 90, 90, 90, 159], [5, 64, 64, 40, 41, 42, 127]] = True
    assert np.array_equal(ar.find_zingers(DISC - 0.7 * hit, G.angles), hit)
    assert np.array_equal(ar.find_zingers(DISC + 0.7 * hit, G.angles, bright_object=True), hit)


def test_the_track_of_a_cosmic_ray_is_dropped():
    hit = np.zeros(DISC.shape, bool)
    hit[30, 50:62] = True
    struck = -np.log(np.exp(-DISC) + 2 * hit)
    assert np.array_equal(ar.find_zingers(struck, G.angles, of_counts=True), hit)


@pytest.mark.parametrize("phantom", ["foam", "shepp-logan", "multiphase"])
def test_sharp_objects_have_no_zingers(phantom):
    g = beam(96, 30)
    assert not ar.find_zingers(scanned(phantom, g)[0], g.angles).any()


@pytest.mark.parametrize("width", [0.008, 0.016])
def test_a_long_crack_that_is_seen_edge_on_has_no_zingers(width):
    g = beam(192, 120)
    cracked = noisy([[1, 0.85, 0.85, 0, 0, 0], [-1, width, 0.6, 0.3, 0, 0]], g=g)
    assert not ar.find_zingers(cracked, g.angles).any()


@pytest.mark.parametrize("number", [419, 587])
def test_a_crack_gathers_light_but_a_zinger_adds_it(draw, tmp_path, number):
    drawn = draw(9801, number, family="cracks")
    scan = ar.read_scan(drawn.save(tmp_path / "a.h5"), **drawn.hints)
    sinogram = ar.prepare(scan, center=drawn.geometry.center).read(range(1)).sinograms[:, 0]
    assert not ar.find_zingers(sinogram, drawn.geometry.angles).any()

    hits = [[20, 50], [21, 52], [60, 40]]
    sinogram[tuple(np.transpose(hits))] -= 0.5
    assert np.argwhere(ar.find_zingers(sinogram, drawn.geometry.angles)).tolist() == hits


@pytest.mark.parametrize(
    ("family", "views", "photons"),
    [("grains", 34, 30000), ("cracks", 40, 20000), ("foam", 200, 400)],
)
def test_zingers_in_sparse_or_dim_scans_go_and_gaps_stay(draw, tmp_path, family, views, photons):
    drawn = draw(7, 0, family=family, beam="slice")
    drawn = replace(drawn, geometry=beam(320, views), photons=photons)
    read = {}
    for faults, correct in product(((), ("zingers",)), ("none", "zingers")):
        scan = ar.read_scan(drawn.save(tmp_path / "a.h5", faults))
        prepared = ar.prepare(scan, center=159.5, correct=correct)
        read[bool(faults), correct] = prepared.read(range(1)).sinograms
    assert np.isfinite(read[False, "zingers"]).all()
    hit, left = (read[True, how] - read[False, "none"] for how in ("none", "zingers"))
    assert np.nansum(left**2) < 0.01 * np.sum(hit**2)


@pytest.mark.parametrize(
    ("seed", "choices"),
    [((9801, 610), {"family": "walls"}), ((9823, 1), {"family": "wires", "beam": "slice"})],
    ids=["wall", "wire"],
)
def test_what_is_thin_and_lingers_is_no_unsteady_cell(draw, tmp_path, seed, choices):
    drawn = draw(*seed, **choices)
    g = drawn.geometry
    scan = ar.read_scan(drawn.save(tmp_path / "a.h5"))
    sinogram = ar.prepare(scan, center=g.center).read(range(1)).sinograms[:, 0]
    assert not ar.find_unsteady_cells(sinogram, g.angles, g.center).any()

    sinogram[10:40, 20] += 0.2
    found = ar.find_unsteady_cells(sinogram, g.angles, g.center)
    assert found[10:40, 20].all()
    assert np.flatnonzero(found.any(axis=0)).tolist() == [20]


def test_a_rim_that_stays_in_one_cell_for_half_a_turn_is_no_stripe():
    """One edge of a half disc about the axis does, but its mirror image does not."""
    y, x = np.mgrid[63.5:-64:-1, -63.5:64]
    image = 0.02 * ((np.hypot(x, y) < 30) & (y > -4)) + 0.01 * (np.hypot(x - 5, y) < 50)
    sinogram = ar.project(image, G) + np.random.default_rng(0).normal(0, 0.005, G.data_shape)
    assert np.abs(ar.ring_offsets(sinogram, G.angles, G.center)).max() < 0.015 * sinogram.max()


def test_a_grain_whose_trace_turns_is_no_unsteady_cell():
    places = G.center + 6 * np.cos(np.radians(G.angles - 150))
    sinogram = np.exp(-2 * (CELLS - places[:, None]) ** 2)
    sinogram += np.random.default_rng(0).normal(0, 0.01, G.data_shape)
    assert not ar.find_unsteady_cells(sinogram, G.angles, G.center).any()


def test_narrow_and_wide_stripes_are_measured():
    offsets = 0.06 * (CELLS == 40) - 0.05 * np.isin(CELLS, [100, 101])
    offsets += 0.06 * np.exp(-0.5 * ((CELLS - 83) / 2) ** 2) + np.random.default_rng(2).normal(
        0, 0.004, 128
    )
    assert relative(ar.ring_offsets(DISC + offsets, G.angles, G.center), offsets) < 0.4


@pytest.mark.parametrize("off_center", [0, 1, 3])
def test_a_tube_about_the_axis_is_no_stripe(off_center):
    found = ar.ring_offsets(tube(off_center) + 0.08 * (CELLS == 50), G.angles, G.center)
    assert found[50] == pytest.approx(0.08, abs=0.02)
    assert np.abs(np.delete(found, 50)).max() < 0.025
    assert not ar.find_unsteady_cells(tube(off_center), G.angles, G.center).any()


def test_a_stripe_that_comes_and_goes_is_dropped_while_it_lasts():
    sinogram = DISC.copy()
    sinogram[40:80, 50] += 0.15
    found = ar.find_unsteady_cells(sinogram, G.angles, G.center)
    assert found[40:80, 50].all()
    assert found.sum() <= 60


def test_aligning_undoes_a_turn_and_shifts():
    rows, cells = np.indices((41, 61))

    def picture(down, right):
        return np.exp(-((rows - 17 - down) ** 2 + (cells - 35 - right) ** 2) / 18)

    moved = ar.align(np.stack([picture(1.3, -2.6), picture(0, 4)]), [-2.6, 4], [1.3, 0])
    np.testing.assert_allclose(np.nan_to_num(moved), [picture(0, 0)] * 2, atol=5e-3)
    assert np.isnan(moved[1, :, -2:]).all()
    upright = ar.align(rotate(picture(0, 0), 20, reshape=False)[None], tilt=20)
    np.testing.assert_allclose(np.nan_to_num(upright[0]), picture(0, 0), atol=5e-3)


@given(st.floats(-20, 20), st.integers(0, 29), st.integers(0, 100))
def test_a_slice_does_not_depend_on_its_slab(tilt, one, seed):
    rng = np.random.default_rng(seed)
    stack = rng.random((3, 30, 12))
    alignment = Alignment(30, 12, tilt, *rng.normal(0, 2, (2, 3)))

    def made(slices):
        rows = ((row, stack[:, row], None) for row in alignment.rows_for(slices))
        return alignment.apply(slices, rows, np.float32)[0]

    np.testing.assert_array_equal(made([one])[:, 0], made(range(30))[:, one])


def test_flats_are_shared_linearly_in_time():
    shares = flat_shares(np.array([1, 0, 0.5]), np.array([0, 0.25, 0.9]))
    np.testing.assert_allclose(shares, [[0, 1, 0], [0, 0.5, 0.5], [0.8, 0, 0.2]], atol=1e-12)


def test_estimates_from_arrays_undo_hardening_and_find_the_axis():
    g = beam(96, 120, center=50.2)
    p = noisy([[1, 0.5, 0.8, 0.1, 0, 20], [-0.7, 0.15, 0.15, 0.1, 0.3, 0]], g=g)
    found = ar.estimate_corrections(p - 0.1 * p**2, beam(96, 120), hardening=True)
    center, curve = (one.estimate for one in found)
    assert center["center"] == pytest.approx(50.2, abs=0.1)
    undone = ar.linearize(p - 0.1 * p**2, curve["coefficients"])
    assert relative(undone * np.vdot(undone, p) / np.vdot(undone, undone), p) < 0.01
