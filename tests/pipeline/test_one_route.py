"""Python and the command line give one image."""

from pathlib import Path

import numpy as np
import pytest

import artrecon as ar
from tests.helpers import beam, image_in, relative, scanned, write_h5

pytestmark = pytest.mark.usefixtures("one_core", "no_spare_sweeps")


def test_every_entry_gives_the_command_lines_image_of_a_wide_object(cli):
    g = beam(64, 60, detectors=44)
    counts = np.random.default_rng(0).poisson(
        2e4 * np.exp(-scanned("foam-3d", g, slices=3)[0] / 40)
    )
    flats = np.full((2, 3, 44), 2e4)
    arrays = {"exchange/data": counts, "exchange/data_white": flats, "exchange/theta": g.angles}
    write_h5("scan.h5", arrays)
    assert "wider than the detector" in cli("reconstruct scan.h5 -o out").stderr
    scan = ar.read_scan("scan.h5")
    for given in ("scan.h5", Path("scan.h5"), scan, ar.prepare(scan)):
        assert relative(ar.reconstruct(given).image, image_in("out")) < 1e-6
    assert relative(ar.reconstruct_scan("scan.h5", "again").image[...], image_in("out")) < 1e-6


def test_the_tooth_is_the_same_in_python(cli, data):
    cli("reconstruct", data / "scans" / "tooth.h5", "--bin 5 -o out")
    result = ar.reconstruct(data / "scans" / "tooth.h5", binning=5)
    assert relative(result.image, image_in("out")) < 1e-6


def test_keywords_reach_their_stage(cli):
    np.save("a.npy", scanned("foam", beam(24, 30))[0])
    cli("reconstruct a.npy -o out --angle-range 0 180 --bin 2 --noise gaussian:0.1 --seed 4 -m rk")
    keywords = {"angle_range": (0, 180), "binning": 2, "noise": ["gaussian:0.1"], "seed": 4}
    assert np.array_equal(ar.reconstruct("a.npy", method="rk", **keywords).image, image_in("out"))
    with pytest.raises(ar.InputError, match="has its own geometry"):
        ar.reconstruct("a.npy", beam(24, 30))
    with pytest.raises(ar.InputError, match="Choose slices with a slice"):
        ar.reconstruct("a.npy", angle_range=(0, 180), slices=0)
    with pytest.raises(ar.InputError, match="Did you mean 'sweeps'"):
        ar.reconstruct("a.npy", sweps=3)
