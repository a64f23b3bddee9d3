"""Gridding against the sums that it stands for, on data that reach the edges of its spectrum."""

import numpy as np
from hypothesis import given, strategies as st

import artrecon as ar
from artrecon.projection.filtering import ramp_spectrum
from artrecon.projection.gridding import Gridding
from tests.helpers import relative

VIEWS = 24
CELLS = 16


@st.composite
def scans(draw):
    sides = st.integers(2, 13)
    return ar.ParallelBeam(
        draw(sides),
        np.arange(VIEWS) * 360 / VIEWS,
        CELLS,
        height=draw(sides),
        pixel_size=draw(st.sampled_from([0.7, 1, 2, 3.3])),
        detector_spacing=1,
    )


def waves(g, frequencies):
    """``[view, frequency, row, column]``: each wave along the detector, as the pixels see it."""
    x, y = g.grid.centers()
    cos, sin = (one[:, None, None, None] for one in g.turns())
    cells = x * cos + y[:, None] * sin + g.center
    return np.exp(2j * np.pi * frequencies[:, None, None] * cells)


@given(scans())
def test_a_projection_is_a_slice_of_the_images_spectrum(g):
    gridding = Gridding(g)
    image = np.random.default_rng(0).standard_normal(g.image_shape, np.float32)
    spectra = np.sum(waves(g, gridding.frequencies).conj() * image, axis=(2, 3))
    widths = np.abs(g.turns()).max(axis=0) * g.pixel_size
    spectra *= (g.pixel_size * np.sinc(np.outer(widths, gridding.frequencies))) ** 2
    exact = np.fft.irfft(spectra, gridding.period)[:, :CELLS]
    assert relative(gridding.forward(image), exact) < 2e-3


@given(scans())
def test_a_back_projection_is_a_sum_of_filtered_waves(g):
    gridding = Gridding(g)
    sinogram = np.random.default_rng(0).standard_normal(g.data_shape, np.float32)
    sinogram[:, [0, -1]] = 0  # so that nothing is faded out beyond the ends
    spectra = np.fft.rfft(sinogram, gridding.period) * ramp_spectrum(gridding.period)
    spectra *= np.sinc(gridding.frequencies) ** 2 * np.where(gridding.frequencies, 2, 1)
    total = np.einsum("vf,vfrc->rc", spectra, waves(g, gridding.frequencies)).real
    assert relative(gridding.back(sinogram), total * np.pi / VIEWS / gridding.period) < 2e-3
