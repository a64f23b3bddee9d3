"""The `Recipe`: how to solve, as a value that can be stored."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from artrecon.errors import InputError, unknown, whole_number
from artrecon.formats.records import Record
from artrecon.priors.table import PRIORS
from artrecon.projection.rays import MODELS, precision
from artrecon.solvers.controls import CONTROLS
from artrecon.solvers.options import Options
from artrecon.solvers.run import OF_ROWS, check_options

_WATCHERS = ("callback", "snapshots")
"""Options that look on, and are no part of how an image is made."""

_WORDS = {
    "x0": ["fbp"],
    "support": ["circle"],
    "control": CONTROLS,
    "column_control": CONTROLS,
}
_NUMBERS = ("lower", "upper", "prior_weight", "relaxation")
_NOT_OPTIONS = ("model", "dtype", "slab", "needs")
_CAN_BE_NEEDED = (*_WORDS, *_NUMBERS, "prior", "weights", "frame_filter")

OF_FILTERED_SWEEPS = ("prior_steps", "sweeps", "relaxation", "prior_passes")
"""The options whose values suit only sweeps that take all rays at once."""


def _storable(name: str, value: Any) -> Any:
    """An option as a recipe holds it; None if it is an array or the user's own code."""
    if name == "prior":
        named = (key for key, prior in PRIORS.items() if prior == value)
        return value if isinstance(value, str) else next(named, None)
    if name in _WORDS:
        return value if isinstance(value, str) else None
    if name in ("weights", "at_least") or callable(value):
        return None
    if name == "relaxation" and np.ndim(value):
        return tuple(np.ravel(value).astype(float).tolist())
    if name in _NUMBERS:
        return float(np.ravel(value)[0]) if np.size(value) == 1 else None
    return value.item() if isinstance(value, np.generic) else value


@dataclass(frozen=True, repr=False)
class Recipe(Record):
    """Everything that decides how a scan is solved. `reconstruct` takes one as ``recipe``.

    The fields are those of `Options`, with these four more.

    Attributes
    ----------
    model, dtype : str
        The ray model and the precision.
    slab : int or None
        The slices that are solved together, if memory allowed fewer than the method would take.
    needs : tuple of str
        The options that were arrays or the user's own code. They are not stored, so they must be
        given again with the recipe.
    """

    method: str = "auto"
    sweeps: int | None = None
    steps: int | None = None
    x0: str | None = None
    relaxation: float | tuple[float, ...] | None = None
    decay: float | None = None
    momentum: float | None = None
    damping: float | None = None
    lower: float | None = None
    upper: float | None = None
    support: str | None = None
    control: str | None = None
    column_control: str | None = None
    prior: str | None = None
    prior_weight: float | None = None
    prior_passes: int | None = None
    edge_interval: int | None = None
    prior_steps: int | None = None
    time_weight: float | None = None
    blur: float | None = None
    tikhonov: float | None = None
    tol: float | None = None
    stop: str | None = None
    noise_level: float | None = None
    time_limit: float | None = None
    seed: int | None = None
    sample: int | None = None
    quantile: float | None = None
    threshold: float | None = None
    blocks: int | None = None
    model: str = "joseph"
    dtype: str = "float32"
    slab: int | None = None
    needs: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name, words in (_WORDS | {"model": MODELS}).items():
            if (word := getattr(self, name)) is not None and word not in words:
                raise unknown(name, word, words)
        for name in self.needs:
            if name not in _CAN_BE_NEEDED:
                raise unknown("need", name, _CAN_BE_NEEDED)
        stand_in = {"prior": "tv"} if "prior" in self.needs else {}
        options = self.options(stand_in)
        check_options(options)
        plain = {name: _storable(name, getattr(options, name)) for name in self._given()}
        plain |= {"dtype": precision(self.dtype).name, "needs": tuple(self.needs)}
        if self.slab is not None:
            plain["slab"] = whole_number("slab", self.slab, 1)
        for name, value in plain.items():
            if value is None or value != value:
                raise InputError(f"A recipe's {name} must be a number or a name.")
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        own = {one.name: getattr(self, one.name) for one in fields(self)}
        shown = (f"{name}={value!r}" for name, value in own.items() if value not in (None, ()))
        return f"Recipe({', '.join(shown)})"

    def _given(self) -> dict[str, Any]:
        values = {one.name: getattr(self, one.name) for one in fields(self)}
        return {k: v for k, v in values.items() if v is not None and k not in _NOT_OPTIONS}

    @classmethod
    def split(cls, options: Options, **others: Any) -> tuple[Self, dict[str, Any]]:
        """Return the recipe of some options, and those of them that it cannot hold."""
        stored = {}
        rest = {}
        for name, value in options.given().items():
            if name in _WATCHERS or (plain := _storable(name, value)) is None:
                rest[name] = value
            else:
                stored[name] = plain
        needs = {*others.pop("needs", ()), *rest} - {*_WATCHERS}
        return cls(**stored, **others, needs=tuple(sorted(needs))), rest

    def options(self, given: Mapping[str, Any] | None = None) -> Options:
        """Return it as `Options`, in which those that are `given` take precedence."""
        given = {name: value for name, value in (given or {}).items() if value is not None}
        own = self._given()
        if given.get("method", self.method) != self.method:
            raise InputError(
                f"The recipe is for the method {self.method}, not {given['method']}; leave one of"
                " them out."
            )
        by_rays = given.keys() & {*OF_ROWS} or given.get("sweeps", self.sweeps) != self.sweeps
        if self.prior_steps and by_rays and "prior_steps" not in given:
            own |= dict.fromkeys(OF_FILTERED_SWEEPS)
        if given.keys() & {"sweeps", "steps"}:
            own |= {"sweeps": None, "steps": None}
        if "prior" not in self.needs and given.get("prior", self.prior) != self.prior:
            own["prior_weight"] = None  # it was found for another prior
        return Options.from_keywords(own | given)

    def require(self, given: Mapping[str, Any]) -> None:
        """Refuse to go on without something that the recipe needs."""
        for name in self.needs:
            if given.get(name) is None:
                raise InputError(
                    f"This recipe was made with an array, a file or code of your own as {name},"
                    f" which it cannot hold. Give {name} again, together with the recipe."
                )
