import os
import platform
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest

import artrecon as ar
from artrecon.kernels import jit
from artrecon.kernels.cache import Entries
from tests.helpers import beam, image_in, relative, scanned


def test_the_cache_falls_back_to_a_folder_that_can_be_written(tmp_path, monkeypatch):
    blocked = tmp_path / "file"
    blocked.touch()  # nothing can be made inside a file, even by root
    monkeypatch.setattr(jit, "__file__", str(blocked / "jit.py"))
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setenv("XDG_CACHE_HOME", str(blocked))
    monkeypatch.setattr(jit.tempfile, "tempdir", str(tmp_path))
    assert jit.cache_folder.__wrapped__().parent == tmp_path / f"artrecon-{os.getuid()}"
    monkeypatch.setattr(jit.tempfile, "tempdir", str(blocked))
    monkeypatch.setattr(jit, "cache_folder", jit.cache_folder.__wrapped__)
    assert jit.cache_folder() is None
    assert jit.kernel(lambda x: x + 1)(1) == 2


@pytest.mark.skipif(platform.machine() != "x86_64", reason="names an x86 processor")
def test_an_old_processor_gives_the_same_volume_and_compiles_only_once(tmp_path):
    old = {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": str(tmp_path)}
    # Too few views for a diagnosis, whose kernels would be compiled and not be checked.
    words = "-m artrecon reconstruct foam-3d --size 20 --views 11 --depth 17 -m sart --overwrite -o"
    notes = [
        subprocess.run(
            [sys.executable, *words.split(), tmp_path],
            env=os.environ | old,
            capture_output=True,
            text=True,
            check=True,
        ).stderr
        for _ in range(2)
    ]
    assert ["Compiling" in note for note in notes] == [True, False]
    assert not list(tmp_path.rglob("greedy*"))
    stack = scanned("foam-3d", beam(20, 11), slices=17)[0].astype(np.float32)
    assert relative(image_in(tmp_path), ar.reconstruct(stack, beam(20, 11), "sart").image) < 1e-5


def test_forms_that_are_saved_at_once_never_take_each_others_place(tmp_path):
    def save_and_load(form):
        Entries(tmp_path, "kernel").save(("types", form), f"code {form}")
        return Entries(tmp_path, "kernel").load(("types", form))

    forms = [*range(8)] * 8
    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(save_and_load, forms)) == [f"code {form}" for form in forms]
    for path in tmp_path.iterdir():
        path.write_bytes(path.read_bytes()[:9])
    assert Entries(tmp_path, "kernel").load(("types", 0)) is None
    Entries(tmp_path / "missing", "kernel").save("types", "code")
    assert len(list(tmp_path.iterdir())) == 8


EIGHT_AT_ONCE = """
import multiprocessing, sys, numpy as np, artrecon as ar

def run(path, fbp=ar.fbp):
    np.save(path, fbp(np.eye(12), ar.ParallelBeam(12, np.arange(12) * 15)))

runs = [multiprocessing.get_context("fork").Process(target=run, args=[p]) for p in sys.argv[1:-1]]
for one in runs:
    one.start()
for one in runs:
    one.join()
run(sys.argv[-1])
sys.exit(any(one.exitcode for one in runs))
"""


def test_eight_first_runs_at_once_give_one_image(tmp_path):
    empty = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    paths = [tmp_path / f"{number}.npy" for number in range(9)]
    subprocess.run([sys.executable, "-c", EIGHT_AT_ONCE, *paths], env=empty, check=True)
    assert len({path.read_bytes() for path in paths}) == 1
