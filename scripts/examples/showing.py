"""What the worked examples share: their arguments, and a row of pictures."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure


def arguments(description, *files, size=256):
    """Read ``--size``, ``--output`` and any positional files from the command line."""
    parser = argparse.ArgumentParser(description=description)
    for name in files:
        parser.add_argument(name, type=Path)
    if size:
        parser.add_argument("--size", type=int, default=size, help="pixels across")
    parser.add_argument("-o", "--output", type=Path, default=Path("out"), help="the folder")
    parsed = parser.parse_args()
    parsed.output.mkdir(parents=True, exist_ok=True)
    return parsed


def show(path, images, truth=None):
    """Save images side by side on the last one's grey scale, with PSNR if there is a truth."""
    if truth is not None:
        scored = {
            f"{name}: {-10 * np.log10(np.mean((image - truth) ** 2)):.1f} dB": image
            for name, image in images.items()
        }
        print("\n".join(scored))
        images = scored | {"truth": truth}
    figure = Figure((3 * len(images), 3.3), layout="constrained")
    white = np.percentile(list(images.values())[-1], 99.9)
    for axes, (title, image) in zip(figure.subplots(1, len(images)), images.items(), strict=True):
        axes.imshow(image, cmap="gray", vmin=0, vmax=white)
        axes.set_title(title, fontsize=11)
        axes.set_axis_off()
    figure.savefig(path)
    print(f"Wrote {path}")
