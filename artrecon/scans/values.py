"""Distinguishing counts from transmission and from attenuation, by where the air is."""

import warnings

import numpy as np

from artrecon.arrays import Array
from artrecon.corrections.filters import interpolate_gaps, running_median
from artrecon.errors import InputError

KINDS = ("counts", "transmission", "attenuation")

BRIGHT_OBJECT = "the object is brighter than the level background beside it"
NEAR_ZERO = "the detector's ends read about 0"


_DARK = 0.1
_OPEN = 0.85
"""Shares of the brightest readings: behind a field stop, and in the open beam."""


def _median(values: Array, axis: int | None = None) -> Array:
    with warnings.catch_warnings(action="ignore"):  # about cells without any reading
        return np.nanmedian(values, axis=axis)


def edge_levels(rows: Array) -> tuple[float, float]:
    """Return the typical reading at each end of the detector, past any cells that have none."""
    rows = rows[:, np.isfinite(rows).any(axis=0)]
    width = max(1, min(3, rows.shape[1] // 16), rows.shape[1] // 50)
    return float(_median(rows[:, :width])), float(_median(rows[:, -width:]))


def _live(rows: Array) -> Array:
    """The readings without stuck cells, gaps between modules, or a border that sees nothing."""
    rows = rows[:, np.isfinite(rows).any(axis=0)]
    varies = np.nanmax(rows, axis=0) > np.nanmin(rows, axis=0)
    if varies.any():
        inside = np.maximum.accumulate(varies) & np.maximum.accumulate(varies[::-1])[::-1]
        rows = rows[:, varies | ~inside]
    profile = _median(rows, 0)
    lit = np.flatnonzero(profile > max(0.02 * np.nanmax(profile), 0))
    # Where zeros are air, the object rises from them. A dead border gives way to the full beam.
    ends = profile[np.r_[lit[:3], lit[-3:]]]
    if len(lit) > 12 and ends.min() > 0.9 * max(np.percentile(profile, 90), ends.max()):
        return rows[:, lit[0] : lit[-1] + 1]
    return rows


def is_bright_object(rows: Array) -> bool:
    """Say whether an end is a flat level that the object only adds to, as in a dark field.

    The inside of a tube that is wider than the detector is brighter too, but its ends slope.
    """
    if rows.shape[1] < 12 or not np.isfinite(rows).any():
        return False
    low, high = np.percentile(running_median(interpolate_gaps(rows), 3), [0.2, 99.8])
    width = max(3, rows.shape[1] // 20)
    span = high - low
    # The object may reach out of the field on one side, as a needle does.
    for end in (rows[:, :width], rows[:, : -width - 1 : -1]):
        outer, inner = (float(_median(half)) for half in np.array_split(end, 2, axis=1))
        noise = 1.5 * float(_median(np.abs(end - outer)))
        if (
            abs(inner - outer) < 0.004 * span + noise / 2
            and outer - low < 0.02 * span + 4 * noise < span / 4
        ):
            other = max(edge_levels(rows))
            return bool(other < outer + 0.3 * span)
    return False


def _is_behind_stop(rows: Array) -> bool:
    """Whether the rows are dark at both ends, and then at once fully lit.

    An object's attenuation rises gradually from its edge, or falls again behind a thin wall.
    """
    filled = interpolate_gaps(rows)
    top = np.percentile(filled, 98)
    is_lit = filled > _DARK * top
    cut = filled[~is_lit[:, 0] & ~is_lit[:, -1] & (is_lit.mean(axis=1) > 1 / 3)]
    if len(cut) < len(rows) / 4 or top <= 0:
        return False
    ends = np.vstack([cut, cut[:, ::-1]])
    first = (ends > _DARK * top).argmax(axis=1)
    inside = first[:, None] + max(3, rows.shape[1] // 32) * np.array([1, 2])
    is_open = np.take_along_axis(ends, inside.clip(max=rows.shape[1] - 1), 1) > _OPEN * top
    # Between slits all rows are alike, as those of a box are in a few of its views.
    is_round = np.ptp(first) > rows.shape[1] / 16
    share = is_open.all(axis=1).mean()
    return bool(share > 1 / 4 if is_round else share * len(cut) > len(rows) / 2)


def infer_values(
    rows: Array, *, raw: bool, native: bool = False, dark: float = 0
) -> tuple[str, str]:
    """Say what readings are, and why.

    Where the data leave doubt, `raw` readings are counts and `native` ones attenuation. The `dark`
    is what the detector reads without a beam, if that is known.
    """
    if not np.isfinite(rows).any():
        return "attenuation", "assumed, for want of readings"
    if raw and _is_behind_stop(rows - dark):
        return "counts", "the frames are dark outside a field stop, and evenly lit inside its edge"
    rows = _live(rows)
    dim, bright = sorted(edge_levels(rows))
    smooth = running_median(np.where(np.isfinite(rows), rows, bright), 3)
    low, high = np.percentile(smooth, [0.2, 99.8])
    near = 0.1 * max(high - low, abs(high))
    # What the object does to the beam that passes beside it.
    darkens = dim - low
    brightens = high - bright
    if max(-dim, bright) <= near:
        return "attenuation", NEAR_ZERO
    if is_bright_object(rows):
        return "attenuation", BRIGHT_OBJECT
    if 0.95 < dim <= bright < 1.05 and high < 1.3 and not native:
        return "transmission", "the open beam reads about 1"
    if bright < 0 and not native:
        raise InputError(
            f"The detector's ends read {bright:.5g}, which is neither air nor a count."
            " For counts with an offset give --darks; for an object on a background give --values"
            " attenuation with --correct background."
        )
    if dim <= near:
        # One end lies inside the object, as with an offset axis; air is the steadier one.
        left, right = (np.nanstd(rows[:, end]) for end in (0, -1))
        air = edge_levels(rows)[int(right < left)]
        is_dark = air == bright and bright > 0.9 * high and (raw or 0.95 < bright < 1.05)
    else:
        middle = _median(np.array_split(rows, 3, axis=1)[1])
        likely = middle < 0.9 * dim or ((raw or high > 3000) and high > 20)
        likely = likely or (bright - low > 2 * brightens and 0.95 < bright < 1.05)
        is_dark = darkens > 2 * brightens or (likely and not native)
    if not is_dark:
        return "attenuation", "assumed, since the detector's ends do not look like open beam"
    if 0.95 < air_level(rows) < 1.05:
        return "transmission", "the open beam reads about 1"
    return "counts", "the detector's ends look like open beam"


def air_level(rows: Array) -> float:
    """Estimate the reading of the open beam: the brighter end, unless the object covers both."""
    if not np.isfinite(rows).any():
        return np.nan
    rows = _live(rows)
    end = max(edge_levels(rows))
    brightest = np.percentile(_median(rows, 0), 98)
    return float(end if end > 0.95 * brightest else brightest)
