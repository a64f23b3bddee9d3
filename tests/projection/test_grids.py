"""Images that are no square about the axis."""

import h5py
import numpy as np
import pytest
from hypothesis import given, strategies as st

import artrecon as ar
from artrecon.projection.choice import traced_system
from tests.helpers import psnr, relative

pytestmark = pytest.mark.usefixtures("one_core", "no_spare_sweeps")

ANGLES = np.r_[0, 45, 90, np.arange(7, 360, 31)]
FAN = {"source_origin": 40, "source_detector": 60}
SPANS = st.tuples(st.integers(0, 4), st.integers(2, 8)).map(lambda a: slice(a[0], sum(a)))


def part_of(shape, spans, spacing=0.5):
    """The grid of some pixels of a larger one about the axis."""
    middles = [
        (one.start + one.stop - n) / 2 * spacing for one, n in zip(spans, shape, strict=True)
    ]
    offset = middles[-1], *(-one for one in middles[-2::-1])
    return ar.Grid(tuple(one.stop - one.start for one in spans), spacing, offset)


@given(SPANS, SPANS, st.sampled_from(["line", "joseph", "strip"]), st.booleans())
def test_a_grids_matrix_is_its_columns_of_a_larger_ones(rows, columns, model, is_fan):
    kind, more = (ar.FanBeam, FAN) if is_fan else (ar.ParallelBeam, {})
    more = more | {"detector_spacing": 0.7, "center": 6.3}
    whole = ar.system_matrix(kind(12, ANGLES, 14, pixel_size=0.5, **more), model).toarray()
    expected = whole.reshape(-1, 12, 12)[:, rows, columns].reshape(len(whole), -1)
    g = kind(part_of((12, 12), (rows, columns)), ANGLES, 14, **more)
    np.testing.assert_allclose(ar.system_matrix(g, model).toarray(), expected, atol=1e-7)
    transpose = traced_system(g, model, float).columns
    y = np.arange(len(whole), dtype=float)
    np.testing.assert_allclose(transpose.forward(transpose.embed(y)), y @ expected, rtol=1e-6)


def test_so_is_a_volumes_and_so_are_the_back_projections():
    spans = slice(1, 4), slice(2, 11), slice(0, 5)
    frame = {"rows": 9, "detector_spacing": 0.7, **FAN}
    whole = ar.ConeBeam(12, ANGLES, 14, slices=6, pixel_size=0.5, **frame)
    g = ar.ConeBeam(part_of((6, 12, 12), spans), ANGLES, 14, **frame)
    columns = ar.system_matrix(whole, "joseph").toarray().reshape(-1, 6, 12, 12)[:, *spans]
    assert relative(ar.system_matrix(g, "joseph").toarray(), columns) < 1e-9
    data = ar.simulate("shepp-logan-3d", whole).frames.read()
    assert relative(ar.fbp(data, g), ar.fbp(data, whole)[spans]) < 1e-4
    expected = ar.fbp(data[:, 4], whole.middle_fan())[spans[1:]]
    assert relative(ar.fbp(data[:, 4], g.middle_fan()), expected) < 1e-4


@pytest.mark.parametrize(
    ("phantom", "g"),
    [
        (
            "shepp-logan",
            ar.ParallelBeam(
                ar.Grid((20, 40), 0.5, (2, -1)), range(0, 180, 4), 56, detector_spacing=0.5
            ),
        ),
        (
            "shepp-logan-3d",
            ar.ConeBeam(ar.Grid((8, 20, 12), 1, (1, 0, 2)), range(0, 360, 9), 44, rows=28, **FAN),
        ),
    ],
)
def test_it_goes_through_files_auto_and_the_report(cli, phantom, g):
    scan = ar.simulate(phantom, g, "gaussian:0.01")
    ar.write_scan(scan, "scan.h5")
    cli("reconstruct scan.h5 --sweeps 12 --no-theory -o out")
    result = ar.read_result("out")
    assert (result.geometry, result.image.shape, result.warnings) == (g, g.grid.shape, [])
    assert result.psnr == pytest.approx(psnr(result.image, scan.truth.whole()), abs=0.01)
    assert result.psnr > psnr(ar.fbp(scan.frames.read().squeeze(), g), scan.truth.whole())
    for name in ("scan.h5", "out/reconstruction.h5"):
        with h5py.File(name) as file:
            assert file.attrs["format_version"] == 3


def test_a_size_is_a_square_grid_about_the_axis():
    g = ar.ParallelBeam(8, ANGLES, pixel_size=2)
    assert g == ar.ParallelBeam(ar.Grid((8, 8), 2, (0, 0)), ANGLES)
    assert ar.ParallelBeam((3, 8), ANGLES).grid == ar.Grid((3, 8))
    for wrong in ((8,), (1, 8), (2, 8, 8)):
        with pytest.raises(ar.GeometryError):
            ar.ParallelBeam(wrong, ANGLES)
