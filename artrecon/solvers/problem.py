"""A system with its data, start and bounds, checked and laid out for the kernels."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from artrecon.arrays import Array, Box, Integers
from artrecon.errors import InputError, real_array
from artrecon.projection.filtering import mix_neighbours
from artrecon.projection.systems import System
from artrecon.solvers.controls import Lines, Order
from artrecon.solvers.options import Options

_MANY_ROWS = 2**21
"""From here on, the orders of the rows are worth keeping in half the memory."""


@dataclass
class Log:
    """The indices that a run used, in pieces. Nothing is kept unless it is opened."""

    is_open: bool = False
    rows: list[Integers] = field(default_factory=list)
    columns: list[Integers] = field(default_factory=list)

    def note(self, indices: Integers, *, columns: bool = False) -> None:
        """Keep these rows, or columns."""
        if self.is_open:
            (self.columns if columns else self.rows).append(indices)


def across(values: Array, like: Array) -> Array:
    """Give `values` a lane axis if `like` has one and they do not."""
    return values[:, None] if values.ndim < like.ndim else values


def norm(vector: Array) -> Any:
    """Return the norm of a vector, or of each of its lanes, without waking BLAS's threads."""
    return np.sqrt(np.einsum("i...,i...->...", vector, vector, dtype=np.float64))


def reciprocal(values: Array) -> Array:
    """Return ``1 / values``, with 0 where they are 0."""
    return np.divide(1, values, out=np.zeros_like(values), where=values > 0)


def _one_each(values: Any, name: str, count: int, what: str, *, finite: bool = True) -> Array:
    array = real_array(values, name, finite=finite)
    if array.size not in (1, count):
        raise InputError(f"{name} has {array.size} values, but there are {count} {what}.")
    return array.ravel()


def row_weights(options: Options, b: Array) -> Array | None:
    """Return the options' weights, checked, in a shape that fits `b`."""
    if options.weights is None:
        return None
    weights = real_array(options.weights, "weights")
    if weights.shape != b.shape:
        weights = np.broadcast_to(_one_each(weights, "weights", len(b), "rows"), len(b))
    if (weights < 0).any():
        raise InputError("weights must be 0 or more.")
    return np.ascontiguousarray(across(weights, b), b.dtype)


def bounds(options: Options, count: int) -> tuple[Array, Array]:
    """Return the lower and upper bounds, each as one number or as one for every unknown."""
    lower, upper = (
        _one_each(free if given is None else given, name, count, "unknowns", finite=False)
        for name, given, free in (
            ("lower", options.lower, -np.inf),
            ("upper", options.upper, np.inf),
        )
    )
    if not ((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all():
        raise InputError("No value fits the bounds: lower must be a number no larger than upper.")
    if options.support is not None:
        inside = _one_each(options.support, "support", count, "unknowns") != 0
        if not inside.any():
            raise InputError("The support is empty: it must be nonzero where the object may be.")
        lower = np.where(inside, lower, 0)
        upper = np.where(inside, upper, 0)
    return lower, upper


def _blurred(system: System, b: Array, kept: Array | None, share: float) -> Array:
    """The readings, each with a share of the kept ones beside it on the detector."""
    shape = *system.by_view(np.broadcast_to(0, len(b))).shape, -1
    out = b.copy()
    for number, view in enumerate(out.reshape(shape)):
        known = None if kept is None else kept.reshape(shape)[number]
        for axis in range(view.ndim - 1):
            mix_neighbours(view, axis, share, known)
    return out


class Problem:
    """Everything that a step works on.

    Attributes
    ----------
    system : System
        What the steps solve: `plain`, perhaps augmented, or scaled by the weights.
    plain : System
        The user's system, in the same layout.
    b, data : ndarray
        The right-hand sides of `system` and of `plain`, ``[row]`` or ``[row, lane]``.
    x : ndarray
        The iterate, which steps change in place.
    weights : ndarray or None
        The weights that the step must still apply.
    kept : ndarray or None
        Which rows count.
    project : callable
        What the misfit is measured with: the product with `plain`, unless a step has a quicker one.
    """

    def __init__(
        self, system: System, b: Array, options: Options, *, scales_rows: bool = False
    ) -> None:
        self.options = options
        self.log = Log()
        self.plain = self.system = system
        self.project: Callable[[Array], Array] = system.forward
        self.data = self.b = np.require(b, system.dtype, ["C", "W"])
        self.weights = row_weights(options, self.b)
        self.at_least: Array | None = None
        if options.at_least is not None:
            self.at_least = np.asarray(row_weights(Options(weights=options.at_least), self.b) != 0)
        self.kept: Array | None = None if self.weights is None else self.weights > 0
        if options.blur:
            self.b = _blurred(system, self.b, self.kept, options.blur)
        if scales_rows and self.weights is not None:
            roots = np.sqrt(self.weights)
            self.weights = None
            self.system = system.scaled(roots)
            self.b = self.b * roots
        if options.tikhonov:
            self.system = self.system.augmented(options.tikhonov)
        if system.stack is not None and self.system is not system:
            self.system = self.system.stacked(*system.stack)
        self.box = self._box()
        self.x = self.system.embed(self._start())
        self.clamp()
        self.row_rng, self.column_rng = np.random.default_rng(options.seed or 0).spawn(2)

    def _start(self) -> Array:
        shape = self.system.shape[1], *self.b.shape[1:]
        start = np.zeros(1, self.b.dtype) if self.options.x0 is None else self.options.x0
        if self.b.ndim == 1 or np.shape(start) != shape:
            start = across(_one_each(start, "x0", shape[0], "unknowns"), self.b)
        return np.broadcast_to(real_array(start, "x0"), shape)

    def _box(self) -> Box:
        system = self.system
        lower, upper = bounds(self.options, system.shape[1])
        if (lower == -np.inf).all() and (upper == np.inf).all():
            return None
        # Slack variables are free, so they need bounds of their own.
        if lower.size == upper.size == 1 and not self.options.tikhonov:
            return system.dtype.type(lower[0]), system.dtype.type(upper[0])
        lower, upper = (np.broadcast_to(side, system.shape[1]) for side in (lower, upper))
        return system.embed(lower, -np.inf), system.embed(upper, np.inf)

    def narrow_to(self, system: System, pick: Callable[[Array], Array]) -> None:
        """Go on with a `system` of fewer rays, which `pick` takes from a vector of all."""
        is_blurred = self.b is not self.data
        self.plain = self.system = system
        self.project = system.forward
        self.data = pick(self.data)
        self.b = pick(self.b) if is_blurred else self.data
        self.weights, self.kept, self.at_least = (
            None if one is None else pick(one) for one in (self.weights, self.kept, self.at_least)
        )

    def clamp(self) -> None:
        """Move the iterate inside the bounds."""
        if self.box is not None:
            lower, upper = (across(side, self.x) if side.ndim else side for side in self.box)
            np.clip(self.x, lower, upper, out=self.x)

    def solution(self, region: slice | None = None) -> Array:
        """Return a copy of the iterate in the user's layout, or of some slices of a volume."""
        if region is None:
            return self.system.extract(self.x)
        return np.array(self.system.image(self.x)[region], order="C").ravel()

    def misfit(self) -> Array:
        """Return ``b - A x`` for every row of the user's system."""
        if not self.x.any():
            return self.data
        projection = self.project(self.x[: self.plain.width])
        misfit = np.subtract(self.data, projection, out=projection)
        return (
            misfit if self.at_least is None else np.where(self.at_least & (misfit < 0), 0, misfit)
        )

    def over_kept(self, vector: Array) -> Array:
        """Return `vector` with the dropped rows set to zero."""
        return vector if self.kept is None else vector * self.kept

    def order(self, control: Any, *, columns: bool = False) -> Order:
        """Start a control on the rows or on the columns."""
        system = self.system.columns if columns else self.system
        rng = self.column_rng if columns else self.row_rng
        active = np.flatnonzero(system.norms)
        if isinstance(control, str) and _MANY_ROWS < len(system.norms) < 2**31:
            active = active.astype(np.int32)
        lines = Lines(active, system.norms, rng, system.geometry, self.solution)
        return Order(control, lines, partial(self.log.note, columns=columns))


class Gains:
    """The factor on each row's residual, ``relaxation * weight / (norm² + damping)``."""

    def __init__(self, system: System, damping: float | None, weights: Array | None = None) -> None:
        norms = system.norms
        inverse = norms + (damping or 0) * norms.max()
        inverse *= norms > 0
        np.divide(1, inverse, out=inverse, where=norms > 0)
        if inverse.max() > np.finfo(system.dtype).max / 4:
            raise InputError(
                f"Some rows or columns of the matrix are too small for {system.dtype}; rescale it,"
                " or use float64."
            )
        self._inverse = inverse.astype(system.dtype, copy=False)
        self._weights = weights
        self._relaxation = 1.0
        self._gains = self._inverse
        if weights is not None:
            self._inverse = across(self._inverse, weights)
            self._relaxation = np.nan

    def at(self, relaxation: float) -> Array:
        """Return the gains for a relaxation."""
        if relaxation != self._relaxation:
            self._gains = self._inverse  # so that the last ones are freed first
            if self._weights is None:
                gains = self._inverse * relaxation
            else:
                # However much a row is trusted, a step does not go past its hyperplane for that.
                gains = relaxation * self._weights
                np.minimum(gains, max(relaxation, 1), out=gains)
                gains *= self._inverse
            # One weight for all lanes is a plain vector to the kernels.
            self._relaxation = relaxation
            self._gains = gains.ravel() if gains[0].size == 1 else gains
        return self._gains
