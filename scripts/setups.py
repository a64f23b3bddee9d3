"""Other ways to set a drawn scan up than with the whole specimen in view, all round, with flats.

Each takes the scan and a random generator. None is a fault, so the default should lose nothing.
"""

from dataclasses import replace

import numpy as np

_GOLDEN = 180 * (3 - np.sqrt(5))


def _with_angles(scan, angles):
    return replace(scan, geometry=replace(scan.geometry, angles=angles))


def _enlarged(scan, times):
    """Return the scan of a larger specimen that is as dark."""
    table = scan.table.copy()
    table[:, 0] /= times
    table[:, 1:7] *= times
    return replace(scan, table=table)


def offset(scan, rng):
    """A full turn with a detector that reaches only a little past the axis."""
    g = scan.geometry
    cells = int(g.size * rng.uniform(0.56, 0.75))
    center = (g.size - 1) / 2 + rng.uniform(-0.5, 0.5)
    center = rng.choice([center, cells - 1 - center])
    angles = np.linspace(0, 360, 2 * g.views, endpoint=False)
    return replace(scan, geometry=replace(g, detectors=cells, center=center, angles=angles))


def tight(scan, rng):
    """A specimen that about fills the detector, and leaves little air or none."""
    return _enlarged(scan, rng.uniform(1.15, 1.45))


def deep(scan, rng):
    """A specimen of up to three times the usual size, seen in its middle."""
    return _enlarged(scan, rng.uniform(1.7, 3))


def limited(scan, rng):
    """A wedge of the angles is missing."""
    span = rng.uniform(100, 170)
    return _with_angles(scan, np.linspace(-span / 2, span / 2, scan.geometry.views))


def short(scan, rng):
    """Something between a half and a full turn, from any start and in either direction."""
    angles = np.linspace(0, rng.uniform(200, 340), scan.geometry.views)
    return _with_angles(scan, rng.choice([-1, 1]) * angles + rng.uniform(0, 360))


def sparse(scan, rng):
    """A few dozen views, or fewer."""
    span = 180 if scan.geometry.kind == "parallel" else 360
    return _with_angles(scan, np.linspace(0, span, rng.integers(12, 41), endpoint=False))


def golden(scan, rng):
    """Each view is the golden angle on from the last."""
    span = 180 if scan.geometry.kind == "parallel" and rng.random() < 0.5 else 360
    return _with_angles(scan, np.arange(scan.geometry.views) * _GOLDEN * span / 360 % span)


def opaque(scan, rng):
    """A specimen so dense that its darkest rays let no photon through."""
    darkest = scan._integrals(np.zeros(scan.geometry.views)).max()
    table = scan.table.copy()
    table[:, 0] *= rng.uniform(1.1, 1.8) * np.log(scan.photons) / darkest
    return replace(scan, table=table)


def no_flats(scan, rng):
    """A file without flats, from a beam that is even, or up to a fifth dimmer at the ends."""
    return replace(scan, has_flats=False, vignetting=rng.choice([0, rng.uniform(0.03, 0.2)]))


def scintillator(scan, rng):
    """A detector that blurs, and glows on into the next frame."""
    return replace(scan, blur=rng.uniform(0.5, 1.5), lag=rng.uniform(0, 0.1))


def camera(scan, rng):
    """A detector with noise of its own, whose counts are not photons."""
    gain = min(np.exp(rng.uniform(np.log(0.3), np.log(10))), 5e4 / scan.photons)
    return replace(scan, gain=gain, read_noise=rng.uniform(0.5, 3))


_OF_STAGE = offset, tight, deep, limited, short, sparse, golden, opaque
_OF_DETECTOR = no_flats, scintillator, camera
SETUPS = {one.__name__: one for one in _OF_STAGE + _OF_DETECTOR}


def set_up(scan, name):
    """Return a scan with the set-up of that name."""
    return SETUPS[name](scan, np.random.default_rng([*scan.seed, 2]))
