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
