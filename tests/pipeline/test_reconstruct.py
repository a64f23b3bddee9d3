import numpy as np
import pytest
import tifffile
from skimage.metrics import structural_similarity

import artrecon as ar
from tests.helpers import beam, relative, scanned

G = beam(20, 24)
FAN = ar.FanBeam(20, np.arange(0, 360, 12), 30, source_origin=40, source_detector=55)


def stack_of(g, slices):
    return scanned("foam-3d", g, "gaussian:0.02", slices=slices)[0].astype(np.float32)


@pytest.mark.filterwarnings("ignore:.*dropped")
@pytest.mark.parametrize("g", [G, FAN], ids=["parallel", "fan"])
@pytest.mark.parametrize(
    "options",
    [
        {"method": "ck", "relaxation": 0.5},
        {"method": "rk", "lower": 0, "upper": 0.9, "seed": 2},
        {"method": "kt", "damping": 0.1, "support": "circle", "x0": "fbp"},
        {"method": "sart", "lower": 0, "prior": "laplacian", "prior_weight": 0.1},
        {"method": "sirt"},
        {"method": "auto", "prior": "edge", "prior_weight": 0.05, "sweeps": 9, "lower": 0},
    ],
    ids=lambda options: options["method"],
)
def test_slices_side_by_side_equal_slices_alone(g, options):
    stack = stack_of(g, 29)
    stack[3, 1, 9] = stack[:, 20, 11] = np.nan
    stack[:, 5] = np.nan
    volume = ar.reconstruct(stack, g, threads=1, **options).image
    assert np.array_equal(volume, ar.reconstruct(stack, g, threads=3, **options).image)
    if "support" in options:
        options = options | {"support": volume.any(axis=0)}
    for one in (0, 1, 20, 28):
        assert relative(volume[one], ar.reconstruct(stack[:, one], g, **options).image) < 1e-4
    assert not volume[5].any()


def test_a_stacks_history_is_over_all_its_slices():
    stack, truth = scanned("foam-3d", G, slices=19)
    result = ar.reconstruct(stack, G, "ck", sweeps=3, history=True, truth=truth, snapshots=[3])
    residuals = np.linalg.norm(ar.project(result.image, G) - stack, axis=(0, 2))
    np.testing.assert_allclose(result.slices["residual"], residuals, rtol=1e-3)
    assert result.history.residual[[0, -1]] == pytest.approx(
        [np.linalg.norm(stack), np.linalg.norm(residuals)], 1e-3
    )
    assert result.history.error[-1] == pytest.approx(np.linalg.norm(result.image - truth), 1e-4)
    assert np.array_equal(result.snapshots[3], result.image)
    assert "residual" not in ar.reconstruct(stack, G, "ck").history


def test_each_slice_stops_by_its_own_data():
    stack = stack_of(G, 17)
    stack[:, 4] = 0
    result = ar.reconstruct(stack, G, "sirt", tol=0.06)
    alone = ar.reconstruct(stack[:, 9], G, "sirt", tol=0.06)
    assert (result.slices["sweeps"][4], result.slices["sweeps"][9]) == (0, alone.sweeps)
    assert np.array_equal(result.image[9], alone.image)


def test_a_stack_is_tuned_once_on_slices_that_show_something():
    stack = np.pad(stack_of(G, 3), ((0, 0), (0, 4), (0, 0)))
    result = ar.reconstruct(stack, G)
    assert result.settings["prior"] != "none"
    assert len(set(result.slices["sweeps"])) == 1
    assert not result.image[-1].any()


def test_dropped_rays_are_announced_and_the_input_is_kept():
    sinogram = stack_of(G, 1)[:, 0]
    sinogram[2, 3] = np.inf
    before = sinogram.copy()
    with pytest.warns(UserWarning, match="1 NaN or infinite"):
        result = ar.reconstruct(sinogram, G, "ck")
    assert (result.dropped, result.image.dtype) == ({"not finite": 1}, np.float32)
    assert np.array_equal(sinogram, before)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"sinogram": np.ones((20, 24))}, "transposed"),
        ({"sinogram": np.full((24, 20), np.nan)}, "Every value"),
        ({"geometry": None}, "ParallelBeam"),
        ({"model": "josef"}, "Did you mean 'joseph'"),
        ({"dtype": "int8"}, "float32 or float64"),
        ({"threads": 0}, "threads"),
        ({"x0": np.ones((3, 3))}, "20 × 20"),
        ({"support": "square"}, "circle"),
        ({"geometry": beam(20, 24, center=500), "method": "ck"}, "no ray meets"),
        ({"geometry": beam(20, 24, center=500)}, "no ray meets"),
    ],
)
def test_bad_input_is_explained(change, words):
    with pytest.raises(ar.InputError, match=words):
        ar.reconstruct(**{"sinogram": np.ones((24, 20)), "geometry": G, **change})


def test_ssim_is_scikit_images():
    g = beam(150, 20)
    sinogram, truth = scanned("foam", g)
    result = ar.reconstruct(sinogram, g, "ck", sweeps=1, truth=truth)
    expected = structural_similarity(truth, result.image.astype(float), data_range=1)
    assert result.ssim == pytest.approx(expected)


def test_a_result_survives_its_files(tmp_path):
    g = beam(20, 24, pixel_size=0.25, detector_spacing=0.25)
    stack, truth = scanned("foam-3d", g, slices=3)
    result = ar.reconstruct(stack, g, history=True, snapshots=[2], sweeps=4, truth=truth)
    ar.write_result(result, tmp_path / "r.h5")
    again = ar.read_result(tmp_path / "r.h5")
    for name in ("image", "history", "slices", "snapshots", "settings", "truth", "psnr"):
        np.testing.assert_equal(getattr(again, name), getattr(result, name))
    assert (again.geometry, again.tuning) == (g, result.tuning)
    ar.write_tiff(again, tmp_path / "r.tif")
    with tifffile.TiffFile(tmp_path / "r.tif") as file:
        assert np.array_equal(file.asarray(), result.image)
        assert (file.pages[0].resolution, file.imagej_metadata["spacing"]) == ((4, 4), 0.25)
