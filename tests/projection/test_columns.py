"""Columns that are traced, against those of the stored matrix."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import artrecon as ar
from artrecon.projection.choice import traced_system
from artrecon.projection.traced import TracedSystem
from tests.helpers import relative

ANGLES = np.arange(0, 360, 15)
CUT_OFF = ar.ParallelBeam(33, ANGLES, 21, center=8.2, detector_spacing=1.2)
FAN = ar.FanBeam(24, ANGLES, 31, source_origin=30, source_detector=70, center=12.2)


@settings(max_examples=25)
@given(
    model=st.sampled_from(["joseph", "line", "strip"]),
    spacing=st.sampled_from([0.4, 1.0, 1.7, 3.0]),
    center=st.floats(-2, 14),
    source=st.sampled_from([None, 9, 40]),
)
def test_traced_columns_are_those_of_the_matrix(model, spacing, center, source):
    rays = {"center": center, "detector_spacing": spacing}
    if source is None:
        g = ar.ParallelBeam(9, ANGLES[::3], 13, **rays)
    else:
        g = ar.FanBeam(9, ANGLES[::3], 13, source_origin=source, source_detector=60, **rays)
    columns = traced_system(g, model, "f8").columns
    dense = np.array([columns.extract(columns.back(unit)) for unit in np.eye(81)]).T
    assert np.allclose(dense, ar.system_matrix(g, model, "f8").toarray(), atol=1e-6)


@pytest.mark.parametrize("method", ["ekt", "rek", "acek"])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("g", [CUT_OFF, FAN], ids=["parallel", "fan"])
def test_extended_methods_store_nothing_and_equal_the_stored(g, weighted, method, monkeypatch):
    b, weights = np.random.default_rng(0).random((2, *g.data_shape))
    options = {"sweeps": 2, "damping": 0.01, "weights": weights.ravel() if weighted else None}
    expected = ar.solve(ar.system_matrix(g, "joseph", "f8"), b.ravel(), method, **options).x
    monkeypatch.setattr(TracedSystem, "stored", None)
    assert relative(ar.reconstruct(b, g, method, **options).image, expected) < 2e-5


@pytest.mark.parametrize("control", ["cyclic", "reverse", "reshuffled"])
def test_blocks_of_pixels_take_the_steps_of_dense_numpy(control):
    g = ar.ParallelBeam(19, np.arange(0, 60, 7), 11, center=2.5)
    b = np.random.default_rng(0).random(g.shape[0]).astype("f4")
    dense = ar.system_matrix(g, "joseph", "f8").toarray()
    y = b.astype(float)
    order = np.flatnonzero(dense.any(axis=0))
    order = {"cyclic": order, "reverse": order[::-1]}.get(
        control, np.random.default_rng(1).permutation(order)
    )
    for column in dense.T[order]:
        y -= column @ y / (column @ column) * column
    operator = ar.radon_operator(g, "joseph", "f4")
    assert relative(ar.solve(operator, b, "ekt", sweeps=1, column_control=order).y, y) < 2e-5
