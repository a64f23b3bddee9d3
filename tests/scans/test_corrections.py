import numpy as np
import pytest

import artrecon as ar
from artrecon.calibration.field_of_view import disc, fitted_circle
from artrecon.scans.scan import scan_from_array
from artrecon.scans.simulation import line_integrals
from phantoms import Ellipses
from tests.helpers import beam, image_in, psnr, relative, report_in, scanned, write_h5

G = beam(96, 120)


@pytest.fixture(scope="module")
def grains():
    return scanned("grains", G, "gaussian:0.005")


def corrected(sinogram, g=G, **corrections):
    return ar.prepare(scan_from_array("test", sinogram, g), **corrections)


def striped(sinogram, rng):
    cells = sinogram.shape[1]
    return sinogram + sinogram.max() * (
        rng.normal(0, 0.005, cells) + (rng.random(cells) < 0.04) * rng.normal(0, 0.06, cells)
    )


@pytest.mark.parametrize(
    "angles",
    [
        np.arange(120) * 1.5,
        np.linspace(0, 180, 91),
        np.arange(270, 90, -1.0),
        np.arange(150) * 111.246 % 180,
        np.arange(0, 200, 1.0),
        np.arange(0, 360, 2.0),
        np.linspace(0, 360, 151, endpoint=False),
    ],
    ids=["plain", "both ends", "descending", "golden", "200°", "360°", "360°, none opposite"],
)
@pytest.mark.parametrize(
    ("phantom", "offset"), [("shepp-logan", 6.3), ("foam", -3.85), ("resolution", 0.4)]
)
def test_centres_are_found_despite_noise_and_stripes(angles, phantom, offset):
    g = ar.ParallelBeam(128, angles, 150, center=74.5 + offset)
    sinogram = striped(scanned(phantom, g, "gaussian:0.02")[0], np.random.default_rng(1))
    assert ar.find_center(sinogram, angles).center == pytest.approx(g.center, abs=0.25)


@pytest.mark.parametrize("center", [14.3, 70.8])
def test_an_offset_axis_is_found_and_the_whole_object_reconstructed(cli, center):
    g = beam(128, 240, 360, detectors=84, center=center)
    sinogram, truth = scanned("shepp-logan", g, "gaussian:0.01")
    np.save("a.npy", striped(sinogram, np.random.default_rng(0)))
    cli("reconstruct a.npy --angle-range 0 360 --stripes -o out")
    image = image_in("out")
    margin = (len(image) - 128) // 2
    assert report_in("out")["geometry"]["center"] == pytest.approx(center, abs=0.25)
    assert psnr(image[margin:-margin, margin:-margin], truth) > 25


@pytest.mark.parametrize("center", [31.1, 35])
def test_the_centre_is_found_in_the_few_slices_that_show_the_object(tmp_path, center):
    g = beam(56, 90, detectors=64, center=center)
    stack = np.zeros((90, 40, 64))
    stack[:, 22:27] = scanned("grains", g, slices=5)[0]
    arrays = {"sinogram": ar.add_noise(stack, "gaussian:0.02"), "angles": g.angles}
    found = ar.prepare(ar.read_scan(write_h5(tmp_path / "a.h5", arrays))).geometry.center
    assert found == pytest.approx(center, abs=0.25)


def test_the_centre_of_an_object_wider_than_the_detector():
    g = beam(200, 180, detectors=140, center=75.2)
    assert ar.find_center(scanned("foam", g, "gaussian:0.01")[0], g.angles).center == pytest.approx(
        75.2, abs=0.25
    )


@pytest.mark.parametrize("form", ["descending", "interlaced", "repeated", "both ends", "360"])
def test_any_order_of_views_gives_the_same_image(cli, form):
    plain = np.arange(0, 180, 3.0)
    angles = {
        "descending": plain[::-1],
        "interlaced": np.r_[plain[::2], plain[1::2]],
        "repeated": np.r_[plain, plain[:9]],
        "both ends": np.r_[plain, 180],
        "360": np.r_[plain, plain + 180],
    }[form]
    for name, views in (("plain", plain), ("other", angles)):
        write_h5(
            f"{name}.h5",
            {"sinogram": scanned("blobs", ar.ParallelBeam(40, views))[0], "angles": views},
        )
        cli(f"reconstruct {name}.h5 -o {name}")
    assert relative(image_in("other"), image_in("plain")) < (1e-5 if len(angles) == 60 else 0.01)


def test_bad_readings_are_dropped_and_counted_not_smeared(cli, grains):
    flat = np.full((1, 1, 96), 5e4)
    counts = flat * np.exp(-grains[0][:, None] / 30)
    arrays = {"exchange/data": counts, "exchange/data_white": flat, "exchange/theta": G.angles}
    write_h5("clean.h5", arrays)
    counts[5, 0, 40] = np.nan
    counts[9, 0, 50] = np.inf
    counts[70, 0, 30:33] = 0
    counts[:, 0, 20] = flat[:, 0, 20] = 3  # dead
    counts[:, 0, 60:64] = flat[:, 0, 60:64] = 65535  # stuck
    write_h5("bad.h5", arrays)
    for name in ("clean", "bad"):
        cli(f"reconstruct {name}.h5 -o {name} --prior tv --prior-weight 0.001 --sweeps 30")
    assert report_in("bad")["dropped"] == {"not finite": 2, "dead or zero-count": 3 + 5 * 120}
    assert relative(image_in("bad"), image_in("clean")) < 0.02


def test_zingers_are_dropped_and_edges_are_not(grains):
    sinogram = grains[0].copy()
    hits = [[7, 30], [7, 31], [60, 2], [119, 70]]
    sinogram[tuple(np.transpose(hits))] -= 0.3 * sinogram.max()
    assert np.argwhere(np.isnan(corrected(sinogram, zingers=True).sinogram())).tolist() == hits


def test_stripes_are_removed(grains):
    stripes = np.zeros(96)
    stripes[[17, 30, 31, 48, 70]] = np.array([1, -1, -1, 1.5, -0.7]) * 0.05 * grains[0].max()
    plain, ringed, cleaned = (
        psnr(ar.fbp(one, G), grains[1])
        for one in (
            grains[0],
            grains[0] + stripes,
            corrected(grains[0] + stripes, stripes=True).sinogram(),
        )
    )
    assert ringed < plain - 3
    assert cleaned > plain - 1


def test_binning_and_view_selection_keep_the_image_and_its_scale():
    g = beam(96, 120, detectors=111, center=52.3)
    sinogram, truth = scanned("blobs", g)
    prepared = corrected(sinogram, g, binning=2, views=slice(None, None, 3))
    assert prepared.sinogram().shape == (40, 55)
    image = ar.fbp(prepared.sinogram(), prepared.geometry)
    inside = disc(48, 0, 0, 23)
    assert relative(image[inside], truth.reshape(48, 2, 48, 2).mean((1, 3))[inside]) < 0.02


def test_the_hardening_polynomial(grains):
    p = grains[0]
    np.testing.assert_allclose(
        corrected(p, hardening=(0.9, 0.1, 0.01)).sinogram(),
        0.9 * p + 0.1 * p**2 + 0.01 * p**3,
        1e-4,
        1e-5,
    )


@pytest.mark.parametrize("flags", ["--detectors 64", "--detectors 96"])
def test_an_object_wider_than_the_image_leaves_no_bright_rim(cli, flags):
    cli("simulate grains --size 96 --views 90 -o scan.h5", flags)
    scan = ar.read_scan("scan.h5")
    np.save("a.npy", scan.frames.source.whole())
    truth = scan.truth.whole()[16:80, 16:80]
    rim = disc(64, 0, 0, 31) & ~disc(64, 0, 0, 27)
    for grid, least, most in (("", 0.8, 1.2), ("--grid 64", 1.3, 9)):
        cli(
            "reconstruct a.npy --angle-range 0 180 --size 64 -m sart",
            "--lower 0 --decay 2 -o out --overwrite",
            grid,
        )
        assert least < image_in("out")[rim].mean() / truth[rim].mean() < most


def test_a_circle_is_fitted_to_the_shadows():
    g = ar.FanBeam(100, np.arange(0, 70, 2), 160, source_origin=200, source_detector=300)
    sinogram = line_integrals(Ellipses(np.array([[1, 0.6, 0.6, 0.2, -0.1, 0]])), g)
    assert fitted_circle(g, sinogram[:, None]) == pytest.approx((10, -5, 30), abs=0.8)
