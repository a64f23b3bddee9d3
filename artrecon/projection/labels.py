"""Axes that are known by their names, in files and in labelled arrays."""

import re
from typing import Any

import numpy as np

_WORDS = {
    "view": r".*(theta|angle|rotation|tilt).*|views?|proj(ection)?s?|frames?|omega|phi|a|t",
    "slice": r"slices?|rows?|y|z|height|(det(ector)?[_ -]?)(rows?|y)",
    "detector": r"det(ector)?s?([_ -]?(x|col(umn)?s?))?|x|u|s|d|col(umn)?s?|pixels?|width|bins?",
}


USUAL_AXES = {2: ("view", "detector"), 3: ("view", "slice", "detector")}


def parse_axes(text: Any, rank: int) -> tuple[str, ...] | None:
    """Read names such as ``theta:y:x``; unknown ones take the roles left, in the usual order."""
    names = re.split(r"[\s:,;]+", text.strip("[]() ")) if isinstance(text, str) else list(text)
    roles = [
        next((role for role, words in _WORDS.items() if re.fullmatch(words, name)), None)
        for name in (str(name).strip("'\"").lower() for name in names)
    ]
    known = [role for role in roles if role]
    if (
        len(roles) != rank
        or len(set(known)) < len(known)
        or not set(known) <= set(USUAL_AXES[rank])
    ):
        return None
    if "view" not in known and len(known) < rank - 1:
        return None
    left = iter([role for role in USUAL_AXES[rank] if role not in known])
    return tuple(role or next(left) for role in roles)


def in_usual_order(array: Any) -> Any:
    """Transpose an array that names its ``dims``, as xarray's do, to views first."""
    names = getattr(array, "dims", ())
    roles = parse_axes(names, len(names)) if len(names) in USUAL_AXES else None
    return (
        array
        if roles is None
        else np.transpose(np.asarray(array), [roles.index(role) for role in USUAL_AXES[len(roles)]])
    )
