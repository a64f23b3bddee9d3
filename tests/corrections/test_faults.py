"""Whole scans with faults: what is found, what is left alone, and what is warned of."""

import json
from dataclasses import replace
from pathlib import Path

import h5py
import mrcfile
import numpy as np
import pytest
import tifffile

import artrecon as ar
from artrecon.calibration.diagnosis import diagnose
from artrecon.pipeline.checkpoints import Checkpoints
from scripts.faulty_scans import FAULTS, faulty_scan
from tests.helpers import beam, correlation, image_in, relative, report_in, scanned, write_h5

pytestmark = pytest.mark.usefixtures("one_core")

G = beam(80, 90, center=41.8)
FAN = ar.FanBeam(64, np.arange(0, 360, 4), 96, center=51.2, source_origin=130, source_detector=195)
QUICK = {"prior": "tv", "prior_weight": 0.003, "sweeps": 12, "lower": 0}
QUICK_FLAGS = "--prior tv --prior-weight 0.003 --sweeps 12 --lower 0"


def attenuation(scan):
    dark = scan.darks.mean(axis=0)
    return -np.log((scan.counts - dark) / (scan.flats.mean(axis=0) - dark))


@pytest.fixture
def prepared(tmp_path):
    def prepare(scan, correct="auto", **hints):
        return ar.prepare(ar.read_scan(scan.save(tmp_path / "a.h5"), **hints), correct=correct)

    return prepare


def names(prepared):
    return {one.name for one in prepared.calibration.as_applied(prepared.sample.dropped)}


@pytest.mark.parametrize("name", ["cylinder", "gravel"])
def test_each_fault_is_named_and_costs_little(prepared, name):
    def error(faults, found):
        scan = faulty_scan(name, faults, geometry=G, rows=3, seed=5)
        result = ar.reconstruct(prepared(scan), **QUICK)
        assert {one.name for one in result.corrections} - {"center"} == found
        assert not result.warnings
        return 20 * np.log10(relative(result.image, scan.truth))

    clean = error((), set())
    assert error(["drift"], {"background", "beam"}) < clean + 0.5
    assert error(["zingers"], {"zingers"}) < clean + 0.5
    assert error(["jitter"], {"shifts"}) < clean + 1
    assert error(["rings"], {"stripes"}) < clean + 2


def test_the_sample_instrument(data):
    with h5py.File(data / "instruments" / "truth.h5") as file:
        truth = file["truth"][()]
    clean = ar.reconstruct(data / "instruments" / "clean.h5")
    assert [one.name for one in clean.corrections] == ["center"]
    for fault, allowed in (("rings", 2), ("all", 4)):
        path = data / "instruments" / f"{fault}.h5"
        image = ar.reconstruct(path, hardening="auto", recipe=clean.recipe).image
        image *= np.vdot(image, truth) / np.vdot(image, image)
        assert 20 * np.log10(relative(image, truth) / relative(clean.image, truth)) < allowed


def test_cupping_is_pointed_out(prepared):
    for faults, advised in (((), False), (["hardening"], True)):
        scan = prepared(faulty_scan("block", faults, geometry=G, rows=3))
        assert ("--hardening auto" in str(diagnose(scan, cupping=True).advice)) == advised


@pytest.mark.parametrize("level", [1.15, 0.8])
def test_a_beam_unlike_the_flats(prepared, level):
    scan = faulty_scan("head", geometry=G, rows=2)
    changed = replace(scan, counts=(scan.counts - 100) * level + 100)
    assert np.abs(prepared(changed).sinogram() - attenuation(scan)).mean() < 0.003


@pytest.mark.parametrize("stored", ["one array", "after first", "two files"])
def test_flats_from_before_and_after_are_interpolated(tmp_path, stored):
    scan = faulty_scan("wide", geometry=beam(100, 60, detectors=64), rows=2)
    later = 0.8 + 0.1 * np.sin(np.arange(64) / 5)
    time = np.linspace(0, 1, 60)[:, None, None]
    sets = [scan.flats - 100, (scan.flats - 100) * later][:: -1 if stored == "after first" else 1]
    arrays = {
        "exchange/data": (scan.counts - 100) * (1 + time * (later - 1)),
        "exchange/theta": scan.geometry.angles,
    }
    hints = {}
    if stored == "two files":
        hints["flats"] = [
            write_h5(tmp_path / f"{n}.h5", {"flat": one}) for n, one in enumerate(sets)
        ]
    else:
        arrays["exchange/data_white"] = np.concatenate(sets)
    found = ar.prepare(ar.read_scan(write_h5(tmp_path / "a.h5", arrays), **hints), correct="beam")
    assert np.abs(found.sinogram() - attenuation(scan)).max() < 0.01


def test_every_set_of_flats_and_darks_counts_on_the_command_line(cli):
    sinogram = scanned("foam", beam(24, 30))[0] / 10
    np.save("a.npy", 20 + 980 * np.exp(-sinogram))
    for name, level in {"f1": 900, "f2": 1100, "d1": 10, "d2": 30}.items():
        np.save(name, np.full(24, level))
    cli(
        "reconstruct a.npy --angle-range 0 180 -m ck -o out",
        "--flats f1.npy --flats f2.npy --darks d1.npy --darks d2.npy",
    )
    assert relative(image_in("out"), ar.reconstruct(sinogram, beam(24, 30), "ck").image) < 1e-3
    cli("reconstruct --config out/config.toml -o again")
    assert np.array_equal(image_in("again"), image_in("out"))


def test_a_constant_added_to_attenuation(tmp_path):
    sinogram = attenuation(faulty_scan("head", geometry=G, rows=1))[:, 0]
    np.save(tmp_path / "a.npy", sinogram + 0.3)
    found = ar.prepare(ar.read_scan(tmp_path / "a.npy", angle_range=(0, 180)), correct="auto")
    assert np.abs(found.sinogram() - sinogram).max() < 0.005


def test_vignetting_without_flats(tmp_path):
    truth = scanned("foam-3d", beam(64, 60, detectors=96), slices=32)[0] / 40
    y, x = np.ogrid[-1:1:32j, -1:1:96j]
    counts = np.random.default_rng(0).poisson(3e4 * np.exp(-truth - 0.3 * x**2 - 0.1 * y**2))
    tifffile.imwrite(tmp_path / "a.tif", counts.astype("u2"))
    found = ar.prepare(ar.read_scan(tmp_path / "a.tif", angle_range=(0, 180)), correct="auto")
    assert np.abs((found.sinogram() - truth).mean(axis=0)).max() < 0.01


def test_flicker_without_air_is_found_by_reprojection(prepared):
    g = beam(100, 90, detectors=64)
    steady, flickering = (faulty_scan("wide", f, geometry=g, rows=3) for f in ((), ["drift"]))
    assert names(prepared(steady)) <= {"center"}
    before, after = (
        np.diff((one - attenuation(steady)).mean(axis=(1, 2))).std()
        for one in (attenuation(flickering), prepared(flickering).sinogram())
    )
    assert after < 0.2 * before


def test_a_hot_cell_is_dropped(prepared):
    scan = faulty_scan("cylinder", geometry=G, rows=2)
    scan.counts[:, 1, 30] += 3000 + np.random.default_rng(0).normal(0, 300, 90)
    sinogram = prepared(scan).sinogram()
    assert np.isnan(sinogram[:, 1, 30]).mean() > 0.8
    assert np.isnan(sinogram).sum() <= 90


@pytest.mark.parametrize(
    "g",
    [FAN, replace(FAN, angles=np.arange(0, 220, 3)), replace(G, angles=np.arange(-60, 61, 2))],
    ids=["fan", "short fan", "limited angles"],
)
def test_the_centre_of_any_scan_is_found_or_warned_of(prepared, g):
    lengths = {"source_origin": 130, "source_detector": 195} if g.kind == "fan" else {}
    tolerance = 0.2 if g.kind == "fan" else 0.5  # there the object moves to make up for it
    scan = faulty_scan("block", ["drift", "zingers", "rings"], geometry=g, rows=3)
    assert prepared(scan, **lengths).geometry.center == pytest.approx(g.center, abs=tolerance)
    plain = prepared(faulty_scan("block", geometry=g, rows=3), "none", **lengths)
    assert "rotation axis looks wrong" in str(diagnose(plain).warnings)


def test_jitter_is_measured_across_and_along_the_axis(prepared):
    scan = faulty_scan("cylinder", ["jitter"], geometry=G, rows=24, jitter=(3, 1))
    found = prepared(scan)
    shifts = [found.calibration.get("shifts", way) for way in ("across", "along")]
    assert np.std(shifts - scan.shifts, axis=1).max() < 0.15
    assert found.geometry.center == pytest.approx(G.center, abs=0.2)


@pytest.fixture(scope="module")
def leaning(tmp_path_factory):
    scan = faulty_scan(
        "block", ["rings", "drift"], geometry=beam(64, 60, center=33.2), rows=40, tilt=-4
    )
    return scan.save(tmp_path_factory.mktemp("leaning") / "scan.h5"), scan.truth


def test_a_leaning_axis_is_righted_whatever_the_slabs(leaning, cli, monkeypatch):
    path, truth = leaning
    cli("reconstruct", path, "-o out", QUICK_FLAGS)
    found = {one["name"]: one["estimate"] for one in report_in("out")["corrections"]}
    assert found["tilt"]["degrees"] == pytest.approx(-4, abs=0.3)
    assert relative(image_in("out")[3:6], truth[3:6]) < 0.12
    cli("reconstruct", path, "-o one --slices 4", QUICK_FLAGS)
    assert relative(image_in("one"), image_in("out")[4]) < 1e-4
    assert "leans" in cli("reconstruct", path, "-o named -m sart --sweeps 1 -q").stderr

    monkeypatch.setattr("artrecon.calibration.inspection.calibrate", None)
    cli("reconstruct", path, "-o again --correct out --workers 1", QUICK_FLAGS)
    assert np.array_equal(image_in("again"), image_in("out"))
    stored = ar.read_result("out").corrections
    given = ar.reconstruct(path, correct=stored, slices=slice(4, 5), **QUICK)
    assert np.array_equal(given.image, image_in("one"))
    assert (
        "is for 60 views"
        in cli("reconstruct", path, "-o x --correct out --views ::2", status=2).stderr
    )


def test_a_resumed_run_takes_its_estimates_from_the_checkpoint(leaning, cli, monkeypatch):
    flags = f"{QUICK_FLAGS} --correct beam,center,tilt"
    with monkeypatch.context() as patch:
        patch.setattr(Checkpoints, "load", lambda *_: open("/"))  # noqa: PTH123, SIM115
        cli("reconstruct", leaning[0], "-o out", flags, status=1)
    stored = json.loads(Path("out/partial/manifest.json").read_text())["calibration"]
    Path("out/partial/slab-000000.npz").unlink()
    cli("reconstruct", leaning[0], "-o whole", flags)
    monkeypatch.setattr("artrecon.calibration.inspection.calibrate", None)
    cli("reconstruct", leaning[0], "-o out --resume", flags)
    assert "tilt" in [one["name"] for one in stored["corrections"]]
    assert np.array_equal(image_in("out"), image_in("whole"))


@pytest.mark.parametrize("label", ["", "Tilt axis angle = 95.0, binning = 1"])
def test_a_tilt_series_whose_axis_lies_near_x(tmp_path, label):
    g = ar.ParallelBeam(48, np.arange(-70, 71, 3), center=24.8)
    scan = faulty_scan("block", ["jitter"], geometry=g, rows=32, tilt=5, jitter=(1.5, 0))
    with mrcfile.new(tmp_path / "a.mrc") as file:
        frames = np.rot90(attenuation(scan), -1, (1, 2))
        file.set_data(np.ascontiguousarray(500 + 1e3 * frames, "f4"))
        if label:
            file.add_label(label)
    np.savetxt(tmp_path / "a.rawtlt", g.angles)
    found = ar.prepare(ar.read_scan(tmp_path / "a.mrc"), correct="auto")
    assert found.calibration.get("tilt", "turned")
    assert ("mirror image" in str(found.calibration.corrections)) == (not label)
    assert found.calibration.get("tilt", "degrees") == pytest.approx(5, abs=1)
    assert correlation(found.calibration.get("shifts", "across"), scan.shifts[0]) > 0.98


def test_the_needles_layers_line_up(data):
    found = ar.prepare(ar.read_scan(data / "scans" / "needle.mrc"), correct="auto")
    mass = np.nansum(found.sinogram(), axis=2)[:, 8:-2]
    assert relative(mass, np.broadcast_to(mass.mean(axis=0), mass.shape)) < 0.03
    assert not diagnose(found).warnings


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda a: np.random.default_rng(0).permutation(a), "in order of angle"),
        (np.radians, "radians"),
        (lambda a: 2 * a, "half the range"),
        (lambda a: a / 2, "twice the range"),
    ],
)
def test_wrong_angles_are_warned_of_first_and_everywhere(cli, change, words):
    scan = faulty_scan("block", geometry=G, rows=2)
    replace(scan, geometry=replace(G, angles=change(G.angles))).save("a.h5")
    said = cli("reconstruct a.h5 -o out --angle-unit degrees", QUICK_FLAGS).stderr
    first = next(
        line for line in said.splitlines() if not line.startswith(("Compiling", "Reading"))
    )
    assert first.startswith("Warning: The data do not fit")
    assert words in first
    assert words in report_in("out")["warnings"][0] == ar.read_result("out").warnings[0]
    page = Path("out/report.html").read_text()
    assert page.index(words) < page.index("<section")


def test_a_fan_that_turns_the_other_way():
    sinogram = attenuation(faulty_scan("block", geometry=FAN, rows=1))[:, 0]
    result = ar.reconstruct(sinogram, replace(FAN, angles=-FAN.angles), "sart")
    assert "the other way" in result.warnings[0]


def test_a_named_method_gets_the_warnings_but_not_the_corrections(prepared):
    scan = faulty_scan("block", FAULTS[:2], geometry=G, rows=3)
    result = ar.reconstruct(prepared(scan, None), method="sart")
    assert not result.corrections
    assert all(f"--correct {name}" in str(result.warnings) for name in ("beam", "zingers"))
    result = ar.reconstruct(prepared(scan, "beam,background,zingers"), method="sart")
    assert not result.warnings


def test_an_array_is_corrected_only_on_request():
    sinogram = attenuation(faulty_scan("head", ["drift"], geometry=G, rows=1))[:, 0]
    with pytest.warns(UserWarning, match="--correct beam|air reads"):
        assert not ar.reconstruct(sinogram, G, **QUICK).corrections
    result = ar.reconstruct(sinogram, beam(80, 90), correct="auto", **QUICK)
    assert [one.name for one in result.corrections] == ["background", "beam", "center"]
    with pytest.raises(ar.InputError, match="Did you mean 'stripes'"):
        ar.reconstruct(sinogram, G, correct="strips")


def test_slices_that_fit_far_worse_than_the_sample():
    stack = scanned("foam", beam(32, 40), "gaussian:0.01", slices=12)[0]
    stack[:, 0] = np.random.default_rng(0).permutation(stack[:, 0].T).T * 0.9
    assert "slice 0 fit far worse" in str(
        ar.reconstruct(stack, beam(32, 40), "sart", lower=0, history=True).warnings
    )


def test_good_scans_are_left_alone(data):
    files = [*(data / "quality").glob("*.h5"), *(data / "volumes").glob("*.h5")]
    for path in files:
        found = ar.prepare(ar.read_scan(path), correct="auto")
        assert names(found) <= {"zingers"}
        assert np.isnan(found.sample.sinograms).sum() < 4
        assert diagnose(found, cupping=True)[:2] == ([], [])
    scans = {
        "tooth.h5": {},
        "neutron_sinogram.tif": {"angle_range": (0, 360)},
        "htc2022_ta_sparse_example.mat": {},
    }
    for name, hints in scans.items():
        scan = ar.read_scan(data / "scans" / name, **hints)
        assert not any(diagnose(ar.prepare(scan, correct=c)).warnings for c in ("auto", "none"))
