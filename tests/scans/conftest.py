from types import SimpleNamespace

import numpy as np
import pytest

import artrecon as ar
from tests.helpers import beam, scanned


@pytest.fixture(scope="session")
def clean():
    """A small stack, and the counts that a detector would have given for it."""
    g = beam(24, 30, detectors=32)
    sinograms = scanned("shepp-logan-3d", g, slices=5)[0] / 6 + scanned("foam", g, slices=5)[0] / 30
    dark = np.linspace(90, 110, 5 * 32).reshape(5, 32).round()
    flat = dark + np.linspace(40_000, 50_000, 5 * 32).reshape(5, 32).round()
    counts = dark + (flat - dark) * np.exp(-sinograms)
    return SimpleNamespace(
        stack=sinograms,
        sinogram=sinograms[:, 2],
        angles=g.angles,
        counts=counts,
        flats=np.stack([flat - 1, flat + 1]),
        darks=np.stack([dark + 1, dark, dark - 1]),
    )


@pytest.fixture
def reads_as(clean):
    """Assert that a file gives the clean data, angles and centre."""

    def check(path, expected=None, tolerance=1e-5, **hints):
        prepared = ar.prepare(ar.read_scan(path, **hints))
        sinogram = prepared.sinogram()
        if expected is None:
            expected = clean.stack if sinogram.ndim == 3 else clean.sinogram
        np.testing.assert_allclose(sinogram, expected, atol=tolerance)
        np.testing.assert_allclose(prepared.geometry.angles % 360, clean.angles, atol=1e-3)
        assert prepared.geometry.center == 15.5
        return {finding.name: finding for finding in prepared.findings}

    return check


@pytest.fixture
def exchange(clean):
    """The arrays of a Data Exchange file."""
    names = ("data", "data_white", "data_dark", "theta")
    arrays = (clean.counts, clean.flats, clean.darks, clean.angles)
    return {f"exchange/{name}": array for name, array in zip(names, arrays, strict=True)}
