"""Sweeps that take all rays at once, and the transforms that they rest on."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy.ndimage import gaussian_filter
from skimage.data import brick

import artrecon as ar
import phantoms
from artrecon.projection.choice import traced_system
from artrecon.projection.gridding import Gridding
from artrecon.tuning.patches import Patch
from artrecon.tuning.samples import Sample
from tests.helpers import beam, psnr, relative, scanned

G = beam(96, 100)
FAN = ar.FanBeam(
    96, np.arange(120) * 3, 104, source_origin=200, source_detector=300, detector_spacing=1.5
)
CONE = ar.ConeBeam(
    48,
    np.arange(60) * 6,
    rows=44,
    slices=40,
    source_origin=150,
    source_detector=225,
    detector_spacing=1.5,
)


@pytest.fixture(scope="module")
def noisy():
    return scanned("grains", G, "gaussian:0.02")


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(30, 60), st.integers(30, 60), st.floats(-9, 9), st.floats(0.6, 1.4))
def test_gridding_projects_and_inverts_a_gaussian(rows, columns, shift, cell):
    angles = np.arange(90) * 2.0
    g = ar.ParallelBeam(
        columns, angles, 130, height=rows, offset=(shift, 2), pixel_size=1, detector_spacing=cell
    )
    x, y = g.grid.centers()
    image = np.exp(-((x - shift - 1) ** 2 + (y[:, None] - 3) ** 2) / 32).astype(np.float32)
    cos, sin = (one[:, None] for one in g.turns())
    apart = (np.arange(130) - g.center) * cell - (shift + 1) * cos - 3 * sin
    exact = np.sqrt(32 * np.pi) * np.exp(-(apart**2) / 32)
    assert relative(Gridding(g).forward(image), exact) < 0.01
    assert relative(ar.fbp(exact, g), image) < 0.02


def test_a_stack_is_back_projected_as_its_slices_are():
    stack = np.random.default_rng(0).random((20, 19, 24))
    g = beam(24, 20)
    alone = [ar.fbp(stack[:, n], g) for n in range(19)]
    assert relative(ar.fbp(stack, g), np.array(alone)) < 1e-5


@pytest.mark.parametrize(("phantom", "g"), [("grains", G), ("multiphase", FAN)])
def test_many_views_take_two_sweeps_and_lose_nothing_by_it(phantom, g):
    sinogram, truth = scanned(phantom, g, "gaussian:0.02")
    quick = ar.reconstruct(sinogram, g)
    by_rows = ar.reconstruct(sinogram, g, sweeps=30)
    assert (quick.sweeps, by_rows.recipe.prior_steps) == (2, None)
    assert psnr(quick.image, truth) > psnr(by_rows.image, truth) - 0.5
    assert np.array_equal(ar.reconstruct(sinogram, g, recipe=quick.recipe).image, quick.image)


@pytest.mark.parametrize("views", [130, 60])
def test_edges_sharper_than_pixels_do_not_make_later_sweeps_worse(views):
    scan = ar.simulate("shepp-logan", beam(176, views), "gaussian:0.02")
    errors = ar.reconstruct(scan, correct="none", history=True).history.error
    assert 20 * np.log10(errors[-1] / errors.min()) < 0.3


def test_kaczmarz_sweeps_do_not_ring_where_fine_detail_passes_for_noise():
    y, x = np.indices((512, 512)) - 255.5
    wall = phantoms.Picture(brick() / 255 * (np.hypot(x, y) < 230))
    scan = ar.simulate(wall, G, "poisson:1e5")
    found = ar.reconstruct(scan, sweeps=32)
    # The joints, seen edge on, must not go as stripes.
    assert found.psnr > ar.reconstruct(scan, sweeps=32, correct="none").psnr - 0.5
    assert found.psnr > ar.reconstruct(scan, recipe=found.recipe, blur=0).psnr + 1.5
    made_by_voxels = ar.simulate("shepp-logan", G, "gaussian:0.005", consistent=True)
    assert ar.reconstruct(made_by_voxels, sweeps=32).recipe.blur is None


def test_a_cone_is_the_same_on_any_threads_and_in_slabs(tmp_path):
    scan = ar.simulate("shepp-logan-3d", CONE, "gaussian:0.03")
    how = {"prior": "edge-3d", "prior_weight": 0.1, "prior_steps": 4, "correct": "none"}
    whole = ar.reconstruct(scan, threads=1, **how)
    truth = scan.truth.whole()
    assert psnr(whole.image, truth) > psnr(ar.fbp(scan.frames.read(), CONE), truth) + 2
    assert np.array_equal(ar.reconstruct(scan, threads=2, **how).image, whole.image)
    part = ar.reconstruct(scan, recipe=whole.recipe, correct="none", slices=slice(6, 14))
    assert relative(part.image, whole.image[6:14]) < 0.05


@pytest.mark.parametrize("slices", [slice(0, 6), slice(8, 14), slice(18, 22)])
def test_a_slab_reports_the_residual_of_the_rays_that_it_can_explain(slices):
    g = ar.ConeBeam(40, np.arange(72) * 5.0, source_origin=80, source_detector=120)
    tall = np.broadcast_to(phantoms.make("blobs").image(40), g.image_shape)
    how = {"prior": "tv", "prior_weight": 0.01, "prior_steps": 4, "lower": 0, "history": True}
    part = ar.reconstruct(ar.project(tall, g), g, slices=slices, **how)
    assert part.slices["residual"][0] < 0.05 * part.slices["data_norm"][0]


def test_an_arrays_slices_are_those_of_its_whole_stack():
    stack, truth = scanned("foam-3d", beam(16, 20), slices=5)
    whole = ar.reconstruct(stack, beam(16, 20), "ck", truth=truth)
    part = ar.reconstruct(stack, beam(16, 20), "ck", truth=truth, slices=slice(1, 4, 2))
    assert np.array_equal(part.image, whole.image[1:4:2])
    assert np.array_equal(part.slices["error"], whole.slices["error"][1:4:2])


def test_more_sweeps_than_a_recipes_are_kaczmarz_sweeps(noisy):
    recipe = ar.reconstruct(noisy[0], G).recipe
    longer = ar.reconstruct(noisy[0], G, recipe=recipe, sweeps=12).recipe
    assert (longer.prior_steps, longer.prior_weight) == (None, recipe.prior_weight)


def test_views_in_golden_order_over_many_turns_are_no_noisier(noisy):
    g = ar.ParallelBeam(96, np.arange(100) * 111.246)
    sinogram, truth = scanned("grains", g, "gaussian:0.02")
    golden = ar.reconstruct(sinogram, g)
    assert golden.recipe.prior_steps
    assert psnr(golden.image, truth) > psnr(ar.reconstruct(noisy[0], G).image, truth) - 1


@pytest.mark.parametrize(
    ("gaps", "is_filtered"),
    [(np.s_[::7, 40], True), (np.s_[::2, :3], True), (np.s_[::2, :6], False)],
    ids=["a few", "the air at an end", "the object's edge"],
)
def test_dropped_rays_leave_no_streak(noisy, gaps, is_filtered):
    sinogram, truth = noisy
    holed = sinogram.copy()
    holed[gaps] = np.nan
    with pytest.warns(UserWarning, match="dropped"):
        result = ar.reconstruct(holed, G)
    assert bool(result.recipe.prior_steps) == is_filtered
    assert psnr(result.image, truth) > psnr(ar.reconstruct(sinogram, G).image, truth) - 0.2


@pytest.mark.parametrize(
    ("views", "cells"),
    [(slice(None, None, 3), slice(None)), (slice(70), slice(None)), (slice(None), slice(20, 76))],
    ids=["few views", "a missing wedge", "an object that is cut off"],
)
@pytest.mark.usefixtures("no_spare_sweeps")
@pytest.mark.filterwarnings("ignore")
def test_what_a_back_projection_cannot_invert_gets_kaczmarz_sweeps(noisy, views, cells):
    data = noisy[0][views, cells]
    g = ar.ParallelBeam(data.shape[1], G.angles[views])
    assert ar.reconstruct(data, g).recipe.prior_steps is None
    dense = ar.Recipe(prior="edge", prior_weight=0.1, lower=0, sweeps=2, prior_steps=6)
    borrowed = ar.reconstruct(data, g, recipe=dense)
    assert borrowed.recipe.prior_steps is None
    assert borrowed.sweeps > 2
    assert "cannot invert" in borrowed.tuning.notes[0]


@pytest.mark.parametrize(
    ("options", "said"),
    [({"momentum": 0.5}, "momentum"), ({"dtype": "float64"}, "float32"), ({"prior": abs}, "named")],
)
def test_what_they_cannot_do_is_refused(noisy, options, said):
    with pytest.raises(ar.InputError, match=said):
        ar.reconstruct(noisy[0], G, prior_steps=3, **options)


@pytest.mark.parametrize(("method", "g"), [("fbp", G), ("fbp", FAN), ("fdk", CONE)])
def test_back_projection_is_a_method(method, g):
    data = ar.simulate("foam-3d", g, **({} if g is CONE else {"slices": 18})).frames.read()
    result = ar.reconstruct(data, g, method)
    assert result.method == method
    assert relative(result.image, ar.fbp(data, g)) < 1e-4
    with pytest.raises(ar.InputError, match="no use for sweeps"):
        ar.reconstruct(data, g, method, sweeps=5)


@pytest.mark.parametrize("views", [40, 65, 92])
def test_the_searchs_second_noise_is_as_strong_as_the_first_in_coarse_details_too(views):
    g = beam(64, views)
    data = np.random.default_rng(views).standard_normal((views * 64, 16), np.float32)
    system = traced_system(g, "joseph", np.float32).stacked(16, 1.0)
    patch = Patch.of(Sample(system, data, np.ones_like(data)), seed=0, lower=0)
    first, second = (gaussian_filter(one, (2, 2, 0)).std() for one in (patch.image, patch.noise))
    assert second == pytest.approx(first, rel=0.1)
