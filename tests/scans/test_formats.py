import pickle
from collections import Counter
from pathlib import Path

import h5py
import mrcfile
import numpy as np
import pytest
import tifffile
from numpy.lib import format as npy
from PIL import Image
from scipy.io import savemat

import artrecon as ar
from tests.helpers import write_h5

pytestmark = pytest.mark.usefixtures("one_core", "no_spare_sweeps")

HALF_TURN = {"angle_range": (0, 180)}


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save_v73(name, variables):
    """MATLAB's HDF5: a 512-byte header, and every array transposed."""
    with h5py.File(name, "w", userblock_size=512) as file:
        for key, value in variables.items():
            is_text = isinstance(value, str)
            file[key] = np.atleast_2d([ord(c) for c in value] if is_text else value).T
            file[key].attrs["MATLAB_class"] = np.bytes_("char" if is_text else "double")
    with open(name, "r+b") as file:  # noqa: PTH123
        file.write(b"MATLAB 7.3 MAT-file")


@pytest.mark.parametrize("save", [savemat, save_v73])
def test_matlab_arrays(clean, reads_as, save):
    for data in (clean.sinogram, clean.sinogram.T, clean.stack.transpose(2, 0, 1)):
        save("scan.mat", {"R": data, "theta": clean.angles, "note": "text"})
        reads_as("scan.mat")


@pytest.mark.parametrize("version", [5, 7.3])
def test_the_helsinki_struct(clean, version):
    parameters = {
        "angles": clean.angles,
        "distanceSourceOrigin": 400.0,
        "distanceSourceDetector": 500.0,
        "pixelSize": 0.05,
        "pixelSizePost": 0.2,
        "effectivePixelSizePost": 0.16,
        "distanceUnit": "mm",
    }
    if version == 5:
        savemat("scan.mat", {"CtData": {"sinogram": clean.sinogram, "parameters": parameters}})
    else:
        save_v73(
            "scan.mat",
            {"CtData/sinogram": clean.sinogram}
            | {f"CtData/parameters/{k}": v for k, v in parameters.items()},
        )
    scan = ar.read_scan("scan.mat")
    lengths = {
        "source_origin": 400,
        "source_detector": 500,
        "detector_spacing": 0.2,
        "pixel_size": 0.16,
    }
    assert scan.geometry == ar.FanBeam(32, clean.angles, **lengths)
    assert scan.about["length_unit"] == "mm"
    np.testing.assert_allclose(ar.prepare(scan).sinogram(), clean.sinogram, atol=1e-6)


def test_numpy_files(clean, reads_as):
    np.save("a.npy", np.asfortranarray(clean.stack).astype(">f4"))
    np.save("angles.npy", np.radians(clean.angles))
    np.savez_compressed(
        "b.npz", proj=clean.counts, theta=clean.angles, flat=clean.flats, dark=clean.darks
    )
    reads_as("a.npy", **HALF_TURN)
    reads_as("a.npy", angle_range=(0, 174), endpoint=True)
    reads_as("a.npy", angles="angles.npy")
    reads_as("b.npz")


@pytest.mark.parametrize(
    "style",
    [
        {},
        {"compression": "zlib"},
        {"byteorder": ">"},
        {"bigtiff": True},
        {"imagej": True},
        {"tile": (16, 16)},
        {"metadata": None},
    ],
)
def test_tiff_sinograms_and_stacks(clean, reads_as, style):
    for data in (clean.sinogram, clean.stack):
        tifffile.imwrite("scan.tif", data.astype(np.float32), **style)
        reads_as("scan.tif", **HALF_TURN)


def test_tiff_pages_written_one_by_one_and_integer_attenuation(clean, reads_as):
    levels = (clean.stack * 1e4).astype(np.uint16)
    for page in levels:
        tifffile.imwrite("scan.tif", page, append=True)
    assert reads_as("scan.tif", levels, **HALF_TURN)["values"].value == "attenuation"


def test_a_folder_in_natural_order_with_its_flats_darks_and_angles(tmp_path, clean, reads_as):
    folder = tmp_path / "dent n° 2"
    (folder / "darks").mkdir(parents=True)
    for pattern, frames in (
        ("p_{}.TIF", clean.counts),
        ("flat_{}.tif", clean.flats),
        ("darks/{}.tiff", clean.darks),
    ):
        for number, frame in enumerate(frames):
            tifffile.imwrite(folder / pattern.format(number), frame)
    (folder / "._p_1.TIF").write_text("resource fork")
    reads_as(folder, **HALF_TURN)
    np.savetxt(folder / "angles.txt", clean.angles)
    reads_as(folder)
    tifffile.imwrite(folder / "preview.tif", np.ones((9, 9)))
    assert reads_as(folder)["not projections"].value == "preview.tif"
    tifffile.imwrite(folder / "p_30.tif", np.ones((9, 9)))
    with pytest.raises(ar.InputError, match=r"p_30\.tif has shape"):
        ar.read_scan(folder)


@pytest.mark.parametrize(
    ("name", "flat", "dark"),
    [
        ("white_oak_{n:04}", "white_oak_flat", "dark"),
        ("dark_choc-{n}", "flat", "dark"),
        ("scan{n:06}", "io000000", "di000000"),
        ("tilt_{angle}", "ob", "dc"),
        ("p_{angle:+.2f}deg", "refHST0000", "darkend0000"),
    ],
)
def test_series_as_instruments_name_them(tmp_path, clean, reads_as, name, flat, dark):
    for n, frame in enumerate(clean.counts):
        tifffile.imwrite(name.format(n=n, angle=(n - 15) / 4) + ".tif", frame)
    tifffile.imwrite(f"{flat}.tif", clean.flats.mean(axis=0))
    tifffile.imwrite(f"{dark}.tif", clean.darks.mean(axis=0))
    reads_as(tmp_path, **HALF_TURN)


def test_lzw_tiff(clean, reads_as):
    pages = [Image.fromarray(page) for page in clean.stack.astype(np.float32)]
    pages[0].save("scan.tif", compression="tiff_lzw", save_all=True, append_images=pages[1:])
    reads_as("scan.tif", **HALF_TURN)


def test_a_gap_in_a_numbered_series_is_not_passed_over(tmp_path, clean):
    for number in set(range(30)) - {11}:
        tifffile.imwrite(f"p{number:03}.tif", clean.stack[number])
    with pytest.raises(ar.InputError, match=r"between p010\.tif and p012\.tif"):
        ar.read_scan(tmp_path, **HALF_TURN)


def test_mrc_tilt_series(clean, reads_as):
    with mrcfile.new("tilt.mrc", (900 * np.exp(-clean.stack)).astype(">f4")) as file:
        file.set_extended_header(np.zeros(70, "V1"))
        file.voxel_size = 2.5
    with pytest.raises(ar.InputError, match="--angle-range"):
        ar.read_scan("tilt.mrc")
    np.savetxt("tilt.rawtlt", clean.angles)
    assert reads_as("tilt.mrc")["image"].value == "32² pixels of 2.5 Å"


def test_mrc_angles_in_an_fei_header_and_imods_unsigned_bytes(tmp_path, clean, reads_as):
    levels = (250 * clean.stack / clean.stack.max()).astype(np.uint8)
    with mrcfile.new("tilt.mrc", levels.view(np.int8)) as file:
        records = np.zeros(30, mrcfile.dtypes.get_ext_header_dtype(b"FEI1", "<"))
        records["Alpha tilt"] = clean.angles
        records["Metadata size"] = records.itemsize
        file.set_extended_header(records)
        file.header.exttyp = b"FEI1"
    with (tmp_path / "tilt.mrc").open("r+b") as file:
        file.seek(152)
        file.write(b"IMOD")
    reads_as("tilt.mrc", levels)


def test_a_fan_beam_by_flags(clean):
    np.save("a.npy", clean.sinogram)
    g = ar.read_scan(
        "a.npy", source_origin=100, source_detector=150, detector_spacing=3, **HALF_TURN
    ).geometry
    assert (g.kind, g.pixel_size) == ("fan", 2)
    np.savez(
        "a.npz",
        sino=clean.sinogram,
        theta=clean.angles,
        source_origin=100,
        source_detector=150,
        detector_spacing=3,
    )
    assert ar.read_scan("a.npz").geometry == g
    with pytest.raises(ValueError, match="both --source-origin and --source-detector"):
        ar.read_scan("a.npy", source_origin=100, **HALF_TURN)


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "a.mat", "a.tif", "pages.tif", "a.mrc"])
@pytest.mark.parametrize("share", [0.01, 0.6])
def test_truncated_files_are_refused(tmp_path, clean, refused, name, share):
    stack = clean.stack.astype(np.float32)
    savers = {
        "npy": np.save,
        "npz": np.savez,
        "mat": lambda n, a: savemat(n, {"a": a}),
        "tif": tifffile.imwrite,
        "mrc": mrcfile.write,
    }
    if name == "pages.tif":
        for page in stack:
            tifffile.imwrite(name, page, append=True, metadata=None)
    else:
        savers[name[-3:]](name, stack)
    whole = (tmp_path / name).read_bytes()
    (tmp_path / name).write_bytes(whole[: int(share * len(whole))])
    assert "truncated" in refused("info --angle-range 0 180", name)


def test_other_refusals(tmp_path, refused):
    with (tmp_path / "huge.npy").open("wb") as file:
        npy.write_array_header_1_0(
            file, {"descr": "<f4", "fortran_order": False, "shape": (10**5,) * 3}
        )
    np.save("objects.npy", np.array([{}, {}]))
    tifffile.imwrite("colour.tif", np.arange(1200).astype("u1").reshape(20, 20, 3))
    write_h5("five.h5", {"x": np.ones((2, 3, 4, 5, 6))})
    (tmp_path / "notes.txt").write_text("1 2 3")
    (tmp_path / "nothing").mkdir()
    for name, words in {
        "huge.npy": "declares shape",
        "objects.npy": "Python objects",
        "colour.tif": "colour",
        "five.h5": "2 or 3 dimensions",
        "notes.txt": "not in a format",
        "nothing": "no .tif",
        "absent.h5": "no file",
    }.items():
        assert words in refused("info --angle-range 0 180", name)


@pytest.mark.parametrize("suffix", ["png", "tif"])
def test_a_run_reads_each_frame_at_most_twice(cli, monkeypatch, suffix):
    scan = ar.simulate("foam-3d", ar.ParallelBeam(32, np.arange(30) * 6), slices=20)
    Path("frames").mkdir()
    for number, frame in enumerate(5e4 * np.exp(-scan.frames.read() / 20)):
        Image.fromarray(frame.astype("u2")).save(f"frames/view_{number}.{suffix}")
    kind = type(ar.read_scan("frames", angle_range=(0, 180)).frames.source.frames[0][0])
    reads = Counter()
    read = kind.read
    monkeypatch.setattr(kind, "read", lambda own, at: reads.update([own.name]) or read(own, at))
    cli("reconstruct frames --angle-range 0 180 -m fbp -o out")
    counts = [count for name, count in reads.items() if name.startswith("view_")]
    assert len(counts) == 30
    assert max(counts) <= 2


def test_frames_are_the_same_without_room_for_a_copy_and_in_another_process(tmp_path, monkeypatch):
    frames = np.random.default_rng(0).integers(1, 200, (5, 9, 12)).astype("u1")
    for number, frame in enumerate(frames):
        Image.fromarray(frame).save(tmp_path / f"view_{number}.png")
    index = slice(1, 5, 2), slice(2, 9, 3), slice(1, 7)
    for share in (0.25, 0):
        monkeypatch.setattr("artrecon.formats.spill._SHARE_OF_DISK", share)
        source = ar.read_scan(tmp_path, angle_range=(0, 180), values="counts").frames.source
        for one in (source, source, pickle.loads(pickle.dumps(source))):
            np.testing.assert_array_equal(one.read(index), frames[index])


@pytest.mark.parametrize(
    ("attributes", "expected"),
    [
        ("PhysicalSizeX='0.5'", (0.5, "µm")),
        ('PhysicalSizeX="2E0" PhysicalSizeXUnit="&#181;m"', (2, "µm")),
        ('PhysicalSizeXUnit="nm" PhysicalSizeX="30"', (30, "nm")),
        ('SizeC="2"', None),
    ],
)
def test_ome_xml_is_read_as_xml(tmp_path, attributes, expected):
    space = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
    text = f'<OME xmlns="{space}"><Image ID="Image:0"><Pixels {attributes}/></Image></OME>'
    path = tmp_path / "scan.ome.tif"
    tifffile.imwrite(path, np.ones((6, 5, 8), "f4"), description=text, metadata=None, ome=False)
    how = {"angle_range": (0, 180), "values": "attenuation", "axes": "view,slice,detector"}
    if expected is None:
        with pytest.raises(ar.InputError, match="channels"):
            ar.read_scan(path, **how)
    else:
        scan = ar.read_scan(path, **how)
        assert (scan.geometry.detector_spacing, scan.about["length_unit"]) == expected
