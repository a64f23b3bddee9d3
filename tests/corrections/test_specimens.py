"""Specimens that look like faults, and must be left whole."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from scipy.ndimage import gaussian_filter

import artrecon as ar
from artrecon.calibration.best_fit import BestFit, best_fit
from artrecon.calibration.diagnosis import diagnose
from artrecon.calibration.registration import Registration
from artrecon.calibration.reprojection import Reprojector
from artrecon.corrections.phase import retrieve_phase, strength_of_fringes
from artrecon.corrections.photons import from_few_photons
from artrecon.formats.sources import in_memory
from artrecon.scans.simulation import line_integrals
from phantoms import Ellipses, Ellipsoids
from tests.helpers import beam, image_in, relative, report_in, scanned, write_h5

pytestmark = pytest.mark.usefixtures("one_core", "no_spare_sweeps")

G = beam(96, 120, center=49.3)
QUICK = {"prior": "tv", "prior_weight": 0.002, "sweeps": 16}
DISC = [[1, 0.7, 0.7, 0.05, 0, 0], [-1, 0.12, 0.12, 0.3, 0.2, 0], [1, 0.1, 0.1, -0.3, -0.2, 0]]


def shadows(ellipses, peak=1.5, g=G):
    """Each cell's mean line integral, with the largest at `peak`."""
    rays = (replace(g, center=g.center + part) for part in (-1 / 3, 0, 1 / 3))
    p = np.mean([line_integrals(Ellipses(np.array(ellipses, float)), one) for one in rays], axis=0)
    return p * peak / p.max()


@pytest.fixture
def counted(tmp_path):
    def count(p, photons=2e4, *, flats=True, angles=G.angles, lit=1):
        p = p.reshape(len(p), -1, p.shape[-1])
        arrays = {"exchange/theta": angles}
        arrays["exchange/data"] = (
            np.random.default_rng(0).poisson(photons * lit * np.exp(-p)).astype("u2")
        )
        if flats:
            arrays["exchange/data_white"] = np.full((1, *p.shape[1:]), float(photons)) * lit
        return ar.read_scan(write_h5(tmp_path / "scan.h5", arrays))

    return count


def test_layers_about_the_axis_stay_while_a_bad_cell_among_them_goes(counted):
    layers = [[(-1) ** n * 0.8, r, r, 0, 0, 0] for n, r in enumerate(np.arange(0.8, 0.1, -0.06))]
    p = shadows([[0.4, 0.8, 0.8, 0, 0, 0], *layers])
    stripe = 0.15 * (np.arange(96) == 30)
    found = ar.prepare(counted(p + stripe), correct="auto")
    left = np.nanmean(found.sinogram()[:, 0] - p, axis=0)
    assert not abs(left[30]) > 0.09  # about halved, since layers leave doubt; or dropped
    assert np.abs(np.delete(left, 30)).max() < 0.03


@pytest.mark.parametrize(
    ("seed", "is_layered"), [((7002, 92), False), ((7002, 20), True)], ids=["foam", "layers"]
)
def test_a_bad_cell_in_a_finely_structured_specimen_is_removed_or_warned_of(
    draw, tmp_path, seed, is_layered
):
    drawn = draw(*seed)
    for faults in ([], ["rings"]):
        scan = ar.read_scan(drawn.save(tmp_path / "a.h5", faults), **drawn.hints)
        found = ar.prepare(scan, correct="center,stripes")
        is_removed = found.calibration.get("stripes", "rings")
        assert is_removed == (bool(faults) and not is_layered)
        assert ("has stripes" in str(diagnose(found).warnings)) == (bool(faults) and is_layered)


@pytest.mark.parametrize(
    ("seed", "family", "cells", "center"),
    [
        ((8001, 56), "holder", 100, 27.7),
        ((8104, 12), "holder", 156, 48),
        ((8103, 4), "layers", 80, 16.8),
    ],
    ids=["a wall is no stripe", "the inside of a tube is no air", "a short overlap is no axis"],
)
def test_on_an_offset_detector(draw, tmp_path, seed, family, cells, center):
    drawn = draw(*seed, family=family, beam="slice")
    g = beam(drawn.geometry.size, 2 * drawn.geometry.views, 360, detectors=cells, center=center)
    drawn = replace(drawn, geometry=g)
    scan = ar.read_scan(drawn.save(tmp_path / "clean.h5"))
    plain = ar.prepare(scan, center=center).sinogram()
    found = ar.prepare(scan, correct="auto")
    assert found.geometry.center == pytest.approx(center, abs=0.2)
    assert np.nanmax(np.abs(found.sinogram() - plain)) < 1e-6

    scan = ar.read_scan(drawn.save(tmp_path / "striped.h5", ["rings"]))
    removed = ar.prepare(scan, center=center).sinogram()
    removed -= ar.prepare(scan, center=center, correct="stripes", stripes=True).sinogram()
    assert np.nanmax(np.abs(removed)) < 0.1  # no stripe is deeper


def test_a_faint_specimen_that_fills_the_frame_is_not_taken_for_air(counted):
    p = shadows([[1, 4, 4, 0, 0, 0], [0.3, 0.1, 0.1, 0.2, 0, 0]], 0.4)
    found = ar.prepare(counted(p, 150), correct="background", center=G.center)
    assert np.nanmean(found.sinogram()) == pytest.approx(p.mean(), abs=0.02)
    assert "--flats" in str(diagnose(found).warnings)


def propagated(p, delta_beta, fresnel):
    """The intensity behind a one-material object, by the wave itself on a finer grid."""
    wave = np.exp(-p / 2 * (1 + 1j * delta_beta))
    kernel = np.exp(-1j * np.pi * fresnel * np.fft.fftfreq(p.shape[-1], 1 / 4) ** 2)
    light = np.abs(np.fft.ifft(np.fft.fft(wave) * kernel)) ** 2
    return light.reshape(*p.shape[:-1], -1, 4).mean(axis=-1)


def test_fringes_are_named_leave_the_axis_alone_and_can_be_retrieved(counted, cli):
    fine = replace(G, detectors=384, detector_spacing=0.25, center=4 * G.center + 1.5)
    p = gaussian_filter(shadows(DISC, 0.1, fine), (0, 2))
    scan = counted(-np.log(propagated(p, 200, 0.5)), 5e4)
    found = ar.prepare(scan, correct="auto")
    assert found.geometry.center == pytest.approx(G.center, abs=0.15)
    assert found.calibration.negative
    assert ["--delta-beta" in warning for warning in diagnose(found).warnings] == [True]

    # λ z is half a pixel squared.
    lengths = {"energy": 12.3984, "distance": "5mm", "delta_beta": 200}
    retrieved = ar.prepare(ar.read_scan("scan.h5", pixel_size="1um"), **lengths).sinogram()
    assert relative(retrieved[:, 0], p.reshape(120, 96, 4).mean(axis=2)) < 0.06
    for flags, said in (("", "--pixel-size 0.65um"), ("--pixel-size 1um", "--energy")):
        assert said in cli("reconstruct scan.h5 -o out --delta-beta 200", flags, status=2).stderr


@pytest.mark.parametrize("ratio", [100, 400])
def test_fringes_tell_their_own_ratio(ratio):
    fine = replace(G, detectors=384, detector_spacing=0.25, center=4 * G.center + 1.5)
    p = gaussian_filter(shadows(DISC, 20 / ratio, fine), (0, 2))
    strength = strength_of_fringes(-np.log(propagated(p, ratio, 0.5))[:, None])
    assert strength == pytest.approx(np.pi * 0.5 * ratio, rel=0.3)


def test_the_phase_filter_is_the_same_in_slabs_as_whole(cli):
    ar.write_scan(
        ar.simulate("foam-3d", ar.ParallelBeam(24, np.arange(20) * 9), slices=40), "scan.h5"
    )
    flags = "-m fbp --correct none --delta-beta 50 --energy 20 --distance 30mm --pixel-size 2um"
    cli("reconstruct scan.h5 -o whole", flags)
    cli("reconstruct scan.h5 -o part --slices 18:21", flags)
    assert relative(image_in("part"), image_in("whole")[18:21]) < 1e-5


def test_the_phase_filter_damps_each_wave_as_its_formula_says():
    wave = np.cos(2 * np.pi * 0.1 * np.arange(200))
    out = retrieve_phase(-np.log(1 + 0.1 * np.tile(wave, (3, 1))), 300)
    np.testing.assert_allclose(np.exp(-out)[1, 40:160], 1 + 0.1 / 4 * wave[40:160], atol=1e-4)


def test_a_flat_section_is_no_changing_beam(counted):
    g = ar.ParallelBeam(ar.Grid((24, 240)), np.arange(-60, 61, 3), 64)
    rng = np.random.default_rng(1)
    truth = 0.02 * (1 + (gaussian_filter(rng.normal(size=(24, 240)), 3) > 0.1))
    scan = counted(ar.project(truth, g), flats=False, angles=g.angles)
    untold = ar.prepare(scan, correct="auto")
    assert untold.calibration.get("beam", "levels") is None
    assert ["--thickness" in warning for warning in diagnose(untold).warnings] == [True]
    result = ar.reconstruct(scan, thickness=24, **QUICK)
    assert relative(result.image, truth[:, 88:152]) < 0.25
    assert not result.warnings


def test_a_turntable_is_no_background_when_the_air_is_above_it(counted):
    stack = np.zeros((120, 20, 96))
    stack[:, 6:10] = shadows(DISC)[:, None]
    stack[:, 10:] = 0.3
    found = ar.prepare(counted(stack + 0.2), correct="background")
    assert found.calibration.get("background", "coefficients")[0] == pytest.approx(0.2, abs=0.003)


@pytest.mark.parametrize("flats", [True, False])
def test_the_rays_behind_a_round_field_stop_are_dropped(counted, flats):
    radius = np.hypot(*np.ogrid[-40:41, -47.5:48])
    lit = np.clip((46 - radius) / 2, 0.004, 1)
    stack = np.repeat(shadows(DISC)[::4, None] * 0.5, 81, axis=1)
    scan = counted(stack, flats=flats, angles=G.angles[::4], lit=lit)
    found = ar.prepare(scan, correct="background").sinogram()
    assert np.isnan(found[:, radius > 45]).all()
    assert np.abs((found - stack)[:, radius < 40].mean(axis=0)).max() < 0.02


def test_without_flats_or_air_the_level_is_asked_for(counted):
    p = shadows([[1, 1.5, 1.5, 0, 0, 0], *DISC[1:]])
    scan = counted(p, flats=False)
    assert "--flats NUMBER" in str(diagnose(ar.prepare(scan, correct="auto")).warnings)
    told = ar.prepare(ar.read_scan(scan.name, flats=2e4), correct="auto")
    assert relative(told.sinogram(), p) < 0.02
    assert told.geometry.center == pytest.approx(G.center, abs=0.25)
    assert not diagnose(told).warnings


@pytest.mark.parametrize("mean", [0.7, 2, 8, 40])
def test_few_photons_give_an_unbiased_line_integral(mean):
    counts = np.random.default_rng(0).poisson(mean, (300, 300)).astype(float)
    integrals, _ = from_few_photons(counts, np.full(300, 50.0), 0, has_flats=True)
    assert np.isfinite(integrals).mean() > 0.98
    assert np.nanmean(integrals) == pytest.approx(np.log(50 / mean), abs=0.04)


def test_an_opaque_pin_is_solid_and_casts_fewer_streaks(counted):
    plastic = shadows(DISC)
    pin = shadows([[1, 0.12, 0.12, 0, 0.4, 0]], 100)
    plain, result = (
        ar.reconstruct(counted(p, 2000), **QUICK).image[0] for p in (plastic, plastic + pin)
    )
    x, y = G.grid.centers()
    distance = np.hypot(x, y[:, None] - 0.4 * 48)
    assert result[distance < 4].min() > 10 * np.median(plain[distance < 4])
    dropped = ar.reconstruct(counted(plastic + pin, 2000), correct="center", **QUICK).image[0]
    ours, before = (relative(one[distance > 10], plain[distance > 10]) for one in (result, dropped))
    assert ours < before / 2


def test_an_inequality_that_holds_moves_nothing():
    A = sparse.csr_array([[1.0, 0], [1, 1], [0, 1]])
    how = {"sweeps": 200, "at_least": [0, 1, 0]}
    np.testing.assert_allclose(ar.solve(A, [2, 1, 3], "ck", **how).x, [2, 3])
    np.testing.assert_allclose(ar.solve(A[:2], [2, 9], "ck", sweeps=200, at_least=[0, 1]).x, [2, 7])


def test_a_central_row_far_from_the_middle_is_found():
    lengths = {"source_origin": 50, "source_detector": 100, "detector_spacing": 2}
    g = ar.ConeBeam(24, np.arange(0, 360, 9), 36, rows=32, slices=16, center_row=21, **lengths)
    frames = scanned("foam-3d", g, "gaussian:0.005")[0]
    scan = ar.simulate("foam-3d", replace(g, center_row=None))
    scan = replace(
        scan,
        frames=replace(scan.frames, source=in_memory(frames)),
        stated=scan.stated - {"center_row"},
    )
    assert ar.prepare(scan, correct="auto").geometry.center_row == pytest.approx(21, abs=1)


def test_broad_noise_and_scatter_are_not_called_a_wrong_geometry(counted):
    p = shadows([DISC[0], [0.1, 0.1, 0.1, 0.3, 0, 0]], 2.5)
    light = np.exp(-p) + 0.15 * gaussian_filter(np.exp(-p), (0, 20))
    noise = gaussian_filter(np.random.default_rng(0).normal(0, 0.3, p.shape), (0, 3))
    found = ar.prepare(counted(-np.log(light / 1.15) + noise), correct="auto")
    assert "probably wrong" not in str(diagnose(found).warnings)


def test_an_axis_in_doubt_is_warned_of_and_the_report_shows_each_correction(
    counted, cli, monkeypatch
):
    counted(shadows(DISC) + 0.1)
    monkeypatch.setattr("artrecon.calibration.votes.sharpest_center", lambda *_: 51.0)
    monkeypatch.setattr(Registration, "best_center", lambda *_, **__: BestFit(45.0, 0.01))
    cli("reconstruct scan.h5 -o out --prior tv --prior-weight 0.002 --sweeps 4")
    assert "--center" in report_in("out")["warnings"][-1]
    assert len(report_in("out")["calibration"]["candidates"]) == 3
    page = Path("out/report.html").read_text()
    for words in (
        "The candidates for",
        "What was removed",
        "reads the same in every view",
        "--correct photons,beam",
    ):
        assert words in page


@pytest.mark.parametrize(("span", "views", "photons"), [(360, 20, 150), (140, 200, 250)])
def test_a_faint_specimen_in_much_noise_still_shows_its_axis(counted, span, views, photons):
    g = ar.ParallelBeam(96, np.arange(views) * span / views, center=50.0)
    scan = counted(shadows(DISC, 0.25, g), photons, angles=g.angles)
    found = ar.prepare(scan, correct="center")
    assert abs(found.geometry.center - 50) < min(0.6, 1.5 * found.calibration.center_uncertainty)


def test_the_fits_standard_error_is_the_scatter_of_its_centre_under_new_noise():
    g = beam(48, 40, center=24.0)
    clean = shadows(DISC, 1, g)[:, None]
    found = []
    for seed in range(24):
        stack = clean + np.random.default_rng(seed).normal(0, 0.15, clean.shape)

        def model_at(center, stack=stack):
            return Reprojector(stack.astype("f4"), replace(g, center=center))

        model = model_at(26.0)
        start = 26.0, model, model.residual(model.data)
        found.append(best_fit(*start, model_at, are_counts=False, is_alone=False))
    centers, errors = np.transpose(found)
    assert 0.6 < np.sqrt(np.mean((centers - 24) ** 2)) / np.median(errors) < 1.6


def test_an_axis_that_too_short_a_turn_hides_is_warned_of(counted):
    g = ar.ParallelBeam(96, np.arange(24) * 5.5, center=50.0)
    plate = [[1, 0.8, 0.1, 0, 0, 20]]
    found = ar.prepare(counted(shadows(plate, 0.3, g), 100, angles=g.angles), correct="center")
    assert "--trial-centers" in str(diagnose(found).warnings)


def test_the_benchmarks_scans_are_projections_of_their_truth(draw, tmp_path):
    for kind in ("slice", "fan", "cone"):
        scan = draw(0, 3, beam=kind)
        scan.photons = 5e4
        g = scan.geometry
        measured = ar.prepare(
            ar.read_scan(scan.save(tmp_path / "a.h5"), **scan.hints), center=g.center
        )
        truth = scan.truth((scan.rows, g.size, g.size))
        assert (
            relative(
                ar.project(truth, g)[:, scan.rows // 2], measured.sinogram()[:, scan.rows // 2]
            )
            < 0.1
        )


def test_the_axis_of_a_cone_is_not_sought_in_a_row_of_noise():
    g = ar.ConeBeam(
        48,
        np.arange(80) * 4.5,
        rows=28,
        slices=28,
        center=25.1,
        source_origin=150,
        source_detector=150.1,
    )
    balls = [[1, 0.07, 0.07, x, y, 0, 0.07, z] for x, y, z in ((-0.5, 0.1, -0.3), (0.4, 0.4, 0.3))]
    data = ar.simulate(Ellipsoids(np.array(balls)), g).frames.read()
    data += np.random.default_rng(0).normal(0, 0.2, data.shape)
    result = ar.reconstruct(data, replace(g, center=23.5), "fdk", correct="center")
    assert result.geometry.center == pytest.approx(25.1, abs=0.3)


@pytest.mark.parametrize(
    ("number", "faults", "innocent"),
    [(177, [], "tilt"), (194, [], "beam"), (6, ["hardening"], "hardening")],
    ids=["a noisy interior scan", "a slab whose tips brush the air", "a table wider than the view"],
)
def test_drawn_scans_that_mimic_a_fault(draw, tmp_path, number, faults, innocent):
    drawn = draw(4242, number)
    scan = ar.read_scan(drawn.save(tmp_path / "a.h5", faults), **drawn.hints)
    found = ar.prepare(scan, correct="auto", hardening="auto" if faults else ())
    sizes = {one.name: one.size for one in found.calibration.corrections}
    assert sizes.get(innocent, 0) <= (0.2 if faults else 0)  # the true hardening is 0.13
    assert found.geometry.center == pytest.approx(drawn.geometry.center, abs=1.2)


@pytest.mark.parametrize("name", ["interior_2", "interior_3", "interior_4"])
def test_the_axis_deep_inside_a_wide_specimen_is_not_left_to_the_fit(data, name):
    case = json.loads((data / "scenes" / "cases.json").read_text())[name]
    center, _ = case["checks"]["geometry"]["center"]
    found = ar.prepare(ar.read_scan(data / "scenes" / f"{name}.h5"), correct="auto")
    assert found.geometry.center == pytest.approx(center, abs=0.3)


def test_hardening_that_is_only_roughly_known_is_left_in_with_a_warning(draw, tmp_path):
    scan = ar.read_scan(draw(14142, 6).save(tmp_path / "a.h5", ["hardening"]))
    found = ar.prepare(scan, correct="center", hardening="auto")
    assert found.calibration.get("hardening", "coefficients") is None
    assert "hardening cannot be measured" in str(diagnose(found).warnings)


def test_an_axis_that_noise_hides_is_warned_of(draw, tmp_path):
    found = ar.prepare(ar.read_scan(draw(2718, 57).save(tmp_path / "a.h5")), correct="auto")
    assert "axis is in doubt" in str(diagnose(found).warnings)


def test_light_does_not_leak_into_a_thin_shadow_that_jitters():
    rng = np.random.default_rng(0)
    shifts = rng.integers(-2, 3, 300)
    shadow = np.abs(np.arange(40) - 20 - shifts[:, None]) <= 3
    counts = rng.poisson(np.where(shadow, 2, 12)).astype(float)
    plain, steady = (
        from_few_photons(counts, np.full(40, 50.0), 0, has_flats=True, shifts=given)[0][shadow]
        for given in (None, shifts)
    )
    assert abs(np.nanmean(steady) - np.log(25)) < 0.7 * abs(np.nanmean(plain) - np.log(25))


@pytest.mark.parametrize("jitter", [0, 0.6])
def test_jitter_is_found_in_noise_that_hides_it_from_the_misfit(counted, jitter):
    shifts = np.random.default_rng(1).normal(0, jitter, G.views)
    p = ar.align(shadows(DISC, 0.6)[:, None], -shifts)[:, 0]
    found = ar.prepare(counted(np.nan_to_num(p), 250), correct="auto").calibration
    left = shifts - np.array(found.get("shifts", "across", 0))
    assert left.std() <= 0.75 * jitter


def test_sharp_edges_get_the_prior_for_edges_after_their_views_were_moved(draw, tmp_path):
    drawn = draw(60221, 9)
    assert ar.reconstruct(drawn.save(tmp_path / "a.h5", ["jitter"])).recipe.prior == "edge"


def test_a_zinger_at_the_edge_of_a_dark_shadow_is_dropped():
    counts = np.random.default_rng(0).poisson(np.repeat([2, 120], 30), (200, 60)).astype(float)
    clean = from_few_photons(counts, np.full(60, 400.0), 0, has_flats=True)[0]
    counts[50, 29] = 1400
    struck = from_few_photons(counts, np.full(60, 400.0), 0, has_flats=True)[0]
    assert np.isfinite(clean[:, 29:]).mean() > 0.99
    assert np.argwhere(np.isnan(struck) & np.isfinite(clean)).tolist() == [[50, 29]]


def test_an_opaque_pin_is_not_taken_for_jitter(draw, tmp_path):
    drawn = draw(16, 25)
    scan = ar.read_scan(drawn.save(tmp_path / "a.h5", ["rings"]), **drawn.hints)
    assert ar.prepare(scan, correct="auto").calibration.get("shifts", "across") is None


def test_zingers_hide_neither_the_air_nor_themselves_beside_small_beads(draw, tmp_path):
    drawn = draw(16, 19)
    clean, struck = (
        ar.prepare(ar.read_scan(drawn.save(tmp_path / name, faults), **drawn.hints), correct="auto")
        for name, faults in (("a.h5", []), ("b.h5", ["drift", "zingers"]))
    )
    apart = struck.sinogram() - clean.sinogram()
    assert abs(np.nanmean(apart)) < 0.005
    assert np.nanmax(np.abs(apart)) < 0.5


@pytest.mark.parametrize(("number", "is_measured"), [(5, False), (9, True)])
def test_hardening_that_was_asked_for_is_undone_or_warned_of(draw, tmp_path, number, is_measured):
    drawn = draw(31337, number)
    scan = ar.read_scan(drawn.save(tmp_path / "a.h5", ["hardening"]), **drawn.hints)
    found = ar.prepare(scan, correct="auto", hardening="auto")
    assert bool(found.calibration.get("hardening", "coefficients")) == is_measured
    assert ("cannot be measured" in str(diagnose(found).warnings)) != is_measured


@pytest.mark.parametrize("fading", [0, 0.08])
def test_a_fading_beam_is_found_without_air(counted, fading):
    p = shadows([[1, 1.5, 1.3, 0.1, 0, 30], *DISC[1:]])
    levels = fading * np.linspace(-0.5, 0.5, G.views)
    found = ar.prepare(counted(p + levels[:, None]), correct="auto").calibration
    assert np.std(levels - np.array(found.get("beam", "levels", 0))) <= fading / 20


def test_pores_that_leave_the_detector_are_no_drift_along_the_axis(draw, tmp_path):
    scan = ar.read_scan(draw(271828, 7).save(tmp_path / "a.h5"))
    assert ar.prepare(scan, correct="shifts").calibration.get("shifts", "along") is None
