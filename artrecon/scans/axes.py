"""Inferring which axis of an array holds the views, the slices and the detector."""

import re
from typing import Any

from artrecon.errors import InputError
from artrecon.formats.findings import GIVEN, Finding
from artrecon.formats.sources import Source

ASSUMED = "assumed, since nothing in the file decides it"

_WORDS = {
    "view": r".*(theta|angle|rotation|tilt).*|views?|proj(ection)?s?|frames?|omega|phi|a|t",
    "slice": r"slices?|rows?|y|z|height|(det(ector)?[_ -]?)(rows?|y)",
    "detector": r"det(ector)?s?([_ -]?(x|col(umn)?s?))?|x|u|s|d|col(umn)?s?|pixels?|width|bins?",
}
_USUAL = {2: ("view", "detector"), 3: ("view", "slice", "detector")}


def _parse(text: Any, rank: int) -> tuple[str, ...] | None:
    """Read names such as ``theta:y:x``; unknown ones take the roles left, in the usual order."""
    names = re.split(r"[\s:,;]+", text.strip("[]() ")) if isinstance(text, str) else list(text)
    roles = [
        next((role for role, words in _WORDS.items() if re.fullmatch(words, name)), None)
        for name in (str(name).strip("'\"").lower() for name in names)
    ]
    known = [role for role in roles if role]
    if len(roles) != rank or len(set(known)) < len(known) or not set(known) <= set(_USUAL[rank]):
        return None
    if "view" not in known and len(known) < rank - 1:
        return None
    left = iter([role for role in _USUAL[rank] if role not in known])
    return tuple(role or next(left) for role in roles)


def _with_views_at(place: int, shape: tuple[int, ...], column_major: bool) -> tuple[str, ...]:
    roles = list(_USUAL[len(shape)][1:])
    others = shape[:place] + shape[place + 1 :]
    # Arrays from MATLAB, and those with their views last, follow no one convention.
    if place and (column_major or place == 2) and others[0] > others[-1]:
        roles.reverse()
    roles.insert(place, "view")
    return tuple(roles)


def infer_axes(
    source: Source, given: str | None, views: int | None, *, column_major: bool = False
) -> tuple[tuple[str, ...], Finding]:
    """Name each axis by `given`, by the array's own labels, or by the number of angles."""
    shape, rank = source.shape, len(source.shape)
    if rank not in _USUAL:
        raise InputError(
            f"{source.name} has shape {shape}, but a sinogram has 2 axes and a stack 3; choose"
            " other data with --dataset."
        )
    usual = _USUAL[rank]
    labels = (source.attributes.get(key, "") for key in ("axes", "DIMENSION_LABELS"))
    stated = (_parse(label, rank) for label in labels if isinstance(label, str | list))
    fitting = [place for place, length in enumerate(shape) if length == views]
    if given is not None:
        axes, reason = _parse(given, rank), GIVEN
        if axes is None:
            raise InputError(
                f"--axes {given} does not name the {rank} axes of {source.name}; write them in"
                f" their stored order, such as {','.join(usual)}."
            )
    elif axes := next(filter(None, stated), None):
        reason = "as the file labels them"
    elif len(fitting) == 1:
        axes, reason = _with_views_at(fitting[0], shape, column_major), "by the number of angles"
        reason += ", and the other two assumed" * (rank == 3 and fitting[0] > 0)
    else:
        axes = _with_views_at(fitting[0] if fitting else 0, shape, column_major)
        reason = ASSUMED
    return axes, Finding("axes", ", ".join(axes), reason, "--axes")
