"""Families of specimens, made of ellipsoids so that they can be projected exactly.

A specimen is a table with a row for each ellipsoid: its density, which adds to those around it,
its middle x, y, z, its half-axes a, b, c, and its turn about z. Lengths are in half-widths of the
field of view.
"""

import math

import numba
import numpy as np

_TALL = 1e3
"""The half-height of what stands for a cylinder."""


def _cylinder(density, radius, x=0.0, y=0.0):
    return [density, x, y, 0, radius, radius, _TALL, 0]


def _scattered(rng, count, within, radii, densities, height, *, about=(0, 0), tall=False):
    """Balls, or upright rods, that touch neither each other nor the rim of a disc."""
    found = []
    for _ in range(20 * count):
        radius = rng.uniform(*radii)
        distance = max(within - radius, 0) * math.sqrt(rng.random())
        turn = rng.uniform(0, 2 * math.pi)
        place = about[0] + distance * math.cos(turn), about[1] + distance * math.sin(turn)
        place += (0 if tall else rng.uniform(-1, 1) * (height + radius / 2),)
        if len(found) < count and all(
            math.dist(place, one[1:4]) > radius + one[4] for one in found
        ):
            depth = _TALL if tall else radius
            found.append([rng.choice(densities), *place, radius, radius, depth, 0])
    return found


def _body(rng):
    return rng.uniform(0.55, 0.78), tuple(rng.uniform(-0.06, 0.06, 2))


def layers(rng, height):
    """A battery, a cable or a stem, on the axis or a little beside it."""
    radius = rng.uniform(0.55, 0.82)
    about = rng.choice([0, 0, 0.004, 0.02]) * rng.normal(size=2)
    pitch = rng.uniform(0.05, 0.16)
    rows = [_cylinder(rng.uniform(0.2, 0.8), radius, *about)]
    for outer in np.arange(radius, 0.1, -pitch):
        density = rng.uniform(0.4, 1)
        inner = outer - pitch * rng.uniform(0.25, 0.5)
        rows += [_cylinder(density, outer, *about), _cylinder(-density, inner, *about)]
    return rows + _scattered(rng, rng.integers(3), radius, (0.02, 0.05), [1], height)


def fibres(rng, height):
    """Thin rods in a resin."""
    radius, about = _body(rng)
    rods = _scattered(rng, 70, radius, (0.015, 0.03), [1], height, about=about, tall=True)
    return [_cylinder(rng.uniform(0.1, 0.6), radius, *about), *rods]


def foam(rng, height):
    """A cylinder full of pores."""
    radius, about = _body(rng)
    pores = _scattered(rng, 70, radius - 0.02, (0.04, 0.16), [-1], height, about=about)
    return [_cylinder(1, radius, *about), *pores]


def grains(rng, height):
    """Loose, flattened grains of several materials."""
    radius, about = _body(rng)
    rows = _scattered(rng, 50, radius, (0.06, 0.2), [0.4, 0.7, 1], height, about=about)
    return [[*row[:5], row[5] * rng.uniform(0.4, 1), row[6], rng.uniform(0, 3)] for row in rows]


def slab(rng, height):
    """A plate with grains in it, which some views see edge-on."""
    half = rng.uniform(0.08, 0.2)
    turn = rng.uniform(0, math.pi)
    rows = [[1, 0, 0, 0, 0.8, half, _TALL, turn]]
    for along in np.arange(-0.5, 0.6, 0.2):
        place = along * math.cos(turn), along * math.sin(turn), rng.uniform(-height, height)
        rows.append([rng.choice([-1, 0.8]), *place, *[half * rng.uniform(0.3, 0.6)] * 3, 0])
    return rows


def metal(rng, height):
    """Plastic with a few far denser pins."""
    radius, about = _body(rng)
    inside = _scattered(rng, 12, radius, (0.04, 0.11), [-1, 0.5], height, about=about, tall=True)
    for row in inside[: rng.integers(1, 4)]:
        row[0] = rng.uniform(6, 20)
    return [_cylinder(1, radius, *about), *inside]


def holder(rng, height):
    """A sample in a tube about the axis, on a table that is wider than the detector."""
    radius = rng.uniform(0.6, 0.85)
    about = tuple(rng.uniform(-0.1, 0.1, 2))
    rows = [_cylinder(0.7, radius), _cylinder(-0.7, radius - rng.uniform(0.02, 0.06))]
    rows += [_cylinder(1, 0.35, *about)]
    rows += _scattered(rng, 15, 0.35, (0.03, 0.09), [-1, 0.6], height, about=about)
    table = [rng.uniform(0.1, 0.5), 0, 0, -1.2 * height, 1.6, 1.6, 0.7 * height, 0]
    return [*rows, table] if height else rows


def interior(rng, height):
    """A porous body that is wider than the detector."""
    radius = rng.uniform(1.15, 1.7)
    about = tuple(rng.uniform(-0.1, 0.1, 2))
    pores = _scattered(rng, 110, radius, (0.04, 0.13), [-1, 0.8], height, about=about)
    return [_cylinder(1, radius, *about), *pores]


def off_centre(rng, height):
    """A small sample that circles the axis."""
    turn = rng.uniform(0, 2 * math.pi)
    about = 0.48 * math.cos(turn), 0.48 * math.sin(turn)
    pores = _scattered(rng, 14, 0.28, (0.03, 0.08), [-1, 0.6], height, about=about)
    return [_cylinder(1, 0.3, *about), *pores]


def nearly_empty(rng, height):
    """A few beads in air."""
    return _scattered(rng, rng.integers(2, 6), 0.75, (0.04, 0.09), [0.5, 1], height / 2)


def _sheets(rng, places, radius, about, density, turn):
    """Thin upright sheets across a disc, nearly parallel, at these shares of its radius."""
    rows = []
    for place in places * radius:
        middle = about[0] - place * math.sin(turn), about[1] + place * math.cos(turn)
        length = 0.95 * math.sqrt(radius**2 - place**2)
        half = rng.uniform(0.005, 0.015)
        rows.append([density, *middle, 0, length, half, _TALL, turn + rng.normal(0, 0.01)])
    return rows


def walls(rng, height):
    """A pouch cell, a filter or a printed lattice: straight walls, which views meet edge-on."""
    radius, about = _body(rng)
    turn = rng.choice([0, rng.uniform(0, math.pi)])
    rows = [_cylinder(rng.uniform(0.02, 0.5), radius, *about)]
    for way in range(rng.integers(1, 3)):
        places = np.linspace(-0.8, 0.8, rng.integers(3, 14)) + rng.uniform(-0.05, 0.05)
        rows += _sheets(rng, places, radius, about, 1, turn + way * math.pi / 2)
    return rows + _scattered(rng, rng.integers(4), radius, (0.02, 0.05), [1], height, about=about)


def cracks(rng, height):
    """A rock with a few long cracks, and some grains."""
    radius, about = _body(rng)
    rows = [_cylinder(1, radius, *about)]
    for turn in rng.uniform(0, math.pi, 2):
        rows += _sheets(rng, rng.uniform(-0.7, 0.7, rng.integers(1, 4)), radius, about, -0.5, turn)
    return rows + _scattered(rng, 10, radius, (0.03, 0.08), [0.3], height, about=about)


def wires(rng, height):
    """A plug or a stent: dense wires about as thin as a cell, in a light body."""
    radius, about = _body(rng)
    within = radius * rng.uniform(0.3, 1)
    count = rng.integers(1, 12)
    thin = _scattered(rng, count, within, (0.006, 0.02), [1], height, about=about, tall=True)
    return [_cylinder(rng.uniform(0.01, 0.1), radius, *about), *thin]


def board(rng, height):
    """A circuit board or a fossil's slab that is wider than the detector, and even when face-on."""
    turn = rng.uniform(0, math.pi)
    length = rng.uniform(1.05, 1.5)
    half = rng.uniform(0.04, 0.2)
    way = np.array([math.cos(turn), math.sin(turn)])
    parts = np.linspace(-0.75, 0.75, 9) * length
    rows = [[1, *along * way, 0, length / 4, half, _TALL, turn] for along in parts]
    for along in rng.uniform(-0.8, 0.8, rng.integers(5)):
        rows.append([0.8, *along * way, rng.uniform(-height, height), *[half / 2] * 3, 0])
    return rows


FAMILIES = {
    one.__name__: one
    for one in (
        layers,
        fibres,
        foam,
        grains,
        slab,
        metal,
        holder,
        interior,
        off_centre,
        nearly_empty,
        walls,
        cracks,
        wires,
        board,
    )
}
"""Each takes a random generator and half the height of the field, and returns a specimen."""


@numba.njit(cache=True, fastmath=True)
def line_integrals(table, points, ways):
    """Return the integrals along the lines through `points` in unit directions `ways`."""
    out = np.zeros(len(points))
    for density, x, y, z, a, b, c, turn in table:
        cos = math.cos(turn)
        sin = math.sin(turn)
        for ray in range(len(points)):
            east = points[ray, 0] - x
            north = points[ray, 1] - y
            if abs(east * ways[ray, 1] - north * ways[ray, 0]) > max(a, b):
                continue
            p = (
                (east * cos + north * sin) / a,
                (north * cos - east * sin) / b,
                (points[ray, 2] - z) / c,
            )
            u = (ways[ray, 0] * cos + ways[ray, 1] * sin) / a
            v = (ways[ray, 1] * cos - ways[ray, 0] * sin) / b
            w = ways[ray, 2] / c
            square = u * u + v * v + w * w
            along = p[0] * u + p[1] * v + p[2] * w
            under = along**2 - square * (p[0] ** 2 + p[1] ** 2 + p[2] ** 2 - 1)
            if under > 0:
                out[ray] += density * 2 * math.sqrt(under) / square
    return out


def densities(table, x, y, z):
    """Return the specimen on the grid of some ascending coordinates, as ``[z, y, x]``."""
    out = np.zeros((len(z), len(y), len(x)), np.float32)
    for density, *middle, a, b, c, turn in table:
        spans = [
            slice(*np.searchsorted(axis, [place - reach, place + reach]))
            for axis, place, reach in zip((x, y, z), middle, (max(a, b), max(a, b), c), strict=True)
        ]
        east = x[spans[0]] - middle[0]
        north = y[spans[1], None] - middle[1]
        along = (east * math.cos(turn) + north * math.sin(turn)) / a
        across = (north * math.cos(turn) - east * math.sin(turn)) / b
        up = (z[spans[2], None, None] - middle[2]) / c
        out[tuple(spans[::-1])] += density * (along**2 + across**2 < 1 - up**2)
    return out
