"""Priors for texture and across slices."""

import numpy as np
import pytest
from scipy.fft import dctn, idctn
from scipy.ndimage import gaussian_filter
from skimage.restoration import denoise_tv_chambolle

import artrecon as ar
from artrecon.priors.canvas import Canvas
from artrecon.priors.lanes import Lanes
from artrecon.priors.tiles import Tiles
from artrecon.projection.choice import traced_system
from artrecon.projection.systems import Stack
from artrecon.tuning.samples import Sample
from phantoms import Ellipses
from tests.helpers import beam, psnr, relative, scanned

G = beam(40, 24)


@pytest.fixture(scope="module")
def solid():
    return scanned("shepp-logan-3d", G, "gaussian:0.05", slices=40)


def stepped(volume, name, weight, threads=1):
    volume = volume.copy()
    Tiles(volume, ar.PRIORS[name], weight, threads).apply(1.0)
    return volume


def in_lanes(volume, name, weight, link=1.0):
    """A prior on up to sixteen slices, and a view of them."""
    image = np.zeros((*volume.shape[1:], 16))
    slices = np.moveaxis(image, -1, 0)[: len(volume)]
    slices[:] = volume
    canvas = Canvas(image.reshape(-1, 16), image, Stack(len(volume), link))
    return Lanes(canvas, [ar.PRIORS[name]], weight), slices


def test_a_quadratic_prior_honours_the_spacing():
    volume = np.random.default_rng(0).random((5, 4, 4))
    line = [np.diff(np.eye(n), axis=0).T @ np.diff(np.eye(n), axis=0) for n in (5, 4)]
    plane = np.kron(line[1], np.eye(4)) + np.kron(np.eye(4), line[1])
    laplacian = 0.5**2 * np.kron(line[0], np.eye(16)) + np.kron(np.eye(5), plane)
    expected = np.linalg.solve(np.eye(80) + 2 * laplacian, volume.ravel())
    prior, slices = in_lanes(volume, "gradient-3d", 2, link=0.5)
    prior.apply(1.0)
    assert relative(slices, expected) < 1e-12


def test_total_variation_in_3d_is_chambolles():
    noisy = np.random.default_rng(0).normal(np.indices((9, 12, 12)).sum(0) > 14, 0.2)
    prior, volume = in_lanes(noisy, "tv-3d", 0.1)
    for _ in range(100):
        volume[:] = noisy
        prior.applied = 0
        prior.apply(1.0)
    assert relative(volume, denoise_tv_chambolle(noisy, 0.1, 1e-12, 3000)) < 2e-3


def test_the_tiles_of_a_volume_leave_no_seams_on_any_number_of_threads():
    noisy = np.random.default_rng(0).normal(np.indices((37, 150, 150)).sum(0) > 160, 0.2)
    tiled = stepped(noisy, "tv-3d", 0.05)
    whole = denoise_tv_chambolle(noisy, 0.05, 1e-6, 60)
    errors = (tiled - whole) ** 2
    for axes in ((0, 1), (0, 2), (1, 2)):
        profile = np.sqrt(errors.mean(axis=axes))[1:-1]
        assert profile.max() < min(0.01, 1.5 * np.median(profile))
    assert np.array_equal(stepped(noisy, "edge-3d", 0.05), stepped(noisy, "edge-3d", 0.05, 2))


@pytest.mark.parametrize("name", ["texture", "texture-3d"])
def test_a_wave_is_kept_better_than_by_total_variation(name):
    wave = np.sin(np.indices((20, 32, 32)).T @ [0.4, 0.9, 0.5]).T
    noisy = np.random.default_rng(0).normal(wave, 0.3)
    errors = [
        min(relative(stepped(noisy, prior, weight), wave) for weight in np.geomspace(0.02, 0.6, 9))
        for prior in (name, name.replace("texture", "tv"))
    ]
    assert errors[0] < 0.9 * errors[1]


def test_auto_joins_slices_that_are_related_and_only_those():
    stack, truth = scanned("shepp-logan-3d", G, "gaussian:0.15", slices=40)
    result = ar.reconstruct(stack, G)
    assert result.settings["prior"].endswith("-3d")
    assert (
        psnr(result.image, truth) > psnr(ar.reconstruct(stack, G, prior="edge").image, truth) + 0.5
    )
    others = np.stack([scanned("grains", G, "gaussian:0.02", seed=n)[0] for n in range(8)], axis=1)
    assert not ar.reconstruct(others, G).settings["prior"].endswith("-3d")
    scan = ar.simulate("shepp-logan-3d", G, "gaussian:0.05", slices=40)
    assert not ar.reconstruct(scan, slices=slice(0, 40, 8)).settings["prior"].endswith("-3d")


@pytest.mark.parametrize(
    ("prior", "weight"), [("edge-3d", 0.1), ("texture-3d", 0.1), ("laplacian-3d", 1)]
)
def test_no_step_at_the_borders_of_slabs(prior, weight):
    sinogram, truth = scanned("grains", G)
    stack = np.random.default_rng(0).normal(np.stack([sinogram] * 48, axis=1), 0.6)
    image = ar.reconstruct(stack, G, prior=prior, prior_weight=weight, sweeps=20).image
    errors = np.sqrt(((image - truth) ** 2).mean(axis=(1, 2)))[4:-4]
    assert np.abs(np.diff(errors)).max() < 0.1 * errors.mean()
    assert errors.max() < 1.15 * np.median(errors)


def test_threads_and_memory_change_nothing(tmp_path, solid):
    how = {"prior": "texture-3d", "prior_weight": 0.05, "sweeps": 4}
    scan = ar.simulate("shepp-logan-3d", G, "gaussian:0.05", slices=40)
    written = ar.reconstruct_scan(scan, tmp_path, threads=2, memory="200MB", correct="none", **how)
    np.testing.assert_array_equal(
        written.image[:], ar.reconstruct(solid[0], G, threads=1, **how).image
    )


def test_the_users_own_denoiser(solid):
    def heat(image, strength):
        waves = (2 * np.sin(np.pi * np.arange(40) / 80)) ** 2
        return idctn(dctn(image) / (1 + strength * (waves + waves[:, None])))

    for data in (solid[0][:, 20], solid[0][:, 10:26]):
        own, named = (
            ar.reconstruct(data, G, prior=prior, prior_weight=0.5, sweeps=5).image
            for prior in (heat, "gradient")
        )
        assert relative(own, named) < 1e-5
    data = solid[0][:, 20]
    truth = solid[1][20]
    tuned = ar.reconstruct(data, G, prior=lambda image, s: gaussian_filter(image, 3 * s**0.5))
    assert psnr(tuned.image, truth) > psnr(ar.reconstruct(data, G, prior="none").image, truth)
    with pytest.raises(ar.InputError, match="must return an image"):
        ar.reconstruct(data, G, prior=lambda image, _: image[1:], prior_weight=1)


class Heat(ar.Prior):
    """The prior "gradient", or with an overlap "gradient-3d", written from outside the package."""

    order = 1

    def __init__(self, overlap):
        self.overlap = overlap

    def proximal(self, image, weight):
        waves = [(2 * np.sin(np.pi * np.arange(n) / (2 * n))) ** 2 for n in image.shape]
        return idctn(dctn(image) / (1 + weight * sum(np.ix_(*waves))))

    def first_guess(self, noise):
        return 5.0


@pytest.mark.parametrize(("overlap", "name"), [(0, "gradient"), (4, "gradient-3d")])
def test_a_prior_from_outside_the_package(solid, overlap, name):
    data = solid[0][:, 10:30]
    own = ar.reconstruct(data, G, "sart", prior=Heat(overlap), sweeps=3)
    weight = own.recipe.prior_weight
    assert {trial.prior for trial in own.tuning.trials} == {"Heat"}
    assert own.recipe.needs == ("prior",)
    named = ar.reconstruct(data, G, "sart", prior=name, prior_weight=weight, sweeps=3)
    assert relative(own.image, named.image) < 1e-5
    again = ar.reconstruct(data, G, recipe=own.recipe, prior=Heat(overlap))
    assert np.array_equal(again.image, own.image)


def test_a_named_prior_is_an_object_with_its_step():
    noisy = np.random.default_rng(0).random((12, 9))
    expected = denoise_tv_chambolle(noisy, 0.05, 1e-12, 3000)
    assert relative(ar.PRIORS["tv"].proximal(noisy, 0.05), expected) < 2e-3


@pytest.mark.parametrize("is_one_object", [True, False])
def test_slices_are_related_however_a_detector_smooths_their_noise(is_one_object):
    g = beam(64, 60)
    rng = np.random.default_rng(0)
    images = gaussian_filter(rng.standard_normal((16, 64, 64)), (0, 4, 4))
    views = [ar.project(images[0 if is_one_object else one], g) for one in range(16)]
    data = np.stack(views, axis=-1)
    data += gaussian_filter(rng.normal(0, 0.3, data.shape), (0, 1, 0))
    system = traced_system(g, "joseph", np.float32).stacked(16, 1.0)
    sample = Sample(system, data.reshape(-1, 16), np.ones((60 * 64, 16)))
    assert sample.slices_are_related() == is_one_object


def test_ringing_that_all_slices_share_is_not_kept_as_a_texture(one_core):
    g = beam(64, 20)
    rods = [[0.05, 0.8, 0.8, 0, 0, 0], [1, 0.1, 0.1, 0.3, 0.2, 0], [1, 0.08, 0.08, -0.4, 0.1, 0]]
    sinogram, truth = scanned(Ellipses(np.array(rods)), g)
    stack = ar.add_noise(np.stack([sinogram] * 8, axis=1), "gaussian:0.003")
    alone = ar.reconstruct(stack[:, 3], g).image
    assert psnr(ar.reconstruct(stack, g).image[3], truth) > psnr(alone, truth) - 1


@pytest.mark.parametrize("is_noise_shared", [True, False])
def test_a_cones_held_out_rays_spare_its_outer_rows_and_follow_shared_noise(is_noise_shared):
    g = ar.ConeBeam(64, np.arange(20) * 18, rows=24, source_origin=200, source_detector=300)
    noise = np.random.default_rng(0).standard_normal(g.data_shape)
    data = gaussian_filter(noise, (0, 2 * is_noise_shared, 0)).ravel()
    sample = Sample(traced_system(g, "joseph", np.float32), data, np.ones_like(data))
    is_held = np.zeros(g.data_shape, bool)
    is_held.ravel()[sample.held(0)] = True
    inner = is_held[:, 6:-6]
    assert inner.sum() == is_held.sum()
    assert inner.mean() == pytest.approx(0.1, abs=0.01)
    assert (inner == inner[:, :1]).all() == is_noise_shared
