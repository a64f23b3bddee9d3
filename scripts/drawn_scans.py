"""Scans drawn from a seed: a specimen, a beam, a size, the views, the dose, and any faults."""

import math
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import h5py
import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.signal import lfilter
from specimens import FAMILIES, densities, line_integrals

import artrecon as ar

FAULTS = ("drift", "zingers", "jitter", "rings", "hardening")
BEAMS = {"slice": 0.5, "fan": 0.2, "stack": 0.15, "cone": 0.15}
_DARK = 100


@dataclass
class Drawn:
    """A scan's description. Lengths are in pixels, and a cell is one pixel wide at the axis.

    A scintillator spreads each photon's light by `blur` cells, and gives the share `lag` of it off
    in later frames. Both make the noise of neighbouring readings alike. A camera reads `gain`
    counts for each photon, and adds a `read_noise` of so many photons.
    """

    seed: tuple[int, ...]
    family: str
    beam: str
    geometry: ar.ParallelBeam | ar.FanBeam | ar.ConeBeam
    rows: int
    photons: float
    table: np.ndarray
    has_flats: bool = True
    vignetting: float = 0
    blur: float = 0
    lag: float = 0
    gain: float = 1
    read_noise: float = 0

    def __str__(self):
        g = self.geometry
        span = round(np.ptp(g.angles) * g.views / (g.views - 1))
        return f"{self.family}, {self.beam} {g.size} × {g.views} over {span}°, {self.photons:.0f}"

    @property
    def hints(self):
        """What a user would say of the file."""
        g = self.geometry
        if g.kind == "parallel":
            return {}
        names = "source_origin", "source_detector", "detector_spacing"
        return {"beam": g.kind} | {name: getattr(g, name) for name in names}

    def _integrals(self, shifts):
        """Each cell's mean over a few rays, with each view moved across the detector."""
        g = self.geometry
        half = g.size / 2
        cos, sin = (one[:, None, None] for one in g.turns())
        parts = list(product((-1 / 3, 0, 1 / 3), (-0.25, 0.25) if self.rows > 1 else (0,)))
        total = 0
        for across, down in parts:
            u = (np.arange(g.detectors) + across - g.center - shifts[:, None, None]) / half
            z = ((self.rows - 1) / 2 - np.arange(self.rows)[:, None] - down) / half
            points = np.stack(np.broadcast_arrays(u * cos, u * sin, z), axis=-1)
            ways = np.stack(np.broadcast_arrays(-sin, cos, 0 * u * z), axis=-1)
            if g.kind != "parallel":
                ways = ways * g.source_origin / half + points
            ways /= np.linalg.norm(ways, axis=-1, keepdims=True)
            total += line_integrals(self.table, points.reshape(-1, 3), ways.reshape(-1, 3))
        return total.reshape(g.views, self.rows, -1) / len(parts)

    def truth(self, shape):
        """Return the voxels' means on a grid about the origin, in attenuation for each pixel."""
        half = self.geometry.size / 2
        fine = [2 if self.rows > 1 else 1, 4, 4]
        z, y, x = (
            (np.arange(n * k) + 0.5 - n * k / 2) / k / half
            for n, k in zip(shape, fine, strict=True)
        )
        blocks = np.column_stack([shape, fine]).ravel()
        means = densities(self.table, x, y, z).reshape(blocks).mean(axis=(1, 3, 5))
        return gaussian_filter(means[::-1, ::-1] / half, self.blur, mode="nearest")

    def _scintillated(self, counts):
        spread = gaussian_filter(counts.astype(float), (0, self.blur, self.blur), mode="nearest")
        return spread[0] + lfilter([1 - self.lag], [1, -self.lag], spread - spread[0], axis=0)

    def save(self, path, faults=()):
        """Write a Data Exchange file. The photons' noise is the same whatever the faults."""
        g = self.geometry
        rng = np.random.default_rng([*self.seed, 1])
        frame = self.rows, g.detectors
        turn = np.radians(g.angles)
        rigid = np.column_stack([np.ones_like(turn), np.cos(turn), np.sin(turn)])
        shifts = rng.normal(0, rng.uniform(0.4, 1.5), g.views)
        shifts -= rigid @ np.linalg.lstsq(rigid, shifts)[0]
        p = self._integrals(shifts * ("jitter" in faults))
        ripples = gaussian_filter(rng.standard_normal(frame), 2) / 5
        # Who takes no flats has a detector that evens its cells out by itself.
        beam = self.photons * (1 + ripples * self.has_flats)
        beam *= 1 - self.vignetting * np.linspace(-1, 1, g.detectors) ** 2
        flats = self._scintillated(rng.poisson(beam, (rng.integers(15, 41), *frame)))
        fading = np.linspace(0, rng.uniform(0.03, 0.12), g.views) + rng.normal(0, 0.015, g.views)
        gains = _gains(rng, g.views, frame)
        hits = (rng.random(p.shape) < 0.001) * rng.uniform(0.5, 4, p.shape)
        if "hardening" in faults:
            p = -np.log(0.5 * np.exp(-1.4 * p) + 0.5 * np.exp(-0.6 * p))
        expected = beam * np.exp(-p)
        expected *= 1 - fading[:, None, None] * ("drift" in faults)
        expected *= gains if "rings" in faults else 1
        counts = self._scintillated(_poisson(expected, rng))
        counts += hits * self.photons * ("zingers" in faults)
        arrays = {"data": counts, "data_white": flats, "data_dark": np.zeros((2, *frame))}
        if not self.has_flats:
            del arrays["data_white"]
        with h5py.File(path, "w") as file:
            for name, frames in arrays.items():
                read = self.gain * rng.normal(frames, self.read_noise) + _DARK
                file[f"exchange/{name}"] = read.round().clip(0, 65535).astype("u2")
            file["exchange/theta"] = g.angles
        return Path(path)


def _poisson(expected, rng):
    """Counts whose noise changes little when their mean does, so that runs can be compared."""
    from scipy.stats import norm, poisson

    luck = rng.standard_normal(expected.shape)
    counts = expected + np.sqrt(expected) * luck + (luck**2 - 1) / 6
    few = expected < 20
    counts[few] = poisson.ppf(norm.cdf(luck[few]), expected[few] + 1e-12)
    return counts


def _gains(rng, views, frame):
    """A little error in every cell, much in a few, and three specks of dust, of which one goes."""
    errors = rng.normal(0, 0.004, frame)
    errors += (
        (rng.random(frame) < 0.03) * rng.choice([-1, 1], frame) * rng.uniform(0.02, 0.07, frame)
    )
    errors = np.tile(errors, (views, 1, 1))
    first = rng.integers(views // 2)
    for when in (slice(None), slice(None), slice(first, first + views // 3)):
        distance = np.arange(frame[1]) - rng.uniform(0.15, 0.85) * frame[1]
        errors[when] -= 0.04 * np.exp(-0.5 * (distance / rng.uniform(1, 2.5)) ** 2)
    return 1 + errors


def draw(*seed, family=None, beam=None):
    """Return the scan of a seed, perhaps of one family or with one kind of beam."""
    rng = np.random.default_rng(seed)
    family = family or list(FAMILIES)[seed[-1] % len(FAMILIES)]
    beam = beam or rng.choice(list(BEAMS), p=list(BEAMS.values()))
    size = 2 * int(rng.integers(*{"cone": (24, 33), "stack": (32, 56)}.get(beam, (40, 112))))
    rows = {"cone": 2 * int(rng.integers(12, 17)), "stack": int(rng.integers(6, 13))}.get(beam, 1)
    span = 360 if beam in ("fan", "cone") or rng.random() < 0.25 else 180
    views = round(size * rng.uniform(0.4, 1.4) * (1 + (span > 180) / 3))
    angles = np.arange(views) * span / views
    center = (size - 1) / 2 + rng.uniform(-0.04, 0.04) * size
    g = ar.ParallelBeam(size, angles, center=center)
    if beam in ("fan", "cone"):
        far = round(size * rng.uniform(2, 4))
        lengths = {"source_origin": far, "source_detector": 2 * far, "detector_spacing": 2}
        kind, more = (ar.FanBeam, {}) if beam == "fan" else (ar.ConeBeam, {"rows": rows})
        g = kind(size, angles, center=center, **lengths, **more)
    table = np.array(FAMILIES[family](rng, (rows > 1) * rows / size), float)
    photons = math.exp(rng.uniform(math.log(100), math.log(4e4)))
    scan = Drawn(seed, family, str(beam), g, rows, photons, table)
    few = replace(scan, geometry=g.with_views(slice(None, None, 8)))
    darkest = rng.uniform(4, 9) if family == "metal" else rng.uniform(0.6, 2.5)
    table[:, 0] *= darkest / few._integrals(np.zeros(few.geometry.views)).max()
    return scan
