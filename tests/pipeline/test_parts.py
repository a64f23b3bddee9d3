"""Regions, time series and integer exports."""

import json
import re
from xml.etree import ElementTree

import h5py
import mrcfile
import numpy as np
import pytest
import tifffile
import zarr

import artrecon as ar
from artrecon.pipeline.checkpoints import Checkpoints
from tests.helpers import beam, image_in, psnr, relative, report_in, write_h5

pytestmark = pytest.mark.usefixtures("no_spare_sweeps")

SIZE = 48
IN_FRAME = 12


@pytest.mark.parametrize(
    ("views", "method"), [(140, "auto"), (30, "auto"), (30, "ck"), (30, "fbp")]
)
def test_a_region_has_the_whole_images_values(views, method):
    scan = ar.simulate("grains", beam(128, views), "gaussian:0.02")
    whole = ar.reconstruct(scan, method=method, correct="none")
    part = ar.reconstruct(scan, method=method, correct="none", region=np.s_[30:60, 70:])
    assert relative(part.image, whole.image[30:60, 70:]) < 0.02
    x, y = whole.geometry.grid.centers()
    np.testing.assert_allclose(np.r_[part.geometry.grid.centers()], np.r_[x[70:], y[30:60]])
    assert part.psnr is not None


def test_exports_of_a_region_say_where_it_lies(cli):
    flags = "--size 32 --depth 8 --views 30 --pixel-size 2um -m fbp --format tiff,zarr,mrc"
    cli("reconstruct foam-3d --region 4:20,10:30 --slices 3:7 -o out", flags)
    assert image_in("out").shape == (4, 16, 20)
    step = ar.read_result("out").voxel_size
    scales = zarr.open("out/reconstruction.ome.zarr").attrs["multiscales"][0]
    moves = scales["datasets"][0]["coordinateTransformations"]
    assert moves[1]["translation"] == pytest.approx(np.multiply([3, 4, 10], step))
    with mrcfile.open("out/reconstruction.mrc") as file:
        assert file.header.origin.tolist() == pytest.approx((20e4, 8e4, 3e4 * step[0]))
    with tifffile.TiffFile("out/reconstruction.tif") as file:
        assert [file.imagej_metadata[f"{axis}origin"] for axis in "xyz"] == [-10, -4, -3]


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--region 0:10,20:40", "columns, 20:40"),
        ("--region 9:3,0:10", "rows, 9:3"),
        ("--region 0:10", "ROWS,COLUMNS"),
        ("--views-per-frame 2", "4"),
        ("--views-per-frame 7", "whole frames"),
        ("--time-weight 1", "--views-per-frame"),
        ("--format tiff --bits 8 --window 1 0", "lower one first"),
        ("--format tiff --bits 12", "8 or 16"),
        ("--format tiff --window 0 1", "--bits"),
        ("--bits 8", "--format"),
    ],
)
def test_what_cannot_be_is_refused_before_any_work(refused, tmp_path, flags, said):
    assert said in refused("reconstruct foam --size 32 --views 30 -o out", flags)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("bits", [8, 16])
def test_integers_give_the_values_back(cli, bits):
    flags = f"--format tiff,zarr,mrc --bits {bits} --window 0.1 0.8"
    cli("reconstruct foam-3d --size 24 --depth 5 --views 30 -m fbp -o out", flags)
    image = image_in("out")
    with tifffile.TiffFile("out/reconstruction.tif") as file:
        read = [(file.asarray(), file.imagej_metadata["c0"], file.imagej_metadata["c1"])]
    group = zarr.open("out/reconstruction.ome.zarr")
    read.append((group["0"][:], group.attrs["add_offset"], group.attrs["scale_factor"]))
    with mrcfile.open("out/reconstruction.mrc") as file:
        line = re.match(r"value = (\S+) \+ (\S+)", file.get_labels()[-1])
        read.append((file.data.copy(), *map(float, line.groups())))
    for levels, low, step in read:
        assert 8 * levels.itemsize == bits
        assert np.abs(low + step * levels - image.clip(0.1, 0.8)).max() < 0.51 * 0.7 / (2**bits - 1)
    outside = np.mean((image < 0.1) | (image > 0.8))
    assert report_in("out")["levels"]["clipped"] == pytest.approx(outside)


def test_a_chosen_window_clips_next_to_nothing(tmp_path):
    result = ar.reconstruct(ar.simulate("foam", beam(128, 30)), method="fbp", correct="none")
    assert 0 < ar.export(result, tmp_path / "a.tif", bits=16).clipped < 5e-4


@pytest.fixture(scope="module")
def cracking():
    """Ten turns, each with other directions; the crack opens in the fourth and then grows."""
    fine = 2 * SIZE
    whole = ar.simulate("grains", beam(fine, 1)).truth.whole()
    y, x = np.mgrid[:fine, :fine] / SIZE - 1
    views = []
    angles = []
    truth = []
    for time in range(10):
        image = whole * ~((abs(y - 0.1) < 0.05) & (x > -0.6) & (x < -0.6 + 0.15 * (time - 2)))
        angles.append(360 * time + (np.arange(IN_FRAME) + time * 0.618 % 1) * 180 / IN_FRAME)
        rays = ar.project(image, ar.ParallelBeam(fine, angles[-1]))
        views.append(rays.reshape(IN_FRAME, SIZE, 2).mean(axis=2) / 2)
        truth.append(image.reshape(SIZE, 2, SIZE, 2).mean(axis=(1, 3)))
    return ar.add_noise(np.array(views), "gaussian:0.02"), np.array(angles), np.array(truth)


def test_a_crack_is_seen_to_grow_and_not_before_its_time(cracking):
    views, angles, truth = cracking
    g = ar.ParallelBeam(SIZE, angles.ravel())
    series = ar.reconstruct(np.vstack(views), g, views_per_frame=IN_FRAME).image[:, 0]
    apart = [
        ar.reconstruct(one, ar.ParallelBeam(SIZE, own)).image
        for one, own in zip(views[::3], angles[::3], strict=True)
    ]
    assert psnr(series[::3], truth[::3]) > psnr(np.array(apart), truth[::3]) + 2
    crack = truth[0] - truth[-1]
    shown, real = ((truth[0] - one).reshape(10, -1) @ crack.ravel() for one in (series, truth))
    assert np.abs(shown - real)[:3].max() < 0.05 * real[-1]
    assert (np.diff(shown)[2:] > 0).all()
    assert shown[-1] > 0.8 * real[-1]


def test_a_leading_time_axis_reaches_every_output(cli, cracking):
    views, angles, truth = cracking
    stack = np.stack([views[::3]] * 3, axis=2)
    write_h5("scan.h5", {"data": stack, "angles": angles[::3]})
    cli("reconstruct scan.h5 --values attenuation --correct none --format tiff,zarr,mrc -o out")
    result = ar.read_result("out", lazy=True)
    image = result.image[...]
    assert image.shape == (4, 3, SIZE, SIZE)
    assert relative(image[:, 1], truth[::3]) < 0.2
    np.testing.assert_array_equal(result.frame(2).image[1], image[2, 1])
    with tifffile.TiffFile("out/reconstruction.tif") as file:
        assert file.series[0].axes == "TZYX"
        np.testing.assert_array_equal(file.asarray(), image)
    group = zarr.open("out/reconstruction.ome.zarr")
    assert group.attrs["multiscales"][0]["axes"][0] == {"name": "t", "type": "time"}
    np.testing.assert_array_equal(group["0"][:], image)
    np.testing.assert_array_equal(mrcfile.read("out/reconstruction.mrc"), image)
    with h5py.File("out/reconstruction.h5") as file:
        assert file.attrs["format_version"] == 4
        assert json.loads(file["recipe"][()])["time_weight"] > 0
    cli("reconstruct --config out/config.toml --threads 1 -o again")
    np.testing.assert_array_equal(image_in("again"), image)


@pytest.mark.parametrize("method", ["auto", "sart", "fdk"])
def test_the_turns_of_a_cone_make_a_series(method):
    g = ar.ConeBeam(
        20, np.arange(48) * 15, source_origin=80, source_detector=120, detector_spacing=1.5
    )
    scan = ar.simulate("shepp-logan-3d", g)
    data = scan.frames.read() * np.repeat([1, 2], 24)[:, None, None]
    first, second = ar.reconstruct(data, g, method, views_per_frame=24).image
    assert first.sum() == pytest.approx(scan.truth.whole().sum(), rel=0.15)
    assert second.sum() == pytest.approx(2 * first.sum(), rel=0.05)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("interlaced", [0, 0.5])
def test_turns_that_differ_are_named_and_turns_that_agree_are_not(interlaced):
    g = ar.ParallelBeam(64, np.r_[np.arange(120), np.arange(120, 240) + interlaced] * 3)
    image = ar.simulate("grains", g).truth.whole()
    still = ar.project(image, g)
    image[20:34, 24:38] = 0
    changed = np.vstack([still[:120], ar.project(image, g)[120:]])
    for data, is_said in ((still, False), (changed, True)):
        said = ar.reconstruct(ar.add_noise(data, "gaussian:0.01"), g, "fbp").warnings
        assert any("--views-per-frame 120" in one for one in said) == is_said


def test_a_region_of_a_series_is_the_same_resumed_on_a_cluster(cli, monkeypatch):
    cli("simulate foam-3d --size 20 --views 48 --angle-range 0 360 --depth 20 -o scan.h5")
    words = "reconstruct scan.h5 --views-per-frame 24 --region 2:12,4:18 --prior tv --threads 1 -o"
    cli(words, "whole")
    save = Checkpoints.save

    def failing(self, part, solved):
        if part.start:
            raise OSError(28, "No space left on device")
        save(self, part, solved)

    with monkeypatch.context() as patch:
        patch.setattr(Checkpoints, "save", failing)
        cli(words, "out", status=1)
    assert "already done" in cli(words, "out --resume --workers 1").stderr
    assert image_in("out").shape == (2, 20, 10, 14)
    assert relative(image_in("out"), image_in("whole")) < 1e-5


def test_ome_tiff_states_its_lengths_as_the_schema_has_them(cli):
    flags = "--size 16 --depth 16 --views 20 --pixel-size 2um -m fbp --format ome-tiff"
    cli("reconstruct foam-3d --region 4:12,2:16 --slices 3:7 -o out", flags)
    with tifffile.TiffFile("out/reconstruction.ome.tif") as file:
        pixels = ElementTree.fromstring(file.pages[0].description).find("{*}Image/{*}Pixels")
        np.testing.assert_array_equal([page.asarray() for page in file.pages], image_in("out"))
    assert [pixels.get(f"Size{axis}") for axis in "XYZCT"] == ["14", "8", "4", "1", "1"]
    assert (float(pixels.get("PhysicalSizeZ")), pixels.get("PhysicalSizeZUnit")) == (2, "µm")
    second = pixels.findall("{*}Plane")[1]
    assert [float(second.get(f"Position{axis}")) for axis in "XYZ"] == [4, 8, 8]
