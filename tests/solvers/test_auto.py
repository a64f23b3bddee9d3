import h5py
import numpy as np
import pytest

import artrecon as ar
from artrecon.solvers.history import Trial
from artrecon.tuning.search import search_downhill
from phantoms import Ellipsoids
from tests.helpers import beam, psnr, relative, scanned

pytestmark = pytest.mark.usefixtures("one_core")

G = beam(64, 48)


@pytest.fixture(scope="module")
def noisy():
    return scanned("grains", G, "gaussian:0.02")


def test_the_five_cases_beat_tuned_svmbir(data):
    scores = []
    for path in sorted((data / "quality").glob("*.h5")):
        with h5py.File(path) as file:
            image = ar.reconstruct(
                file["sinogram"][()], ar.ParallelBeam(256, file["angles"][()])
            ).image
            scores.append(-10 * np.log10(np.mean((image - file["truth"][()]) ** 2)))
            assert scores[-1] > file["truth"].attrs["psnr_svmbir_best"]
    assert len(scores) == 5
    assert np.mean(scores) >= 34.0


@pytest.mark.parametrize(
    ("phantom", "views", "noise"),
    [
        ("multiphase", 24, ()),
        ("foam", 120, "poisson:2e3"),
        ("blobs", 60, "gaussian:0.1"),
        ("grains", 300, "gaussian:0.05"),
    ],
)
def test_it_beats_sirt_stopped_at_its_best(phantom, views, noise):
    g = beam(64, views)
    sinogram, truth = scanned(phantom, g, noise)
    sirt = ar.reconstruct(sinogram, g, "sirt", sweeps=300, lower=0, history=True, truth=truth)
    assert np.linalg.norm(ar.reconstruct(sinogram, g).image - truth) < sirt.history.error.min()


@pytest.mark.parametrize("factor", [1e-5, 3e4])
def test_rescaling_the_data_only_rescales_the_image(noisy, factor):
    assert (
        relative(
            ar.reconstruct(noisy[0] * factor, G).image / factor, ar.reconstruct(noisy[0], G).image
        )
        < 1e-3
    )


def test_the_truth_changes_nothing_and_the_settings_repeat_the_result(noisy):
    first = ar.reconstruct(noisy[0], G, truth=noisy[1], history=True)
    chosen = {name: first.settings[name] for name in ("prior", "prior_weight", "lower")}
    again = ar.reconstruct(noisy[0], G, sweeps=first.sweeps, **chosen)
    assert np.array_equal(first.image, ar.reconstruct(noisy[0], G).image)
    assert np.array_equal(first.image, again.image)
    assert first.tuning.trials
    assert not again.tuning.trials


def test_negative_matter_is_not_clipped_but_noise_is(noisy):
    truth = noisy[1].copy()
    truth[24:34, 20:30] = -0.5
    sinogram = ar.add_noise(ar.project(truth, G), "gaussian:0.02")
    assert (sinogram[:, 8:-8] > 0).all()
    assert ar.reconstruct(sinogram, G).image[26:32, 22:28].mean() == pytest.approx(-0.5, abs=0.1)
    clipped = ar.reconstruct(scanned("shepp-logan", G, "gaussian:0.2")[0], G)
    assert clipped.recipe.lower == 0
    assert clipped.image.min() >= 0


@pytest.mark.parametrize("beam_kind", ["stack", "cone"])
@pytest.mark.parametrize("inclusion", [-1.6, -1])
def test_negative_matter_is_found_far_from_the_middle_slices(beam_kind, inclusion):
    table = [[1, 0.6, 0.6, 0, 0, 0, 0.85, 0], [inclusion, 0.18, 0.18, 0.1, 0.1, 0, 0.15, 0.55]]
    truth = Ellipsoids(np.array(table)).volume(56).astype("f4")
    g = beam(56, 60)
    if beam_kind == "cone":
        lengths = {"source_origin": 160, "source_detector": 240, "detector_spacing": 1.5}
        g = ar.ConeBeam(56, np.arange(90) * 4.0, **lengths)
    readings = ar.project(truth, g)
    readings += np.random.default_rng(0).normal(0, 0.01 * readings.max(), readings.shape)
    result = ar.reconstruct(readings, g, prior="tv", prior_weight=0.02)
    if truth.min() < -0.1:
        assert result.image[truth < -0.59].mean() == pytest.approx(-0.6, abs=0.1)
    else:
        assert result.recipe.lower == 0


def test_photon_weights_help_where_counts_vary():
    g = beam(64, 90)
    rng = np.random.default_rng(0)
    clean, truth = scanned("grains", g)
    photons = np.where(np.arange(90) % 2, 1e5, 300)[:, None]
    counts = rng.poisson(photons * np.exp(-clean / 20))
    sinogram = 20 * np.log(photons / counts)
    weighted, plain = (
        psnr(ar.reconstruct(sinogram, g, counts=c).image, truth) for c in (counts, None)
    )
    assert weighted > plain + 3


def test_a_binned_search_finds_nearly_as_good_a_weight(monkeypatch):
    g = beam(128, 128)
    sinogram, truth = scanned("grains", g, "gaussian:0.04")
    direct = psnr(ar.reconstruct(sinogram, g).image, truth)
    monkeypatch.setattr("artrecon.tuning.samples.LARGEST_SEARCH", 64)
    assert psnr(ar.reconstruct(sinogram, g, support="circle").image, truth) > direct - 1.5


def test_binned_edges_are_not_taken_for_noise_that_would_lower_the_weight(monkeypatch):
    g = beam(128, 36)
    sinogram, truth = scanned("foam", g, "gaussian:0.01")
    direct = psnr(ar.reconstruct(sinogram, g).image, truth)
    monkeypatch.setattr("artrecon.tuning.samples.LARGEST_SEARCH", 64)
    assert psnr(ar.reconstruct(sinogram, g).image, truth) > direct - 0.5


@pytest.mark.parametrize("g", [ar.ParallelBeam(2, [0]), beam(5, 3), beam(16, 1)])
def test_empty_and_tiny_scans_are_no_trouble(g):
    shape = g.views, g.detectors
    assert not ar.reconstruct(np.zeros(shape), g).image.any()
    assert ar.reconstruct(np.ones(shape), g).image.sum() == pytest.approx(g.detectors, rel=0.5)


@pytest.mark.parametrize("side", [-1e-3, 1e-3])
def test_the_weight_does_not_jump_when_two_trials_change_places(side):
    best = 1.8 ** (1.5 + side)

    def attempt(prior, weight):
        return Trial(prior, weight, 1 + 0.01 * np.log(weight / best) ** 2, 1)

    found, _ = search_downhill(attempt, [("tv", 1.0)], lambda one: one.error, 1)
    assert found[0].weight == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize(("behind", "winner"), [(0.01, "texture"), (0.1, "edge")])
def test_a_prior_that_is_close_at_its_guess_is_searched_on(behind, winner):
    def attempt(prior, weight):
        if prior == "edge":
            return Trial(prior, weight, 1 + 0.01 * np.log(weight) ** 2, 1)
        return Trial(prior, weight, 0.99 + (0.01 + behind) * np.log2(weight / 2) ** 2, 1)

    guesses = [("edge", 1.0), ("texture", 1.0)]
    assert search_downhill(attempt, guesses, lambda one: one.error, 1)[0][0].prior == winner
