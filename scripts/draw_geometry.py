"""Draw docs/images/geometry.png from the geometries' own rays."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import artrecon as ar
import phantoms

THETA = 30
ALONG = np.array([np.cos(np.radians(THETA)), np.sin(np.radians(THETA))])
ONWARDS = np.array([-ALONG[1], ALONG[0]])


def draw(axes, geometry, title):
    """Draw the image, one view's rays and its detector, 14 pixels beyond the axis."""
    axes.imshow(
        phantoms.make("shepp-logan").image(128), cmap="gray_r", extent=(-8, 8, -8, 8), vmax=1.5
    )
    axes.plot([-8, 8, 8, -8, -8], [8, 8, -8, -8, 8], color="gray", linewidth=0.8)
    cos, sin, offset = (values[0] for values in geometry.rays())
    for cell, line in enumerate(zip(cos, sin, offset, strict=True)):
        ends = [np.linalg.solve([line[:2], ONWARDS], [line[2], depth]) for depth in (-18, 14)]
        axes.plot(*np.transpose(ends), color="#0072b2", linewidth=0.7)
        axes.plot(*ends[1], "s", color="#d55e00")
        axes.annotate(cell, ends[1] + 1.8 * ONWARDS, ha="center", va="center")
    for label, end in (("x", (14, 0)), ("y", (0, 14)), ("u, at angle θ", 15 * ALONG)):
        axes.annotate(label, (0, 0), end, arrowprops={"arrowstyle": "<-"}, ha="center", va="center")
    axes.annotate("pixel (0, 0)", (-8, 8), (-21, -6), arrowprops={"arrowstyle": "->"})
    axes.set(title=title, xlim=(-23, 21), ylim=(-21, 24))
    axes.set_axis_off()


if __name__ == "__main__":
    figure = Figure((9, 4.9))
    left, right = figure.subplots(
        1, 2, gridspec_kw={"left": 0, "right": 1, "bottom": 0, "wspace": 0}
    )
    draw(left, ar.ParallelBeam(16, [THETA], 7, detector_spacing=2.6), "ParallelBeam, θ = 30°")
    fan = ar.FanBeam(16, [THETA], 7, detector_spacing=4.4, source_origin=18, source_detector=32)
    draw(right, fan, "FanBeam, θ = 30°")
    right.annotate("  source", -18 * ONWARDS)
    figure.savefig(Path(__file__).parents[1] / "docs" / "images" / "geometry.png", dpi=90)
