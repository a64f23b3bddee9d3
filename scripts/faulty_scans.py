"""Raw scans with the faults of real instruments, for the tests and the benchmark of corrections."""

from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import h5py
import numpy as np
from scipy.ndimage import gaussian_filter, map_coordinates

import artrecon as ar
import phantoms

FAULTS = ("drift", "zingers", "jitter", "rings", "hardening")
_FINE = 3
"""Objects are projected on a grid this much finer, and never by the matrix that inverts them."""


def _balls(x, y, z, rng, within):
    """A material of density 0.6, with pores and dense grains about this far from the axis."""
    volume = np.full(np.broadcast_shapes(x.shape, y.shape, z.shape), 0.6)
    for _ in range(int(300 * within**2 * (np.ptp(z) + 0.2))):
        distance = within * np.sqrt(rng.random())
        turn = rng.uniform(0, 2 * np.pi)
        height = rng.uniform(z.min() - 0.1, z.max() + 0.1)
        radius = rng.uniform(0.03, 0.1)
        away = np.hypot(x - distance * np.cos(turn), y - distance * np.sin(turn))
        volume[away**2 + (z - height) ** 2 < radius**2] = rng.choice([0, 0, 0.3, 1])
    return volume


def _texture(name, x, z):
    from skimage import data

    picture = getattr(data, name)() / 255
    places = (np.ravel(x) + 1) * 140
    grids = (np.meshgrid(places + 60 * height + 100, places + 100) for height in z.ravel())
    return np.stack([map_coordinates(picture, grid, order=1, mode="mirror") for grid in grids])


def _object(name, size, slices, seed):
    rng = np.random.default_rng(seed)
    x = (np.arange(size) + 0.5) * 2 / size - 1
    y = -x[:, None]
    z = (np.arange(slices) - (slices - 1) / 2)[:, None, None] * 2 * _FINE / size
    radius = np.hypot(x, y)
    if name == "cylinder":
        return _balls(x, y, z, rng, 0.72) * (radius < 0.72)
    if name == "tube":
        wall = (radius > 0.7) & (radius < 0.73)
        return _balls(x, y, z, rng, 0.55) * (np.hypot(x - 0.1, y) < 0.45) + wall
    if name == "block":
        return _balls(x, y, z, rng, 0.8) * (abs(x - 0.1 + y / 4) < 0.45) * (abs(y + 0.1) < 0.5)
    if name == "wide":
        return _balls(x, y, z, rng, 1) * (radius < 1)
    if name == "head":
        head = phantoms.make("shepp-logan-3d")
        return np.stack([head.cut(h - 0.25).sample(size) for h in z.ravel()])
    return _texture(name, x, z) * (np.hypot(x - 0.05, y + 0.03) < 0.75)


@cache
def _projections(name, geometry, slices, seed):
    """Line integrals on a finer detector with a margin, and the truth."""
    size = geometry.size * _FINE
    volume = _object(name, size, slices, seed).astype(np.float32)
    cells = (geometry.detectors + 40) * _FINE
    fine = replace(
        geometry,
        size=size,
        pixel_size=geometry.pixel_size / _FINE,
        detectors=cells,
        detector_spacing=geometry.detector_spacing / _FINE,
        center=None,
    )
    integrals = ar.project(volume, fine)
    truth = volume.reshape(slices, geometry.size, _FINE, geometry.size, _FINE).mean(axis=(2, 4))
    scale = 1.8 / integrals.max()
    return integrals * scale, truth * scale


@dataclass
class FaultyScan:
    """Counts, flats and darks ``[frame, row, cell]``, with the truth and each view's shifts."""

    counts: np.ndarray
    flats: np.ndarray
    darks: np.ndarray
    geometry: ar.ParallelBeam | ar.FanBeam
    truth: np.ndarray
    shifts: np.ndarray

    def save(self, path):
        """Write a Data Exchange file."""
        arrays = {"data": self.counts, "data_white": self.flats, "data_dark": self.darks}
        with h5py.File(path, "w") as file:
            for name, frames in arrays.items():
                file[f"exchange/{name}"] = frames.round().clip(0, 65535).astype("u2")
            file["exchange/theta"] = self.geometry.angles
        return Path(path)


def _without_rigid_motion(shifts, angles):
    turn = np.radians(angles)
    basis = np.column_stack([np.ones_like(turn), np.cos(turn), np.sin(turn)])
    return shifts - basis @ np.linalg.lstsq(basis, shifts)[0]


def _gain_errors(rng, rows, cells):
    """A little in every cell, much in a few, and three specks of dust across all rows."""
    errors = rng.normal(0, 0.005, (rows, cells))
    bad = rng.random((rows, cells)) < 0.035
    errors += bad * rng.choice([-1, 1], bad.shape) * rng.uniform(0.03, 0.08, bad.shape)
    for place in rng.uniform(0.15, 0.85, 3) * cells:
        errors += 0.045 * np.exp(-0.5 * ((np.arange(cells) - place) / 2) ** 2)
    return 1 + errors


def faulty_scan(
    name, faults=(), *, seed=0, geometry=None, rows=8, photons=6000, tilt=0.0, jitter=(1.0, 0.0)
):
    """Scan the "cylinder", "tube", "block", "wide", "head", or a texture such as "gravel".

    `faults` are some of `FAULTS`. `tilt` is the lean of the axis in degrees, and `jitter` the size
    of each view's shifts across and along the axis.
    """
    g = geometry or ar.ParallelBeam(156, np.arange(200) * 0.9, center=80.8)
    spare = 6 if tilt or jitter[1] else 0
    integrals, truth = _projections(name, g, rows + 2 * spare, seed)
    rng = np.random.default_rng([seed, 1])
    views = g.views
    cells = g.detectors
    shifts = rng.standard_normal((2, views)) * np.reshape(jitter, (2, 1)) * ("jitter" in faults)
    shifts = np.array([_without_rigid_motion(shifts[0], g.angles), shifts[1] - shifts[1].mean()])
    cos = np.cos(np.radians(tilt))
    sin = np.sin(np.radians(tilt))
    p = np.zeros((views, rows, cells))
    for view, (across, along) in enumerate(shifts.T):
        y = np.arange(rows)[:, None] - (rows - 1) / 2 - along
        for part in (-0.25, 0.25):
            x = np.arange(cells) + part - g.center - across
            u = x * cos - y * sin
            v = x * sin + y * cos
            places = v + (len(truth) - 1) / 2, u * _FINE + (integrals.shape[2] - 1) / 2
            p[view] += map_coordinates(integrals[view], places, order=1, mode="nearest") / 2
    if "hardening" in faults:
        p = -np.log(0.5 * np.exp(-1.5 * p) + 0.5 * np.exp(-0.5 * p))
    beam = photons * (1 + gaussian_filter(rng.standard_normal((rows, cells)), 1) / 10)
    flats = rng.poisson(beam, (40, rows, cells))
    expected = beam * np.exp(-p)
    if "drift" in faults:
        expected *= (1 - np.linspace(0, 0.1, views) + rng.normal(0, 0.015, views))[:, None, None]
    if "rings" in faults:
        expected *= _gain_errors(np.random.default_rng([seed, 2]), rows, cells)
    counts = np.random.default_rng([seed, 3]).poisson(expected).astype(float)
    if "zingers" in faults:
        counts += (rng.random(p.shape) < 0.001) * photons * rng.uniform(0.5, 4, p.shape)
    darks = rng.normal(100, 2, (5, rows, cells))
    return FaultyScan(counts + 100, flats + 100.0, darks, g, truth[spare : spare + rows], shifts)
