"""Fans, bounds and teams of threads on the fast paths."""

import numpy as np
import pytest
from hypothesis import given, strategies as st

import artrecon as ar
from artrecon.projection.choice import traced_system
from artrecon.projection.streamed import FanSystem
from artrecon.solvers.options import Options
from artrecon.solvers.run import Run
from tests.helpers import beam, image_in, relative, scanned


@given(st.integers(20, 50), st.floats(1.5, 6), st.floats(0.9, 4), st.floats(-8, 8), st.booleans())
def test_a_fans_runs_are_exact_kaczmarz(size, distance, spacing, shift, backwards):
    lengths = {"source_origin": distance * size, "source_detector": 1.2 * distance * size}
    g = ar.FanBeam(
        size, np.arange(0, 360, 22.5), 40, center=20 + shift, detector_spacing=spacing, **lengths
    )
    system = traced_system(g, "joseph", "f4")
    assert isinstance(system, FanSystem)
    image = np.random.default_rng(0).random(g.image_shape)
    b = ar.system_matrix(g, "joseph") @ image.ravel()
    assert relative(system.forward(system.embed(image.ravel())), b) < 1e-5
    b = b.reshape(g.data_shape)
    method = ["ck", "kt"][backwards]
    exact = ar.solve(ar.system_matrix(g, "joseph"), b.ravel(), method, sweeps=2, damping=1e-6).x
    assert relative(ar.reconstruct(b, g, method, sweeps=2, damping=1e-6).image, exact) < 1e-4


@pytest.mark.parametrize(
    "g",
    [beam(40, 20), ar.FanBeam(40, np.arange(0, 360, 15), 48, source_origin=90, source_detector=99)],
)
def test_a_support_holds_alike_for_one_slice_and_for_many(g):
    support = np.random.default_rng(0).random(g.image_shape) > 0.2
    sinogram = scanned("grains", g)[0]
    how = {"prior": "none", "sweeps": 3, "support": support}
    one = ar.reconstruct(sinogram, g, **how).image
    assert not one[~support].any()
    assert relative(ar.reconstruct(np.stack([sinogram] * 16, 1), g, **how).image[5], one) < 1e-5


@pytest.mark.parametrize("lanes", [(), (16,)])
def test_a_team_gives_the_very_same_image(lanes):
    system = traced_system(beam(357, 8, center=170.3), "joseph", "f4")
    b = np.random.default_rng(0).random((system.shape[0], *lanes))
    images = []
    for threads in (1, 2, 3):
        run = Run(system.shared_by(threads), b, Options("auto", lower=0))
        run.advance()
        images.append(run.problem.x)
    assert np.array_equal(images[0], images[1])
    assert np.array_equal(images[0], images[2])


def test_slices_can_be_binned_too(cli):
    cli("reconstruct foam-3d --size 16 --depth 7 -m ck -o all")
    cli("reconstruct foam-3d --size 16 --depth 7 -m ck --bin 1,2 -o pairs")
    assert relative(image_in("pairs"), image_in("all")[:6].reshape(3, 2, 16, 16).mean(1)) < 1e-5


def test_a_preview_is_three_binned_slices(cli):
    cli("reconstruct foam-3d --size 220 --views 30 --depth 12 --preview -m sart -o out")
    result = ar.read_result("out")
    assert (result.image.shape, result.slices["index"].tolist()) == ((3, 110, 110), [3, 6, 9])
