"""Small systems and scans that many tests share."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest

import artrecon as ar

NINE = ("kt", "ck", "ack", "mrk", "rk", "ekt", "rek", "mrek", "acek")
PLAIN = NINE[:5]
EXTENDED = NINE[5:]

# For tests in which the layout has no part. Every page must still fit a phone at their end.
on_a_desktop = pytest.mark.parametrize("opened", [1280], indirect=True)


def beam(size=32, views=40, span=180, **more):
    return ar.ParallelBeam(size, np.arange(views) * span / views, **more)


def random_system(seed, rows, columns, rank=None, noise=0.0, scale=1.0):
    """Return A with singular values from 1 to 3 times `scale`, data and a start."""
    rng = np.random.default_rng(seed)
    rank = min(rank or rows, rows, columns)
    left = np.linalg.qr(rng.standard_normal((rows, rank)))[0]
    right = np.linalg.qr(rng.standard_normal((columns, rank)))[0]
    A = scale * (left * rng.uniform(1, 3, rank)) @ right.T
    b = A @ rng.standard_normal(columns) + noise * scale * rng.standard_normal(rows)
    return A, b, rng.standard_normal(columns)


def limit_of(A, b, x0):
    return x0 + np.linalg.pinv(A, 1e-10) @ (b - A @ x0)


def scanned(phantom, geometry, noise=(), **more):
    """Return a simulated sinogram and its truth."""
    scan = ar.simulate(phantom, geometry, noise, **more)
    return scan.frames.source.whole(), scan.truth.whole()


def psnr(image, truth):
    return 10 * np.log10(np.ptp(truth) ** 2 / np.mean((image - truth) ** 2))


def relative(value, expected):
    return np.linalg.norm(np.ravel(value) - np.ravel(expected)) / np.linalg.norm(expected)


def correlation(a, b):
    return np.corrcoef(np.ravel(a), np.ravel(b))[0, 1]


def write_h5(path, arrays, attributes=None, **storage):
    """Write arrays by name, and attributes by the name of their owner."""
    with h5py.File(path, "w") as file:
        for name, value in arrays.items():
            if isinstance(value, h5py.ExternalLink | h5py.SoftLink) or np.ndim(value) < 2:
                file[name] = value
            else:
                file.create_dataset(name, data=value, **storage)
        for name, values in (attributes or {}).items():
            file[name].attrs.update(values)
    return Path(path)


def image_in(folder):
    with h5py.File(Path(folder) / "reconstruction.h5") as file:
        return file["image"][()]


def report_in(folder):
    def refuse(word):
        raise AssertionError(f"{word} is not JSON")

    return json.loads((Path(folder) / "report.json").read_text(), parse_constant=refuse)
