"""Memory and speed on volumes larger than the budget. Needs 10 GB of disk and an idle machine.

Usage: python scripts/benchmark_volume.py
"""

import tempfile
from functools import partial
from pathlib import Path

import h5py
import hdf5plugin
import numpy as np
from measuring import beam, heading, print_machine, reconstruct_command, row, sinogram_of, timed

import artrecon as ar

GEOMETRY = beam(256, 180)
BUDGET = 200_000_000
SWEEPS = 10
FLAGS = f"--method ck --sweeps {SWEEPS} --memory {BUDGET}"


def write_scan(path, sinograms, slices):
    """Write counts as a detector does: one compressed chunk for each projection."""
    rng = np.random.default_rng(0)
    cells = GEOMETRY.detectors
    with h5py.File(path, "w") as file:
        file["exchange/theta"] = GEOMETRY.angles
        file["exchange/data_white"] = np.full((1, slices, cells), 20_000, np.uint16)
        shape = GEOMETRY.views, slices, cells
        data = file.create_dataset(
            "exchange/data", shape, np.uint16, chunks=(1, *shape[1:]), **hdf5plugin.Bitshuffle()
        )
        for view, projection in enumerate(sinograms):
            data[view] = rng.poisson(20_000 * np.exp(-np.resize(projection, shape[1:]) / 50))


def mean_time(work, repeats=20):
    """Return the mean time, since a long run cannot pick its quiet moments either."""
    work()
    return np.mean([timed(work)[0] for _ in range(repeats)])


def main():
    """Print the table."""
    print_machine("h5py")
    sinograms = sinogram_of("shepp-logan-3d", GEOMETRY, slices=32)[0]
    kernel = partial(ar.reconstruct, sinograms, GEOMETRY, "ck", sweeps=SWEEPS)
    with tempfile.TemporaryDirectory() as name:
        scan = Path(name) / "scan.h5"
        out = Path(name) / "out"
        # The same run on a scan of no size is the interpreter with its libraries and kernels.
        tiny = partial(reconstruct_command, "foam-3d", out, f"{FLAGS} --size 16 --depth 32")
        write_scan(scan, sinograms, 32)
        reconstruct_command(scan, out, FLAGS)
        tiny()
        own = tiny()[1]
        print(f"`{FLAGS}`, 256² × 180 views, all cores. The interpreter takes {own / 1e6:.0f} MB.")
        heading(
            "slices",
            "volume over budget",
            "seconds",
            "peak less the interpreter",
            "share of the bare kernel's rate",
        )
        for slices in (320, 3200):
            write_scan(scan, sinograms, slices)
            before = mean_time(kernel)
            seconds, peak = reconstruct_command(scan, out, FLAGS)
            bare = (before + mean_time(kernel)) / 2 * slices / 32
            volume = 4 * slices * GEOMETRY.size**2 / BUDGET
            row(
                slices,
                f"{volume:.1f}×",
                f"{seconds:.1f}",
                f"{(peak - own) / 1e6:.0f} MB",
                f"{bare / seconds:.0%}",
            )
        flags = f"--method ck --sweeps 1 --memory {BUDGET * 0.4:.0f} --format tiff,zarr,mrc"
        own = reconstruct_command("foam-3d", out, f"{flags} --size 16 --depth 32")[1]
        seconds, peak = reconstruct_command(scan, out, flags)
        print(f"\n`{flags}`, a volume {volume / 0.4:.1f} times the budget:", end=" ")
        print(f"{seconds:.0f} s, and {(peak - own) / 1e6:.0f} MB beyond the interpreter.")


if __name__ == "__main__":
    main()
