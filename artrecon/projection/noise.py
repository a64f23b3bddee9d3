"""Seeded noise for sinograms."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from artrecon.arrays import Array
from artrecon.errors import InputError, real_array, unknown
from artrecon.projection.operators import SystemOperator
from artrecon.projection.systems import System, as_system

KINDS = {
    "gaussian": "‖noise‖ / ‖b‖",
    "poisson": "photons per ray",
    "outliers": "the share of rays replaced by wild values",
    "orthogonal": "‖r‖ / ‖b‖, with r in null(Aᵀ)",
}

PEAK_ATTENUATION = 2.0
"""Poisson noise scales the data so that the darkest ray passes exp(-2), about 14%."""

_DENSE_ENTRIES = 30_000_000


@dataclass(frozen=True)
class Noise:
    """A kind of noise and its level; `KINDS` says what each level means."""

    kind: str
    level: float

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise unknown("noise", self.kind, KINDS)
        least, most = {"poisson": (1, 1e15), "outliers": (0, 1)}.get(self.kind, (0, 1e6))
        if not least <= self.level <= most:
            raise InputError(
                f"The level of {self.kind} noise is {KINDS[self.kind]}, from {least} to {most:g};"
                f" {self.level:g} is outside that."
            )

    def __str__(self) -> str:
        return f"{self.kind}:{self.level:.12g}"

    @classmethod
    def parse(cls, text: str | Noise) -> Noise:
        """Read ``KIND:LEVEL``."""
        kind, _, level = str(text).partition(":")
        try:
            number = float(level)
        except ValueError:
            raise InputError(
                f"Write noise as KIND:LEVEL, such as gaussian:0.02 or poisson:1e4, not '{text}'."
            ) from None
        return cls(kind.strip().lower(), number)


class Noisy(NamedTuple):
    """A noisy sinogram, and the photon counts behind it if the noise was Poisson's."""

    sinogram: Array
    counts: Array | None = None


def _scaled_like(noise: Array, b: Array, level: float) -> Array:
    return noise * (level * np.linalg.norm(b) / np.linalg.norm(noise))


def _poisson(b: Array, photons: float, rng: np.random.Generator) -> Noisy:
    scale = PEAK_ATTENUATION / (np.abs(b).max() or 1.0)
    # Half a photon stands in for none, whose logarithm is infinite.
    counts = np.maximum(rng.poisson(photons * np.exp(-scale * b)), 0.5)
    return Noisy(np.log(photons / counts) / scale, counts)


def _outliers(b: Array, share: float, rng: np.random.Generator) -> Array:
    hit = rng.choice(b.size, math.ceil(round(share * b.size, 6)), replace=False)
    jumps = np.zeros(b.size)
    jumps[hit] = rng.choice([-1, 1], len(hit)) * rng.uniform(0.5, 1, len(hit))
    return jumps.reshape(b.shape) * (np.abs(b).max() or 1.0)


def _outside_range(system: System) -> Callable[[Array], Array]:
    """The projection of a vector onto null(Aᵀ)."""
    from scipy.linalg import orth
    from scipy.sparse.linalg import lsmr

    if math.prod(system.shape) <= _DENSE_ENTRIES:
        basis = orth(system.stored.matrix.toarray().astype(np.float64))
        return lambda z: z - basis @ (basis.T @ z)
    operator = SystemOperator(system)

    def iterate(z: Array) -> Array:
        x, _, _, r_norm, normal, a_norm, *_ = lsmr(operator, z, 0, 1e-10, 1e-10, 0, maxiter=5000)
        if normal > 1e-6 * a_norm * r_norm:
            raise InputError(
                "No orthogonal noise could be found: null(Aᵀ) is trivial, or nearly so, for this"
                " system. Use more views or a smaller size, or gaussian noise."
            )
        return z - operator @ x

    return iterate


def _orthogonal(b: Array, system: System, rng: np.random.Generator) -> Array:
    slices = np.moveaxis(b, 1, 0) if b.ndim == 3 else b[None]
    if slices[0].size != system.shape[0]:
        raise InputError(f"The data have {slices[0].size} rays; the matrix {system.shape[0]} rows.")
    outside = _outside_range(system)
    parts = []
    for one in slices:
        # Noise on a zero row lies in null(Aᵀ) too, but no method would ever see it.
        z = rng.standard_normal(one.size) * (system.norms > 0)
        parts.append(outside(z).reshape(one.shape))
        if np.linalg.norm(parts[-1]) <= 1e-8 * np.linalg.norm(z):
            raise InputError(
                "There is no orthogonal noise for this system: its rays are independent, so"
                " null(Aᵀ) is trivial and all data are consistent. Use more rays than pixels"
                " (more views or a smaller size), or gaussian noise."
            )
    return np.stack(parts, axis=1) if b.ndim == 3 else parts[0]


def corrupt(b: Array, noises: Iterable[Noise], seed: int, system: System | None) -> Noisy:
    """Apply each noise in turn to finite data. Only orthogonal noise needs the `system`."""
    if seed < 0:
        raise InputError(f"seed must be 0 or more, not {seed}.")
    rng = np.random.default_rng(seed)
    counts = None
    b = np.array(b, np.float64)
    for noise in noises:
        if noise.kind == "poisson":
            b, counts = _poisson(b, noise.level, rng)
        elif noise.kind == "outliers":
            b += _outliers(b, noise.level, rng)
        elif noise.kind == "gaussian":
            b += _scaled_like(rng.standard_normal(b.shape), b, noise.level)
        elif system is None:
            raise InputError("Orthogonal noise needs the system: pass matrix=.")
        else:
            b += _scaled_like(_orthogonal(b, system, rng), b, noise.level)
    return Noisy(b, counts)


def add_noise(
    sinogram: ArrayLike, noise: str | Iterable[str], seed: int = 0, matrix: Any = None
) -> Array:
    """Return a noisy copy of a sinogram.

    Parameters
    ----------
    sinogram : array_like
        Line integrals, of any shape.
    noise : str or list of str
        ``KIND:LEVEL``: ``gaussian:0.02`` (‖noise‖ / ‖b‖), ``poisson:1e4`` (photons per ray),
        ``outliers:0.01`` (share of the rays) or ``orthogonal:0.05`` (‖r‖ / ‖b‖, r in null(Aᵀ)).
    seed : int
        One seed gives one result.
    matrix : sparse matrix, array or radon_operator, optional
        The system; only orthogonal noise needs it.

    Returns
    -------
    ndarray
        In double precision.
    """
    noises = [Noise.parse(text) for text in ([noise] if isinstance(noise, str) else noise)]
    system = None if matrix is None else as_system(matrix)
    return corrupt(real_array(sinogram, "The sinogram"), noises, seed, system).sinogram


def photon_weights(counts: Array) -> Array:
    """Return how far to trust each ray of a sinogram: in proportion to its photons.

    They are smoothed, or a ray would be trusted for having been lucky.
    """
    from scipy.ndimage import uniform_filter1d

    known = np.isfinite(counts) & (counts > 0)
    total, share = (
        uniform_filter1d(v, 5) for v in (np.where(known, counts, 0), known * np.float32(1))
    )
    smooth = np.where(known, total / np.maximum(share, 0.1), 1)
    typical = np.exp(np.log(np.maximum(smooth[known], 1e-30)).mean()) if known.any() else 1
    return np.clip(smooth / typical, 0.02, 4)
