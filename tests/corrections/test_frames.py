"""Frames that are not what they were filed as, and parts of a detector that see no beam."""

import numpy as np
import pytest
from hypothesis import given, strategies as st

import artrecon as ar
from artrecon.calibration.diagnosis import diagnose
from artrecon.corrections.filters import interpolate_gaps
from artrecon.corrections.flats import open_beam
from artrecon.corrections.lost_views import find_lost_views
from artrecon.corrections.readings import blind_cells
from artrecon.errors import numbered
from tests.helpers import beam, scanned, write_h5

pytestmark = pytest.mark.usefixtures("one_core")

G = beam(64, 60, center=33.2)
BEAM = 4000
DARK = 100
SHADOWS = scanned("foam-3d", G, slices=9)[0][:, 3:6] / 30


def exposed(shadows, seed=0):
    """What a camera reads behind some line integrals."""
    rng = np.random.default_rng(seed)
    return rng.normal(rng.poisson(BEAM * np.exp(-shadows)) + DARK, 2).round()


class Scanner:
    """A scan's frames, to be spoilt and then read."""

    def __init__(self, path):
        self.path = path
        self.views = exposed(SHADOWS)
        self.flats = exposed(np.zeros_like(SHADOWS[:8]), 1)
        self.darks = exposed(np.full_like(SHADOWS[:4], np.inf), 2)

    def read(self, **hints):
        names = "data", "data_white", "data_dark", "theta"
        arrays = self.views, self.flats, self.darks, G.angles
        named = {f"exchange/{name}": one for name, one in zip(names, arrays, strict=True)}
        given = {name: one for name, one in named.items() if one is not None}
        return ar.read_scan(write_h5(self.path, given), **hints)


@pytest.fixture
def scanner(tmp_path):
    return Scanner(tmp_path / "a.h5")


@pytest.mark.parametrize(
    ("shaded", "shadow"),
    [([7], SHADOWS[0]), ([4, 5, 6, 7], SHADOWS[-1]), ([0], np.roll(SHADOWS[0], 20, axis=1))],
    ids=["one", "all after the scan", "on its way out"],
)
def test_flats_that_show_the_specimen_are_left_out(scanner, shaded, shadow):
    scanner.flats[shaded] = exposed(np.tile(shadow, (len(shaded), 1, 1)))
    scan = scanner.read()
    assert set(range(8)) - {*scan.flats.numbers} == {*shaded}
    assert f"but not {numbered('frame', shaded)}" in str(list(map(str, scan.findings)))


@pytest.mark.parametrize("contrast", [1, 0.01])
@pytest.mark.parametrize("first_after", [4, 6])
def test_flats_of_a_beam_that_has_changed_are_kept(scanner, contrast, first_after):
    change = 0.2 + 0.15 * np.sin(np.arange(64) / 5)
    scanner.views = exposed(contrast * SHADOWS + np.linspace(0, 1, 60)[:, None, None] * change)
    scanner.flats = exposed(np.zeros((8, 3, 1)) + (np.c_[:8] >= first_after)[..., None] * change)
    assert scanner.read().flats.shape[0] == 8


@pytest.mark.parametrize(
    ("levels", "kept"),
    [
        ([100, 200, 100, 100], [0, 2, 3]),
        ([100, 1000], [0]),
        ([0, 100, 100], [1, 2]),
        ([0, 300], [0, 1]),
        ([100, 100, 180, 180], [0, 1, 2, 3]),
    ],
    ids=["lit", "one of two", "never taken", "either is wrong", "a warming camera"],
)
def test_darks_that_are_none_are_left_out(scanner, levels, kept):
    scanner.darks = scanner.darks[: len(levels)] * np.reshape(levels, (-1, 1, 1)) / DARK
    assert scanner.read().darks.numbers.tolist() == kept


@pytest.mark.parametrize(
    ("lost", "reading"),
    [([20, 21, 22, 23], DARK), ([58, 59], DARK), ([0], BEAM + DARK), ([31], 65535)],
    ids=["beam dump", "at the end", "a flat", "saturated"],
)
def test_lost_views_are_dropped_and_move_nothing(scanner, lost, reading):
    scanner.views[lost] = np.random.default_rng(0).normal(reading, 2, (len(lost), 3, 64))
    found = ar.prepare(scanner.read(), correct="auto")
    assert np.flatnonzero(np.isnan(found.sinogram()).any(axis=(1, 2))).tolist() == lost
    assert [one.name for one in found.calibration.as_applied({})] == ["beam", "center"]
    assert found.geometry.center == pytest.approx(G.center, abs=0.15)
    assert ("leave 12° unseen" in str(diagnose(found).warnings)) == (len(lost) == 4)


def test_a_named_method_is_told_of_lost_views(scanner):
    scanner.views[21] = scanner.darks[0]
    found = ar.prepare(scanner.read(), views=slice(1, None, 2), center=G.center)
    assert "missing in view 21. Add --correct beam" in str(diagnose(found).warnings)


def test_a_plate_that_turns_edge_on_loses_no_view():
    thickness = 0.5 / np.maximum(np.abs(np.cos(np.radians(np.arange(180)))), 0.05)
    shadows = np.tile(thickness[:, None, None], (1, 1, 64))
    found = find_lost_views(shadows, BEAM * np.exp(-shadows))
    assert found.dark.any()
    assert not found.sudden.any()


@pytest.mark.parametrize("part", [np.s_[..., :3], np.s_[..., 55:], np.s_[..., 20:27], np.s_[:, 1]])
def test_what_the_beam_never_reaches_is_dropped_and_not_opaque(scanner, part):
    for seed, frames in enumerate((scanner.views, scanner.flats)):
        frames[part] = exposed(np.full(frames[part].shape, np.inf), seed) + 1
    found = ar.prepare(scanner.read(), correct="photons", center=G.center)
    expected = np.zeros(SHADOWS.shape, bool)
    expected[part] = True
    assert np.array_equal(np.isnan(found.sinogram()), expected)
    assert not found.calibration.corrections


def test_the_fringe_of_a_beam_is_kept():
    rows = np.exp(-(np.linspace(-2.2, 2.2, 9)[:, None] ** 2))
    cells = np.exp(-(np.linspace(-1.5, 1.5, 200) ** 2))
    flat = np.random.default_rng(0).poisson(4e4 * rows * cells, (20, 9, 200)).mean(axis=0)
    assert np.isfinite(open_beam(flat, 0, 4e4)).all()


def test_a_slice_without_readings_is_warned_of_and_air_is_not():
    stack = SHADOWS.copy()
    stack[:, 0] = 0
    assert not ar.reconstruct(stack, G, "sart", sweeps=1).warnings
    stack[:, 0] = np.nan
    with pytest.warns(UserWarning):
        assert "no readings in slice 0" in str(ar.reconstruct(stack, G, "sart", sweeps=1).warnings)


@given(st.sets(st.integers(1, 8), max_size=6))
def test_lost_views_are_filled_from_their_neighbours(lost):
    plane = np.add.outer(np.arange(10.0), np.arange(7.0))
    gapped = plane.copy()
    gapped[list(lost)] = np.nan
    gapped[:, 3] = np.nan
    assert interpolate_gaps(gapped) == pytest.approx(plane)


def all_dropped(found):
    """The rows, and the cells, that have no reading at all."""
    is_dropped = np.isnan(found.sinogram()).all(axis=0)
    return [np.flatnonzero(is_dropped.all(axis=axis)).tolist() for axis in (1, 0)]


@pytest.mark.parametrize("has_flats", [True, False])
def test_stray_light_behind_slits_is_dropped(scanner, has_flats):
    shadows = np.pad(SHADOWS, ((0, 0), (0, 0), (12, 12)))
    slits = -np.log(np.r_[[0.04] * 5, 0.3, [1] * 77, 0.3, [0.04] * 4])
    scanner.views = exposed(shadows + slits)
    scanner.flats = exposed(np.zeros((8, 3, 1)) + slits) if has_flats else None
    scanner.darks = exposed(np.full((2, 3, 88), np.inf))
    found = ar.prepare(scanner.read(), correct="background", center=G.center + 12)
    assert all_dropped(found) == [[], [*range(6), *range(83, 88)]]
    assert np.nanmean(np.abs(found.sinogram() - shadows)) < 0.03


def test_rows_behind_a_slit_are_dropped(scanner):
    slit = -np.log([[0.04], [1], [1]])
    scanner.views = exposed(SHADOWS + slit)
    scanner.flats = exposed(np.zeros((8, 1, 64)) + slit)
    assert all_dropped(ar.prepare(scanner.read(), correct="background")) == [[0], []]


def test_one_dark_end_without_flats_is_left_in_and_warned_of(scanner):
    scanner.views = exposed(np.where(np.arange(64) < 5, 4, SHADOWS))
    scanner.flats = None
    found = ar.prepare(scanner.read(values="counts"), correct="background", center=G.center)
    assert all_dropped(found) == [[], []]
    assert "does not reach columns 0 to" in str(diagnose(found).warnings)


@pytest.mark.parametrize("dtype", ["u2", "u4", "f4"])
def test_a_masked_gap_kills_no_other_cell(scanner, dtype):
    for name in ("views", "flats"):
        frames = getattr(scanner, name).astype(dtype)
        frames[..., [*range(20, 26), 40]] = 65535 if dtype == "u2" else 2**32 - 1
        setattr(scanner, name, frames)
    found = ar.prepare(scanner.read(), correct="background", center=G.center)
    assert all_dropped(found) == [[], [*range(20, 26), 40]]


@pytest.mark.parametrize(
    ("first_view", "cells", "has_flats"),
    [(0, [30, 31, 32], True), (30, [25], True), (0, [*range(20, 27)], False)],
    ids=["after the flats", "during the scan", "a gap without flats"],
)
def test_dead_cells_that_no_flats_show(scanner, first_view, cells, has_flats):
    scanner.views[first_view:, :, cells] = exposed(np.full((60 - first_view, 3, len(cells)), 99))
    scanner.flats = scanner.flats if has_flats else None
    assert all_dropped(ar.prepare(scanner.read(), center=G.center)) == [[], cells]


def test_the_noise_of_the_darks_kills_no_cell_in_dim_light():
    rng = np.random.default_rng(0)
    counts = rng.normal(rng.poisson(3, (200, 4, 500)), 2) - rng.normal(0, 2, (4, 500))
    assert not blind_cells(counts, has_flats=True).any()


def test_darks_beside_what_looks_like_attenuation_are_warned_of(scanner):
    scanner.views = exposed(2 - SHADOWS)
    scanner.flats = None
    scan = scanner.read()
    assert scan.values == "attenuation"
    assert "has darks, but its readings are taken as attenuation" in str(scan.findings)
