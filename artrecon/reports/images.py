"""Figures of images."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from artrecon.arrays import Array
from artrecon.calibration.field_of_view import in_one_plane
from artrecon.calibration.preparation import PreparedScan
from artrecon.corrections.filters import binned, interpolate_gaps
from artrecon.pipeline.result import Reconstruction
from artrecon.projection.fbp import fbp
from artrecon.reports import figures
from artrecon.reports.page import Picture

_EMPTY = 0.1
"""A slice whose values vary by less than this share of the most varied one's looks blank."""


class Panel(NamedTuple):
    """An image, its title, and whether it is a difference, to be coloured about zero."""

    title: str
    image: Array
    signed: bool = False


def grey_range(image: Array) -> tuple[float, float]:
    """Return limits that a few wild pixels do not stretch."""
    low, high = np.percentile(image, [0.1, 99.9])
    return (
        (float(low), float(high))
        if high > low
        else (float(image.min()), float(image.max()) + 1e-30)
    )


def slice_to_show(slices: Array) -> int:
    """Return the middle of ``[slice, ...]``, or if that is blank the middle one of the others."""
    spreads = np.nan_to_num([one.std() for one in slices])
    filled = np.flatnonzero(spreads >= _EMPTY * spreads.max())
    middle = len(slices) // 2
    return middle if middle in filled else int(filled[len(filled) // 2])


def _reduced(image: Array) -> Array:
    """Average a large image down to what a page shows; Matplotlib would copy it many times."""
    down, across = (math.ceil(length / 1100) for length in image.shape)
    return binned(binned(image, down, 0), across, 1)


def gallery(
    panels: list[Panel], limits: tuple[float, float], name: str, caption: str, across: int = 3
) -> Picture:
    """Show images on one grey scale, whose ends are written below the first."""
    side = 6.4 if len(panels) == 1 else 3.7 if across <= 3 else 2.4
    figure, frames = figures.grid(len(panels), across, (side, side), (0.1, 0.32, 0.1, 0.36))
    for place, (axes, (title, image, signed)) in enumerate(zip(frames, panels, strict=True)):
        reach = max(map(abs, grey_range(image)))
        low, high = (-reach, reach) if signed else limits
        colours, ends = ("RdBu_r", ("blue", "red")) if signed else ("gray", ("black", "white"))
        aspect: Any = "equal" if 0.2 < image.shape[0] / image.shape[1] < 5 else "auto"
        axes.imshow(
            _reduced(image),
            cmap=colours,
            vmin=low,
            vmax=high,
            aspect=aspect,
            extent=(0, image.shape[1], image.shape[0], 0),
            interpolation_stage="data",
        )
        axes.set_axis_off()
        figures.title(axes, title)
        if signed or place == 0:
            scale = f"{ends[0]} {low:.3g}, {ends[1]} {high:.3g}"
            axes.text(
                0.5, -0.02, scale, transform=axes.transAxes, ha="center", va="top", fontsize=9
            )
    pixels = max(panel.image.shape[1] for panel in panels)
    most = min(180, 1300 / side / math.sqrt(len(panels)))  # noise does not compress
    return figures.saved(
        figure, name, caption, dpi=float(np.clip(pixels / side, 100, max(most, 100)))
    )


def scores(psnr: float | None, ssim: float | None = None) -> str:
    """Write the measures of quality that are known."""
    if psnr == math.inf:
        return "no error at all"
    parts = [f"PSNR {psnr:.1f} dB" if psnr is not None else "", f"SSIM {ssim:.3f}" if ssim else ""]
    return ", ".join(filter(None, parts))


def _frames_picture(result: Reconstruction) -> Picture:
    """Show the middle slice of up to fifteen frames."""
    times, slices = result.image.shape[:2]
    shown = np.unique(np.linspace(0, times - 1, 15).round().astype(int)).tolist()
    panels = [Panel(f"frame {time}", result.image[time, slices // 2]) for time in shown]
    caption = "The middle slice through time."
    return gallery(panels, grey_range(result.cuts.middle), "reconstruction", caption, 5)


def result_picture(result: Reconstruction) -> Picture:
    """Show an image beside its truth, a few slices in full, or a volume by three cuts."""
    if result.is_series:
        return _frames_picture(result)
    cuts = result.cuts
    count = len(result.slices["sweeps"])
    index = result.slices.get("index", np.arange(count))
    caption = "The reconstruction."
    row, column = (side // 2 for side in cuts.middle.shape)
    panels = [Panel(result.method, cuts.middle)]
    if cuts.front is not None and cuts.side is not None and count > 3:
        caption = "Three orthogonal cuts through the volume."
        shown = slice_to_show(np.hstack([cuts.front, cuts.side]))
        panels = [
            Panel(f"slice {index[shown]}", result.image[shown]),
            Panel(f"row {row}: slices downwards", cuts.front),
            Panel(f"column {column}: slices downwards", cuts.side),
        ]
    elif result.image.ndim == 3:
        panels = [Panel(f"slice {index[one]}", result.image[one]) for one in range(count)]
    limits = grey_range(np.concatenate([panel.image.ravel() for panel in panels]))
    if result.truth is not None:
        limits = grey_range(result.truth)
        quality = scores(result.psnr, result.ssim)
        own = f"{result.method}: {quality}" if count == 1 else f"slice {index[count // 2]}"
        panels = (panels if count > 3 else []) + [
            Panel(own, cuts.middle),
            Panel("truth", result.truth),
            Panel("difference", cuts.middle - result.truth, signed=True),
        ]
        caption += " With it are the truth and the difference" + (
            ", in the middle slice." if count > 1 else "."
        )
    return gallery(panels, limits, "reconstruction", caption)


def snapshot_picture(result: Reconstruction) -> Picture:
    """Show the middle slice at up to fifteen of the sweeps that were kept."""
    sweeps = sorted(result.snapshots)
    images = {sweep: result.snapshots[sweep] for sweep in sweeps[:: math.ceil(len(sweeps) / 15)]}
    panels = [Panel(f"sweep {sweep}", middle_of(image)) for sweep, image in images.items()]
    return gallery(panels, grey_range(result.cuts.middle), "snapshots", "Snapshots on the way.", 5)


def middle_of(image: Array) -> Array:
    """Return an image, or the middle slice of a volume."""
    return image[len(image) // 2] if image.ndim == 3 else image


def center_picture(prepared: PreparedScan, step: float) -> Picture:
    """Show nine filtered back-projections about the centre. The right one has no doubled edges."""
    geometry = in_one_plane(prepared.geometry)
    binning = prepared.settings.binning
    sinogram = interpolate_gaps(prepared.sample.sinograms[:, 0])
    if geometry is not prepared.geometry:  # only the middle row of a cone is a slice
        row = len(prepared.slices) // 2
        sinogram = interpolate_gaps(prepared.read(range(row, row + 1)).sinograms[:, 0])
    middle = geometry.squared(min(geometry.size, 640))
    panels = []
    for offset in np.arange(-4, 5) * step:
        center = geometry.center + offset / binning
        label = f"--center {(center + 0.5) * binning - 0.5:.6g}" + (" (in use)" * (not offset))
        image = fbp(sinogram, replace(middle, center=center), threads=prepared.threads)
        panels.append(Panel(label, image))
    return gallery(panels, grey_range(panels[4].image), "centers", "Trial centres.")
