"""Relaxation in the theory, studies, other systems, and reports that could mislead."""

import csv
from functools import reduce
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.sparse.linalg import aslinearoperator

import artrecon as ar
from tests.helpers import PLAIN, beam, limit_of, random_system, relative, report_in

pytestmark = [pytest.mark.usefixtures("one_core", "no_spare_sweeps"), pytest.mark.renders]

A, B, _ = random_system(0, 12, 6)


def dense_q(matrix, relaxation):
    steps = (np.eye(matrix.shape[1]) - relaxation * np.outer(a, a) / (a @ a) for a in matrix)
    return reduce(np.matmul, steps)


def radius(relaxation):
    return np.abs(np.linalg.eigvals(dense_q(A, relaxation))).max()


@given(st.integers(0, 999), st.floats(0.05, 1.95), st.sampled_from(PLAIN))
def test_relaxed_matrices_and_bounds(seed, relaxation, method):
    matrix, b, x0 = random_system(seed, 9, 6, rank=4)
    Q, R = (make(matrix, relaxation=relaxation) for make in (ar.tanabe_q, ar.tanabe_r))
    np.testing.assert_allclose(Q, dense_q(matrix, relaxation), atol=1e-12)
    np.testing.assert_allclose(Q + R @ matrix, np.eye(6), atol=1e-12)
    assert ar.convergence_report(
        matrix, b, method, x0=x0, relaxation=relaxation, sweeps=15
    ).bound_holds


def test_the_asymptotic_rate_is_that_of_the_relaxation():
    report = ar.convergence_report(A, B, "kt", relaxation=0.2, sweeps=60)
    assert report.constants.asymptotic_rate == pytest.approx(radius(0.2))
    assert report.rate.per_sweep == pytest.approx(radius(0.2), rel=0.01)
    assert "spectral_radius_q" not in ar.convergence_report(A, B, "kt", damping=0.3).constants


def test_the_best_relaxation():
    relaxation, rate = ar.best_relaxation(A)
    assert rate == pytest.approx(radius(relaxation))
    assert rate <= min(map(radius, np.arange(0.01, 2, 0.01))) + 1e-3


def test_rounded_data_leave_a_floor_and_not_a_stall():
    report = ar.convergence_report(A, B.round(6), "kt", relaxation=0.2, sweeps=300)
    assert report.classification.kind == "linear"
    assert report.rate.per_sweep == pytest.approx(radius(0.2), rel=0.02)
    assert "inconsistent, as by rounding" in report.notes[0]


def test_the_bound_holds_at_rounding_level_and_any_control_gets_100_sweeps():
    report = ar.convergence_report(A, B, control=lambda lines: lines.active)
    assert len(report.error) == 101
    assert (report.error <= report.bound).all()


def test_a_limit_that_did_not_converge_is_not_blamed_on_the_method(monkeypatch):
    monkeypatch.setattr("artrecon.studies.rates.is_small", lambda _: False)
    matrix = ar.system_matrix(beam(24, 20))
    b = np.random.default_rng(0).random(matrix.shape[0])
    report = ar.convergence_report(matrix, b, "acek", sweeps=30, budget=1e-9)
    assert "reference limit did not converge" in str(report.classification)


def test_the_theory_of_counts_is_of_the_same_run(cli):
    cli("reconstruct foam --size 16 --views 20 --noise poisson:1e3 -o out")
    page = Path("out/report.html").read_text()
    assert "rows are weighted" in page
    assert "stalled" not in page
    assert "e-" not in page.partition("per second")[2][:30]


def test_a_study_of_relaxation(cli):
    cli("compare foam --size 8 --consistent -m kt,rk,lsqr --vary relaxation=0.5,1,1.5 -o out")
    rows = report_in("out")["table"]
    assert [(row["method"], row["relaxation"]) for row in rows[::3]] == [
        ("kt", 0.5),
        ("kt", 1),
        ("kt", 1.5),
    ]
    assert rows[2]["error_to_limit"] > 0
    assert "EXCEEDED" not in Path("out/report.html").read_text()
    assert len(list(csv.DictReader(Path("out/sweeps.csv").read_text().splitlines()))) == 6 * 51
    assert "sweeps per digit</text>" in Path("out/convergence.svg").read_text()
    assert Path("out/convergence.pdf").read_bytes().startswith(b"%PDF")
    assert Path("out/comparison.tex").read_text().isascii()


def test_studies_in_python(tmp_path):
    vary = {"control": ["cyclic", "reshuffled"], "views": [6, 9], "noise": [0, 0.1]}
    found = ar.compare("foam", methods=["ack"], vary=vary, size=6, sweeps=8)
    assert [one.problem.system.shape[0] for _, one in found.points[:4]] == [36, 36, 54, 54]
    assert [one.reports[0].has_bound for _, one in found.points[2:4]] == [True, False]
    assert ar.write_report(found, tmp_path).exists()
    assert ar.write_report(ar.compare(A, B, ["kt", "rk"]), tmp_path).exists()
    with pytest.raises(ar.InputError, match="relaxation"):
        ar.compare(A, B, vary={"relaxaton": [1]})


def test_solutions_are_read_back(cli):
    np.savez("s.npz", A=A, b=B)
    cli("solve s.npz:A s.npz:b -m kt --sweeps 80 -o out")
    assert relative(ar.read_result("out/solution.h5").x, limit_of(A, B, np.zeros(6))) < 1e-9


def test_a_complex_system_takes_complex_steps():
    matrix = A + 1j * A[::-1, ::-1]
    x = np.zeros(6, complex)
    b = matrix @ (np.arange(6) - 2j)
    for row, value in zip(matrix, b, strict=True):
        x += 0.7 * (value - row @ x) / np.vdot(row, row) * row.conj()
    assert relative(ar.solve(matrix, b, "ck", sweeps=1, relaxation=0.7).x, x) < 1e-12
    assert relative(ar.solve(matrix, b, "rk", sweeps=200).x, np.arange(6) - 2j) < 1e-9
    with pytest.raises(ar.InputError, match="complex"):
        ar.solve(matrix, b, "grk")


def test_several_right_hand_sides():
    sides = np.random.default_rng(0).random((12, 3))
    assert relative(ar.solve(A, sides, "ekt", sweeps=200).x, np.linalg.pinv(A) @ sides) < 1e-9


def test_other_test_problems():
    g = ar.FanBeam(10, [10, 77], 3, source_origin=20, source_detector=30, detector_spacing=5)
    curved = ar.curved_fan_matrix(10, g.angles, 3, 20, 2 * np.degrees(np.arctan(5 / 30)))
    np.testing.assert_allclose(curved.toarray(), ar.system_matrix(g).toarray(), atol=1e-9)
    rays = ar.travel_time_matrix(10, [(-3, -2)], [(0, 2), (50, -2.2)])
    np.testing.assert_allclose(rays.sum(axis=1), [5, 8 * np.hypot(1, 0.2 / 53)])
    circles = ar.circular_means_matrix(10, [(0, 0), (5, 0)], [3.3])
    right = np.tile(np.arange(10) >= 5, 10)
    np.testing.assert_allclose(circles @ right, [3.3 * np.pi] * 2)


def test_rates_by_band_are_those_of_the_exact_q():
    g = beam(16, 24)
    probe = np.random.default_rng(0).normal(size=(16, 16))
    moved = np.linalg.matrix_power(ar.tanabe_q(ar.system_matrix(g, "joseph"), relaxation=0.5), 3)
    places = np.linspace(-1, 1, 16)
    waves = np.fft.fftfreq(16)
    window = np.sin(np.pi / 2 * np.clip(4 - 4 * np.hypot(places, places[:, None]), 0, 1)) ** 2
    images = probe, (moved @ probe.ravel()).reshape(16, 16)
    before, after = (np.fft.fft2(image * window) for image in images)
    frequency = np.hypot(waves, waves[:, None])
    bands = (frequency > 0.25) & (frequency <= 0.5), frequency <= 0.25
    expected = [np.linalg.norm(after[band]) / np.linalg.norm(before[band]) for band in bands]
    measured = ar.band_rates(g, "kt", relaxation=0.5, sweeps=3, probe=probe)
    np.testing.assert_allclose(measured.left[3], expected, rtol=1e-3)


def test_ring_correlation_finds_where_a_signal_ends():
    signal, *noises = np.random.default_rng(0).normal(size=(3, 128, 128))
    waves = np.fft.fftfreq(128)
    signal = np.fft.ifft2(np.fft.fft2(signal) * (np.hypot(waves, waves[:, None]) < 0.2)).real
    assert ar.ring_correlation(*(3 * signal + noises)).resolution == pytest.approx(5, rel=0.15)


@pytest.mark.parametrize("scan", ["grains --size 64", "foam-3d --size 16 --beam cone -m sart"])
def test_the_resolution_on_request(cli, scan):
    cli("reconstruct", scan, "--views 40 --noise gaussian:0.1 --resolution -o out")
    assert 2 <= report_in("out")["resolution"]["period"] < 16
    assert Path("out/resolution.png").exists()


@pytest.mark.parametrize("method", ["landweber", "sirt"])
def test_a_linear_operator_serves_the_methods_of_products(method):
    operator = aslinearoperator(np.abs(A))
    assert relative(ar.solve(operator, B, method).x, ar.solve(np.abs(A), B, method).x) < 1e-9
    with pytest.raises(ar.InputError, match="rows"):
        ar.solve(operator, B, "ck")


def test_an_error_that_rises_to_its_stall_level_is_not_diverging():
    A = np.array([[1, 0], [1, 0.1], [1, 0.3]])
    b = np.array([0, 1, 0])
    c = ar.convergence_report(A, b, "kt", x0=np.linalg.lstsq(A, b)[0] + 0.01, sweeps=20)
    assert 1.1 * c.error[10] < c.error[-1] < c.stall_level
    assert c.classification.kind == "stalled"
