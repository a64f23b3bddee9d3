import numpy as np
import pytest

import artrecon as ar

FAN = {"source_origin": 40, "source_detector": 70}


def test_fan_rays_pass_through_the_source_and_their_cells():
    g = ar.FanBeam(16, [0, 33, 200], 9, center=3.2, detector_spacing=1.5, **FAN)
    cos, sin, offset = g.rays()
    theta = np.radians(g.angles)[:, None]
    source = 40 * np.sin(theta), -40 * np.cos(theta)
    u = (np.arange(9) - 3.2) * 1.5
    cell = 30 * -np.sin(theta) + u * np.cos(theta), 30 * np.cos(theta) + u * np.sin(theta)
    for x, y in (source, cell):
        np.testing.assert_allclose(x * cos + y * sin, offset, atol=1e-12)


def test_a_geometry_is_a_value():
    angles = np.array([0.0, 10.0])
    g = ar.ParallelBeam(8, angles)
    angles[0] = 5
    assert g == ar.ParallelBeam(size=8, angles=[0, 10], detectors=8, center=3.5)
    assert len({g, ar.ParallelBeam(8, [0, 10]), ar.ParallelBeam(8, [0, 11])}) == 2


@pytest.mark.parametrize(
    ("change", "word"),
    [
        ({"size": 0}, "size"),
        ({"size": 8.5}, "size"),
        ({"angles": []}, "angles"),
        ({"angles": [0, np.nan]}, "angles"),
        ({"detectors": -1}, "detectors"),
        ({"center": np.inf}, "center"),
        ({"pixel_size": 0}, "pixel_size"),
        ({"source_origin": 5}, "through the image"),
    ],
)
def test_impossible_geometries_are_refused(change, word):
    with pytest.raises(ValueError, match=word):
        ar.FanBeam(**{"size": 8, "angles": [0], **FAN, **change})


@pytest.mark.parametrize(
    "g",
    [
        ar.ParallelBeam(8, [0, 33, 200], 5, center=1.3, detector_spacing=0.7),
        ar.FanBeam(8, [0, 33, 200], 5, center=1.3, source_origin=20, source_detector=31),
    ],
    ids=["parallel", "fan"],
)
def test_the_vectors_describe_the_same_rays(g):
    first, middle, step = np.moveaxis(g.vectors().reshape(3, 3, 1, 2), 1, 0)
    cells = middle + step * np.arange(-2, 3)[:, None]
    cos, sin, offset = g.rays()
    for points in (cells, first if g.kind == "fan" else cells + first):
        np.testing.assert_allclose(points[..., 0] * cos + points[..., 1] * sin, offset, atol=1e-12)


class Oblong(ar.ParallelBeam):
    image_shape = 6, 9


class Solid(ar.ParallelBeam):
    image_shape = (2, 3, 9)
    data_shape = (5, 2, 12)


@pytest.mark.parametrize("stop", ["ncp", "discrepancy", "holdout"])
def test_solvers_take_any_shape_of_image_and_data(stop):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((120, 54))
    x = rng.random(54)
    b = A @ x + 0.01 * rng.standard_normal(120)
    found = ar.solve(A, b, control="golden", geometry=Solid(9, range(5), 12), stop=stop)
    assert (found.stop_reason, found.x.shape) == (stop, (54,))


def test_a_prior_takes_the_geometrys_shape():
    from skimage.restoration import denoise_tv_chambolle

    image = np.random.default_rng(0).random((6, 9))
    g = Oblong(9, range(6))
    x = ar.solve(np.eye(54), image, geometry=g, sweeps=401, prior="tv", prior_weight=0.1).x
    expected = denoise_tv_chambolle(image, 0.1, eps=1e-12, max_num_iter=5000)
    assert np.abs(x.reshape(6, 9) - expected).max() < 0.2 * np.abs(image - expected).max()
