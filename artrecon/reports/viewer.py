"""What the page's viewer is given. Its script is ``templates/viewer.js``."""

import base64
from typing import Any

import numpy as np

from artrecon.arrays import Array
from artrecon.pipeline.overview import Layer, overview_of
from artrecon.pipeline.plan import Plan
from artrecon.pipeline.result import Reconstruction
from artrecon.reports.images import grey_range, slice_to_show
from artrecon.reports.page import Viewer

_PIECE = 3 * 2**16
"""A multiple of three, so that the pieces can be joined."""


def _packed(layer: Layer) -> tuple[dict[str, object], list[str]]:
    """A layer's description, and its values in 16 bits over their range, as pieces of base 64."""
    values = np.nan_to_num(layer.values, copy=False)
    low = float(values.min())
    high = float(values.max())
    step = (high - low) / 65535 or 1.0
    levels = np.empty(values.shape, "<u2")
    for place, image in enumerate(values):
        levels[place] = np.rint((image.astype(float) - low) / step)
    about = {"name": layer.name, "first": layer.first, "count": len(values)}
    flat = levels.ravel()
    pieces = (base64.b64encode(flat[at : at + _PIECE].data) for at in range(0, len(flat), _PIECE))
    return about | {"low": low, "step": step}, [piece.decode() for piece in pieces]


def _settings(
    result: Reconstruction, factors: tuple[int, int, int], sample: Array
) -> dict[str, Any]:
    """What every viewer is told; `sample` sets its first grey window."""
    count = len(result.slices["sweeps"])
    sides = count, *result.image.shape[-2:]
    steps = np.abs(np.resize(result.voxel_size[::-1], 3)[::-1])
    is_in_pixels = result.length_unit is None and result.geometry.pixel_size == 1
    return {
        "shape": [side // factor for side, factor in zip(sides, factors, strict=True)],
        "frames": len(result.image) if result.is_series else 1,
        "factors": factors,
        "steps": (steps * factors).tolist(),
        "slices": result.slices.get("index", np.arange(count)).tolist(),
        "unit": result.length_unit or ("pixel" if is_in_pixels else "unit of length"),
        "window": grey_range(sample.ravel()[:: 1 + sample.size // 200_000 | 1]),
    }


def viewer_of(result: Reconstruction, plan: Plan | None) -> Viewer:
    """Pack a result, and whatever it can be set against."""
    overview = overview_of(result, plan)
    factors = overview.factors
    note = ""
    if max(factors) > 1:
        each = " × ".join(map(str, factors[len(result.slices["sweeps"]) == 1 :]))
        note = (
            f"The viewer shows binned data: each value is the mean of {each} of the result's."
            " artrecon view shows them all."
        )
    layers, data = zip(*map(_packed, overview.layers), strict=True)
    settings = _settings(result, factors, overview.layers[0].values)
    first = slice_to_show(overview.layers[0].values[-settings["shape"][0] :])
    return Viewer(settings | {"layers": layers, "first": first}, list(data), note)


def served_viewer(result: Reconstruction, sample: Array, places: Array) -> Viewer:
    """Return a viewer that holds no values, and asks for each plane at full resolution.

    The `sample` has some values of the slices at `places`.
    """
    own = {"layers": [{"name": "result", "step": 0}], "first": int(places[slice_to_show(sample)])}
    return Viewer(_settings(result, (1, 1, 1), sample) | own, [], "")
