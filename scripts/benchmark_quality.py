"""Image quality of ``auto`` beside its peers. Needs the ``bench`` extra and an idle machine.

Usage: python scripts/benchmark_quality.py [SCAN.h5 ...] [-o FOLDER]

Each SCAN holds /sinogram, /angles and /truth. Simulated cases are always run after them.
"""

import argparse
from functools import partial
from pathlib import Path

import h5py
import numpy as np
from matplotlib.figure import Figure
from measuring import (
    astra_solve,
    beam,
    heading,
    print_machine,
    psnr,
    row,
    sinogram_of,
    svmbir_solve,
    timed,
)

import artrecon as ar
from artrecon.reports.figures import style

SIMULATED = (
    ("multiphase", 45, "gaussian:0.03"),
    ("resolution", 45, ()),
    ("shepp-logan", 90, "poisson:3e3"),
    ("grains", 90, ()),
    ("foam", 180, "poisson:1e4"),
    ("blobs", 180, "gaussian:0.1"),
)
PEERS = "FBP", "SIRT at its best", "svmbir, default", "svmbir, tuned"


def from_file(path):
    """Return a case; svmbir's tuned score is read from the file if that has it."""
    with h5py.File(path) as file:
        truth = file["truth"][()]
        tuned = file["truth"].attrs.get("psnr_svmbir_best")
        sinogram = file["sinogram"][()]
        return (
            path.stem,
            sinogram,
            ar.ParallelBeam(truth.shape[-1], file["angles"][()], sinogram.shape[-1]),
            truth,
            tuned,
        )


def simulated(phantom, views, noise):
    """Return a case made here."""
    geometry = beam(256, views)
    sinogram, truth = sinogram_of(phantom, geometry, noise, seed=11)
    return f"{phantom}, {views} views, {noise or 'no noise'}", sinogram, geometry, truth, None


def textured(name):
    """Return one of scikit-image's textures, scanned at twice the size."""
    from skimage import data

    fine = getattr(data, name)() * (np.hypot(*np.indices((512, 512)) - 255.5) < 254)
    geometry = beam(256, 180)
    fine = fine / fine.max()
    sinogram = ar.project(fine, beam(512, 180)).reshape(180, 256, 2).mean(axis=2) / 2
    truth = fine.reshape(256, 2, 256, 2).mean(axis=(1, 3))
    return name, ar.add_noise(sinogram, "gaussian:0.005").astype(np.float32), geometry, truth, None


def climb(score):
    """Return the best of `score` over whole sharpnesses from -4 to 4, going uphill from 0."""
    best = score(0)
    for way in (-1, 1):
        for sharpness in range(way, 5 * way, way):
            if (value := score(sharpness)) <= best:
                break
            best = value
    return best


def measure(name, sinogram, geometry, truth, tuned):
    """Print a case's row; return its scores and its images."""
    svmbir = partial(svmbir_solve, sinogram, geometry)
    auto = partial(ar.reconstruct, sinogram, geometry, threads=1)
    default = svmbir()
    result = auto()
    theirs, ours = np.min([(timed(svmbir)[0], timed(auto)[0]) for _ in range(2)], axis=0)
    sirt = ar.reconstruct(
        sinogram, geometry, "sirt", lower=0, sweeps=500, history=True, truth=truth
    )
    images = {"FBP": ar.fbp(sinogram, geometry), "svmbir, default": default, "auto": result.image}
    scores = [
        psnr(images["FBP"], truth),
        20 * np.log10(truth.size**0.5 / sirt.history.error.min()),
        psnr(default, truth),
        tuned or climb(lambda sharpness: psnr(svmbir(sharpness=sharpness), truth)),
        psnr(result.image, truth),
    ]
    times = f"{ours:.1f} s / {theirs:.1f} s = {ours / theirs:.1f}×"
    row(name, *(f"{score:.1f}" for score in scores), result.settings["prior"], times)
    return scores, images | {"truth": truth}


def gallery(cases, path):
    """Save a column of images for each case."""
    figure = Figure((2 * len(cases), 8.6), layout="constrained")
    for column, images in zip(figure.subplots(4, len(cases), squeeze=False).T, cases, strict=True):
        for axes, (title, image) in zip(column, images.items(), strict=True):
            score = "" if title == "truth" else f": {psnr(image, images['truth']):.1f} dB"
            axes.imshow(image, cmap="gray", vmin=0, vmax=1)
            axes.set_title(title + score, fontsize=9)
            axes.set_axis_off()
    figure.savefig(path, dpi=90)


def quality_against_time(path):
    """Plot PSNR against seconds for us, ASTRA, scikit-image and svmbir, on one thread."""
    from skimage.transform import iradon_sart

    _, sinogram, geometry, truth, _ = simulated("grains", 90, "gaussian:0.02")
    ours = partial(ar.reconstruct, sinogram, geometry, threads=1)
    chosen = {key: ours().settings[key] for key in ("prior", "prior_weight", "lower")}
    # scikit-image has the axis on a pixel, not between two, so it gets a scan of odd size.
    odd, odd_truth = sinogram_of("grains", beam(257, 90), "gaussian:0.02", seed=11)

    def scikit_image(sweeps):
        image = None
        for _ in range(sweeps):
            image = iradon_sart(odd.T, geometry.angles, image, clip=(0, np.inf))
        return image

    astra = partial(astra_solve, sinogram=sinogram, geometry=geometry, MinConstraint=0)
    curves = {
        "artrecon auto, with its search": (lambda _: ours().image, [0]),
        "artrecon auto, prior given": (
            lambda n: ours(sweeps=n, **chosen).image,
            [1, 2, 4, 8, 16, 32],
        ),
        "artrecon sirt": (lambda n: ours("sirt", sweeps=n, lower=0).image, [4, 8, 16, 32, 64, 128]),
        "ASTRA SIRT": (lambda n: astra("SIRT", sweeps=n), [4, 8, 16, 32, 64, 128]),
        "ASTRA SART": (lambda n: astra("SART", sweeps=n, Relaxation=0.15), [1, 2, 4, 8]),
        "scikit-image SART": (scikit_image, [1, 2, 4, 8]),
        "svmbir, default": (
            lambda n: svmbir_solve(sinogram, geometry, max_iterations=n),
            [2, 5, 10, 100],
        ),
    }
    figure = Figure((7.5, 4.4), layout="constrained")
    axes = figure.subplots()
    for place, (name, (solve, counts)) in enumerate(curves.items()):
        solve(counts[0])
        seconds, images = zip(*(timed(partial(solve, count)) for count in counts), strict=True)
        scores = [psnr(image, truth if len(image) == 256 else odd_truth) for image in images]
        axes.semilogx(seconds, scores, marker="osv^D<>"[place], label=name, **style(place))
    axes.set(
        xlabel="seconds, one thread", ylabel="PSNR, dB", title="Grains, 256² × 90 views, 2% noise"
    )
    axes.grid(color="#e4e4e4")
    figure.legend(loc="outside right center", fontsize=8.5, frameon=False)
    figure.savefig(path, dpi=110)


def main():
    """Print the tables and save the pictures."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("scans", nargs="*", type=Path)
    parser.add_argument("-o", "--output", type=Path, default=Path("out"))
    args = parser.parse_args()
    args.output.mkdir(parents=True, exist_ok=True)
    print_machine("svmbir", "astra-toolbox", "scikit-image")
    print("PSNR in dB with a peak of 1. SIRT and tuned svmbir are given the truth; auto is not.")
    given = list(map(from_file, args.scans))
    textures = list(map(textured, ("gravel", "grass", "brick")))
    for cases in (given, textures, [simulated(*one) for one in SIMULATED]):
        if cases:
            heading("case", *PEERS, "`auto`", "its prior", "time over svmbir's")
            scores, images = zip(*(measure(*case) for case in cases), strict=True)
            row("mean", *(f"{mean:.1f}" for mean in np.mean(scores, axis=0)), "", "")
    gallery(images, args.output / "quality.png")
    quality_against_time(args.output / "quality_against_time.png")


if __name__ == "__main__":
    main()
