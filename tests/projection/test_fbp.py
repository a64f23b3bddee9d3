import numpy as np
import pytest
from skimage.transform import iradon

import artrecon as ar
from artrecon.calibration.field_of_view import disc
from tests.helpers import beam, relative, scanned

FAN = {"source_origin": 90, "source_detector": 140, "detector_spacing": 1.3}


def test_parallel_fbp_is_scikit_images():
    g = beam(65, 100)
    sinogram, truth = scanned("shepp-logan", g)
    inside = disc(65, 0, 0, 31)
    ours = ar.fbp(sinogram, g)[inside]
    theirs = iradon(sinogram.T, g.angles)[inside]
    assert relative(ours, theirs) < 0.025  # it leaves out the faint far lobes of the interpolation
    assert relative(ours, truth[inside]) <= relative(theirs, truth[inside])
    smooth = scanned("blobs", g)[0]
    assert relative(ar.fbp(smooth, g)[inside], iradon(smooth.T, g.angles)[inside]) < 1e-3


@pytest.mark.parametrize(
    "g",
    [
        ar.ParallelBeam(64, np.linspace(0, 180, 101), 80, pixel_size=0.2, detector_spacing=0.17),
        ar.ParallelBeam(64, np.arange(200) * 111.246, 70),
        ar.ParallelBeam(64, np.arange(0, 360, 1.5), 44, center=9.3),
        ar.FanBeam(64, np.arange(0, 360, 2), 90, **FAN),
        ar.FanBeam(64, np.arange(40, 280, 2), 90, **FAN),
    ],
    ids=["both ends", "golden", "offset axis", "fan", "short fan"],
)
def test_fbp_recovers_a_smooth_object(g):
    sinogram, truth = scanned("blobs", g)
    inside = disc(64, 0, 0, 30)
    assert relative(ar.fbp(sinogram, g)[inside], truth[inside]) < 0.03
