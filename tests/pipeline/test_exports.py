"""Files for other programs, read back by each format's own library; and Zarr as input."""

import io
import tracemalloc
from dataclasses import replace
from pathlib import Path

import mrcfile
import numpy as np
import pytest
import tifffile
import zarr
from ome_zarr_models.v04.image import Image
from skimage.measure import block_reduce

import artrecon as ar
from artrecon.formats import exports
from tests.helpers import beam, image_in, relative, scanned

pytestmark = pytest.mark.usefixtures("one_core", "no_spare_sweeps")

G = beam(131, 8, pixel_size=0.02, detector_spacing=0.02)


@pytest.fixture
def image(cli):
    scan = ar.simulate("foam", G, "gaussian:0.1", slices=11)
    ar.write_scan(replace(scan, about={"length_unit": "mm", "row_aspect": 2.0}), "scan.h5")
    cli("reconstruct scan.h5 -m ck --sweeps 1 -o out --format tiff,zarr,mrc")
    return image_in("out")


def test_each_format_holds_the_image_and_its_voxel_size(image):
    with tifffile.TiffFile("out/reconstruction.tif") as file:
        assert np.array_equal(file.asarray(), image)
        assert (file.imagej_metadata["spacing"], file.imagej_metadata["unit"]) == (0.04, "mm")
    assert mrcfile.validate("out/reconstruction.mrc", io.StringIO())
    with mrcfile.open("out/reconstruction.mrc") as file:
        assert np.array_equal(file.data, image)
        assert file.voxel_size.tolist() == pytest.approx((2e5, 2e5, 4e5))
    group = zarr.open_group("out/reconstruction.ome.zarr", mode="r")
    (scales,) = Image.from_zarr(group).attributes.multiscales
    assert [axis.unit for axis in scales.axes] == ["millimeter"] * 3
    for level, factors in zip(scales.datasets, [(1, 1, 1), (1, 2, 2), (2, 4, 4)], strict=True):
        values = group[level.path][:]
        scale, shift = level.coordinateTransformations
        means = block_reduce(image, factors, np.mean)[tuple(map(slice, values.shape))]
        assert relative(values, means) < 1e-6
        assert scale.scale == pytest.approx(np.multiply(factors, (0.04, 0.02, 0.02)))
        assert shift.translation == pytest.approx((np.array(scale.scale) - (0.04, 0.02, 0.02)) / 2)


def test_exports_are_replaced_or_removed_but_no_other_folder_is(image, cli, refused):
    cli("reconstruct scan.h5 -m ck --slices 1:3 -o out --format zarr --overwrite")
    assert zarr.open_group("out/reconstruction.ome.zarr")["0"].shape[0] == 2
    assert not Path("out/reconstruction.mrc").exists()
    own = "out/reconstruction.ome.zarr/0 --angle-range 0 180 -m ck -o out --overwrite"
    assert "is an input" in refused("reconstruct", own)
    Path("other/reconstruction.ome.zarr/mine").mkdir(parents=True)
    assert "is a folder" in refused("reconstruct scan.h5 -m ck -o other --format zarr --overwrite")
    assert "'zarr'" in refused("reconstruct missing.h5 -o none --format tiff,zar")


def test_one_slice_is_exported_by_its_suffix(tmp_path):
    result = ar.reconstruct(scanned("foam", beam(9, 8))[0], beam(9, 8), "ck")
    for name in ("a.tif", "a.mrc", "a.ome.zarr"):
        ar.export(result, tmp_path / name)
    assert mrcfile.validate(tmp_path / "a.mrc", io.StringIO())
    Image.from_zarr(group := zarr.open_group(tmp_path / "a.ome.zarr", mode="r"))
    read = tifffile.imread(tmp_path / "a.tif"), mrcfile.read(tmp_path / "a.mrc"), group["0"][:]
    assert all(np.array_equal(one, result.image) for one in read)


@pytest.mark.parametrize("name", exports.EXPORTS)
def test_a_volume_is_never_held_whole(tmp_path, monkeypatch, name):
    monkeypatch.setattr(exports, "_SLAB_BYTES", 2**18)
    suffix, write = exports.EXPORTS[name]
    write(exports.Volume(np.ones((2, 2)), (1, 1), None), tmp_path / f"warm{suffix}")
    image = np.broadcast_to(np.random.default_rng(0).random((128, 128)), (400, 128, 128))
    tracemalloc.start()
    write(exports.Volume(image, (1, 1, 1), None), tmp_path / f"a{suffix}")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * image.size / 10


def test_a_tiff_past_the_classic_limit_is_one_that_imagej_writes(tmp_path, monkeypatch):
    monkeypatch.setattr(exports, "_CLASSIC_TIFF", 100)
    image = np.random.default_rng(0).random((5, 6, 6), np.float32)
    exports.export_tiff(exports.Volume(image, (1, 1, 1), None), tmp_path / "a.tif")
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        assert (file.is_bigtiff, len(file.pages), file.imagej_metadata["images"]) == (False, 1, 5)
        assert np.array_equal(file.asarray(), image)


@pytest.mark.parametrize("version", [2, 3])
def test_data_exchange_in_zarr_gives_the_arrays_image(cli, refused, version):
    g = beam(20, 24)
    stack = scanned("foam-3d", g, slices=3)[0] / 20
    group = zarr.create_group("scan.zarr", zarr_format=version)
    flats = np.full((2, 3, 20), 1e3)
    for name, data in {
        "data": 1e3 * np.exp(-stack),
        "data_white": flats,
        "theta": g.angles,
    }.items():
        group.create_array(f"exchange/{name}", data=data)
    cli("reconstruct scan.zarr -m sart --center 9.5 --grid 20 -o out")
    assert relative(image_in("out"), ar.reconstruct(stack, g, "sart").image) < 1e-4
    chunk = next(path for path in Path("scan.zarr/exchange/data").rglob("0*") if path.is_file())
    chunk.write_bytes(b"damaged")
    assert "cannot be read as Zarr" in refused("reconstruct scan.zarr -o other")


def test_of_ome_zarr_the_finest_level_and_its_pixel_size_are_read(tmp_path):
    stack = scanned("foam-3d", beam(80, 24), slices=3)[0].astype("f4")
    exports.export_zarr(exports.Volume(stack, (1, 0.7, 0.7), "um"), tmp_path / "a.zarr")
    scan = ar.read_scan(tmp_path / "a.zarr", angle_range=(0, 180))
    assert np.array_equal(scan.frames.read(), stack)
    assert (scan.geometry.detector_spacing, scan.about["length_unit"]) == (0.7, "µm")
