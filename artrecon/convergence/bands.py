"""Rates and resolution by the size of features, for scans of any size."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from artrecon.arrays import Array
from artrecon.errors import InputError, real_array
from artrecon.geometry import Geometry
from artrecon.projection.choice import traced_system
from artrecon.solvers.arguments import options_for
from artrecon.solvers.options import Options
from artrecon.solvers.run import Run

_LINEAR = ("method", "relaxation", "decay", "damping", "momentum", "control", "blocks", "seed")
"""The options under which an error evolves whatever the object is."""


def _frequencies(shape: tuple[int, ...]) -> Array:
    """In cycles for each pixel, at every term of a Fourier transform."""
    return np.sqrt(sum(axis**2 for axis in np.ix_(*map(np.fft.fftfreq, shape))))


def _window(shape: tuple[int, ...]) -> Array:
    """A soft disc, since the corners are outside most views."""
    rows, columns = np.ix_(*(np.linspace(-1, 1, length) for length in shape[-2:]))
    return np.sin(np.pi / 2 * np.clip(4 * (1 - np.hypot(rows, columns)), 0, 1)) ** 2


@dataclass(frozen=True)
class BandRates:
    """How fast a method recovers features of each size.

    Attributes
    ----------
    periods : ndarray
        The shortest period of each band, in pixels. Each band is an octave.
    left : ndarray
        ``[sweep, band]``: the share of the error that is left, from sweep 0.
    """

    periods: Array
    left: Array

    def sweeps_to(self, share: float = 0.1) -> Array:
        """Return the first sweep that leaves at most this share of each band; inf if none does."""
        reached = self.left <= share
        return np.where(reached.any(axis=0), reached.argmax(axis=0), np.inf)


def band_rates_with(
    geometry: Geometry, model: str, options: Options, probe: Any = None
) -> BandRates:
    """Do what `band_rates` does, with those of the options that keep a method linear."""
    system = traced_system(geometry, model, np.float32)
    shape = geometry.image_shape
    if probe is None:
        probe = np.random.default_rng(options.seed or 0).normal(size=shape) * _window(shape)
    linear = Options().changed({name: getattr(options, name) for name in _LINEAR})
    run = Run(system, np.zeros(system.shape[0]), replace(linear, x0=probe))
    count = max(1, int(np.log2(geometry.size)) - 2)
    frequencies = _frequencies(shape).ravel()
    window = _window(shape)
    octaves = np.minimum(-np.log2(np.maximum(2 * frequencies, 1e-9)), count - 1)
    bands = np.floor(octaves).astype(int) + 1  # 0 is beyond the cells' limit
    powers = []
    for sweep in range(options.most_sweeps + 1):
        run.advance(run.step.length * bool(sweep))
        spectrum = np.fft.fftn(system.image(run.problem.x) * window)
        powers.append(np.bincount(bands, np.abs(spectrum.ravel()) ** 2, count + 1)[1:])
    return BandRates(2.0 ** np.arange(1, count + 1), np.sqrt(np.array(powers) / powers[0]))


def band_rates(
    geometry: Geometry,
    method: str | None = None,
    *,
    model: str = "joseph",
    probe: ArrayLike | None = None,
    **options: Any,
) -> BandRates:
    """Measure, without a matrix, the sweeps that each size of feature needs.

    The method runs on zero data from a probe, so that its iterate is its error. What a scan cannot
    see never goes, and its band levels off.

    Parameters
    ----------
    geometry, model
        The scan.
    method, **options
        As for `solve`, without bounds or priors.
    probe : array_like, optional
        White noise in the field of view by default.

    Returns
    -------
    BandRates
    """
    if others := options.keys() - {*_LINEAR, "sweeps"}:
        raise InputError(f"Rates by band are those of a linear method; leave {min(others)} out.")
    return band_rates_with(geometry, model, options_for(method, options), probe)


@dataclass(frozen=True)
class RingCorrelation:
    """The agreement of two images in rings of `frequencies`, in cycles for each pixel."""

    frequencies: Array
    correlation: Array

    @property
    def resolution(self) -> float:
        """The period, in pixels, at which the correlation first falls to 1/7; at least 2."""
        below = 1 + np.flatnonzero(self.correlation[1:] < 1 / 7)  # the first ring has too few terms
        return float(1 / self.frequencies[below[0]]) if len(below) else 2.0


def ring_correlation(first: ArrayLike, second: ArrayLike) -> RingCorrelation:
    """Correlate two independent reconstructions in Fourier rings, or shells.

    Parameters
    ----------
    first, second : array_like
        Images or volumes of one shape, such as from the even and the odd views.

    Returns
    -------
    RingCorrelation
    """
    images = real_array(first, "The first image"), real_array(second, "The second image")
    if (shape := images[0].shape) != images[1].shape or len(shape) < 2 or shape[-1] < 8:
        raise InputError("Give two images of one shape, at least 8 pixels wide.")
    a, b = (np.fft.fftn(image * _window(shape)).ravel() for image in images)
    count = min(32, shape[-1] // 4)
    rings = np.minimum((2 * count * _frequencies(shape).ravel()).astype(int), count)
    both, one, other = (
        np.bincount(rings, (u * v.conj()).real, count)[:count] for u, v in ((a, b), (a, a), (b, b))
    )
    correlation = both / np.maximum(np.sqrt(one * other), 1e-300)
    return RingCorrelation((np.arange(count) + 0.5) / (2 * count), correlation)
