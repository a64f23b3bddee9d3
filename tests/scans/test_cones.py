"""Cone beams from files, and what the data say of the geometry."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat
from scipy.ndimage import gaussian_filter

import artrecon as ar
from artrecon.pipeline.checkpoints import Checkpoints
from artrecon.pipeline.reconstruct import _plan_for
from artrecon.pipeline.volume_slabs import volume_bytes
from artrecon.scans.scan import scan_from_array
from phantoms import Ellipsoids
from tests.helpers import correlation, image_in, relative, report_in

pytestmark = pytest.mark.usefixtures("one_core", "no_spare_sweeps")

G = ar.ConeBeam(
    40,
    np.arange(0, 360, 7.5),
    48,
    rows=48,
    slices=40,
    source_origin=9,
    source_detector=18,
    pixel_size=0.1,
    detector_spacing=0.2,
)
RNG = np.random.default_rng(3)
BALLS = Ellipsoids(
    np.array(
        [
            [1, r, r, *RNG.uniform(-0.5, 0.5, 2), 0, r, RNG.uniform(-0.6, 0.6)]
            for r in RNG.uniform(0.1, 0.25, 14)
        ]
    )
)
TRUTH = np.pad(BALLS.volume(40), 4)


def projections(**changes):
    return ar.simulate(BALLS, replace(G, **changes), "gaussian:0.01").frames.source.whole()


def test_the_helsinki_struct_in_3d(tmp_path):
    frames = projections()
    lengths = {"distanceSourceOrigin": 9.0, "distanceSourceDetector": 18.0}
    parameters = lengths | {"angles": G.angles, "pixelSize": 0.2}
    struct = {"sinogram": frames.transpose(2, 0, 1), "parameters": parameters}
    savemat(tmp_path / "s.mat", {"CtData": struct})
    image = ar.reconstruct(tmp_path / "s.mat", method="sirt", sweeps=30).image
    assert correlation(image, TRUTH) > 0.95


def test_a_short_scan_lying_on_its_side_without_distances(tmp_path):
    frames = projections(angles=-np.arange(0, 230, 4.6), center=22.4)
    np.save(tmp_path / "s.npy", frames.transpose(0, 2, 1))
    scan = ar.read_scan(tmp_path / "s.npy", beam="cone", angle_range=(0, 230))
    prepared = ar.prepare(scan, correct="auto")
    assert prepared.geometry.source_origin == pytest.approx(90, rel=0.1)
    assert prepared.geometry.center == pytest.approx(22.4, abs=0.25)
    assert prepared.geometry.angles[1] < 0
    assert "lengths are in voxels" in " ".join(map(str, prepared.findings))


def test_flicker_and_jitter_are_removed():
    shifts = RNG.normal(0, 0.8, (2, 48))
    levels = RNG.normal(0, 0.03, (48, 1, 1))
    frames = np.nan_to_num(ar.align(projections(), *shifts)) + levels
    found = {one.name: one.estimate for one in ar.estimate_corrections(frames, G)}
    assert correlation(found["beam"]["levels"], levels) > 0.95
    assert correlation(found["shifts"]["along"], -shifts[1]) > 0.95
    assert not [one for one in ar.estimate_corrections(projections(), G) if one.size]


def test_what_does_not_fit_is_warned_of(cli):
    np.save("s.npy", projections())
    lengths = "s.npy --source-origin 9 --source-detector 18 --detector-spacing 0.2 -m ck --sweeps 1"
    assert "really a cone" in cli("reconstruct", lengths, "--angle-range 0 360 -o fan").stderr
    cli("reconstruct", lengths, "--beam cone --angle-range 0 360 -o right")
    cli("reconstruct", lengths, "--beam cone --angle-range 0 270 -o wrong")
    assert not report_in("right")["warnings"]
    assert "do not fit" in report_in("wrong")["warnings"][0]


def test_a_tall_object_gets_no_bright_caps():
    rod = Ellipsoids(np.array([[1, 0.7, 0.7, 0, 0, 0, 50, 0]]))
    g = replace(G, rows=24, slices=24, center_row=None)
    frames = ar.simulate(rod, g).clean.whole()
    image = ar.reconstruct(frames, g, prior="tv-3d", prior_weight=0.1, sweeps=20).image
    assert image[[0, -1]].max() < 1.2
    assert image[:, 20, 20] == pytest.approx(1, abs=0.1)


def test_slabs_are_near_the_whole_and_can_be_resumed(tmp_path, monkeypatch):
    scan = ar.simulate(BALLS, G)
    how = {"method": "sart", "sweeps": 4}
    plan = _plan_for(scan, "sart", "float32", {"sweeps": 4})
    memory = int(volume_bytes(plan, 14))
    save = Checkpoints.save
    slabs = ar.reconstruct_scan(scan, tmp_path / "a", memory=memory, **how).image[:]
    assert 0 < relative(slabs, ar.reconstruct(scan, **how).image) < 0.02
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(Checkpoints, "save", lambda *a: 1 / 0 if a[1].start else save(*a))
        ar.reconstruct_scan(scan, tmp_path / "b", memory=memory, **how)
    resumed = ar.reconstruct_scan(scan, tmp_path / "b", resume=True, workers=1, **how)
    np.testing.assert_array_equal(resumed.image[:], slabs)
    with pytest.raises(ar.InputError, match="Even in its thinnest slabs"):
        ar.reconstruct_scan(scan, tmp_path / "c", memory="9MB", **how)


def test_a_helix_is_cut_by_its_views_and_need_not_fit(tmp_path):
    lengths = {"source_origin": 60, "source_detector": 90, "detector_spacing": 1.5}
    g = ar.ConeBeam(20, np.arange(-1440, 1440, 12.0), 24, rows=12, slices=72, rise=10, **lengths)
    truth = gaussian_filter(np.random.default_rng(0).random(g.image_shape), 1.5)
    truth *= np.hypot(*(np.mgrid[:20, :20] - 9.5)) < 9
    readings = ar.project(truth, g)
    readings[::7, 3, 5] = np.nan
    scan = scan_from_array("helix", readings, g)
    how = {"sweeps": 8, "weights": np.random.default_rng(1).uniform(0.5, 1, g.data_shape)}
    plan = _plan_for(scan, "sart", "float32", how)
    whole = ar.reconstruct(scan, method="sart", **how)
    assert len(plan.slabs.rays(range(30, 42)).views) < g.views / 2
    memory = int(volume_bytes(plan, 12))
    slabs = ar.reconstruct_scan(scan, tmp_path, "sart", memory=memory, **how)
    assert slabs.recipe.slab <= 12
    assert slabs.dropped == whole.dropped
    assert relative(slabs.image[:], truth) < 1.1 * relative(whole.image, truth)


def test_a_helix_many_widths_long_is_not_called_wrong():
    lengths = {"source_origin": 50, "source_detector": 75, "detector_spacing": 1.5}
    g = ar.ConeBeam(16, np.arange(-3240, 3240, 15.0), 20, rows=12, slices=190, rise=10, **lengths)
    truth = gaussian_filter(np.random.default_rng(0).random(g.image_shape), 2) > 0.5
    truth &= np.hypot(*(np.mgrid[:16, :16] - 7.5)) < 7
    assert not ar.reconstruct(ar.project(1.0 * truth, g), g, "sart", sweeps=2).warnings


@pytest.mark.parametrize("beam", ["--beam cone", "--laminography 20", "--vectors v.txt"])
def test_each_geometry_from_the_command_line(cli, beam):
    np.savetxt("v.txt", replace(G.binned(4), angles=G.angles[::4]).vectors())
    views = "" if "vectors" in beam else "--views 12"
    cli("simulate shepp-logan-3d --size 8 --consistent -o s.h5", beam, views)
    cli("reconstruct s.h5 -m ck --sweeps 20 --theory -o out")
    result = ar.read_result("out")
    assert result.geometry == ar.read_scan("s.h5").geometry
    assert correlation(image_in("out"), ar.read_scan("s.h5").truth.whole()) > 0.9
    cli("compare s.h5 --methods ck,rk,fbp --sweeps 5 -o rates")
    cli("info s.h5")


def test_files_of_version_2_open():
    fixtures = Path(__file__).parents[1] / "fixtures"
    result = ar.read_result(fixtures / "result_v2.h5")
    again = ar.reconstruct(fixtures / "scan_v2.h5", method="ck", sweeps=2)
    assert result.geometry == again.geometry
    assert result.geometry.kind == "cone"
    assert relative(again.image, result.image) < 1e-4
