"""Counts, transmission or attenuation, on readings with the flaws that detectors have."""

import numpy as np
import pytest

import artrecon as ar
from artrecon.scans.simulation import line_integrals
from phantoms import Ellipses
from tests.helpers import beam, scanned

G = beam(56, 90, detectors=64)
RNG = np.random.default_rng(0)
P = scanned("grains", G)[0] / 20
FIBRE = line_integrals(Ellipses(np.array([[0.07, 0.08, 0.08, 0.2, 0.1, 0]])), G)
WIDE = scanned("grains", beam(100, 90, detectors=64))[0] / 30
OFFSET = scanned("grains", beam(100, 90, 360, detectors=64, center=8))[0] / 30


def counted(attenuation, photons=1e4):
    return RNG.poisson(photons * np.exp(-attenuation)).astype(float)


def with_cells(values, cells, level):
    values = values.copy()
    values[:, cells] = level
    return values


CASES = {
    "counts": {
        "fibre": counted(FIBRE, 4e4).astype("u2"),
        "weak": 1e4 * np.exp(-0.03 * P),
        "vignette": counted(P) * (1 - 0.45 * np.linspace(-1, 1, 64) ** 2),
        "dead border": with_cells(counted(P), np.r_[:3, -3:0], 0),
        "one dead border": with_cells(counted(P), slice(4), 0),
        "gap": with_cells(counted(P), slice(20, 28), -1).astype("i4"),
        "hot cell": with_cells(counted(P), 20, 2**32 - 1).astype("u4"),
        "opaque": counted(9 * P) + RNG.normal(0, 5, P.shape),
        "dim": 0.8 * np.exp(-P),
        "wide": counted(WIDE, 500),
        "offset axis": counted(OFFSET),
    },
    "transmission": {
        "plain": np.exp(-P),
        "weak": np.exp(-0.03 * P),
        "offset axis": np.exp(-OFFSET),
    },
    "attenuation": {
        "plain": P,
        "in pixels": 900 * P,
        "integers": (1e4 * P).astype("u2"),
        "fibre": FIBRE + RNG.normal(0, 0.005, P.shape),
        "negative": -P,
        "noisy": ar.add_noise(P, "gaussian:0.3"),
        "wide": WIDE,
        "offset axis": OFFSET,
        "head": scanned("shepp-logan", beam(64, 90))[0],
        "disc": line_integrals(Ellipses(np.array([[1, 0.5, 0.5, 0, 0, 0]])), G),
        "tube": line_integrals(
            Ellipses(np.array([[1, 0.9, 0.9, 0, 0, 0], [-1, 0.8, 0.8, 0, 0, 0]])), G
        ),
    },
}


@pytest.mark.parametrize(("kind", "name"), [(kind, name) for kind in CASES for name in CASES[kind]])
def test_readings_are_judged_rightly(tmp_path, kind, name):
    np.save(tmp_path / "a.npy", CASES[kind][name])
    assert ar.read_scan(tmp_path / "a.npy", angle_range=(0, 180)).values == kind


def test_counts_with_an_offset_are_not_guessed_at(tmp_path):
    np.save(tmp_path / "a.npy", (counted(P) - 32768).astype("i2"))
    with pytest.raises(ar.InputError, match="--darks"):
        ar.read_scan(tmp_path / "a.npy", angle_range=(0, 180))
