from unittest import mock

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.sparse import csr_array

import artrecon as ar
import phantoms
from artrecon.projection import matrix
from artrecon.scans.simulation import line_integrals
from tests.helpers import beam, relative

MODELS = ["line", "joseph", "strip"]


@st.composite
def geometries(draw):
    size = draw(st.integers(2, 14))
    pixel = draw(st.sampled_from([1, 0.3, 2.5]))
    angle = st.one_of(
        st.sampled_from([0, 45, 90, 180, -90]), st.integers(-720_0, 720_0).map(lambda n: n / 10)
    )
    cells = draw(st.integers(1, 20))
    common = {
        "center": (cells - 1) / 2 + draw(st.sampled_from([0, 0.5, -1.3])),
        "pixel_size": pixel,
        "detector_spacing": pixel * draw(st.sampled_from([1, 0.4, 1.3, 3])),
    }
    angles = draw(st.lists(angle, min_size=1, max_size=5))
    if draw(st.booleans()):
        return ar.ParallelBeam(size, angles, cells, **common)
    distance = pixel * (size + 6) * draw(st.sampled_from([1, 4]))
    return ar.FanBeam(
        size, angles, cells, source_origin=distance, source_detector=1.7 * distance, **common
    )


# ASTRA steps along a ray in single precision, which is all of the difference from it.
@pytest.mark.parametrize(
    ("model", "tolerance"), [("line", 1e-10), ("joseph", 1e-4), ("strip", 1e-4)]
)
def test_parallel_matrices_match_air_tools_and_astra(reference, model, tolerance):
    A = ar.system_matrix(ar.ParallelBeam(16, reference["parallel/angles"][()], 22), model)
    np.testing.assert_allclose(A.toarray(), reference["parallel"][model], atol=tolerance, rtol=0)


def test_the_fan_matrix_matches_astra(reference):
    g = ar.FanBeam(angles=reference["fan/angles"][()], **reference["fan"].attrs)
    np.testing.assert_allclose(ar.system_matrix(g).toarray(), reference["fan/line"], atol=1e-4)


@given(geometries())
def test_exact_lengths_add_up_to_the_chord(g):
    cos, sin, offset = (values.ravel() for values in g.rays())
    half = g.size * g.pixel_size / 2
    with np.errstate(divide="ignore", invalid="ignore"):
        across = np.sort([(side - offset * cos) / -sin for side in (-half, half)], axis=0)
        up = np.sort([(side - offset * sin) / cos for side in (-half, half)], axis=0)
        chords = np.maximum(np.minimum(across[1], up[1]) - np.maximum(across[0], up[0]), 0)
    on_border = (abs(cos * sin) < 1e-9) & np.isclose(abs(offset), half)
    sums = ar.system_matrix(g).sum(axis=1)
    np.testing.assert_allclose(sums[~on_border], chords[~on_border], atol=1e-7)


def test_rays_along_an_edge_or_through_corners_count_once():
    A = ar.system_matrix(ar.ParallelBeam(4, [0, 90, 45], 1)).toarray().reshape(3, 4, 4)
    np.testing.assert_allclose(A[0], np.tile([0, 0.5, 0.5, 0], (4, 1)))
    np.testing.assert_allclose(A[1], A[0].T)
    np.testing.assert_allclose(A[2], 2**0.5 * np.eye(4))


@given(geometries(), st.sampled_from(MODELS))
def test_the_operator_is_the_matrix_and_the_matrix_is_canonical(g, model):
    A = ar.system_matrix(g, model, threads=2)
    operator = ar.radon_operator(g, model)
    rng = np.random.default_rng(0)
    x = rng.random(A.shape[1])
    y = rng.random(A.shape[0])
    np.testing.assert_allclose(operator @ x, A @ x, atol=1e-11)
    np.testing.assert_allclose(operator.T @ y, A.T @ y, atol=1e-11)
    assert (operator @ x) @ y == pytest.approx(x @ (operator.T @ y), rel=1e-12)
    assert (A.data > 0).all()
    assert all((np.diff(row) > 0).all() for row in np.split(A.indices, A.indptr[1:-1]))


@pytest.mark.parametrize("fan", [{}, {"source_origin": 30, "source_detector": 45}])
def test_a_strip_is_the_mean_of_many_lines(fan):
    kind = ar.FanBeam if fan else ar.ParallelBeam
    angles = [0, 20, 45, 110]
    strips = ar.system_matrix(kind(8, angles, 9, detector_spacing=1.6, **fan), "strip")
    lines = ar.system_matrix(kind(8, angles, 9 * 200, detector_spacing=1.6 / 200, **fan))
    means = lines.toarray().reshape(36, 200, 64).mean(axis=1)
    np.testing.assert_allclose(strips.toarray(), means, atol=0.012)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("fan", [{}, {"source_origin": 4, "source_detector": 4.5}])
def test_projections_approach_the_exact_integrals(model, fan):
    head = phantoms.make("shepp-logan")
    errors = []
    for size in (32, 64, 128, 256):
        kind = ar.FanBeam if fan else ar.ParallelBeam
        step = 2 / size
        g = kind(
            size, np.arange(7, 360, 31), size + 11, pixel_size=step, detector_spacing=step, **fan
        )
        errors.append(relative(ar.project(head.image(size), g, model), line_integrals(head, g)))
    assert (np.diff(np.log(errors)) < -0.4).all()
    assert errors[-1] < 0.02


def test_wide_offsets_give_the_same_matrix(monkeypatch):
    narrow = ar.system_matrix(beam(8, 5), dtype="float32")
    monkeypatch.setattr(matrix, "_INT32_LIMIT", 10)
    wide = ar.system_matrix(beam(8, 5), dtype="float32")
    assert (narrow.indptr.dtype, wide.indptr.dtype, wide.dtype) == (np.int32, np.int64, np.float32)
    b = np.ones(40)
    assert np.array_equal(ar.solve(wide, b).x, ar.solve(narrow, b).x)


def test_a_matrix_too_large_is_refused_with_its_size():
    with pytest.raises(ar.InputError, match=r"about \d.* TB.*matrix-free"):
        ar.system_matrix(beam(16384, 9000))


def test_a_volume_projects_slice_by_slice():
    volume = np.random.default_rng(0).random((3, 8, 8))
    g = beam(8, 5)
    expected = (ar.system_matrix(g, "joseph") @ volume[2].ravel()).reshape(5, 8)
    np.testing.assert_allclose(ar.project(volume, g)[:, 2], expected)
    with pytest.raises(ar.InputError, match="8 × 8"):
        ar.project(np.ones((7, 7)), g)


@given(st.integers(1, 30), st.integers(1, 40), st.floats(0, 1), st.integers(0, 99))
def test_transposing_by_bands_equals_dense_numpy(m, n, density, seed):
    rng = np.random.default_rng(seed)
    dense = rng.standard_normal((m, n)) * (rng.random((m, n)) < density * rng.random((m, 1)))
    with mock.patch.object(matrix, "_BAND", 3):
        found = matrix.transposed(csr_array(dense))
    assert found.has_canonical_format
    np.testing.assert_array_equal(found.toarray(), dense.T)
