"""Complex systems, as real ones of twice the size.

The two real rows of a complex row are orthogonal and equally long, so their two steps together are
exactly the complex step ``x ← x + ω (b_i − A_i x) / ‖A_i‖² · conj(A_i)``.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from artrecon.arrays import Array
from artrecon.errors import InputError
from artrecon.solvers.controls import Lines, Order
from artrecon.solvers.methods import METHODS, method_named
from artrecon.solvers.options import Options

_STEPS = ("steps.RowSteps", "steps.TanabeSweeps")
_OPTIONS = {
    "method",
    "sweeps",
    "x0",
    "relaxation",
    "decay",
    "damping",
    "momentum",
    "seed",
    "control",
}
_OPTIONS |= {"tol", "time_limit", "snapshots"}


def is_complex(values: Any) -> bool:
    """Say whether a matrix or a vector holds complex numbers."""
    return not isinstance(values, str) and np.iscomplexobj(values)


def as_pairs(vector: Any) -> Array:
    """Return the real and the imaginary part of each number in turn."""
    return np.array(vector, complex).ravel().view(float)


def as_real(A: Any, options: Options) -> tuple[Any, Options]:
    """Return the real matrix, and options that take its rows in pairs."""
    method = method_named(options.method)
    if method.step not in _STEPS or options.given().keys() - _OPTIONS:
        names = ", ".join(name for name, one in METHODS.items() if one.step in _STEPS)
        raise InputError(
            f"A complex system is solved by {names}, with no options but"
            f" {', '.join(sorted(_OPTIONS - {'method'}))}."
        )
    matrix = sparse.csr_array(A if sparse.issparse(A) else np.asarray(A))
    orders = list[Order]()
    real = sparse.kron(matrix.real, np.eye(2)) + sparse.kron(matrix.imag, [[0, -1], [1, 0]])
    control = method.control if options.control is None else options.control

    def pairs(lines: Lines) -> Array:
        if not orders:
            own = {"active": lines.active[::2] // 2, "norms": lines.norms[::2], "geometry": None}
            halves = replace(lines, iterate=lambda: lines.iterate().view(complex), **own)  # type: ignore[arg-type]
            orders.append(Order(control, halves, lambda _: None))
        return (2 * next(orders[0].pieces(orders[0].ahead()))[:, None] + [0, 1]).ravel()

    x0 = None if options.x0 is None else as_pairs(np.broadcast_to(options.x0, matrix.shape[1]))
    name = "kt" if method.step == _STEPS[1] else "ack"
    return real.astype(float), replace(options, method=name, control=pairs, x0=x0)
