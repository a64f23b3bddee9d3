"""Cone beams beside RTK and mbirjax. Needs ``itk-rtk``, ``mbirjax`` and an idle machine.

Usage: python scripts/benchmark_cone.py [speed] [quality] [--views-of-rtk N]
"""

import argparse

import numpy as np
from measuring import heading, print_machine, psnr, row, timed

import artrecon as ar
from phantoms import Ellipsoids


def cone(size, views):
    """Return a full turn, with the source three widths of the volume from the axis."""
    lengths = {"source_origin": 3 * size, "source_detector": 4.5 * size, "detector_spacing": 1.5}
    return ar.ConeBeam(size, np.arange(views) * 360 / views, **lengths)


def balls(count, seed):
    """Return a phantom of balls of several densities."""
    rng = np.random.default_rng(seed)
    table = []
    while len(table) < count:
        radius = rng.uniform(0.05, 0.22)
        middle = rng.uniform(-0.7, 0.7, 3)
        apart = all(np.linalg.norm(middle - one[[3, 4, 7]]) > radius + one[1] for one in table)
        if apart and np.hypot(*middle[:2]) + radius < 0.9:
            value = rng.uniform(0.3, 1)
            table.append(np.array([value, radius, radius, *middle[:2], 0, radius, middle[2]]))
    return Ellipsoids(np.array(table))


def rtk_seconds(data, g, *, with_sart=True):
    """Return the times of any SART iteration and of FDK, on one thread."""
    import itk
    from itk import RTK

    itk.MultiThreaderBase.SetGlobalDefaultNumberOfThreads(1)
    geometry = RTK.ThreeDCircularProjectionGeometry.New()
    kind = itk.Image[itk.F, 3]
    for angle in g.angles:
        geometry.AddProjection(g.source_origin, g.source_detector, float(angle))
    stack = itk.image_from_array(np.ascontiguousarray(data))
    corner = (1 - g.size) / 2
    stack.SetSpacing([g.detector_spacing] * 2 + [1])
    stack.SetOrigin([corner * g.detector_spacing] * 2 + [0])
    seconds = []
    sart = RTK.SARTConeBeamReconstructionFilter[kind, kind].New()
    sart.SetNumberOfIterations(1)
    for method in [sart] * with_sart + [RTK.FDKConeBeamReconstructionFilter[kind].New()]:
        volume = itk.image_from_array(np.zeros(g.image_shape, np.float32))
        volume.SetOrigin([corner] * 3)
        method.SetInput(0, volume)
        method.SetInput(1, stack)
        method.SetGeometry(geometry)
        seconds.append(timed(method.Update)[0])
    return seconds


def sweep_seconds(data, g, threads):
    """Return the least time of three sweeps."""
    return np.diff(
        ar.reconstruct(data, g, "ck", sweeps=3, threads=threads).history["seconds"]
    ).min()


def speed(views_of_rtk):
    """Print the times of a sweep and of FDK. RTK's are scaled up from some of the views."""
    heading("size", "`ck` sweep", "RTK SART", "ratio", "FDK", "RTK FDK", "ratio", "two threads")
    for size, views in ((32, 8), (128, 120), (256, 180)):
        g = cone(size, views)
        data = ar.project(balls(12, 0).volume(size // 2).astype("f4"), g.binned(2))
        data = data.repeat(2, axis=1).repeat(2, axis=2)
        turns = [[sweep_seconds(data, g, threads) for threads in (1, 2)] for _ in range(3)]
        one, two = np.min(turns, axis=0)
        fdk = timed(lambda data=data, g=g: ar.fbp(data, g, threads=1))[0]
        few = slice(None, None, max(1, views // views_of_rtk))
        sart, theirs = np.array(rtk_seconds(data[few], g.with_views(few))) * views / len(data[few])
        if size > 32:  # the first only warms up
            sweep = f"{one:.2f} s", f"{sart:.1f} s", f"{sart / one:.0f}×"
            back = f"{fdk:.2f} s", f"{theirs:.1f} s", f"{theirs / fdk:.1f}×"
            row(f"{size}³ × {views}", *sweep, *back, f"{one / two:.2f}×")


def quality(sharpnesses):
    """Print PSNR and time on 96³ balls with 40 views and 2% noise."""
    import mbirjax

    g = cone(96, 40)
    scan = ar.simulate(balls(30, 1), g, "gaussian:0.02", seed=1)
    data = scan.frames.source.whole().astype(np.float32)
    truth = scan.truth.whole()
    heading("method", "PSNR", "time")
    ar.reconstruct(data[::4, ::2, ::2], g.with_views(slice(None, None, 4)).binned(2))
    seconds, result = timed(lambda: ar.reconstruct(data, g))
    row(
        f"`auto` ({result.settings['prior']})",
        f"{psnr(result.image, truth):.1f}",
        f"{seconds:.0f} s",
    )
    # mbirjax's unit of length is a detector cell.
    far = g.source_detector / g.detector_spacing
    near = g.source_origin / g.detector_spacing
    model = mbirjax.ConeBeamModel(data.shape, np.radians(g.angles), far, near)
    for sharpness in sharpnesses:
        model.set_params(
            sharpness=sharpness, positivity_flag=True, verbose=0, recon_shape=(96,) * 3
        )
        seconds, volume = timed(lambda: np.array(model.recon(data / g.detector_spacing)[0]))
        score = psnr(volume.transpose(2, 0, 1), truth)
        row(f"mbirjax, sharpness {sharpness:g}", f"{score:.1f}", f"{seconds:.0f} s")


def main():
    """Print the tables."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=["speed", "quality"])
    parser.add_argument("--views-of-rtk", type=int, default=20)
    parser.add_argument("--sharpness", type=float, nargs="+", default=[-2, -1])
    args = parser.parse_args()
    print_machine()
    if "speed" in args.parts:
        speed(args.views_of_rtk)
    if "quality" in args.parts:
        quality(args.sharpness)


if __name__ == "__main__":
    main()
