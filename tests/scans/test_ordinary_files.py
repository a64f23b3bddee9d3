"""Files as instruments and other programs really write them."""

import struct
from pathlib import Path

import h5py
import mrcfile
import numpy as np
import pytest
import tifffile
from hypothesis import given, settings, strategies as st
from PIL import Image
from scipy.io import savemat

import artrecon as ar
from tests.helpers import beam, correlation, image_in, scanned, write_h5
from tests.scans.test_formats import HALF_TURN, save_v73

pytestmark = pytest.mark.usefixtures("one_core", "no_spare_sweeps")

ROLES = np.array(["view", "slice", "detector"])


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def readings(path, **hints):
    frames = ar.read_scan(path, **hints).frames
    return frames.read(range(frames.shape[1]))


def write_any(folder, container, stack, compression):
    path = folder / f"scan.{container}"
    if container == "h5":
        write_h5(path, {"frames": stack}, compression={0: None, 1: "gzip", 2: "lzf"}[compression])
    elif container == "npy":
        np.save(path, np.asfortranarray(stack) if compression else stack)
    elif container == "npz":
        (np.savez_compressed if compression else np.savez)(path, frames=stack)
    elif container == "mat":
        savemat(path, {"frames": stack}, do_compression=bool(compression))
    else:
        how = {"byteorder": stack.dtype.str[0].replace("|", "<"), "photometric": "minisblack"}
        how["compression"] = (None, "lzw", "zstd")[compression]
        if container == "tif":
            tifffile.imwrite(path, stack, **how)
        else:
            path.mkdir()
            for number, frame in enumerate(stack):
                tifffile.imwrite(path / f"frame{number}.tif", frame, **how)
    return path


@settings(max_examples=120)
@given(
    st.sampled_from(["h5", "npy", "npz", "mat", "tif", "folder"]),
    st.sampled_from(["u1", "i1", "u2", "i2", "u4", "i4", "f4", "f8"]),
    st.sampled_from("<>"),
    st.integers(0, 2),
    st.permutations([0, 1, 2]),
)
def test_a_scan_reads_back_equal(tmp_path_factory, container, kind, order, compression, axes):
    limits = np.iinfo(kind) if kind[0] != "f" else np.iinfo("i2")
    stack = np.random.default_rng(0).uniform(limits.min, limits.max, (9, 5, 7)).astype(order + kind)
    folder = tmp_path_factory.mktemp("any")
    path = write_any(folder, container, stack.transpose(axes), compression)
    back = readings(path, axes=",".join(ROLES[axes]), values="attenuation", **HALF_TURN)
    np.testing.assert_array_equal(back.astype("f4"), stack.astype("f4"))


@pytest.mark.parametrize(
    ("kind", "how"),
    [
        ("u2", {"bitspersample": 12}),
        ("f8", {"compression": "lzw"}),
        ("u2", {"compression": "lzw", "byteorder": ">", "predictor": True}),
        ("u1", {"compression": "lzw", "photometric": "miniswhite"}),
    ],
)
def test_tiff_numbers_are_as_stored(kind, how):
    sinogram = np.random.default_rng(0).integers(0, 255, (30, 32)).astype(kind)
    tifffile.imwrite("s.tif", sinogram, **how)
    assert (readings("s.tif", axes="view,detector", **HALF_TURN)[:, 0] == sinogram).all()


def test_a_thumbnail_and_grey_stored_as_colour(clean):
    counts = clean.counts.astype("u2")
    with tifffile.TiffWriter("thumb.tif") as file:
        file.write(np.zeros((2, 8), "u1"), subfiletype=1, metadata=None)
        for frame in counts:
            file.write(frame, metadata=None)
    tifffile.imwrite("rgb.tif", np.repeat(counts[..., None], 3, axis=-1), photometric="rgb")
    for name in ("thumb.tif", "rgb.tif"):
        assert (readings(name, **HALF_TURN) == counts).all()


@pytest.mark.parametrize(("suffix", "tolerance"), [("png", 0), ("jpg", 2), ("fits", 0)])
def test_folders_of_other_pictures(clean, suffix, tolerance):
    from astropy.io import fits

    counts = (clean.counts / 200).astype("u1") if suffix == "jpg" else clean.counts.astype("u2")
    Path("scan").mkdir()
    for number, frame in enumerate(counts):
        if suffix == "fits":
            fits.writeto(f"scan/p{number}.fits", frame)
        else:
            Image.fromarray(frame).save(f"scan/p{number}.{suffix}", quality=100)
    assert np.abs(readings("scan", **HALF_TURN).astype(int) - counts).max() <= tolerance


def test_a_folder_of_ome_files(clean):
    Path("scan").mkdir()
    for number, part in enumerate(np.split(clean.stack.astype("f4"), 3)):
        tifffile.imwrite(f"scan/run_{number}.ome.tif", part, metadata={"axes": "ZYX"})
    np.testing.assert_allclose(readings("scan", **HALF_TURN), clean.stack, atol=1e-6)


def test_angles_and_order_come_from_the_names(clean):
    order = np.random.default_rng(0).permutation(30)
    Path("scan").mkdir()
    for index, view in enumerate(order):
        name = f"scan/rock_{clean.angles[view]:.1f}_{index:03}.tif"
        tifffile.imwrite(name, clean.stack[view].astype("f4"))
    np.savetxt("acquired.txt", clean.angles[order])
    for hints in ({}, {"angles": "acquired.txt"}):
        scan = ar.read_scan("scan", **hints)
        np.testing.assert_allclose(scan.geometry.angles, clean.angles[order])
        np.testing.assert_allclose(readings("scan", **hints), clean.stack[order], atol=1e-6)
        assert "by the index" in " ".join(map(str, scan.findings))


def test_a_lone_dark_is_not_the_scan(clean):
    Path("scan/projections").mkdir(parents=True)
    tifffile.imwrite("scan/dark.tif", clean.darks[1].astype("u2"))
    for number, frame in enumerate(clean.counts.astype("u2")):
        tifffile.imwrite(f"scan/projections/{number}.tif", frame)
    scan = ar.read_scan("scan", **HALF_TURN)
    assert scan.frames.shape == (30, 5, 32)
    assert scan.darks.shape[0] == 1


def test_a_bright_object_on_a_background_is_not_inverted(cli):
    sinogram, truth = scanned("grains", beam(48, 60, detectors=64))
    np.save("glow.npy", (500 + 40 * sinogram).astype("u2"))
    cli("reconstruct glow.npy --angle-range 0 180 --size 48 -m ck -o out")
    assert correlation(image_in("out"), truth) > 0.9


def test_the_scan_is_judged_and_not_the_selection(clean):
    stack = clean.stack * np.array([1, 1, 1, 1, 1e-3])[:, None]
    np.save("t.npy", np.exp(-stack))
    assert ar.read_scan("t.npy", slices=slice(4, 5), **HALF_TURN).values == "transmission"


def test_golden_angles_in_radians():
    angles = np.arange(60) * np.pi * (5**0.5 - 1) / 2
    sinogram = scanned("grains", ar.ParallelBeam(48, np.degrees(angles)))[0]
    np.savez("golden.npz", sinogram=sinogram, theta=angles)
    np.testing.assert_allclose(ar.read_scan("golden.npz").geometry.angles, np.degrees(angles))


def test_a_lost_frame_does_not_transpose_the_scan():
    g = beam(32, 48, detectors=48)
    np.savez("lost.npz", frames=scanned("grains", g, slices=3)[0][:-1], theta=g.angles)
    with pytest.raises(ar.InputError, match="48 angles, but 47 frames"):
        ar.read_scan("lost.npz")


def test_the_flats_own_exposure(clean, exchange, reads_as):
    flats = clean.darks[1] + (clean.flats - clean.darks[1]) / 2
    times = {
        "process/acquisition/flat_fields/flat_exposure_time": 0.1,
        "measurement/instrument/detector/exposure_time": 0.2,
    }
    assert "exposure" in reads_as(
        write_h5("s.h5", exchange | times | {"exchange/data_white": flats})
    )


def nexus_of(clean, light=1, **more):
    lit = np.concatenate([clean.flats, clean.counts]) - clean.darks[1]
    frames = np.concatenate([clean.darks, clean.darks[1] + lit * np.reshape(light, (-1, 1, 1))])
    return {
        "entry/instrument/detector/data": frames,
        "entry/instrument/detector/image_key": [2] * 3 + [1] * 2 + [0] * 30,
        "entry/sample/rotation_angle": np.r_[np.zeros(5), clean.angles],
    } | {f"entry/{name}": value for name, value in more.items()}


@pytest.mark.parametrize("name", ["instrument/detector/count_time", "control/data"])
def test_each_frames_exposure(clean, reads_as, name):
    light = np.random.default_rng(0).uniform(0.5, 1.5, 32)
    reads_as(write_h5("s.nx", nexus_of(clean, light, **{name: np.r_[1, 1, 1, light]})))


def test_a_stated_axis(clean):
    stated = {"instrument/detector/x_rotation_axis_pixel_position": 15.25}
    assert ar.read_scan(write_h5("s.nx", nexus_of(clean, **stated))).geometry.center == 15.25


@pytest.mark.parametrize(
    ("is_version_3", "vector", "axes"),
    [(0, (0, 1, 0), 1), (0, (0, 0, 1), 2), (1, (0, 1, 0), 2), (1, (1, 0, 0), 1)],
)
def test_flips_as_each_version_of_nxtomo_writes_them(clean, is_version_3, vector, axes):
    turn = "instrument/detector/transformations/flip"
    attributes = {f"entry/{turn}": {"transformation_type": "rotation", "vector": vector}}
    attributes |= {"entry": {"NeXus_Coordinate_System": "McStas"}} if is_version_3 else {}
    write_h5("s.nx", nexus_of(clean, **{turn: 180}), attributes)
    np.testing.assert_allclose(readings("s.nx"), np.flip(clean.counts, axes), rtol=1e-6)


def test_raw_storage_is_found_beside_the_file(clean, monkeypatch):
    for name, stack in (("ours", clean.stack), ("sibling", 0 * clean.stack)):
        Path(name).mkdir()
        stack.tofile(f"{name}/frames.raw")
    with h5py.File("ours/s.h5", "w") as file:
        file.create_dataset("data", (30, 5, 32), "f8", external=[("frames.raw", 0, 8 * 4800)])
    monkeypatch.chdir("sibling")
    np.testing.assert_allclose(readings("../ours/s.h5", **HALF_TURN), clean.stack, atol=1e-6)
    Path("../ours/frames.raw").unlink()
    with pytest.raises(ar.InputError, match=r"frames\.raw"):
        ar.prepare(ar.read_scan("../ours/s.h5", **HALF_TURN))


def test_nxdata_names_its_signal_and_axes(clean, reads_as):
    arrays = {"d/a": clean.stack.transpose(1, 0, 2), "d/b": 0 * clean.stack, "d/w": clean.angles}
    about = {"NX_class": "NXdata", "signal": "a", "axes": ["y", "w", "x"]}
    reads_as(write_h5("s.nxs", arrays, {"d": about, "d/w": {"units": "degrees"}}))


def test_an_empty_matlab_dark(clean, reads_as):
    save_v73("s.mat", {"R": clean.sinogram, "theta": clean.angles})
    with h5py.File("s.mat", "r+") as file:
        file["dark"] = np.zeros(2, "u8")
        file["dark"].attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_empty=1)
    reads_as("s.mat")


def write_mrc(stack, extended=b"", shorts=(0, 0), **header):
    with mrcfile.new("s.mrc", np.ascontiguousarray(stack), overwrite=True) as file:
        file.set_extended_header(np.frombuffer(extended, "V1"))
        for name, value in header.items():
            file.header[name] = value
    raw = bytearray(Path("s.mrc").read_bytes())
    raw[128:132] = struct.pack("<2h", *shorts)
    Path("s.mrc").write_bytes(raw)
    return "s.mrc"


def test_mrc_axes_and_bytes(clean):
    stack = (clean.counts / 200).astype("u1")
    write_mrc(stack.transpose(0, 2, 1).view("i1"), mapc=2, mapr=1, nversion=0)
    assert (readings("s.mrc", **HALF_TURN) == stack).all()
    assert readings(write_mrc(stack.view("i1")), values="attenuation", **HALF_TURN).min() < 0


@pytest.mark.parametrize("place", ["SerialEM", "FEI", "mdoc"])
def test_tilt_angles(clean, place):
    angles = clean.angles - 90
    stack = clean.stack.astype("f4")
    if place == "SerialEM":
        write_mrc(stack, np.c_[100 * angles, np.ones((30, 2))].astype("<i2").tobytes(), (6, 5))
    elif place == "FEI":
        records = np.zeros((1024, 32), "<f4")
        records[:30, 0] = angles
        write_mrc(stack, records.tobytes())
    else:
        write_mrc(stack)
        sections = (f"[ZValue = {z}]\r\nTiltAngle = {a}\r\n" for z, a in enumerate(angles))
        Path("s.mrc.mdoc").write_text("PixelSpacing = 2\r\n" + "".join(sections))
    np.testing.assert_allclose(ar.read_scan("s.mrc").geometry.angles, angles)


def test_signed_counts_with_vacuum_near_the_least_integer(cli):
    g = beam(48, 60, detectors=64)
    stack, truth = scanned("grains", g, slices=2)
    write_mrc((500 * stack - 32000).astype("i2"))
    cli("reconstruct s.mrc --angle-range 0 180 --size 48 -m ck -o out")
    assert correlation(image_in("out"), truth) > 0.9


def test_lengths_reach_the_result(cli, clean):
    about = {"resolution": (4, 4), "metadata": {"unit": "um", "axes": "ZYX"}}
    tifffile.imwrite("s.tif", clean.stack.astype("f4"), imagej=True, **about)
    cli("reconstruct s.tif --angle-range 0 180 -m ck --bin 2 --slices ::3 --tiff -o out")
    result = ar.read_result("out")
    assert (result.voxel_size, result.length_unit) == ((0.75, 0.5, 0.5), "um")
    with tifffile.TiffFile("out/reconstruction.tif") as file:
        assert (file.imagej_metadata["spacing"], file.imagej_metadata["unit"]) == (0.75, "um")
        assert file.pages[0].get_resolution() == (2, 2)
