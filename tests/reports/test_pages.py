import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import artrecon as ar
from tests.helpers import beam, random_system, report_in, scanned

HOSTILE = "<img src=x onerror=alert(1)>$\\frac{&amp;$ \"é'.npy"


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    path = (
        os.environ.get("ARTRECON_BROWSER")
        or shutil.which("chromium")
        or shutil.which("google-chrome")
    )
    if path is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("no Chromium on the PATH")
    quiet = [
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--disable-quic",
    ]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=quiet)


@pytest.mark.parametrize("command", ["reconstruct", "compare", "solve"])
def test_a_page_loads_offline_without_errors_and_keeps_names_as_text(cli, browser, command):
    np.save(HOSTILE, scanned("foam", beam(12, 16))[0])
    np.savetxt("b.txt", np.arange(16))
    rest = {
        "reconstruct": "-m ck --angle-range 0 180",
        "compare": "-m kt,rek --angle-range 0 180",
        "solve": "b.txt -m ack",
    }
    cli(command, Path(HOSTILE), rest[command], "--sweeps 9 -o out")
    address, events = Path("out/report.html").absolute().as_uri(), []
    for width in (1280, 360):
        page = browser.new_page(viewport={"width": width, "height": 800})
        for event in ("console", "pageerror", "dialog", "requestfailed"):
            page.on(event, lambda happening: events.append(happening))
        page.on("request", lambda request: request.url == address or events.append(request))
        page.goto(address)
        assert HOSTILE in page.inner_text("h1")
        assert page.evaluate(
            "document.images.length && [...document.images].every(i => i.naturalWidth > 300)"
        )
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert "Next:" in page.inner_text(".summary")
    assert events == []


def test_the_report_says_when_the_image_was_best(tmp_path):
    g = beam(32, 40)
    sinogram, truth = scanned("blobs", g, "gaussian:0.1")
    result = ar.reconstruct(sinogram, g, "sirt", sweeps=80, history=True, truth=truth)
    best = int(result.history.error.argmin())
    assert 3 < best < 60
    assert f"nearest the truth at sweep {best}," in ar.write_report(result, tmp_path).read_text()
    assert report_in(tmp_path)["best_sweep"] == best
    with pytest.raises(ar.InputError, match="overwrite"):
        ar.write_report(result, tmp_path, overwrite=False)


def test_the_moves_give_the_asymptotic_rate_without_the_limit(tmp_path):
    A, b = np.array([[1, 0], [1, 0.2], [1, -0.1]]), np.array([1, 2, 0])
    ar.write_report(ar.solve(A, b, "kt", sweeps=60), tmp_path)
    radius = abs(np.linalg.eigvals(ar.tanabe_q(A))).max()
    assert report_in(tmp_path)["rate"]["per_sweep"] == pytest.approx(radius, rel=1e-6)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "make",
    [
        lambda: ar.reconstruct(np.zeros((4, 4)), beam(4, 4), history=True, truth=0),
        lambda: ar.reconstruct(np.ones((4, 5, 4)), beam(4, 4), "ck"),
        lambda: ar.reconstruct(np.ones((4, 4)), beam(4, 4), "ck", sweeps=0, history=True),
        lambda: ar.solve([[2.0]], [1]),
        lambda: ar.convergence_report([[2.0]], [1], "mrek", sweeps=3),
        lambda: ar.convergence_report(np.eye(3), np.zeros(3), "acek", sweeps=1),
        lambda: ar.convergence_report(np.eye(3), np.ones(3), "ekt", sweeps=0),
        lambda: ar.convergence_report(*random_system(0, 7, 4)[:2], "ekt", steps=10),
        lambda: ar.convergence_report(*random_system(0, 7, 4, noise=1)[:2], "rk"),
    ],
)
def test_degenerate_runs_still_give_a_report(tmp_path, make):
    outcome = make()
    assert not {"nan", "inf", "None"} & set(ar.write_report(outcome, tmp_path).read_text().split())
    assert report_in(tmp_path)["method"] == outcome.method
