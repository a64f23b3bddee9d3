"""Real scans, judged by other programs and by data that the reconstruction never saw."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter, shift as shifted
from skimage.transform import iradon

import artrecon as ar
from tests.helpers import correlation, image_in, relative, report_in

pytestmark = pytest.mark.usefixtures("one_core", "no_spare_sweeps")


@pytest.fixture(scope="module")
def tooth(data):
    with h5py.File(data / "scans" / "tooth.h5") as file:
        counts, flat, dark, angles = (
            file["exchange"][k][()] for k in ("data", "data_white", "data_dark", "theta")
        )
    return -np.log((counts - dark.mean(0)) / (flat.mean(0) - dark.mean(0))), angles


def test_the_tooth_agrees_with_scikit_images_back_projection(cli, data, tooth):
    cli("reconstruct", data / "scans" / "tooth.h5", "--center 295 --slices 1 -o out")
    assert report_in("out")["geometry"]["center"] == 295
    # scikit-image has the axis on cell and pixel 320.
    theirs = iradon(shifted(tooth[0][:, 1], (0, 25), order=0, mode="nearest").T, tooth[1])
    images = image_in("out").squeeze(), shifted(theirs, -0.5, order=1)
    ours, theirs = (gaussian_filter(one, 2) for one in images)
    assert correlation(ours, theirs) > 0.99
    assert (ours * theirs).sum() / (theirs**2).sum() == pytest.approx(1, abs=0.05)


def test_the_tooths_centre_is_the_one_that_fits_its_data_best(data, tooth):
    centres = np.arange(294.5, 297.1, 0.5)
    runs = (
        ar.reconstruct(
            tooth[0][:, 0],
            ar.ParallelBeam(640, tooth[1], center=c),
            "sart",
            sweeps=5,
            lower=0,
            relaxation=0.5,
            history=True,
        )
        for c in centres
    )
    a, b, _ = np.polyfit(centres, [run.history.residual[-1] ** 2 for run in runs], 2)
    found = ar.prepare(ar.read_scan(data / "scans" / "tooth.h5")).geometry.center
    assert found == pytest.approx(-b / (2 * a), abs=0.15)


def test_a_quarter_of_the_tooths_views_predicts_the_rest(tooth):
    sinogram = tooth[0][:, 0].reshape(181, 320, 2).mean(axis=2)
    used = np.arange(181) % 4 == 0
    g = ar.ParallelBeam(320, tooth[1][used], center=147.25)

    def error(image):
        return relative(ar.project(image, replace(g, angles=tooth[1][~used])), sinogram[~used])

    sirt = ar.reconstruct(sinogram[used], g, "sirt", lower=0, snapshots=range(50, 601, 50))
    rivals = [ar.fbp(sinogram[used], g), *sirt.snapshots.values()]
    assert error(ar.reconstruct(sinogram[used], g).image) < min(map(error, rivals))
