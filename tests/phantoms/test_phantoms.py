import numpy as np
import pytest
import tifffile
from PIL import Image
from skimage.data import shepp_logan_phantom

import phantoms
from tests.helpers import correlation, write_h5


def test_the_head_is_scikit_images():
    assert correlation(phantoms.make("shepp-logan").image(400), shepp_logan_phantom()) > 0.97


def test_the_original_head_has_its_published_values():
    image = phantoms.make("shepp-logan-original").sample(200)
    assert (image[10, 100], image[100, 100], image[65, 100]) == pytest.approx((2, 1.02, 1.03))


@pytest.mark.parametrize("name", ["foam", "grains", "blobs", "multiphase"])
def test_random_phantoms_follow_their_seed(name):
    first, again, other = (phantoms.make(name, seed).image(24) for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
    assert first.min() == 0
    assert 0.5 < first.max() <= 1.001


def test_line_integrals_of_a_turned_ellipse():
    ellipse = phantoms.Ellipses(np.array([[2, 0.5, 0.2, 0, 0, 30]]))
    normals = np.radians([30, 120])
    chords = ellipse.line_integrals(np.cos(normals), np.sin(normals), np.zeros(2))
    np.testing.assert_allclose(chords, [2 * 0.4, 2 * 1.0])


def test_a_solid_has_the_mass_of_its_ellipsoids():
    head = phantoms.make("shepp-logan-3d")
    value, a, b, *_, c, _ = head.table.T
    assert head.volume(48).mean() * 8 == pytest.approx(
        (4 / 3 * np.pi * value * a * b * c).sum(), 0.02
    )


def test_the_solid_foams_bubbles_do_not_overlap():
    volume = phantoms.make("foam-3d").volume(32, 9)
    assert (volume.shape, volume.min(), volume.max()) == ((9, 32, 32), 0, 1)


@pytest.mark.parametrize("suffix", ["npy", "tif", "png", "h5"])
def test_an_image_file_is_padded_to_a_square(tmp_path, suffix):
    levels = np.arange(24, dtype=np.uint8).reshape(4, 6)
    path = tmp_path / f"own.{suffix}"
    {
        "npy": lambda: np.save(path, levels / 255),
        "tif": lambda: tifffile.imwrite(path, levels / 255),
        "png": lambda: Image.fromarray(levels).save(path),
        "h5": lambda: write_h5(path, {"any/name": levels / 255}),
    }[suffix]()
    np.testing.assert_allclose(phantoms.load(path).image(6), np.pad(levels / 255, ((1, 1), (0, 0))))


def test_mistakes_are_named(tmp_path):
    (tmp_path / "bad.png").write_text("not a picture")
    with pytest.raises(phantoms.PhantomError, match="could not be read"):
        phantoms.load(tmp_path / "bad.png")
    with pytest.raises(phantoms.PhantomError, match="Did you mean 'shepp-logan'"):
        phantoms.make("shep-logan")


def test_any_of_numpys_seeds_serves():
    def foam(seed):
        return phantoms.make("foam", seed).table

    assert np.array_equal(foam([1, 2]), foam([1, 2]))
    rng = np.random.default_rng(0)
    assert not np.array_equal(foam(rng), foam(rng))
