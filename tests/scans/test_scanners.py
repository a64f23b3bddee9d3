"""Makers' headers, written here as their descriptions have them, and the specimen's hand."""

from dataclasses import replace
from pathlib import Path

import mrcfile
import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits
from PIL import Image
from scipy.io import savemat
from skimage.transform import radon

import artrecon as ar
from artrecon.calibration.opening import reader_for
from artrecon.calibration.settings import ScanSettings
from tests.helpers import correlation, image_in, relative, write_h5
from tests.scans.compound_files import write_compound_file
from tests.scans.test_cones import BALLS, TRUTH, G, projections

pytestmark = pytest.mark.usefixtures("one_core", "no_spare_sweeps")

BLANK = np.zeros((48, 48, 48))
HEADERS = {
    "rock.xtekct": "[XTekCT]\nName=rock\nSrcToObject=9\nsrctodetector=18\nDetectorPixelsX=48\n"
    "DetectorPixelsY=48\nDetectorPixelSizeX=0.2\nProjections=48\nAngularStep=7.5\nWhiteLevel=60000",
    "rock_.log": "[Acquisition]\nFilename Prefix=rock_\nObject to Source (mm)=9\nNote=5%\n"
    "Camera to Source (mm)=18\nImage Pixel Size (um)= 100\nNumber Of Files= 48\nNumber of Rows=48\n"
    "Number Of Columns=48\nRotation Step (deg)=7.5\nRotation Direction=CW",
    "rock.pca": "[Geometry]\nFOD=9\nFDD=18\nVoxelSizeX=0.1\n[CalibValue]\nNumberImages=18\n[CT]\n"
    "NumberImages=48\nRotationSector=360\n[Image]\nDimX=48\nDimY=48\nFreeRay=60000",
    "unireconstruction.xml": "<?xml version='1.0'?>\n<unireconstruction><conebeam>"
    '<volume><voxelSize X="7"/></volume><volume_acquisition><voxelSize X="0.1"/>'
    '</volume_acquisition><profile turns="1" images="48" acquisition="Normal"/><acquisitioninfo>'
    '<geometry sdd="18" sod="9"/></acquisitioninfo><correction offsetX="1.5"/></conebeam>'
    "</unireconstruction>",
    "scan settings.txt": "date: 01/02/2020; time: 10:00:00\nSDD : 18.000\nSOD : 9.000\n"
    "Voxel size : 100.0\ntra_det : -24.0\n# projections: 48\nStart angle : 0\nLast angle : 360",
}
FRAMES = {"unireconstruction.xml": "Proj/img{:05}.tif", "scan settings.txt": "scan_{:06}.tif"}


def scanners_folder(name, frames):
    pattern = FRAMES.get(name, "rock_{:04}.tif")
    Path("scan", pattern).parent.mkdir(parents=True)
    if name == "scan settings.txt":
        for file, level in (("di000000", 0), ("io000000", 60000), ("io000001", 60000)):
            tifffile.imwrite(f"scan/{file}.tif", np.full((48, 48), level, "u2"))
    Path("scan", name).write_text(HEADERS[name], newline="\r\n")
    for number, frame in enumerate([*frames, frames[0]], 1):
        tifffile.imwrite(Path("scan", pattern.format(number)), (6e4 * np.exp(-frame)).astype("u2"))


@pytest.mark.parametrize("name", HEADERS)
def test_a_scanners_folder_is_read_without_a_flag(cli, name):
    frames = projections()
    scanners_folder(name, frames)
    scan = ar.read_scan("scan")
    g = scan.geometry
    assert (g.kind, scan.about["length_unit"]) == ("cone", "mm")
    assert "center_is_estimate" in scan.about  # so that the data place the axis and the direction
    assert (g.source_origin, g.source_detector, g.pixel_size) == pytest.approx((9, 18, 0.1))
    assert np.abs(g.angles[:48]) == pytest.approx(np.arange(48) * 7.5)
    reader = reader_for(scan, ScanSettings(), ar.Calibration())
    assert relative(reader.attenuation(range(48)).sinograms[:48], frames) < 0.01


@pytest.mark.parametrize("name", ["rock_.log", "unireconstruction.xml"])
def test_a_scanners_folder_needs_no_flag(cli, name):
    scanners_folder(name, projections(center=25.2, roll=1.5))
    cli("reconstruct scan -o out --sweeps 8 --prior edge-3d --prior-weight 0.02")
    result = ar.read_result("out")
    assert (result.length_unit, result.warnings) == ("mm", [])
    assert result.voxel_size == pytest.approx([0.1] * 3)
    assert result.geometry.center == pytest.approx(25.2, abs=0.2)
    assert relative(result.image, TRUTH) < 0.2


def test_counts_that_disagree_with_the_header(refused):
    scanners_folder("rock.xtekct", np.zeros((40, 48, 48)))
    assert "describes 48 projections" in refused("info scan")
    Path("scan/rock.xtekct").write_text(HEADERS["rock.xtekct"].replace("=9", "=far"))
    assert "SrcToObject" in refused("info scan/rock.xtekct")


def test_nikons_subfolder_and_its_second_header(refused):
    scanners_folder("rock.xtekct", np.zeros((48, 48, 48)))
    Path("scan/frames").mkdir()
    for frame in Path("scan").glob("*.tif"):
        frame.rename(f"scan/frames/{frame.name}")
    text = HEADERS["rock.xtekct"] + "\nInputFolderName=D:\\data\\frames\\"
    for name in ("rock", "rock_recon"):
        Path(f"scan/{name}.xtekct").write_text(text)
    assert ar.read_scan("scan").frames.shape == (48, 48, 48)
    Path("scan/rock.xtekct").write_text(text + "\nObjectTilt=30")
    assert "tilted axis" in refused("info scan")


@pytest.mark.parametrize("separator", ["\t", ";", ",", " "])
def test_phoenix_angles_under_a_title(refused, separator):
    scanners_folder("rock.pca", np.zeros((48, 48, 48)))
    rows = "".join(f"{n + 1}\t{n * 4.5}\t90\t10:31:02\n" for n in range(49))
    table = f"Acquisition\nImgNr\tRotPos\tU\tTime\n{rows}\n"
    Path("scan/rock.pcp").write_text(table.replace("\t", separator))
    assert ar.read_scan("scan").geometry.angles == pytest.approx(np.arange(48) * 4.5)
    Path("scan/rock.pcp").write_text("")
    assert "no column of angles" in refused("info scan")


def test_skyscans_shifts_are_in_unbinned_pixels(cli):
    scanners_folder("rock_.log", np.zeros((48, 48, 48)))
    Path("scan/rock_.log").write_text(HEADERS["rock_.log"] + "\nCamera binning=4x4")
    Path("scan/rock__TS.csv").write_text(
        "n, x, y\n" + "".join(f"{n}, 2.0, -4.0\n" for n in range(48))
    )
    assert ar.read_scan("scan").about["view_shifts"].tolist() == [[0.5, -1]] * 48


def test_a_table_of_shifts_is_read_by_its_headings_and_never_out_of_step(refused):
    scanners_folder("rock_.log", BLANK)
    rows = [f"rock_{n:04}.tif,{n},\N{MINUS SIGN}1.5\n" for n in range(48)]
    Path("scan/rock__TS.csv").write_text("file,y,x\n" + "".join(rows), "utf-8")
    assert ar.read_scan("scan").about["view_shifts"].tolist() == [[-1.5, n] for n in range(48)]
    Path("scan/rock__TS.csv").write_text("file,y,x\nrock,nan,2\n" + "".join(rows[1:]), "utf-8")
    assert "lacks a number in its line 'rock,nan,2'" in refused("info scan")


def test_a_name_in_a_header_keeps_its_letters(cli):
    folder = "5\N{MICRO SIGN}m"
    with_lines("rock.xtekct", "")
    Path("scan/rock.xtekct").write_text(
        f"{HEADERS['rock.xtekct']}\nInputFolderName={folder}", "utf-8"
    )
    Path("scan", folder).mkdir()
    for frame in Path("scan").glob("*.tif"):
        frame.rename(Path("scan", folder, frame.name))
    assert ar.read_scan("scan").frames.shape == (48, 48, 48)


def test_the_vendors_own_files(data, cli):
    scan = ar.read_scan(data / "vendors" / "txrm_test_chip_tomo.txrm")
    assert (scan.frames.shape[0], scan.geometry.kind) == (7, "parallel")
    assert scan.frames.read([5]).std() > 0
    with pytest.raises(ar.InputError, match="describes 3142 projections"):
        ar.read_scan(data / "vendors" / "settings.xtekct")


def with_lines(name, lines):
    scanners_folder(name, BLANK)
    Path("scan", name).write_text(f"{HEADERS[name]}\n{lines}")


def test_nikons_table_has_a_line_of_numbers_that_is_no_angle(cli, refused):
    scanners_folder("rock.xtekct", BLANK)
    heading = "Projs\tFrames\tExposure(ms)\n48\t32\t500\nProj\tAngle(deg)\tTime(s)\n"
    rows = [f"{n + 1}\t{7.4 * n:.2f}\t0.0\n" for n in range(48)]
    Path("scan/_ctdata.txt").write_text(heading + "".join(rows))
    assert ar.read_scan("scan").geometry.angles == pytest.approx(7.4 * np.arange(48))
    Path("scan/_ctdata.txt").write_text(heading + "".join(rows[:40]))
    assert "40 angles, but its header describes 48" in refused("info scan")
    Path("scan/_ctdata.txt").write_text(
        "Proj\tTime(s)\n" + "".join(f"{n}\t{n}\n" for n in range(48))
    )
    assert "no column of angles" in refused("info scan")


def test_nikons_offsets(cli):
    with_lines("rock.xtekct", "DetectorOffsetY=1.8\nObjectOffsetX=0.3\nObjectRoll=0.4")
    scan = ar.read_scan("scan")
    assert (scan.geometry.center_row, scan.geometry.center) == pytest.approx((32.5, 26.5))
    assert scan.about["roll"] == 0.4


def test_a_skyscan_1172_counts_one_file_more_and_states_its_open_beam(cli):
    with_lines("rock_.log", "Scanner=Skyscan1172\nReference Intensity=58000")
    for number in (48, 49):
        Path(f"scan/rock_{number:04}.tif").unlink()
    scan = ar.read_scan("scan")
    assert (scan.geometry.views, scan.flats.read().mean()) == (47, 58000)


@pytest.mark.parametrize(("section", "kind"), [("Helixscan", "helix"), ("Multiscan", "multiscan")])
def test_a_phoenix_scan_that_is_no_circle_is_refused_by_name(refused, section, kind):
    with_lines("rock.pca", f"[{section}]\nActive=1")
    assert f"describes a {kind}" in refused("info scan")


def test_a_folder_of_an_unknown_maker_is_told_its_flags(refused):
    scanners_folder("rock.pca", BLANK)
    Path("scan/rock.pca").unlink()
    assert "--beam cone" in refused("info scan")


def test_rx_solutions_own_headers(data):
    for name, count in (("part", 1120), ("wire", 1472)):
        with pytest.raises(ar.InputError, match=f"describes {count} projections"):
            ar.read_scan(data / "vendors" / "rx_solutions" / name)


def test_connected_scans_become_one_volume(cli, refused):
    Path("scan").mkdir()
    text = HEADERS["rock_.log"].replace("Rows=48", "Rows=24").replace("=CW", "=CC")
    text += "\nReference Intensity=60000\nNumber of connected scans=3"
    Path("scan/rock_.log").write_text(text)
    circle = replace(G, rows=24, center_row=None, center=24.7).vectors()
    for part, height in enumerate((1.2, 0, -1.2)):
        vectors = circle + np.r_[0, 0, height, 0, 0, height, np.zeros(6)]
        lifted = ar.VectorBeam(
            40, detectors=48, rows=24, slices=40, pixel_size=0.1, vectors=vectors
        )
        for view, frame in enumerate(ar.simulate(BALLS, lifted, "gaussian:0.005").frames.read()):
            tifffile.imwrite(
                f"scan/rock_~{part:02}{view:08}.tif", (6e4 * np.exp(-frame)).astype("u2")
            )
        Path(f"scan/rock_~{part:02}.log").write_text(f"{text}\nScanning position={20 - height} mm")
    cli("reconstruct scan -o out --sweeps 6 --prior edge-3d --prior-weight 0.01")
    result = ar.read_result("out")
    assert result.geometry.center == pytest.approx(24.7, abs=0.25)
    assert result.geometry.lifts[[0, -1]] == pytest.approx([1.2, -1.2])
    spare = (len(result.image) - len(TRUTH)) / 2
    assert spare == int(spare) >= 0
    assert relative(result.image[int(spare) :][: len(TRUTH)], TRUTH) < 0.2
    assert not result.warnings
    Path("scan/rock_~01.log").unlink()
    assert "3 connected scans, but its folder has the logs of 2" in refused("info scan")


@pytest.mark.parametrize(("stated", "column"), [(5.0, 28.5), (-3.0, 20.5), (25.0, 25.0)])
def test_nxtomos_axis_is_a_column_or_an_offset_from_the_middle(tmp_path, stated, column):
    arrays = {
        "entry/definition": "NXtomo",
        "entry/instrument/detector/data": np.ones((8, 2, 48)),
        "entry/instrument/detector/image_key": np.zeros(8, int),
        "entry/instrument/detector/x_rotation_axis_pixel_position": stated,
        "entry/sample/rotation_angle": np.arange(8) * 22.5,
    }
    assert ar.read_scan(write_h5(tmp_path / "a.nx", arrays)).geometry.center == column


def test_zeiss_rows_are_stored_from_the_bottom_up(data):
    import olefile

    path = data / "vendors" / "txrm_test_chip_tomo.txrm"
    frames = ar.read_scan(path).frames
    with olefile.OleFileIO(path) as file:
        stored = np.frombuffer(file.openstream("ImageData1/Image1").read(), frames.source.dtype)
    assert np.array_equal(frames.read([frames.shape[1] - 1])[0, 0], stored[: frames.shape[2]])


def test_a_zeiss_scan_keeps_its_hand(cli):
    """Its rows go upwards, its angles the other way, and its reference is exposed for longer."""
    counts = (2e4 * np.exp(-projections()[:, ::-1])).astype("<u2")
    whole = {"NoOfImages": 48, "ImageWidth": 48, "ImageHeight": 48, "DataType": 5}
    real = {
        "PixelSize": 100,
        "Angles": -G.angles,
        "StoRADistance": np.full(48, -9),
        "DtoRADistance": np.full(48, 9),
        "ExpTimes": np.full(48, 1),
    }
    settings = {name: np.array(value, "<u4").tobytes() for name, value in whole.items()}
    settings |= {name: np.array(value, "<f4").tobytes() for name, value in real.items()}
    storages = {
        "ImageInfo": settings,
        "ImageData1": {f"Image{n}": frame.tobytes() for n, frame in enumerate(counts, 1)},
        "ReferenceData": {
            "Image": np.full((48, 48), 6e4, "<u2").tobytes(),
            "ExpTime": np.array(3, "<f4").tobytes(),
        },
    }
    write_compound_file("scan.txrm", storages)
    cli("reconstruct scan.txrm -m fdk --correct none -o out")
    image = image_in("out")
    assert relative(image, TRUTH) < 0.3
    assert all(relative(np.flip(image, axis), TRUTH) > 0.4 for axis in range(3))


@pytest.mark.parametrize("label", [-4, 86, -95, 177])
def test_a_tilt_series_keeps_its_hand_through_every_export(cli, label):
    """For IMOD a point shows at x cos t + z sin t, and the frame then turns anticlockwise."""
    balls = np.array([[-9, -8, 3], [8, -5, -5], [-2, 9, -4], [5, 4, 7], [-7, 2, -7]])
    tilts = np.arange(-72, 73, 3)
    cos, sin = np.cos(np.radians(label)), np.sin(np.radians(label))
    y, x = np.mgrid[:48, :48] - 23.5
    across, along = x * cos + y * sin, y * cos - x * sin
    t = np.radians(tilts)[:, None, None]
    squares = (
        (across - a * np.cos(t) - c * np.sin(t)) ** 2 + (along - b) ** 2 for a, b, c in balls
    )
    frames = sum(np.sqrt(np.maximum(16 - square, 0)) for square in squares)
    with mrcfile.new("a.mrc") as file:
        file.set_data(np.float32(1000 * np.exp(-frames / 20)))
        file.add_label(f"Tilt axis angle = {label}.0, binning = 1")
    np.savetxt("a.rawtlt", tilts)
    cli("reconstruct a.mrc -o out --format tiff,mrc --prior tv --prior-weight 0.003 --sweeps 8")
    # Slices run along y, and rows against z: a turn of the specimen, and no mirror.
    slices, rows, columns = np.mgrid[:48, :48, :48] - 23.5
    truth = sum((columns - a) ** 2 + (slices - b) ** 2 + (rows + c) ** 2 < 16 for a, b, c in balls)
    exports = (
        tifffile.imread(next(Path("out").glob("*.tif"))),
        mrcfile.read(next(Path("out").glob("*.mrc"))),
    )
    for volume in (image_in("out"), *exports):
        assert correlation(volume, truth) > 0.8


def written_as(kind, counts, angles):
    """Save ``[view, row, cell]`` as a format's description has it, and return what to read."""
    flat = np.full((1, *counts.shape[1:]), 6e4, "u2")
    if kind == "exchange":
        arrays = {"data": counts, "data_white": flat, "theta": angles}
        return write_h5("scan.h5", {f"exchange/{name}": one for name, one in arrays.items()})
    if kind == "nxtomo":
        arrays = {
            "entry/instrument/detector/data": np.vstack([flat, counts]),
            "entry/instrument/detector/image_key": np.r_[1, np.zeros(len(counts), int)],
            "entry/sample/rotation_angle": np.r_[0, angles],
        }
        return write_h5("scan.nx", arrays)
    if kind == "matlab":
        savemat("scan.mat", {"data": counts, "theta": angles})
        return "scan.mat --axes view,slice,detector"
    if kind == "nxdata":
        attributes = {
            "entry/data": {"NX_class": "NXdata", "signal": "counts", "axes": ["omega", ".", "."]}
        }
        attributes["entry/data/omega"] = {"units": "degrees"}
        arrays = {"entry/data/counts": counts, "entry/data/omega": angles}
        return write_h5("scan.nxs", arrays, attributes)
    if kind == "npz":
        np.savez("scan.npz", data=counts, theta=angles)
        return "scan.npz"
    if kind == "npy":
        np.save("scan.npy", counts)
    elif kind == "zarr":
        zarr.save_array("scan.zarr", counts)
    elif kind == "tif":
        tifffile.imwrite("scan.tif", counts, photometric="minisblack")
    elif kind == "ome.tif":
        tifffile.imwrite("scan.ome.tif", counts, metadata={"axes": "ZYX"})
    else:
        Path(f"scan.{kind}").mkdir()
        for number, frame in enumerate(counts):
            path = f"scan.{kind}/view_{number}.{kind}"
            if kind == "fits":
                fits.writeto(path, frame)
            else:
                Image.fromarray(frame if kind == "png" else (frame >> 8).astype("u1")).save(
                    path, quality=100
                )
    return f"scan.{kind} --angle-range 0 180"


@pytest.mark.parametrize(
    "kind",
    [
        "exchange",
        "nxtomo",
        "nxdata",
        "matlab",
        "npz",
        "npy",
        "zarr",
        "tif",
        "ome.tif",
        "png",
        "jpg",
        "fits",
    ],
)
def test_a_screw_keeps_its_hand_through_the_open_formats(cli, kind):
    slices, rows, columns = np.mgrid[:12, -16:17, -16:17]
    turn = slices * 0.4
    screw = np.exp(-((rows - 8 * np.sin(turn)) ** 2 + (columns - 8 * np.cos(turn)) ** 2) / 8)
    screw *= np.hypot(rows, columns) < 16
    angles = np.arange(40) * 4.5
    views = np.stack([radon(one, angles).T for one in screw], axis=1)
    source = written_as(kind, (6e4 * np.exp(-views / 5)).astype("u2"), angles)
    cli(f"reconstruct {source} -m fbp --correct none --format tiff,ome-tiff,zarr,mrc -o out")
    for volume in (
        image_in("out"),
        tifffile.imread("out/reconstruction.tif"),
        tifffile.imread("out/reconstruction.ome.tif"),
        zarr.open("out/reconstruction.ome.zarr")["0"][:],
        mrcfile.read("out/reconstruction.mrc"),
    ):
        assert correlation(volume, screw) > 0.95
