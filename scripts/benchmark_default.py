"""The default's time and quality, from one run. Needs the ``bench`` extra and an idle machine.

Usage: python scripts/benchmark_default.py [slices] [stacks] [cones] [--widths N,N,…] [-o PLOT]

Times are CPU time on one thread, warm, with the corrections and the search. The yardstick is
Fourier gridding by FINUFFT for parallel beams, and RTK's FDK for cones.
"""

import argparse
import time
import warnings
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from measuring import beam, heading, print_machine, psnr, row
from scipy import fft

import artrecon as ar
import phantoms
from artrecon.scans.scan import scan_from_array

WIDTHS = {
    "slices": (128, 181, 256, 362, 512, 724, 1024, 1448, 2048),
    "stacks": (256, 512, 760, 1000, 1250),
    "cones": (128, 200, 320),
}
VIEWS = {"slices": (0.2, 1), "stacks": (1,), "cones": (1.4,)}
"""For each cell."""

DEPTH = 64
NOISE = "gaussian:0.02"


def cpu_time(work):
    """Return the processor's seconds that `work` takes, and its answer."""
    began = time.process_time()
    answer = work()
    return time.process_time() - began, answer


def gridding_seconds(sinogram, g):
    """Return the time of gridrec's steps on one slice, with their plan made beforehand."""
    import finufft

    length = 2 * g.detectors
    frequencies = fft.fftfreq(length).astype(np.float32)
    plan = finufft.Plan(1, g.image_shape, eps=1e-3, dtype="complex64", upsampfac=1.25, nthreads=1)
    plan.setpts(*(np.outer(one, 2 * np.pi * frequencies).ravel().astype("f4") for one in g.turns()))

    def work():
        return plan.execute((fft.fft(sinogram, length) * np.abs(frequencies)).ravel()).real

    return min(cpu_time(work)[0] for _ in range(5))


def balls():
    """Return a few balls inside a larger one, which are quick to project."""
    rng = np.random.default_rng(0)
    table = [[0.4, 0.85, 0.85, 0, 0, 0, 0.85, 0]]
    for _ in range(7):
        radius = rng.uniform(0.06, 0.16)
        x, y, z = rng.uniform(-0.38, 0.38, 3)
        table.append([rng.choice([-0.2, 0.3]), radius, radius, x, y, 0, radius, z])
    return phantoms.Ellipsoids(np.array(table))


def stack_of(g):
    """Return slices of a foam that turns by one view from each to the next, with their truth."""
    one = ar.simulate("foam", g)
    half = one.frames.read()[:, 0].astype(np.float32)
    turn = np.vstack([half, half[:, ::-1]])
    slices = [np.roll(turn, n, axis=0)[: g.views] for n in range(DEPTH)]
    data = np.stack([ar.add_noise(own, NOISE, seed=n) for n, own in enumerate(slices)], axis=1)
    # Only the first slice's truth is exact; the others would be blurred by turning it.
    return scan_from_array("stack", data.astype(np.float32), g), one.truth.whole()


def scan_of(kind, width, views):
    """Return a scan, and the truth of as much of it as is compared."""
    if kind == "stacks":
        return stack_of(beam(width, views))
    if kind == "slices":
        scan = ar.simulate("foam", beam(width, views), NOISE)
    else:
        distances = {"source_origin": 3 * width, "source_detector": 4.5 * width}
        g = ar.ConeBeam(width, np.arange(views) * 360 / views, detector_spacing=1.5, **distances)
        scan = ar.simulate(balls(), g, NOISE)
    return replace(scan, truth=None), scan.truth.whole()


def yardstick(scan):
    """Return the seconds of the direct method that is usual for such a scan."""
    g = scan.geometry
    if g.kind == "parallel":
        one = scan.frames.read([0])[:, 0].astype(np.float32)
        return scan.frames.shape[1] * gridding_seconds(one, g)
    from benchmark_cone import rtk_seconds

    few = slice(None, None, g.views // 16)
    data = scan.frames.pick(few).read().astype(np.float32)
    return rtk_seconds(data, g.with_views(few), with_sart=False)[0] * g.views / len(data)


def measure(kind, width, views):
    """Print a row, and return the default's nanoseconds for each ray and pixel crossed."""
    scan, truth = scan_of(kind, width, views)
    data = scan.frames.read().astype(np.float32)
    ours, result = cpu_time(lambda: ar.reconstruct(scan, threads=1))
    direct, plain = cpu_time(lambda: ar.fbp(data, scan.geometry, threads=1))
    peer = yardstick(scan)
    images = (one.reshape(-1, *truth.shape)[0] for one in (result.image, plain))
    row(
        f"{kind}, {width} × {views}",
        f"{ours:.3g} s",
        f"{ours / peer:.3g}",
        f"{direct / peer:.2g}",
        *(f"{psnr(one, truth):.1f}" for one in images),
        f"{result.recipe.prior}, {result.sweeps}",
    )
    return 1e9 * ours / (data.size * width)


def plot(paces, path):
    """Draw the time for each ray and pixel crossed against the width."""
    figure = Figure((6.5, 3.8), layout="constrained")
    axes = figure.subplots()
    for name, points in paces.items():
        axes.loglog(*np.transpose(points), "o-", label=name)
    widths = 2 ** np.arange(7, 12)
    axes.set_xticks(widths, widths)
    axes.set_xticks([], minor=True)
    axes.set(xlabel="cells across", ylabel="ns for each ray and pixel crossed")
    axes.legend()
    figure.savefig(path, dpi=100)


def main():
    """Print the table, and draw the plot."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("kinds", nargs="*", default=list(WIDTHS))
    parser.add_argument("--widths", type=lambda text: list(map(int, text.split(","))))
    parser.add_argument("-o", "--output", type=Path, default=Path("default_speed.png"))
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    print_machine("finufft", "itk-rtk")
    for kind in args.kinds:
        for share in VIEWS[kind]:
            small = scan_of(kind, 96, round(96 * share))[0]
            ar.reconstruct(small, threads=1)  # so that compiling is not timed
            ar.fbp(small.frames.read(), small.geometry)
    heading("scan", "`auto`", "× yardstick", "`fbp`, ×", "`auto`, dB", "`fbp`, dB", "prior, sweeps")
    paces = defaultdict(list)
    for kind in args.kinds:
        for share in VIEWS[kind]:
            for width in args.widths or WIDTHS[kind]:
                pace = measure(kind, width, round(share * width))
                paces[f"{kind}, {share:g} views a cell"].append((width, pace))
    plot(paces, args.output)


if __name__ == "__main__":
    main()
