"""The worked examples, run small, and every piece of code in the README and the docs."""

import re
import runpy
import shlex
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from PIL import Image

import artrecon as ar
from artrecon.cli import main
from artrecon.convergence.bounds import THEOREMS
from tests.helpers import beam, report_in, write_h5

pytestmark = pytest.mark.usefixtures("one_core", "no_spare_sweeps")

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.fixture
def script(tmp_path, monkeypatch, capsys):
    def run(name, *words):
        path = ROOT / "scripts" / name
        monkeypatch.syspath_prepend(path.parent)
        monkeypatch.setattr(sys, "argv", [name, "-o", *map(str, (tmp_path, *words))])
        runpy.run_path(str(path), run_name="__main__")
        return capsys.readouterr().out

    return run


@pytest.mark.parametrize("name", ["sparse_views", "limited_angle", "semiconvergence"])
def test_each_example_ends_with_a_better_image_than_it_starts_with(script, tmp_path, name):
    scores = list(
        map(float, re.findall(r"([\d.]+) dB", script(f"examples/{name}.py", "--size", 64)))
    )
    assert scores[-1] > scores[0] + 1
    assert (tmp_path / f"{name}.png").exists()


def test_the_own_control_starts_faster_than_cyclic(script):
    cyclic, own = map(
        float, re.findall(r"error ([\d.]+)", script("examples/own_control.py", "--size", 12))
    )
    assert own < cyclic


def test_the_measured_scan(script, data):
    assert "center: 295." in script(
        "examples/measured_scan.py", data / "scans" / "tooth.h5", "--size", 160
    )


def test_the_helsinki_challenge(script, data):
    files = (
        data / "scans" / f"htc2022_ta_{name}"
        for name in ("sparse_example.mat", "full_recon_fbp_seg.png")
    )
    printed = script("examples/helsinki_challenge.py", *files, "--size", 256)
    assert float(re.search(r"correlation: ([\d.]+)", printed)[1]) >= 0.93


def test_the_convergence_study(script):
    printed = script("convergence_study.py", "--sweeps", 40)
    assert "32 of 32 bounds held" in printed


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def small_tooth(scans):
    with h5py.File(scans / "tooth.h5") as file:
        arrays = {"exchange/theta": file["exchange/theta"][()]}
        for name in ("exchange/data", "exchange/data_white", "exchange/data_dark"):
            arrays[name] = file[name][()].reshape(-1, 2, 160, 4).sum(axis=3)
    write_h5("tooth.h5", arrays)


def small_molar(scans):
    Path("molar").mkdir()
    for path in (scans / "molar").glob("*.png"):
        Image.open(path).convert("L").reduce(2).save(Path("molar", path.name))


MEASURED = {"synchrotron.md": small_tooth, "laboratory.md": small_molar}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_on_a_page_runs(cli, page, request):
    """Pages speak of two measured scans, which are binned here, and of a few made-up files."""
    if page.name in MEASURED:
        MEASURED[page.name](request.getfixturevalue("data") / "scans")
    scan = ar.simulate("foam-3d", beam(32, 40), "gaussian:0.01", slices=4)
    counts = 1e4 * np.exp(-scan.frames.read() / 20)
    write_h5("scan.h5", {"exchange/data": counts, "exchange/theta": scan.geometry.angles})
    np.save("sinogram.npy", scan.frames.read()[:, 0])
    np.savez("system.npz", A=np.tril(np.ones((5, 3))), b=np.arange(5))
    for text in blocks(page, "toml"):
        Path("run.toml").write_text(text)
    for block in blocks(page, "sh"):
        for line in block.replace("\\\n", "").splitlines():
            program, *words = shlex.split(line, comments=True) or [""]
            if program in ("artrecon", "scripts/run") and words[0] != "view":  # which never ends
                shorter = "--ensemble 3 --sweeps 40" if words[0] == "compare" else ""
                cli(*words, shorter, "--overwrite" if "-o" in words else "")
    if page.name in MEASURED:
        assert {
            len(report_in(path.parent)["warnings"]) for path in Path().glob("*/report.json")
        } == {0}
    names = {}
    for block in blocks(page, "python"):
        exec(block, names)
    links = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_docs_list_every_method_bound_name_and_flag():
    def text(name):
        return (ROOT / "docs" / name).read_text()

    for method in ar.METHODS.values():
        assert f"| `{method.name}` | {method.rule} | {method.source} |" in text("methods.md")
    assert all(theorem.statement in text("convergence.md") for theorem in THEOREMS.values())
    assert [name for name in ar.__all__ if f"`{name}" not in text("python.md")] == []
    assert set(re.findall(r"::: artrecon\.(\w+)", text("reference.md"))) == {*ar.__all__} - {
        "__version__"
    }
    everything = "".join(page.read_text() for page in PAGES)
    flags = {
        parameter.opts[0] for command in main.commands.values() for parameter in command.params
    }
    assert [flag for flag in flags if flag[0] == "-" and flag not in everything] == []
