"""Code pages, limits, namesakes and interruptions."""

import os
import re
import subprocess
import sys
import time
from pathlib import Path
from unittest.mock import Mock

import h5py
import numpy as np
import pytest

import artrecon as ar
from artrecon import machine, progress
from artrecon.cli import main
from artrecon.kernels import jit
from artrecon.pipeline import cluster
from artrecon.studies.rates import Study

pytestmark = pytest.mark.usefixtures("one_core", "no_spare_sweeps")


@pytest.fixture(autouse=True)
def scan(cli):
    cli("simulate foam --size 8 -o s.h5")


def python(folder, *words, before=None, **variables):
    variables = os.environ | {"PYTHONPATH": str(Path(ar.__file__).parents[1])} | variables
    line = [sys.executable, *words]
    return subprocess.run(
        line, cwd=folder, env=variables, capture_output=True, preexec_fn=before, check=False
    )


@pytest.mark.parametrize(
    ("page", "line"),
    [
        ("cp1252", "compare --help"),
        ("cp932", "methods"),
        ("cp1252", "compare s.h5 --methods ck --sweeps 5 -o out"),
    ],
)
def test_output_in_a_windows_code_page(tmp_path, page, line):
    done = python(tmp_path, "-m", "artrecon", *line.split(), PYTHONIOENCODING=page)
    assert done.returncode == 0, done.stderr
    assert done.stdout.decode(page).strip()


@pytest.mark.parametrize(
    "words",
    [
        ("-m", "artrecon", "methods"),
        ("-c", "import artrecon as ar; ar.simulate('disk', ar.ParallelBeam(8, [0, 90]))"),
    ],
)
def test_a_users_own_phantoms_module(tmp_path, words):
    (tmp_path / "phantoms.py").write_text("mine = 1")
    done = python(tmp_path, *words)
    assert done.returncode
    assert b"phantoms.py" in done.stderr.splitlines()[-1]


@pytest.mark.skipif(sys.platform != "linux", reason="ulimit -v")
def test_a_limit_on_the_address_space_is_heeded(tmp_path):
    import resource

    def limit():
        resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30))

    code = "from artrecon.machine import available_memory; print(available_memory())"
    assert int(python(tmp_path, "-c", code, before=limit).stdout) < 4 << 30


def test_endless_sweeps_are_refused(refused):
    assert "1,000,000,000" in refused("reconstruct s.h5 --sweeps 1000000000000 -o out")


def test_an_interrupted_comparison_keeps_what_finished(cli, monkeypatch):
    report = Study.report
    calls = []

    def interrupted(*arguments):
        if calls:
            raise KeyboardInterrupt
        calls.append(1)
        return report(*arguments)

    monkeypatch.setattr(Study, "report", interrupted)
    outcome = cli("compare s.h5 --methods ck,rk --sweeps 5 -o out", status=130)
    assert "--methods rk" in outcome.stderr
    with h5py.File("out/solution.h5") as file:
        assert list(file["methods"]) == ["ck"]


def test_a_worker_with_other_code_is_not_used():
    assert "Install the same" in cluster._task()(b"", "0.0.1 (00000000)")


def test_a_cache_folder_that_cannot_be_written_is_tried_once(tmp_path, monkeypatch):
    attempts = []

    def denied(path):
        attempts.append(path)
        raise PermissionError

    monkeypatch.setattr(jit, "_cache_roots", lambda: [tmp_path])
    monkeypatch.setattr(Path, "touch", denied)
    assert jit.cache_folder.__wrapped__() is None
    assert len(attempts) == 1


@pytest.mark.skipif(sys.platform != "linux", reason="ulimit -v")
def test_a_matrix_beyond_the_address_space_is_refused(tmp_path):
    import resource

    def limit():
        resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30))

    line = "-m artrecon reconstruct shepp-logan -m mrek --size 1024 -o out"
    done = python(tmp_path, *line.split(), before=limit)
    assert done.returncode == 2
    assert b"stored matrix would need" in done.stderr


def test_help_is_short_and_help_all_is_whole(cli):
    for name, command in main.commands.items():
        assert len(cli(name, "--help").stdout.splitlines()) <= 100
        whole = cli(name, "--help-all" if getattr(command, "first", ()) else "--help").stdout
        flags = [one.opts[0] for one in command.params if one.opts[0].startswith("-")]
        assert [flag for flag in flags if flag not in whole] == []


def test_a_silent_stage_is_named_again(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_LONGEST_SILENCE", 0)
    said = ""
    with progress.never_silent("Loading"):
        progress.print_note("Solving…")
        for _ in range(600):
            if "Solving (" in (said := said + capsys.readouterr().err):
                break
            time.sleep(0.05)
    assert re.search(r"^Solving \(\d+ s\)$", said, re.MULTILINE)


def test_warnings_come_last(cli):
    np.save("scan.npy", ar.simulate("grains", ar.ParallelBeam(48, np.arange(60) * 3)).frames.read())
    said = cli("reconstruct scan.npy --angle-range 0 360 --values attenuation -m ck -o out").stderr
    assert said.splitlines()[-1].startswith("Warning: ")


@pytest.mark.parametrize("beam", ["parallel", "cone"])
def test_one_thread_means_one_in_every_stage(cli, monkeypatch, beam):
    # One slab, since a second would be read ahead by a thread of its own.
    cli(f"simulate foam-3d --size 32 --slices 16 --views 24 --beam {beam} -o solid.h5")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setattr(machine, "_cores_allowed", lambda _: [])
    pools = Mock(wraps=machine.ThreadPoolExecutor)
    monkeypatch.setattr(machine, "ThreadPoolExecutor", pools)

    cli("reconstruct solid.h5 --threads 1 -m ck --sweeps 1 --start fbp --correct auto -o out")

    pools.assert_not_called()
