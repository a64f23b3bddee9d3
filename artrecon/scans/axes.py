"""Inferring which axis of an array holds the views, the slices and the detector."""

from itertools import permutations

from artrecon.errors import InputError
from artrecon.formats.findings import GIVEN, Finding
from artrecon.formats.sources import Source
from artrecon.projection.labels import USUAL_AXES, parse_axes

ASSUMED = "assumed, since nothing in the file decides it"


def _with_views_at(place: int, shape: tuple[int, ...], column_major: bool) -> tuple[str, ...]:
    roles = list(USUAL_AXES[len(shape)][1:])
    others = shape[:place] + shape[place + 1 :]
    # Arrays from MATLAB, and those with their views last, follow no one convention.
    if place and (column_major or place == 2) and others[0] > others[-1]:
        roles.reverse()
    roles.insert(place, "view")
    return tuple(roles)


def infer_axes(
    source: Source,
    given: str | None,
    views: int | None,
    layout: str | None = None,
    *,
    column_major: bool = False,
) -> tuple[tuple[str, ...], Finding]:
    """Name each axis by `given`, by `layout`, by the array's labels or by the angles' number."""
    shape = source.shape
    rank = len(source.shape)
    if rank not in USUAL_AXES:
        raise InputError(
            f"{source.name} has shape {shape}, but a sinogram has 2 axes, a stack 3 and a"
            " time series 4; choose other data with --dataset."
        )
    usual = USUAL_AXES[rank]
    labels = (layout, *(source.attributes.get(key) for key in ("axes", "DIMENSION_LABELS")))
    stated = (parse_axes(label, rank) for label in labels if isinstance(label, str | list))
    fitting = [place for place, length in enumerate(shape) if length == views]
    if given is not None:
        axes = parse_axes(given, rank)
        reason = GIVEN
        if axes is None:
            raise InputError(
                f"--axes {given} does not name the {rank} axes of {source.name}; write them in"
                f" their stored order, such as {','.join(usual)}."
            )
    elif axes := next(filter(None, stated), None):
        reason = "as the file labels them"
    elif len(fitting) == 1:
        axes = _with_views_at(fitting[0], shape, column_major)
        reason = "by the number of angles"
        reason += ", and the other two assumed" * (rank == 3 and fitting[0] > 0)
    else:
        axes = _with_views_at(fitting[0] if fitting else 0, shape, column_major)
        reason = ASSUMED
    return axes, Finding("axes", ", ".join(axes), reason, "--axes")


def rival_axes(shape: tuple[int, ...], axes: tuple[str, ...], views: int | None) -> list[str]:
    """Return the other orders that an array could have, if the number of angles is all to go by."""
    orders = (order for order in permutations(axes) if order != axes)
    fitting = (order for order in orders if views in (None, shape[order.index("view")]))
    # With the views first, an axis along the rows is a matter for the corrections.
    return [",".join(order) for order in fitting if not order[0] == axes[0] == "view"]
