"""The vector paths against the plain one, which traces one ray at a time."""

import numpy as np
import pytest
from hypothesis import assume, given, strategies as st

import artrecon as ar
from artrecon.projection.streamed import StreamedSystem
from artrecon.projection.traced import TracedSystem
from tests.helpers import beam, relative


@given(
    size=st.integers(2, 45),
    cells=st.integers(4, 70),
    width=st.sampled_from([1, 1.2, 1.5]),
    shift=st.sampled_from([0, 0.5, -3.3]),
    lanes=st.sampled_from([(), (16,)]),
)
def test_whole_views_equal_single_rays(size, cells, width, shift, lanes):
    rng = np.random.default_rng(size)
    angles = np.r_[0, 45, 90, 135, 180, 270, rng.uniform(0, 360, 12)]
    center = (cells - 1) / 2 + shift
    g = ar.ParallelBeam(
        size, angles, cells, center=center, pixel_size=0.3, detector_spacing=0.3 * width
    )
    fast = StreamedSystem(g, "joseph", "float32")
    plain = TracedSystem(g, "joseph", "float32")
    assume(plain.norms.any())
    x = plain.embed(rng.random((size * size, *lanes)))
    b = plain.forward(x) * np.float32(0.5)
    np.testing.assert_allclose(fast.norms, plain.norms, rtol=1e-5)
    assert relative(fast.forward(x), plain.forward(x)) < 1e-5
    assert relative(fast.back(b), plain.back(b)) < 1e-5

    active = np.flatnonzero(plain.norms)
    gain = np.zeros(len(b), np.float32)
    gain[active] = 1 / plain.norms[active]
    for order in (active, active[::-1].copy(), active[len(active) // 3 : -5]):
        ours = x.copy()
        theirs = x.copy()
        fast.row_steps(order, ours, b, gain, None)
        plain.row_steps(order, theirs, b, gain, None)
        assert relative(ours, theirs) < 2e-4

    blocks = np.array([[0, 1], [9, 10], [2, 3]]) * cells
    box = (np.float32(0), np.float32(0.8))
    gain = np.where(plain.norms > 0.01, 1 / (size * 0.3), 0).astype(np.float32)
    ours = x.clip(*box)
    theirs = x.clip(*box)
    fast.block_steps(blocks, ours, b, gain, box)
    plain.block_steps(blocks, theirs, b, gain, box)
    # A pixel that a view only grazes takes its whole step, or none, by rounding.
    assert np.percentile(abs(ours - theirs), 98) < 1e-4


@pytest.mark.parametrize("graze", [1e-3, 1e-5, 1e-7])
def test_a_ray_that_barely_touches_the_image_stays_stable(graze):
    g = beam(32, 24, detectors=34, center=16.5 - graze)
    truth = np.random.default_rng(0).random((32, 32))
    b = ar.project(truth, g)
    exact = ar.reconstruct(b, g, "ck", dtype="float64").image
    assert relative(ar.reconstruct(b, g, "ck").image, exact) < 1e-4
