"""The named phantoms. Each is a function of a random generator, which the fixed ones ignore."""

import copy
import difflib
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.random import Generator

from phantoms.shapes import Ellipses, Ellipsoids, Field, Floats, Phantom, PhantomError

# Shepp and Logan (1974): a, b, x, y, angle; then a half-axis and a centre along z, for the solid.
_HEAD = np.array(
    [
        [0.69, 0.92, 0, 0, 0, 0.81, 0],
        [0.6624, 0.874, 0, -0.0184, 0, 0.78, 0],
        [0.11, 0.31, 0.22, 0, -18, 0.22, 0],
        [0.16, 0.41, -0.22, 0, 18, 0.28, 0],
        [0.21, 0.25, 0, 0.35, 0, 0.41, -0.15],
        [0.046, 0.046, 0, 0.1, 0, 0.05, 0.25],
        [0.046, 0.046, 0, -0.1, 0, 0.05, 0.25],
        [0.046, 0.023, -0.08, -0.605, 0, 0.05, 0],
        [0.023, 0.023, 0, -0.606, 0, 0.02, 0],
        [0.023, 0.046, 0.06, -0.605, 0, 0.02, 0],
    ]
)
_ORIGINAL = [2, -0.98, -0.02, -0.02, *[0.01] * 6]
_MODIFIED = [1, -0.8, -0.2, -0.2, *[0.1] * 6]

_RADIUS = 0.9
"""Round objects keep this far inside the square, so that every view sees all of them."""


def shepp_logan(rng: Generator) -> Ellipses:
    """The Shepp-Logan head, with Toft's higher contrast."""
    return Ellipses(np.column_stack([_MODIFIED, _HEAD[:, :5]]))


def shepp_logan_original(rng: Generator) -> Ellipses:
    """The Shepp-Logan head with its original contrast of 1%."""
    return Ellipses(np.column_stack([_ORIGINAL, _HEAD[:, :5]]))


def _bubbles(rng: Generator, count: int, dimensions: int, smallest: float) -> Floats:
    """Rows of radius and position: round holes that touch neither each other nor the wall."""
    wall = 0.012
    places = rng.uniform(-_RADIUS, _RADIUS, (20 * count, dimensions))
    wishes = rng.uniform(0.04, 0.16, len(places))
    radii = np.minimum(wishes, _RADIUS - np.hypot(*places[:, :2].T) - wall - wall)
    bubbles: list[list[float]] = []
    while len(bubbles) < count and (fits := radii >= smallest).any():
        places = places[fits]
        radii = radii[fits]
        bubbles.append([radii[0], *places[0]])
        radii = np.minimum(radii, np.linalg.norm(places - places[0], axis=1) - radii[0] - wall)
    return np.array(bubbles)


def foam(rng: Generator) -> Ellipses:
    """A disc full of round holes of many sizes."""
    holes = [[-1, r, r, x, y, 0] for r, x, y in _bubbles(rng, 150, 2, 0.015)]
    return Ellipses(np.array([[1, _RADIUS, _RADIUS, 0, 0, 0], *holes]))


def grains(rng: Generator) -> Field:
    """A disc of polygonal grains, each of its own density."""
    from scipy.spatial import KDTree

    tree = KDTree(rng.uniform(-1, 1, (70, 2)))
    values = rng.uniform(0.2, 1, 70)

    def density(x: Floats, y: Floats) -> Floats:
        nearest = tree.query(np.stack(np.broadcast_arrays(x, y), axis=-1))[1]
        return values[nearest] * (np.hypot(x, y) <= _RADIUS)

    return Field(density)


def blobs(rng: Generator) -> Field:
    """Smooth Gaussian blobs, with no edge anywhere."""
    table = rng.uniform([0.3, -0.45, -0.45, 0.08, 0.08], [1, 0.45, 0.45, 0.2, 0.2], (9, 5))

    def total(x: Floats, y: Floats) -> Floats:
        bells = (
            height * np.exp(-(((x - x0) / a) ** 2) / 2) * np.exp(-(((y - y0) / b) ** 2) / 2)
            for height, x0, y0, a, b in table
        )
        return sum(bells, np.zeros(1)) * np.maximum(1 - (x**2 + y**2) ** 3, 0) ** 2

    grid = np.linspace(-1, 1, 201)
    peak = total(grid[None, :], grid[:, None]).max()
    return Field(lambda x, y: total(x, y) / peak)


def multiphase(rng: Generator) -> Field:
    """A disc of three interlocking solid phases and pores."""
    waves = rng.normal(0, 9, (2, 48, 2))
    phases = rng.uniform(0, 2 * np.pi, (2, 48))

    def density(x: Floats, y: Floats) -> Floats:
        # Two smooth random fields; sums of plane waves separate into one matrix product.
        first, second = (
            (np.exp(1j * (y * k[:, 1] + phase)) @ np.exp(1j * k[:, :1] * x)).real / 24**0.5
            for k, phase in zip(waves, phases, strict=True)
        )
        material = np.select([first > 1, first > 0, second > 0], [0, 0.35, 0.65], 1)
        return material * (np.hypot(x, y) <= _RADIUS)

    return Field(density)


def resolution(rng: Generator) -> Ellipses:
    """Six sectors of ever finer rods, each two diameters from the next (a Derenzo pattern)."""
    table = [[0.2, _RADIUS, _RADIUS, 0, 0, 0]]
    for sector, radius in enumerate([0.05, 0.04, 0.03, 0.022, 0.016, 0.011]):
        turn = np.exp(1j * np.pi / 3 * sector)
        for row in range(20):
            for rod in range(row + 1):
                place = (0.16 + 4 * radius * (row * 3**0.5 / 2 + 1j * (rod - row / 2))) * turn
                if abs(place) + radius < _RADIUS - 0.06:
                    table.append([0.8, radius, radius, place.real, place.imag, 0])
    return Ellipses(np.array(table))


def shepp_logan_3d(rng: Generator) -> Ellipsoids:
    """The Shepp-Logan head as a volume."""
    return Ellipsoids(np.column_stack([_MODIFIED, _HEAD]))


def foam_3d(rng: Generator) -> Ellipsoids:
    """A cylinder full of spherical holes, as a volume."""
    holes = [[-1, r, r, x, y, 0, r, z] for r, x, y, z in _bubbles(rng, 900, 3, 0.03)]
    return Ellipsoids(np.array([[1, _RADIUS, _RADIUS, 0, 0, 0, np.inf, 0], *holes]))


CATALOGUE: dict[str, Callable[[Generator], Phantom | Ellipsoids]] = {
    maker.__name__.replace("_", "-"): maker
    for maker in (
        shepp_logan,
        shepp_logan_original,
        foam,
        grains,
        blobs,
        multiphase,
        resolution,
        shepp_logan_3d,
        foam_3d,
    )
}


@lru_cache(16)
def _built(build: Callable[[Generator], Phantom | Ellipsoids], seed: int) -> Phantom | Ellipsoids:
    """A foam takes a while to blow, and one run asks for its phantom several times."""
    return build(np.random.default_rng(seed))


def make(name: str, seed: int = 0) -> Phantom | Ellipsoids:
    """Return a phantom by name.

    Parameters
    ----------
    name : str
        A key of `CATALOGUE`.
    seed : int
        Chooses among the random ones.

    Returns
    -------
    Phantom or Ellipsoids
        The names that end in ``-3d`` give `Ellipsoids`.
    """
    if name not in CATALOGUE:
        nearest = difflib.get_close_matches(name.lower(), CATALOGUE, n=1, cutoff=0.5)
        hint = f" Did you mean '{nearest[0]}'?" if nearest else ""
        raise PhantomError(f"Unknown phantom '{name}'.{hint} Choose from: {', '.join(CATALOGUE)}.")
    if not isinstance(seed, int):
        return CATALOGUE[name](np.random.default_rng(seed))
    return copy.deepcopy(_built(CATALOGUE[name], seed))
