import csv
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import sparse
from scipy.io import mmwrite

import artrecon as ar
from artrecon.solvers.controls import CONTROLS
from artrecon.solvers.stopping import RULES
from tests.helpers import NINE, image_in, random_system, relative, report_in

pytestmark = pytest.mark.usefixtures("one_core", "no_spare_sweeps")

SMALL = "shepp-logan --size 20 --views 24 --no-theory"


def test_simulate_writes_the_documented_file(cli):
    phantom = "--size 16 --views 20 --noise gaussian:0.05 --seed 3 --consistent"
    cli("simulate foam -o a/scan.h5 --save-matrix", phantom)
    with h5py.File("a/scan.h5") as file:
        arrays = tuple(file["matrix"][name][()] for name in ("data", "indices", "indptr"))
        A = sparse.csr_array(arrays, file["matrix"].attrs["shape"])
        assert relative(A @ file["truth"][()].ravel(), file["clean"]) < 1e-14
        assert relative(file["sinogram"], file["clean"]) == pytest.approx(0.05)
        assert file["angles"].attrs["units"] == "degrees"
        assert [file.attrs[k] for k in ("noise", "seed", "format_version", "center")] == [
            "gaussian:0.05",
            3,
            1,
            7.5,
        ]
    cli("reconstruct a/scan.h5 -o file -m ck")
    cli("reconstruct foam -o name -m ck", phantom)
    assert np.array_equal(image_in("file"), image_in("name"))
    assert report_in("file")["theory"]["constants"]["n"] == 256
    cli("solve a/scan.h5 a/scan.h5 --truth a/scan.h5 -m ck --sweeps 10 -o solved")
    with h5py.File("solved/solution.h5") as file:
        assert relative(file["x"], image_in("file")) < 1e-4


def test_simulations_are_not_made_by_the_matrix(cli):
    Image.fromarray(
        np.uint8(255 * ar.simulate("foam", ar.ParallelBeam(24, [0])).truth.whole())
    ).save("own.png")
    for phantom in ("own.png", "grains --size 24", "foam --size 24"):
        cli("simulate -o scan.h5 --overwrite", phantom)
        scan = ar.read_scan("scan.h5")
        assert (
            1e-3 < relative(ar.project(scan.truth.whole(), scan.geometry), scan.frames.read()) < 0.2
        )


def test_noise_is_added_to_a_file_and_recorded(cli):
    cli("simulate foam --size 16 -o clean.h5")
    cli("simulate clean.h5 --noise gaussian:0.1 --seed 2 -o noisy.h5")
    assert relative(
        *(ar.read_scan(name).frames.read() for name in ("noisy.h5", "clean.h5"))
    ) == pytest.approx(0.1, 1e-4)
    cli("reconstruct noisy.h5 -o a -m sirt --no-theory")
    cli("reconstruct clean.h5 --noise gaussian:0.1 --seed 2 -o b -m sirt --no-theory")
    assert relative(image_in("a"), image_in("b")) < 1e-5
    assert report_in("b")["settings"]["noise"] == ["gaussian:0.1"]


def test_the_result_files_and_the_config_that_repeats_them(cli, monkeypatch):
    np.save("mask.npy", np.pad(np.ones((18, 18)), 1))
    outcome = cli("reconstruct", SMALL, "--noise gaussian:0.03 --support mask.npy --tiff -o out")
    names = "config.toml convergence.png convergence.svg reconstruction.h5"
    names += " reconstruction.png reconstruction.tif report.html report.json"
    assert sorted(path.name for path in Path("out").iterdir()) == names.split()
    assert (outcome.stdout, "\x1b" in outcome.stderr) == ("", False)
    report = report_in("out")
    image = image_in("out")
    assert len(report["history"]["residual"]) == report["sweeps"] + 1
    assert np.array_equal(tifffile.imread("out/reconstruction.tif"), image)
    assert not image[0].any()
    cli("reconstruct", SMALL, "--noise gaussian:0.03 --support mask.npy -o flags", report["repeat"])
    monkeypatch.chdir("out")
    assert cli("reconstruct --config config.toml -o again --quiet").output == ""
    assert np.array_equal(image_in("again"), image)
    assert np.array_equal(image_in("../flags"), image)
    assert report_in("again")["tuning"]["trials"] == []


def test_the_command_line_overrides_a_config(cli, refused):
    Path("run.toml").write_text(
        'method = "rk"\nsweeps = 3\nrelaxation = [1, 0.5]\nangle_range = [0, 90]\n'
        'noise = "gaussian:0.1"\nzingers = false'
    )
    cli("reconstruct", SMALL, "--config run.toml --sweeps 2 -o out")
    settings = tomllib.loads(Path("out/config.toml").read_text())
    assert (settings["method"], settings["sweeps"], settings["angle-range"]) == ("rk", 2, [0, 90])
    assert report_in("out")["settings"]["relaxation"] == [1, 0.5]
    Path("run.toml").write_text("sweps = 3")
    assert "Did you mean 'sweeps'" in refused("reconstruct", SMALL, "--config run.toml -o out")
    Path("run.toml").write_text("sweeps = 2.5")
    assert "not a valid integer" in refused("reconstruct", SMALL, "--config run.toml -o out")


def test_a_typed_option_displaces_its_rival_in_a_config(cli, refused):
    Path("own").mkdir()
    text = 'method = "ck"\nsweeps = 3\nangle-range = [0, 90]\nendpoint = true\ncentre = 3.25'
    Path("own/config.toml").write_text(text)
    Path("angles.txt").write_text("0 30 70")
    line = "reconstruct foam --size 8 --no-theory --config own/config.toml"
    cli(line, "--steps 5 --angles angles.txt -o out")
    result = ar.read_result("out")
    assert (result.stop_reason, result.geometry.center) == ("steps", 3.25)
    assert result.geometry.angles.tolist() == [0, 30, 70]
    cli("reconstruct --config out/config.toml --sweeps 1 -o again")
    assert "is an input" in refused(line, "-o own --overwrite")
    assert Path("own/config.toml").read_text() == text


def test_a_folder_of_folders_is_entered(cli):
    for name in ("radios", "flats"):
        Path("scan", name).mkdir(parents=True)
        for number in range(3 if name == "radios" else 1):
            tifffile.imwrite(f"scan/{name}/{number}.tif", np.full((2, 8), 900, "u2"))
    assert "1 flats" in cli("info scan --angle-range 0 180").stdout


def test_a_run_goes_on_from_an_earlier_result(cli):
    cli("reconstruct foam-3d --size 16 --depth 3 -m ck --sweeps 5 --snapshots 2 -o five")
    cli("reconstruct foam-3d --size 16 --depth 3 -m ck --sweeps 2 -o two")
    cli("reconstruct foam-3d --size 16 --depth 3 -m ck --sweeps 3 --start two -o more")
    assert np.array_equal(image_in("more"), image_in("five"))
    assert np.array_equal(ar.read_result("five").snapshots[2], image_in("two"))


def test_nothing_is_replaced_unasked_and_an_input_never(cli, refused):
    cli("reconstruct", SMALL, "-m ck -o out")
    before = Path("out/reconstruction.h5").read_bytes()
    assert "--overwrite" in refused("reconstruct", SMALL, "-m rk -o out")
    assert "is an input" in refused("reconstruct", SMALL, "-o out --overwrite --start out")
    assert "is a result" in refused("reconstruct out/reconstruction.h5 -o other")
    assert Path("out/reconstruction.h5").read_bytes() == before
    cli("simulate foam --size 8 -o out/reconstruction.h5 --overwrite")
    assert "is an input" in refused("reconstruct out/reconstruction.h5 -o out --overwrite")
    assert "is an input" in refused(
        "simulate out/reconstruction.h5 -o out/reconstruction.h5 --overwrite"
    )
    assert "cannot be made" in refused("reconstruct", SMALL, "-o out/report.json")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("-m ektt", "Did you mean 'ekt'"),
        ("-m ART", "is 'ck'"),
        ("-m fbp --sweeps 3", "no use for sweeps"),
        ("--sweeps -1", "whole number"),
        ("--relaxation 2.5", "below 2"),
        ("--relaxation fast", "numbers"),
        ("--size 0", "size"),
        ("--views 0", "--views"),
        ("--center 900", "far off the detector"),
        ("--center left", "index or auto"),
        ("--noise poisson", "KIND:LEVEL"),
        ("--noise orthogonal:0.1 --views 1", "trivial"),
        ("--slices 3", "out of range"),
        ("--lower 1 --upper 0", "bounds"),
        ("--upper cap.npy", "no file cap.npy"),
        ("-m sirt --damping 0.1", "no use for damping"),
        ("-m ack --control goldn", "Did you mean 'golden'"),
        ("--threads 0", "threads"),
        ("--seed -1", "seed"),
        ("--endpoint", "--angle-range"),
        ("--flats x.npy", "for files"),
    ],
)
def test_impossible_options(refused, flags, words):
    assert words in refused("reconstruct", SMALL, "-o out", flags)
    assert not Path("out").exists()


def test_a_matrix_that_would_not_fit_is_refused(refused, monkeypatch):
    monkeypatch.setattr("artrecon.projection.matrix.available_memory", lambda: 10_000)
    assert "matrix-free" in refused("reconstruct", SMALL, "-m mrk -o out")


def test_a_mistyped_phantom_suggests_the_nearest(refused):
    assert "'shepp-logan'?" in refused("reconstruct shep-logan -o out")
    assert "'grains'?" in refused("simulate grain -o scan.h5")


def test_compare_runs_the_nine(cli):
    printed = cli("compare shepp-logan --size 10 --views 16 --consistent --sweeps 12 -o out").stdout
    with Path("out/comparison.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert tuple(row["method"] for row in rows) == NINE
    assert all(float(row["measured_rate"]) < float(row["proved_rate"]) < 1 for row in rows[:5])
    assert all(method["bound_holds"] for method in report_in("out")["methods"].values())
    assert all(name in printed for name in NINE)


def test_compare_with_baselines_gives_each_method_its_own_options(cli, refused):
    cli(
        "compare blobs --size 16 --noise gaussian:0.01 -m auto,cgmn,sirt,fbp,lsqr",
        "--lower 0 --sweeps 8 -o out",
    )
    methods = report_in("out")["methods"]
    assert (methods["sirt"]["settings"]["lower"], "lower" in methods["cgmn"]["settings"]) == (
        0,
        False,
    )
    assert min(methods[name]["psnr"] for name in ("auto", "fbp", "lsqr")) > 25
    assert "no use for quantile" in refused("compare blobs -m ck,rk --quantile 0.5 -o other")


def test_solve_a_users_system(cli, refused):
    A, b, _ = random_system(0, 12, 5, noise=0.5)
    mmwrite("A.mtx", sparse.coo_array(A))
    Path("b.txt").write_text("b\n" + "\n".join(map(str, b)).replace(".", ","), encoding="utf-16")
    cli("solve A.mtx b.txt --method ekt --tol 1e-12 -o out")
    with h5py.File("out/solution.h5") as file:
        assert relative(file["x"], np.linalg.lstsq(A, b)[0]) < 1e-9
    assert (report_in("out")["method"], report_in("out")["stop_reason"]) == ("ekt", "tolerance")
    assert "the matrix needs 12" in refused("solve b.txt A.mtx -o other")
    assert "needs a scan" in refused("solve A.mtx b.txt -m fbp -o other")


@pytest.mark.renders
def test_info_shows_the_findings_that_reconstruct_records(cli):
    np.save(
        "a.npy",
        ar.simulate("foam", ar.ParallelBeam(60, np.arange(90) * 2, 70, center=37.4)).frames.read()[
            :, 0
        ],
    )
    shown = cli("info a.npy --angle-range 0 180 --trial-centers centers.png").stdout
    cli("reconstruct a.npy --angle-range 0 180 -m ck -o out")
    assert all(f"{one['name']}: {one['value']}" in shown for one in report_in("out")["findings"])
    assert re.search(r"center: 37\.[345]", shown)
    assert Image.open("centers.png").width > 900


def test_help_names_every_choice_and_loads_nothing_heavy(cli):
    text = " ".join(cli("reconstruct --help-all").stdout.split())
    controls = CONTROLS.keys() - {"weighted", "uniform"}
    assert all(
        name in text
        for name in (
            *ar.METHODS,
            *(name.removesuffix("-3d") for name in ar.PRIORS),
            "-3d",
            *RULES,
            *controls,
        )
    )
    assert text.index("Examples:") < text.index("Output:") < text.index("Geometry:")
    assert all(method.source in cli("methods").stdout for method in ar.METHODS.values())
    for words in (["--help"], ["reconstruct", "--help"], ["methods"], ["--version"]):
        line = [sys.executable, "-X", "importtime", "-m", "artrecon", *words]
        assert not re.search(
            "numba|matplotlib|scipy|h5py",
            subprocess.run(line, capture_output=True, text=True, check=True).stderr,
        )
