"""What the benchmarks share: timing, tables, and the peers set up for our geometries."""

import os
import platform
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path

import numpy as np

import artrecon as ar


def beam(size, views):
    """Return a parallel scan over 180°."""
    return ar.ParallelBeam(size, np.arange(views) * 180 / views)


def sinogram_of(phantom, geometry, noise=(), **more):
    """Return a simulated sinogram in float32, and its truth."""
    scan = ar.simulate(phantom, geometry, noise, **more)
    return scan.frames.source.whole().astype(np.float32), scan.truth.whole()


def psnr(image, truth):
    """Return the PSNR in dB, with a peak of 1."""
    return -10 * np.log10(np.mean((image - truth) ** 2))


def timed(work):
    """Return the seconds that `work` takes, and its answer."""
    began = time.perf_counter()
    answer = work()
    return time.perf_counter() - began, answer


def best_times(*works, seconds=4.0, rounds=2):
    """Return the least time of each. They take turns, so that a busy spell hits all alike."""
    best = [np.inf] * len(works)
    began = time.perf_counter()
    while rounds > 0 or time.perf_counter() - began < seconds:
        for place, work in enumerate(works):
            turn = time.perf_counter()
            while time.perf_counter() - turn < 0.5:
                best[place] = min(best[place], timed(work)[0])
        rounds -= 1
    return best


def command(*words):
    """Run Python afresh; return its seconds and its peak memory in bytes."""
    # A child's peak starts at its parent's size, so a small launcher stands in between.
    launcher = (
        "import resource, subprocess, sys, time; began = time.perf_counter();"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    line = [sys.executable, "-c", launcher, sys.executable, *map(str, words)]
    seconds, peak = subprocess.run(line, check=True, stdout=subprocess.PIPE).stdout.split()
    return float(seconds), int(peak) * (1 if sys.platform == "darwin" else 1024)


def reconstruct_command(source, folder, flags=""):
    """Run ``artrecon reconstruct`` as `command` does."""
    words = ["reconstruct", source, "-o", folder, "--overwrite", "--quiet", *flags.split()]
    return command("-m", "artrecon", *words)


def heading(*columns):
    """Start a Markdown table."""
    print(f"\n| {' | '.join(columns)} |\n|{' --- |' * len(columns)}")


def row(*cells):
    """Print a row of it."""
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def print_machine(*packages):
    """Print the hardware and the versions."""
    info = Path("/proc/cpuinfo").read_text() if Path("/proc/cpuinfo").exists() else ""
    names = [line.split(":")[1].strip() for line in info.splitlines() if "model name" in line]
    vectors = "AVX-512" if "avx512f" in info else "AVX2" if "avx2" in info else platform.machine()
    print(f"{names[0] if names else platform.processor()}, {os.cpu_count()} cores, {vectors}")
    versions = (f"{name} {version(name)}" for name in ("artrecon", "numba", "numpy", *packages))
    print(f"Python {platform.python_version()}, {', '.join(versions)}")


@contextmanager
def astra_projector(geometry):
    """Yield ASTRA and its projector: Joseph's weights, or for a fan its only thin rays, lines."""
    import astra

    rays = geometry.detector_spacing, geometry.detectors, np.radians(geometry.angles)
    volume = astra.create_vol_geom(geometry.size, geometry.size)
    if isinstance(geometry, ar.FanBeam):
        behind = geometry.source_detector - geometry.source_origin
        scan = astra.create_proj_geom("fanflat", *rays, geometry.source_origin, behind)
        projector = astra.create_projector("line_fanflat", scan, volume)
    else:
        projector = astra.create_projector(
            "linear", astra.create_proj_geom("parallel", *rays), volume
        )
    try:
        yield astra, projector
    finally:
        for store in (astra.algorithm, astra.data2d, astra.matrix, astra.projector):
            store.clear()


def astra_solve(name, sinogram, geometry, sweeps, **options):
    """Return the image after some sweeps of one of ASTRA's CPU algorithms."""
    with astra_projector(geometry) as (astra, projector):
        data = astra.data2d.create(
            "-sino", astra.projector.projection_geometry(projector), sinogram
        )
        image = astra.data2d.create("-vol", astra.projector.volume_geometry(projector), 0)
        config = astra.astra_dict(name) | {"ProjectorId": projector, "option": options}
        config |= {"ProjectionDataId": data, "ReconstructionDataId": image}
        steps = {"ART": sinogram.size, "SART": geometry.views}.get(name, 1)
        astra.algorithm.run(astra.algorithm.create(config), sweeps * steps)
        return astra.data2d.get(image)


def svmbir_solve(sinogram, geometry, threads=1, **options):
    """Return svmbir's image, turned to our conventions. Its matrix is cached after the first."""
    import svmbir

    cache = Path(tempfile.gettempdir()) / "artrecon-benchmark-svmbir"
    angles = -np.radians(geometry.angles) - np.pi / 2
    return svmbir.recon(
        sinogram.reshape(len(sinogram), -1, sinogram.shape[-1]),
        angles,
        num_threads=threads,
        verbose=0,
        svmbir_lib_path=str(cache),
        **options,
    ).squeeze()
