import subprocess
import sys

import h5py
import hdf5plugin
import numpy as np
import pytest

import artrecon as ar
from tests.helpers import correlation, image_in, scanned, write_h5

pytestmark = pytest.mark.usefixtures("one_core", "no_spare_sweeps")


@pytest.mark.parametrize("dtype", ["<u2", ">u2", ">f4", "<i4"])
def test_data_exchange_in_any_type(tmp_path, exchange, reads_as, dtype):
    stored = {
        name: value.round().astype(dtype) if value.ndim == 3 else value
        for name, value in exchange.items()
    }
    found = reads_as(write_h5(tmp_path / "scan.h5", stored), tolerance=1e-4)
    assert (found["values"].value, found["flats"].value) == ("counts", "2 flats")


def test_half_precision(tmp_path, clean, reads_as):
    arrays = {"sinogram": clean.sinogram.astype("f2"), "angles": clean.angles.astype("f2")}
    reads_as(write_h5(tmp_path / "scan.h5", arrays), tolerance=2e-3)


def test_a_dataset_that_the_user_holds_open_is_read(tmp_path, exchange, reads_as):
    path = write_h5(tmp_path / "scan.h5", exchange)
    with h5py.File(path) as file:
        held = file["exchange/data"]
        reads_as(path)
        assert np.array_equal(held[0], exchange["exchange/data"][0])


def test_counts_below_the_dark_are_dropped_not_wrapped(tmp_path, exchange):
    stored = {
        name: value.astype("u2") if value.ndim == 3 else value for name, value in exchange.items()
    }
    stored["exchange/data"][3, 1, 7] = 20
    slab = ar.prepare(ar.read_scan(write_h5(tmp_path / "scan.h5", stored))).read()
    assert np.argwhere(np.isnan(slab.sinograms)).tolist() == [[3, 1, 7]]


@pytest.mark.parametrize(
    "packing", [hdf5plugin.Blosc, hdf5plugin.LZ4, hdf5plugin.Zstd, hdf5plugin.Bitshuffle]
)
def test_beamline_compression(tmp_path, exchange, reads_as, packing):
    reads_as(write_h5(tmp_path / "scan.h5", exchange, **packing()))


def test_the_filters_are_loaded_without_the_users_help(tmp_path, exchange):
    path = write_h5(tmp_path / "scan.h5", exchange, **hdf5plugin.Zstd())
    shown = subprocess.run(
        [sys.executable, "-m", "artrecon", "info", path], capture_output=True, check=True
    )
    assert b"values: counts" in shown.stdout


def test_data_that_were_already_corrected_ignore_their_flats(tmp_path, exchange, clean, reads_as):
    for data, kind in ((np.exp(-clean.stack), "transmission"), (clean.stack, "attenuation")):
        found = reads_as(write_h5(tmp_path / "scan.h5", exchange | {"exchange/data": data}))
        assert found["values"].value == kind


def test_placeholder_and_blank_flats(tmp_path, exchange, clean, reads_as):
    ones = {"exchange/data_white": np.ones((1, 5, 32)), "exchange/data_dark": np.zeros((1, 5, 32))}
    reads_as(write_h5(tmp_path / "a.h5", exchange | ones | {"exchange/data": clean.stack}))
    blank = {"exchange/data_white": np.concatenate([clean.flats, 0 * clean.flats])}
    assert reads_as(write_h5(tmp_path / "b.h5", exchange | blank))["flats"].value == "2 flats"


def test_frames_that_were_never_written(tmp_path, clean):
    with h5py.File(write_h5(tmp_path / "a.h5", {"angles": clean.angles}), "a") as file:
        file.create_dataset("sinogram", (30, 32), "f4", chunks=(2, 16))[:20] = clean.sinogram[:20]
    with pytest.raises(ar.InputError, match="20 to 29, which were never written"):
        ar.prepare(ar.read_scan(tmp_path / "a.h5"))
    prepared = ar.prepare(ar.read_scan(tmp_path / "a.h5", views=slice(20)), views=slice(20))
    np.testing.assert_allclose(prepared.sinogram(), clean.sinogram[:20], atol=1e-6)


def test_counts_without_flats_use_the_air(tmp_path, clean, reads_as):
    arrays = {"raw": 3000 * np.exp(-clean.stack), "theta": clean.angles}
    assert reads_as(write_h5(tmp_path / "scan.h5", arrays))["air level"].value == "3000"


def test_counts_with_a_signed_offset_get_a_warning(tmp_path, clean):
    for offset, warned in ((32768, True), (0, False)):
        arrays = {"raw": 50_000 * np.exp(-clean.stack) - offset, "theta": clean.angles}
        scan = ar.read_scan(write_h5(tmp_path / "scan.h5", arrays), values="counts")
        assert any("counts are negative" in one.value for one in scan.findings) == warned


def test_flats_and_darks_from_other_files(tmp_path, clean, reads_as):
    path = write_h5(
        tmp_path / "scan.h5", {"raw": clean.counts, "theta": clean.angles, "off": clean.darks}
    )
    np.save(tmp_path / "open.npy", clean.flats.mean(axis=0))
    reads_as(path, dataset="raw", flats=tmp_path / "open.npy", darks="/off")
    with pytest.raises(ar.InputError, match="no brighter"):
        reads_as(path, dataset="raw", flats="off", darks=tmp_path / "open.npy")
    np.save(tmp_path / "narrow.npy", clean.flats[..., 1:])
    with pytest.raises(ar.InputError, match="matching ones with --flats"):
        reads_as(path, dataset="raw", flats=tmp_path / "narrow.npy")


@pytest.mark.parametrize("order", [(1, 0, 2), (2, 1, 0), (1, 2, 0)])
def test_stacks_in_other_orders(tmp_path, clean, reads_as, order):
    path = write_h5(
        tmp_path / "scan.h5", {"tomo/x": clean.stack.transpose(order), "tomo/angles": clean.angles}
    )
    assert "number of angles" in reads_as(path)["axes"].reason


@pytest.mark.parametrize("labels", ["x:theta", b"detector,angle", ["u", "rotation_angle"]])
def test_a_square_sinogram_is_settled_by_its_labels_or_by_the_data(tmp_path, clean, labels):
    square = clean.sinogram[:, 1:-1]
    arrays = {"sinogram": square.T, "angles": clean.angles}
    labelled = ar.read_scan(write_h5(tmp_path / "a.h5", arrays, {"sinogram": {"axes": labels}}))
    bare = write_h5(tmp_path / "b.h5", arrays)
    for scan in (labelled, ar.read_scan(bare, axes="detector,view")):
        np.testing.assert_allclose(ar.prepare(scan).sinogram(), square, atol=1e-6)
    said = "\n".join(map(str, ar.read_scan(bare).findings))
    assert "axes: detector, view (the data fit far better so" in said
    upright = write_h5(tmp_path / "c.h5", arrays | {"sinogram": square})
    assert "warning" not in [finding.name for finding in ar.read_scan(upright).findings]


@pytest.mark.parametrize(
    ("factor", "offset", "attributes"),
    [
        (1, 0, {"units": np.bytes_("Deg")}),
        (1, 0, {"Unit": "°"}),
        (1, 0, {"units": np.array([b"degree"])}),
        (np.pi / 180, 0, {"units": " RADIANS "}),
        (np.pi / 0.18, 0, {"units": "mrad"}),
        (np.pi / 180, 0, {}),
        (np.pi / 180, 36_000, {}),
        (1, -7200, {"units": ""}),
    ],
)
@pytest.mark.parametrize("shape", [(-1,), (1, -1), (-1, 1)])
def test_angles_in_any_unit_and_shape(tmp_path, clean, reads_as, factor, offset, attributes, shape):
    angles = ((clean.angles + offset + 1e-6) * factor).reshape(shape)
    reads_as(
        write_h5(
            tmp_path / "a.h5",
            {"sinogram": clean.sinogram, "angles": angles},
            {"angles": attributes},
        )
    )


def linked(folder, exchange):
    (folder / "raw").mkdir(parents=True)
    for half, views in enumerate(np.split(exchange["exchange/data"], 2)):
        write_h5(folder / "raw" / f"part {half}.h5", {"frames": views}, compression="gzip")
    write_h5(folder / "raw" / "flats.h5", {"f": exchange["exchange/data_white"]})
    rest = {name: value for name, value in exchange.items() if name != "exchange/data"}
    rest["exchange/data_white"] = h5py.ExternalLink("raw/flats.h5", "f")
    rest |= {
        "unused": h5py.ExternalLink("gone.h5", "x"),
        "loop": h5py.SoftLink("/loop"),
        "up": h5py.SoftLink("/"),
    }
    layout = h5py.VirtualLayout((30, 5, 32), float)
    for half in range(2):
        layout[15 * half : 15 * half + 15] = h5py.VirtualSource(
            f"raw/part {half}.h5", "frames", (15, 5, 32)
        )
    with h5py.File(write_h5(folder / "scan.h5", rest), "a") as file:
        file.create_virtual_dataset("exchange/data", layout)
    return folder / "scan.h5"


def test_links_and_virtual_data_from_any_folder(tmp_path, exchange, reads_as, monkeypatch):
    path = linked(tmp_path / "mesures d'été", exchange)
    linked(tmp_path / "decoy", {name: 0 * value for name, value in exchange.items()})
    monkeypatch.chdir(tmp_path / "decoy")
    reads_as(path)


def test_a_symbolic_link_reads_the_files_beside_its_target(
    tmp_path, exchange, reads_as, monkeypatch
):
    path = linked(tmp_path / "beamline", exchange)
    linked(tmp_path / "decoy", {name: 0 * value for name, value in exchange.items()})
    link = tmp_path / "decoy" / "link.h5"
    link.symlink_to(path)
    monkeypatch.chdir(link.parent)
    reads_as(link)
    (path.parent / "raw" / "part 1.h5").unlink()
    with pytest.raises(ar.InputError, match=r"beamline/raw/part 1\.h5, which is missing"):
        reads_as(link)


def test_a_folder_of_symbolic_links_into_a_store(tmp_path, exchange, reads_as):
    path = linked(tmp_path / "annex", exchange)
    for number, file in enumerate(list(path.parent.rglob("*.h5"))):
        file.symlink_to(file.rename(tmp_path / f"object {number}"))
    reads_as(path)


def virtual(folder, clean, pieces):
    """A sinogram in which each piece of the views comes from a file that holds so many of them."""
    layout = h5py.VirtualLayout((30, 32), "f4")
    for number, (views, written) in enumerate(pieces):
        rows = clean.sinogram[views]
        with h5py.File(folder / f"{number}.h5", "w") as file:
            data = file.create_dataset("data", rows.shape, "f4", chunks=(1, 32))
            data[:written] = rows[:written]
        layout[views] = h5py.VirtualSource(f"{number}.h5", "data", rows.shape)
    with h5py.File(write_h5(folder / "scan.h5", {"angles": clean.angles}), "a") as file:
        file.create_virtual_dataset("sinogram", layout)
    return folder / "scan.h5"


@pytest.mark.parametrize(
    ("pieces", "words", "usable"),
    [
        ([(np.s_[:10], 10), (np.s_[10:], 15)], "1.h5 items 15 to 19, which were never", np.s_[:25]),
        ([(np.s_[:10], 10), (np.s_[20:], 10)], "items 10 to 19, which no source", np.s_[:10]),
        ([(np.s_[::2], 15)], "which no source", np.s_[::2]),
        ([(np.s_[::2], 15), (np.s_[1::2], 14)], "never written", np.s_[:1]),
    ],
)
def test_virtual_frames_that_nothing_fills(tmp_path, clean, pieces, words, usable):
    path = virtual(tmp_path, clean, pieces)
    with pytest.raises(ar.InputError, match=words):
        ar.prepare(ar.read_scan(path))
    frames = ar.read_scan(path, values="attenuation").frames.pick(usable)
    np.testing.assert_allclose(frames.read()[:, 0], clean.sinogram[usable], atol=1e-6)


def test_interleaved_virtual_frames(tmp_path, clean, reads_as):
    reads_as(virtual(tmp_path, clean, [(np.s_[::2], 15), (np.s_[1::2], 15)]))


def test_a_numbered_series_of_virtual_sources(tmp_path, clean, reads_as):
    for number, rows in enumerate(np.split(clean.sinogram, 3)):
        write_h5(tmp_path / f"{number}.h5", {"data": rows})
    space = h5py.h5s.create_simple((0, 32), (h5py.h5s.UNLIMITED, 32))
    space.select_hyperslab((0, 0), (h5py.h5s.UNLIMITED, 1), (10, 1), (10, 32))
    plist = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    plist.set_virtual(space, b"%b.h5", b"data", h5py.h5s.create_simple((10, 32)))
    with h5py.File(write_h5(tmp_path / "scan.h5", {"angles": clean.angles}), "a") as file:
        h5py.h5d.create(file.id, b"sinogram", h5py.h5t.NATIVE_DOUBLE, space, plist)
    reads_as(tmp_path / "scan.h5")
    (tmp_path / "1.h5").unlink()
    with pytest.raises(ar.InputError, match="30 angles"):
        reads_as(tmp_path / "scan.h5")


def test_views_left_at_zero_are_dropped_unless_the_object_fades_out(tmp_path, clean):
    for fading, dropped in ((np.ones(20), 10 * 32), (np.linspace(1, 0.1, 20), 0)):
        sinogram = clean.sinogram * np.r_[fading, np.zeros(10)][:, None]
        path = write_h5(tmp_path / "scan.h5", {"sinogram": sinogram, "angles": clean.angles})
        slab = ar.prepare(ar.read_scan(path)).read()
        assert np.isnan(slab.sinograms[20:]).sum() == sum(slab.dropped.values()) == dropped


@pytest.mark.parametrize("lost", ["flats.h5", "part 1.h5"])
def test_a_missing_target_is_an_error_only_if_it_is_needed(tmp_path, exchange, lost):
    path = linked(tmp_path, exchange)
    (tmp_path / "raw" / lost).unlink()
    with pytest.raises(ar.InputError, match=f"{lost}, which is missing"):
        ar.prepare(ar.read_scan(path))
    hints = {"values": "transmission"} if lost == "flats.h5" else {"views": slice(15)}
    assert np.isfinite(
        ar.prepare(ar.read_scan(path, **hints), views=hints.get("views")).sinogram()
    ).all()


def test_a_file_that_another_process_has_locked_in_a_read_only_folder(tmp_path, exchange, reads_as):
    fcntl = pytest.importorskip("fcntl")
    path = linked(tmp_path / "scan", exchange)
    files = [one.open() for one in path.parent.rglob("*.h5")]
    for file in files:
        fcntl.flock(file, fcntl.LOCK_EX)
    path.parent.chmod(0o555)
    reads_as(path)
    path.parent.chmod(0o755)
    for file in files:
        file.close()
    with h5py.File(path):
        reads_as(path)


@pytest.mark.parametrize("definition", [True, False])
def test_nxtomo_skips_invalid_and_alignment_frames(tmp_path, clean, reads_as, definition):
    junk = np.ones((1, 5, 32))
    frames = [
        clean.darks,
        clean.flats[:1],
        clean.counts[:9],
        junk,
        clean.counts[9:],
        junk,
        clean.flats[1:],
    ]
    control = np.repeat([2, 1, 0, 3, 0, -1, 1], [len(part) for part in frames])
    angles = np.zeros(len(control))
    angles[control == 0] = clean.angles
    arrays = {
        "scan 7/instrument/pco/data": np.concatenate(frames),
        "scan 7/instrument/pco/image_key": np.maximum(control, 0),
        "scan 7/instrument/pco/image_key_control": control,
        "scan 7/sample/rotation_angle": angles,
        "scan 7/data/data": h5py.SoftLink("/scan 7/instrument/pco/data"),
        "scan 7/data/image_key": h5py.SoftLink("/scan 7/instrument/pco/image_key"),
    } | ({"scan 7/definition": "NXtomo"} if definition else {})
    reads_as(write_h5(tmp_path / "scan.nxs", arrays))
    twice = arrays | {
        name.replace("7", "8"): value for name, value in arrays.items() if "/data/" not in name
    }
    with pytest.raises(ar.InputError, match=r"several scans.*--dataset"):
        reads_as(write_h5(tmp_path / "two.nxs", twice))
    reads_as(tmp_path / "two.nxs", dataset="scan 8")
    reads_as(tmp_path / "two.nxs", dataset="/scan 7/data/data")


@pytest.mark.parametrize("flipped", [False, True])
def test_a_file_from_the_nxtomo_package(cli, flipped):
    import pint
    from nxtomo import NXtomo
    from nxtomo.nxobject.nxdetector import ImageKey

    units = pint.get_application_registry()
    g = ar.ParallelBeam(48, np.arange(0, 180, 2), center=25)
    sinograms, truth = scanned("grains", g, slices=2)
    frames = np.concatenate([np.zeros((1, 2, 48)), np.ones((1, 2, 48)), np.exp(-sinograms / 10)])
    scan = NXtomo()
    frames = frames[..., ::-1] if flipped else frames
    scan.instrument.detector.set_transformation_from_lr_flipped(flipped)
    scan.instrument.detector.data = (100 + 20_000 * frames).astype(np.uint16)
    scan.instrument.detector.image_key_control = [ImageKey.DARK_FIELD, ImageKey.FLAT_FIELD] + [
        ImageKey.PROJECTION
    ] * 90
    scan.instrument.detector.x_pixel_size = scan.instrument.detector.y_pixel_size = (
        2e-6 * units.meter
    )
    scan.sample.rotation_angle = np.r_[0, 0, g.angles] * units.degree
    scan.save("scan.nx", "entry0000")
    cli("reconstruct scan.nx --lower 0 -o out")
    assert correlation(image_in("out"), truth) > 0.97
    size = ar.read_result("out").geometry.pixel_size
    assert image_in("out").sum() * size == pytest.approx(truth.sum() / 10, rel=0.02)


def test_the_beamline_file(data):
    scan = ar.read_scan(data / "scans" / "k11_diad" / "k11-18014.nxs")
    assert [frames.shape for frames in (scan.frames, scan.flats, scan.darks)] == [
        (n, 22, 26) for n in (3001, 100, 100)
    ]
    assert scan.geometry.angles[[0, -1]] == pytest.approx([90, 270], abs=0.05)


def test_refusals_name_the_fix(tmp_path, clean, exchange, refused):
    def of(arrays, attributes=None, flags=""):
        return refused(
            "reconstruct", write_h5(tmp_path / "bad.h5", arrays, attributes), "-o out", flags
        )

    good = {"sinogram": clean.sinogram, "angles": clean.angles}
    assert "--angle-range" in of({"sinogram": clean.sinogram})
    assert "--angle-range" in of({k: v for k, v in exchange.items() if "theta" not in k})
    assert "30 angles in /angles, but 28 views" in of(good | {"sinogram": clean.sinogram[2:]})
    assert "/a (30, 32), /b (30, 32). Choose one with --dataset" in of(
        {"a": clean.sinogram, "b": clean.sinogram}
    )
    assert "no array 'nope'" in of(good, flags="--dataset nope")
    assert "--angle-unit" in of(good, {"angles": {"units": "mm"}})
    assert "--angle-unit" in of(good | {"angles": clean.angles / 17})
    assert "not recorded" in of(good | {"angles": 0 * clean.angles})
    assert "--angle-unit radians" in of(good, flags="--angle-range 0 3.14159")
    assert "NaN" in of(good | {"angles": clean.angles * np.nan})
    assert "no usable readings" in of(good | {"sinogram": clean.sinogram * np.nan})
    assert "real readings" in of(good | {"sinogram": clean.sinogram * 1j})
    assert "Upgrade artrecon" in of(good, {"/": {"format_version": 2}})
    assert "stored order" in of(good, flags="--axes view,slice,detector")
    assert not (tmp_path / "out").exists()


def test_damaged_and_absurd_files_are_refused_without_allocating(tmp_path, exchange, refused):
    whole = write_h5(tmp_path / "scan.h5", exchange).read_bytes()
    for contents in (whole[: len(whole) // 2], b"not HDF5"):
        (tmp_path / "cut.h5").write_bytes(contents)
        assert "truncated, corrupt" in refused("info cut.h5")
    for shape, words in (
        ((30, 10**6, 10**6), "beyond the limits"),
        ((30, 4000, 4000), "never written"),
    ):
        with h5py.File(write_h5("huge.h5", {"angles": exchange["exchange/theta"]}), "a") as file:
            file.create_dataset("sinogram", shape, "f4", chunks=(1, 8, 8))
        assert words in refused("info huge.h5")


def test_angles_given_as_numbers_are_refused_with_a_remedy():
    with pytest.raises(ar.InputError, match="angle_range"):
        ar.read_scan("scan.h5", angles=np.arange(10))
