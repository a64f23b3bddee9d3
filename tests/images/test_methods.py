"""Every method, through the command line, against the phantom.

A failure leaves a picture of the difference in ``test-failures``.
"""

from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.ndimage import shift
from skimage.metrics import structural_similarity

import artrecon as ar
import phantoms
from tests.helpers import image_in, psnr, report_in

FAILURES = Path(__file__).parents[2] / "test-failures"
TRUTH = phantoms.make("shepp-logan").image(24)
PSNR_FLOOR = 30
SSIM_FLOOR = 0.97
COMMAND = "reconstruct shepp-logan --size 24 --views 64 --consistent --no-theory -o out"
SWEEPS = dict.fromkeys(("landweber", "cimmino", "cav", "drop", "sirt", "quantile"), 600)
SWEEPS |= {"rek": 1100, "acek": 1100, "sparse": 100, "column": 100}


def assert_matches(image, name, folder=FAILURES):
    scores = psnr(image, TRUTH), structural_similarity(image.astype(float), TRUTH, data_range=1)
    if scores[0] < PSNR_FLOOR or scores[1] < SSIM_FLOOR:
        folder.mkdir(exist_ok=True)
        figure = Figure((9, 3))
        for axes, shown in zip(figure.subplots(1, 3), (image, TRUTH, image - TRUTH), strict=True):
            figure.colorbar(axes.imshow(shown))
        figure.savefig(folder / f"{name}.png")
        raise AssertionError(f"PSNR {scores[0]:.1f}, SSIM {scores[1]:.3f}; see {folder / name}.png")


@pytest.mark.parametrize("method", ar.METHODS)
def test_the_method_recovers_the_phantom(cli, method):
    sweeps = SWEEPS.get(method, 60)
    cli(COMMAND, f"-m {method} --sweeps {sweeps}")
    assert_matches(image_in("out"), method)
    assert report_in("out")["psnr"] == pytest.approx(psnr(image_in("out"), TRUTH), abs=0.01)


@pytest.mark.parametrize(
    "flags",
    [
        "--model line",
        "--model strip",
        "--source-origin 60 --source-detector 100",
        "--center 13.25 --detectors 31",
    ],
)
def test_other_rays_recover_it_too(cli, flags):
    cli(COMMAND, flags)
    assert_matches(image_in("out"), flags.replace(" ", ""))


@pytest.mark.parametrize(
    "wrong",
    [
        TRUTH[::-1],
        TRUTH[:, ::-1],
        TRUTH.T,
        shift(TRUTH, (0.5, 0), order=1),
        shift(TRUTH, (0, 0.5), order=1),
    ],
    ids=["upside down", "mirrored", "transposed", "half a pixel down", "half a pixel right"],
)
def test_a_flipped_or_shifted_image_would_fail(wrong, tmp_path):
    with pytest.raises(AssertionError, match="PSNR"):
        assert_matches(np.array(wrong), "wrong", tmp_path)
    assert (tmp_path / "wrong.png").stat().st_size > 1000
