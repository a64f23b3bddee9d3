"""Rays through volumes."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, strategies as st

import artrecon as ar
from artrecon.projection.choice import traced_system
from artrecon.projection.systems import System
from artrecon.projection.volumes import ConeSystem
from phantoms import Ellipsoids
from tests.helpers import NINE, relative

TURN = np.arange(0, 360, 12.0)
CONE = ar.ConeBeam(
    32, TURN, 44, rows=44, slices=32, source_origin=90, source_detector=130, detector_spacing=1.3
)
GEOMETRIES = {
    "cone": CONE,
    "offset helix": replace(CONE, center=19.3, center_row=24.1, rise=9, angles=TURN - 180),
    "rolled": replace(CONE, roll=11),
    "laminography": ar.Laminography(32, TURN, 44, rows=44, slices=32, tilt=55),
    "vectors": ar.VectorBeam(
        32, detectors=44, rows=44, slices=32, vectors=np.roll(CONE.poses, 1, -1).reshape(-1, 12)
    ),
}
BALL = Ellipsoids(np.array([[1, 0.45, 0.45, 0.3, -0.2, 0, 0.45, 0.25]]))
SMALL = ar.ConeBeam(
    8, np.arange(0, 360, 40), 20, rows=7, slices=6, source_origin=20, source_detector=30
)


def test_the_contracts_conventions():
    """Seen from -y, a point at +x and +z is to the right and on top."""
    g = replace(CONE, angles=[0, 90])
    volume = np.zeros(CONE.image_shape)
    volume[5, 11, 25] = 1
    x = 25 - 15.5
    y = 15.5 - 11
    z = 15.5 - 5
    for view, (across, ahead) in zip(ar.project(volume, g), ((x, y), (y, -x)), strict=True):
        zoom = 130 / (90 + ahead) / 1.3
        middle = (np.indices(view.shape) * view).sum(axis=(1, 2)) / view.sum()
        np.testing.assert_allclose(middle, [21.5 - z * zoom, 21.5 + across * zoom], atol=0.1)


@pytest.mark.parametrize("model", ["joseph", "line"])
@pytest.mark.parametrize("name", GEOMETRIES)
def test_a_ball_projects_to_its_chords(name, model):
    g = GEOMETRIES[name]
    points, ways = g.lines(np.arange(30)[:, None, None], np.arange(44)[:, None], np.arange(44))
    miss = np.cross(points - 16 * np.array([0.3, -0.2, 0.25]), ways)
    chords = 2 * np.sqrt(np.maximum(7.2**2 - (miss**2).sum(-1) / (ways**2).sum(-1), 0))
    scan = ar.simulate(BALL, g)
    np.testing.assert_allclose(scan.clean.whole(), chords, atol=1e-5)
    assert (
        relative(ar.project(scan.truth.whole(), g, model), chords)
        < {"joseph": 0.06, "line": 0.08}[model]
    )


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("name", GEOMETRIES)
def test_the_adjoint_is_matched(name, dtype):
    A = ar.radon_operator(GEOMETRIES[name], "joseph", dtype)
    rng = np.random.default_rng(0)
    x = rng.random(A.shape[1])
    y = rng.random(A.shape[0])
    assert (A @ x) @ y == pytest.approx(x @ (A.T @ y), rel=1e-6 if dtype == "f4" else 1e-12)


@given(st.integers(0, 10**6))
def test_exact_lengths_are_those_of_fine_steps(seed):
    way, point = np.random.default_rng(seed).uniform(-1, 1, (2, 3))
    pose = np.r_[way, point, np.cross(way, [1, 2, 3]), np.cross(way, [3, 1, 2])]
    g = ar.VectorBeam(5, detectors=1, rows=1, slices=5, vectors=[pose], parallel=True)
    places = point + np.arange(-8, 8, 1e-4)[:, None] * way / np.linalg.norm(way)
    lengths = np.histogramdd(places[:, ::-1] * [-1, -1, 1], 5, [(-2.5, 2.5)] * 3)[0] * 1e-4
    np.testing.assert_allclose(ar.system_matrix(g).toarray()[0], lengths.ravel(), atol=3e-4)


def test_the_middle_row_of_a_cone_is_the_fan():
    g = replace(CONE, rows=9, slices=7, center_row=4)
    volume = np.random.default_rng(0).random((7, 32, 32))
    for model in ("joseph", "line"):
        fan = ar.project(volume[3], g.middle_fan(), model)
        assert relative(ar.project(volume, g, model)[:, 4], fan) < 1e-6


@given(st.floats(2, 5), st.floats(0.7, 3), st.floats(-6, 6), st.integers(2, 35), st.integers(1, 2))
def test_columns_are_exact_kaczmarz_in_their_order(distance, spacing, rise, slices, threads):
    lengths = {"source_origin": 12 * distance, "source_detector": 30 * distance}
    g = ar.ConeBeam(
        12, TURN[::4], 65, rows=9, slices=slices, rise=rise, pixel_size=0.3 * spacing, **lengths
    )
    assert isinstance(traced_system(g, "joseph", "f4"), ConeSystem)
    A = ar.system_matrix(g, "joseph")
    b = A @ np.random.default_rng(0).random(A.shape[1])
    columns = sorted(range(65), key=lambda column: column // 8 % 2)
    order = np.arange(len(b)).reshape(g.data_shape)[:, :, columns].transpose(0, 2, 1).ravel()
    exact = ar.solve(A[order], b[order], "ck", sweeps=2, damping=1e-6).x
    result = ar.reconstruct(
        b.reshape(g.data_shape), g, "ck", sweeps=2, damping=1e-6, threads=threads
    )
    assert relative(result.image, exact) < 1e-4


@given(st.floats(0.4, 12), st.floats(-40, 40), st.integers(2, 50), st.integers(2, 30))
def test_columns_give_the_matrix_products_for_rows_any_way_apart(gap, rise, slices, rows):
    lengths = {"source_origin": 400, "source_detector": 600, "row_spacing": 1.5 * gap}
    g = ar.ConeBeam(6, TURN[::7], 8, rows=rows, slices=slices, rise=rise, **lengths)
    system = traced_system(g, "joseph", "f4")
    assert isinstance(system, ConeSystem)
    A = ar.system_matrix(g, "joseph")
    rng = np.random.default_rng(0)
    volume = rng.random(g.image_shape)
    readings = rng.random(A.shape[0])
    x = np.zeros(system.width, "f4")
    system.image(x)[:] = volume
    np.testing.assert_allclose(system.forward(x), A @ volume.ravel(), atol=2e-4)
    np.testing.assert_allclose(
        system.image(system.back(readings)).ravel(), A.T @ readings, atol=2e-4
    )


def stairs_for(volume, b, g):
    """The system that `auto` would sweep with, and the volume as it stores it."""
    system = traced_system(g, "joseph", "f4")
    x = system.embed(volume.ravel())
    b = b.astype("f4").ravel()
    return system.quicker_for(x, b, np.ones_like(b)), x


def test_stairs_grow_with_the_misfit():
    volume = ar.simulate(BALL, CONE).truth.whole()
    b = ar.project(volume, CONE)
    noise = b.std() * np.random.default_rng(0).standard_normal(b.shape)
    treads = [stairs_for(volume, b + level * noise, CONE)[0].tread for level in (0, 0.2, 1)]
    assert 1 == treads[0] < treads[1] < treads[2]


@given(st.integers(2, 8), st.floats(-8, 8))
def test_stairs_are_exact_for_a_volume_that_is_linear_in_height(tread, rise):
    """A stair lies at its steps' mean height, so a sweep leaves the solution where it is."""
    lengths = {"source_origin": 60, "source_detector": 90}
    g = ar.ConeBeam(24, TURN[::5] + 3, 9, rows=12, slices=40, rise=rise, **lengths)
    volume = np.broadcast_to(np.arange(1.0, 41)[:, None, None], g.image_shape)
    b = (ar.system_matrix(g, "joseph") @ volume.ravel()).astype("f4")
    system, x = stairs_for(volume, b, g)
    system.tread = tread
    order = np.arange(len(b)).reshape(g.data_shape).transpose(0, 2, 1).ravel()
    assert system.by_runs(order, x, b, 1 / system.norms, None)
    assert relative(system.image(x), volume) < 1e-4


def test_stairs_leave_a_noisy_image_as_good(monkeypatch):
    volume = ar.simulate(BALL, CONE).truth.whole()
    b = ar.project(volume, CONE)
    b += 0.1 * b.max() * np.random.default_rng(0).standard_normal(b.shape)
    how = {"recipe": ar.Recipe(prior="tv-3d", prior_weight=0.5, sweeps=8, lower=0)}
    rough = ar.reconstruct(b, CONE, **how).image
    np.testing.assert_array_equal(ar.reconstruct(b, CONE, threads=1, **how).image, rough)
    monkeypatch.setattr(ConeSystem, "quicker_for", System.quicker_for)
    exact = ar.reconstruct(b, CONE, **how).image
    assert 0 < relative(rough, exact) < 0.05
    assert relative(rough, volume) < 1.01 * relative(exact, volume)


@pytest.mark.parametrize("method", [*NINE, "sirt", "sart"])
def test_every_method_solves_a_volume(method):
    b = ar.project(np.random.default_rng(0).random(SMALL.image_shape), SMALL)
    image = ar.reconstruct(b, SMALL, method, sweeps=60).image
    assert relative(ar.project(image, SMALL), b) < 0.02


@pytest.mark.parametrize(
    "change",
    [{}, {"roll": 4}, {"angles": np.arange(0, 220, 2.0)}, {"center": 8, "center_row": 20}],
)
def test_fdk(change):
    scan = ar.simulate(BALL, replace(CONE, **{"angles": np.arange(0, 360, 3.0)} | change))
    volume = ar.fbp(scan.clean.whole(), scan.geometry)
    truth = scan.truth.whole()
    assert relative(volume, truth) < 0.22
    assert volume[10:14, 17:21, 18:22].mean() == pytest.approx(1, abs=0.03)


def test_impossible_geometry():
    with pytest.raises(ValueError, match="source would pass"):
        replace(CONE, source_origin=20)
    with pytest.raises(ValueError, match="detector misses"):
        ar.project(np.zeros(CONE.image_shape), replace(CONE, center_row=500))
    with pytest.raises(ValueError, match="source lies inside"):
        ar.system_matrix(replace(GEOMETRIES["vectors"], size=200, slices=200))
    with pytest.raises(ar.InputError, match="view, row, detector"):
        ar.reconstruct(np.zeros((30, 40, 44)), CONE)


def test_auto_blurs_readings_only_if_their_edges_are_sharper_than_voxels():
    g = ar.ConeBeam(
        32, np.arange(24) * 15, source_origin=96, source_detector=144, detector_spacing=1.5
    )
    rng = np.random.default_rng(3)
    balls = [[1, r, r, *rng.uniform(-0.5, 0.5, 2), 0, r, z] for r, z in ((0.3, 0.4), (0.35, -0.4))]
    exact = ar.simulate(Ellipsoids(np.array(balls)), g, "gaussian:0.01")
    data = exact.frames.source.whole()
    truth = exact.truth.whole()
    found = ar.reconstruct(data, g, truth=truth)
    assert found.psnr > ar.reconstruct(data, g, truth=truth, recipe=found.recipe, blur=0).psnr + 2
    assert ar.reconstruct(ar.project(truth, g), g).settings["blur"] is None
