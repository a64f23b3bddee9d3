"""Volumes, with real processes, signals and clusters."""

import contextlib
import os
import resource
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import h5py
import numpy as np
import psutil
import pytest

import artrecon as ar
from artrecon.formats.atomic import locked_folder
from artrecon.formats.hdf5 import Dataset
from artrecon.pipeline.budget import parse_memory
from artrecon.pipeline.checkpoints import Checkpoints
from tests.helpers import beam, image_in, relative, report_in, scanned, write_h5

G = beam(48, 60)
FLAGS = "--method ack --control golden --lower 0 --decay 3 --sweeps 40 --threads 1"
OPTIONS = {"method": "ack", "control": "golden", "lower": 0, "decay": 3, "sweeps": 40}


@pytest.fixture(scope="module")
def scan(tmp_path_factory):
    """160 slices, compressed by projection as a detector writes them."""
    counts = 1e4 * np.exp(-scanned("shepp-logan-3d", G, "gaussian:0.02", slices=160)[0] / 10)
    arrays = {
        "exchange/data": counts.astype("u2"),
        "exchange/data_white": np.full((2, 160, 48), 1e4),
        "exchange/theta": G.angles,
    }
    path = tmp_path_factory.mktemp("volume") / "scan.h5"
    return write_h5(path, arrays, chunks=(1, 160, 48), compression="gzip")


@pytest.fixture(scope="module")
def unbroken(scan):
    return np.asarray(
        ar.reconstruct_scan(ar.read_scan(scan), scan.parent / "whole", **OPTIONS).image
    )


@contextlib.contextmanager
def running(source, flags=FLAGS, **keywords):
    line = [
        sys.executable,
        "-m",
        "artrecon",
        "reconstruct",
        str(source),
        "-o",
        "out",
        *flags.split(),
    ]
    with subprocess.Popen(line, stderr=subprocess.PIPE, text=True, **keywords) as process:
        try:
            yield process
        finally:
            process.kill()


def slabs():
    return sorted(Path("out/partial").glob("slab-*.npz"))


def wait_for(condition, process):
    deadline = time.monotonic() + 120
    while not condition():
        assert process.poll() is None, process.stderr.read()
        assert time.monotonic() < deadline
        time.sleep(0.002)


def test_slabs_equal_the_whole_and_each_chunk_is_unpacked_only_a_few_times(
    scan, unbroken, tmp_path, monkeypatch
):
    prepared = ar.prepare(ar.read_scan(scan))
    assert np.array_equal(
        ar.reconstruct(prepared.sinogram(), prepared.geometry, **OPTIONS).image, unbroken
    )
    frames = []
    read = Dataset.read

    def counting(self, index):
        frames.append(len(range(60)[index[0]]) * (self.name == "/exchange/data"))
        return read(self, index)

    monkeypatch.setattr(Dataset, "read", counting)
    small = ar.reconstruct_scan(ar.read_scan(scan), tmp_path, memory="10.5MB", **OPTIONS)
    assert relative(np.asarray(small.image), unbroken) < 1e-5
    assert sum(frames) < 3 * 60
    assert [path.name for path in tmp_path.iterdir()] == ["reconstruction.h5"]
    with h5py.File(tmp_path / "reconstruction.h5") as file:
        assert file["image"].chunks == (1, 48, 48)


def test_killed_again_and_again_then_resumed_equals_unbroken(cli, scan, unbroken):
    stamps = {}
    for number, count, status in (
        (signal.SIGKILL, 0, -9),
        (signal.SIGINT, 1, 130),
        (signal.SIGKILL, 3, -9),
        (signal.SIGTERM, 5, 130),
    ):
        with running(scan, FLAGS + " --resume") as process:
            wait_for(
                lambda count=count: Path("out/partial").exists() and len(slabs()) >= count, process
            )
            process.send_signal(number)
            assert process.wait(60) == status
            assert status < 0 or "--resume" in process.stderr.read()
        assert not list(Path("out").glob("re*"))
        assert all(path.stat().st_mtime_ns == stamp for path, stamp in stamps.items())
        stamps = {path: path.stat().st_mtime_ns for path in slabs()}
    slabs()[0].write_bytes(slabs()[0].read_bytes()[:5000])
    done = 16 * (len(stamps) - 1)
    assert (
        f"{done} of 160 slices are already done"
        in cli("reconstruct", scan, "-o out --resume", FLAGS, "--threads 2").stderr
    )
    assert np.array_equal(image_in("out"), unbroken)
    assert not Path("out/partial").exists()
    assert "Nothing is left" in cli("reconstruct", scan, "-o out --resume", FLAGS).stderr


@pytest.fixture
def broken_off(cli, monkeypatch):
    """A run of auto whose disk filled up at the third slab."""
    cli("simulate foam-3d --size 20 --views 24 --slices 50 --noise gaussian:0.03 -o scan.h5")
    save = Checkpoints.save

    def filling(self, part, solved):
        if part.start >= 24:
            while len(slabs()) < 2:
                time.sleep(0.01)
            raise OSError(28, "No space left on device")
        save(self, part, solved)

    with monkeypatch.context() as patch:
        patch.setattr(Checkpoints, "save", filling)
        assert "No space left" in cli("reconstruct scan.h5 -o out --threads 1", status=1).stderr
    assert len(slabs()) == 2


@pytest.mark.usefixtures("broken_off")
def test_resuming_repeats_autos_choices_without_a_search(cli):
    assert "Choosing" not in cli("reconstruct scan.h5 -o out --resume").stderr
    cli("reconstruct scan.h5 -o whole")
    assert np.array_equal(image_in("out"), image_in("whole"))
    assert report_in("out")["history"]["residual"] == pytest.approx(
        report_in("whole")["history"]["residual"]
    )


@pytest.mark.usefixtures("broken_off")
def test_resuming_anything_else_is_refused(cli, refused):
    assert "unfinished run" in refused("reconstruct scan.h5 -o out")
    assert "sweeps was None and is now 7" in refused(
        "reconstruct scan.h5 -o out --resume --sweeps 7"
    )
    assert "center was 9.5 and is now 9" in refused(
        "reconstruct scan.h5 -o out --resume --center 9"
    )
    with locked_folder(Path("out")), running("scan.h5", "--resume") as process:
        assert process.wait(60) == 2
        assert "in use by another run" in process.stderr.read()
    with h5py.File("scan.h5", "a") as file:
        file["sinogram"][0, 49, 0] += 1
    assert "the input's contents" in refused("reconstruct scan.h5 -o out --resume")
    assert len(slabs()) == 2
    cli("reconstruct scan.h5 -o out --overwrite -m ck")


def test_a_result_that_does_not_fit_the_disk_keeps_its_slabs(cli, scan, unbroken):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1_100_000, 1_100_000))

    with running(scan, preexec_fn=limit) as process:
        errors = process.communicate(timeout=120)[1]
    assert (process.returncode, len(slabs())) == (1, 10)
    assert "Traceback" not in errors
    assert "--resume" in errors.splitlines()[-1]
    assert [path.name for path in Path("out").iterdir()] == ["partial"]
    cli("reconstruct", scan, "-o out --resume", FLAGS)
    assert np.array_equal(image_in("out"), unbroken)


def test_an_interrupted_slice_is_saved_and_marked(cli):
    with running("shepp-logan", "--size 64 -m ck --sweeps 100000000") as process:
        assert any("% done" in line for line in process.stderr)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
        assert "--start out" in process.stderr.read()
    report = report_in("out")
    assert (report["stop_reason"], report["complete"]) == ("interrupted", False)
    assert report["psnr"] > 10
    assert "INTERRUPTED" in Path("out/report.html").read_text()


def test_budgets(scan, tmp_path):
    assert [parse_memory(text) for text in ("2GB", "1.5 gib", "300M", 4096)] == [
        2e9,
        1.5 * 2**30,
        3e8,
        4096,
    ]
    for memory, words in (("lots", "such as 4GB"), ("1kB", "One slice needs")):
        with pytest.raises(ar.InputError, match=words):
            ar.reconstruct_scan(ar.read_scan(scan), tmp_path, memory=memory)


def test_a_local_cluster_stays_on_loopback_and_survives_a_killed_worker(cli, scan, unbroken):
    with running(scan, FLAGS + " --workers 2") as process:
        wait_for(slabs, process)
        family = [psutil.Process(process.pid), *psutil.Process(process.pid).children()]
        listening = [c for one in family for c in one.net_connections() if c.status == "LISTEN"]
        workers = [one for one in family[1:] if one.net_connections()]
        workers[0].kill()
        assert len(slabs()) < 10
        assert process.wait(120) == 0
    assert len(workers) == 2
    assert {connection.laddr.ip for connection in listening} == {"127.0.0.1"}
    assert np.array_equal(image_in("out"), unbroken)


@pytest.mark.usefixtures("cli")
def test_ctrl_c_stops_a_local_cluster_quietly(scan):
    with running(scan, FLAGS + " --workers 1", start_new_session=True) as process:
        wait_for(slabs, process)
        os.killpg(process.pid, signal.SIGINT)  # as a terminal sends it
        errors = process.communicate(timeout=60)[1]
    assert process.returncode == 130
    assert "Traceback" not in errors
    assert "--resume" in errors.splitlines()[-1]


@pytest.mark.usefixtures("cli")
def test_a_scheduler_without_workers_that_is_then_lost(scan):
    line = [sys.executable, "-m", "distributed.cli.dask_scheduler", "--host", "127.0.0.1"]
    line += ["--port", "0", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with subprocess.Popen(line, stderr=subprocess.PIPE, text=True) as scheduler:
        try:
            address = next(one for one in scheduler.stderr if "Scheduler at:" in one).split()[-1]
            with running(scan, f"{FLAGS} --scheduler {address}") as process:
                assert any("has no workers" in one for one in process.stderr)
                scheduler.kill()
                assert process.wait(60) == 1
                (last,) = process.stderr
        finally:
            scheduler.kill()
    assert "scheduler was lost" in last


def test_a_client_and_a_worker_that_cannot_see_the_input(scan, unbroken, tmp_path):
    from artrecon.pipeline.cluster import connected

    copy = tmp_path / "copy.h5"
    prepared = ar.prepare(ar.read_scan(scan), slices=slice(32))
    write_h5(copy, {"sinogram": prepared.sinogram(), "angles": G.angles})
    with connected(None, 2) as client:
        for scheduler in (client, client.scheduler.address):
            result = ar.reconstruct_scan(
                prepared, tmp_path / "a", scheduler=scheduler, overwrite=True, **OPTIONS
            )
            assert np.array_equal(result.image, unbroken[:32])
        hidden = ar.prepare(ar.read_scan(copy))
        copy.unlink()
        with pytest.raises(ar.InputError, match="worker cannot see"):
            ar.reconstruct_scan(hidden, tmp_path / "b", scheduler=client, **OPTIONS)


def test_an_unreachable_scheduler(refused, scan, monkeypatch):
    monkeypatch.setattr("artrecon.pipeline.cluster._CONNECT_SECONDS", 1)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        assert f"No Dask scheduler answers at {address}" in refused(
            "reconstruct", scan, "-o out --scheduler", address
        )
