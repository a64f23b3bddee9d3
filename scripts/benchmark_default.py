"""The default at real sizes, beside ASTRA. Needs the ``bench`` extra and an idle machine.

Usage: python scripts/benchmark_default.py [--large] [SINOGRAM_OVER_360_DEGREES]

Times are CPU time on one thread, warm, with the search and the corrections. The two take turns, and
each keeps its least time.
"""

import argparse
import tempfile
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from measuring import (
    astra_solve,
    beam,
    best_times,
    heading,
    print_machine,
    reconstruct_command,
    row,
)

import artrecon as ar


def cpu_time(work):
    """Return the processor's seconds that `work` takes."""
    began = time.process_time()
    work()
    return time.process_time() - began


def against_astra(name, scan, theirs, **options):
    """Print our time for a scan over that of one of ASTRA's algorithms on each of its slices."""
    one = scan.frames.read([0])[:, 0]
    sweeps = options.get("sweeps", 1)
    given = (one, scan.geometry) if options else (scan,)

    def both():
        slices = (scan.frames.read([row])[:, 0] for row in range(scan.frames.shape[1]))
        peer = sum(cpu_time(partial(astra_solve, theirs, own, scan.geometry, 1)) for own in slices)
        return cpu_time(lambda: ar.reconstruct(*given, threads=1, **options)), sweeps * peer

    ours, peer = np.min([both() for _ in range(3 if options else 2)], axis=0)
    row(name, f"{ours:.2f} s", f"{theirs} {peer:.1f} s", f"{ours / peer:.3g}")


def main():
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sinogram", nargs="?", type=Path)
    parser.add_argument("--large", action="store_true", help="also one slice of 2048² × 1,500")
    args = parser.parse_args()
    noise = "gaussian:0.02"
    print_machine("astra-toolbox")
    fan = ar.FanBeam(
        512, np.arange(360), source_origin=1024, source_detector=1536, detector_spacing=1.5
    )
    ar.reconstruct(ar.simulate("foam-3d", beam(64, 60), noise, slices=20))
    ar.reconstruct(ar.simulate("foam", beam(64, 60), noise), prior="texture")
    ar.reconstruct(ar.simulate("foam", fan.binned(8)), method="ck")
    wide = ar.simulate("foam", ar.ParallelBeam(1600, np.arange(400) * 0.45, 1280), noise)
    cut = replace(wide.geometry, size=1280)
    wide = replace(wide, geometry=cut, stated=wide.stated - {"size"}, truth=None)
    heading("work", "artrecon", "against", "ratio")
    against_astra("`auto`, 1,280 cells × 400 views, object wider than the detector", wide, "FBP")
    stack = ar.simulate("foam-3d", beam(512, 360), noise, slices=128)
    against_astra("`auto`, 128 slices of 512² × 360", stack, "FBP")
    slice_ = ar.simulate("shepp-logan", fan)
    against_astra("`ck`, 10 sweeps, fan of 512² × 360", slice_, "ART", method="ck", sweeps=10)
    one = stack.frames.read([64])[:, 0]
    ours, peer = (
        min(cpu_time(work) for _ in range(3))
        for work in (
            lambda: ar.fbp(one, stack.geometry),
            lambda: astra_solve("FBP", one, stack.geometry, 1),
        )
    )
    row("`fbp`, 512² × 360", f"{ours:.3f} s", f"FBP {peer:.2f} s", f"{ours / peer:.3g}")
    data = wide.frames.read([0])[:, 0]
    works = {
        "`ck`, 10 sweeps of 1280² × 400": partial(ar.reconstruct, data, cut, "ck"),
        "`auto` on the wide slice": partial(ar.reconstruct, wide),
    }
    for name, work in works.items():
        two, single = best_times(partial(work, threads=2), partial(work, threads=1))
        name += ", wall time on two threads"
        row(name, f"{two:.1f} s", f"one thread {single:.1f} s", f"{two / single:.3g}")
    if args.sinogram:
        against_astra(
            f"`auto`, {args.sinogram.name}",
            ar.read_scan(args.sinogram, angle_range=(0, 360)),
            "FBP",
        )
    if args.large:
        with tempfile.TemporaryDirectory() as folder:
            ar.write_scan(ar.simulate("foam", beam(2048, 1500), noise), f"{folder}/scan.h5")
            seconds, peak = reconstruct_command(f"{folder}/scan.h5", f"{folder}/out")
        row(
            "`auto`, 2048² × 1,500, the command on all cores",
            f"{seconds:.0f} s",
            f"peak {peak / 1e6:.0f} MB",
            "",
        )


if __name__ == "__main__":
    main()
