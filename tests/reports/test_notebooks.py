"""What a notebook shows."""

import base64
import io
import re

import numpy as np
import pytest
from PIL import Image

import artrecon as ar
from tests.helpers import beam, random_system, scanned

pytestmark = [pytest.mark.usefixtures("one_core", "no_spare_sweeps"), pytest.mark.renders]

A, B, _ = random_system(0, 7, 4)


def scan():
    np.save("<b>&.npy", scanned("foam-3d", beam(16, 20), slices=6)[0])
    return ar.read_scan("<b>&.npy", angle_range=(0, 180))


@pytest.mark.parametrize(
    "make",
    [
        scan,
        lambda: ar.simulate("foam", beam(16, 20)),
        lambda: ar.prepare(scan()),
        lambda: ar.reconstruct(scan(), method="sart"),
        lambda: ar.solve(A, B),
        lambda: ar.convergence_report(A, B, "kt"),
        lambda: ar.compare(A, B, ["kt", "ck"]),
        lambda: ar.compare(A, B, ["kt"], vary={"relaxation": [0.5, 1]}),
    ],
)
def test_a_repr_is_one_line_and_a_display_has_a_picture(make, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    thing = make()
    assert re.fullmatch(f"<{type(thing).__name__}.{{10,120}}>", repr(thing))
    html = thing._repr_html_()
    picture = Image.open(io.BytesIO(base64.b64decode(re.search('base64,([^"]+)', html)[1])))
    assert picture.width > 300
    assert not re.search("<b>|<script|<style", html)


@pytest.mark.parametrize(
    "call",
    [
        lambda **how: ar.reconstruct(np.ones((4, 3, 4)), beam(4, 4), "ck", **how),
        lambda **how: ar.solve(A, np.column_stack([B, B]), **how),
        lambda **how: ar.compare(A, B, ["kt", "lsqr"], **how),
    ],
)
def test_progress_is_shown_only_on_request(call, capsys):
    call()
    assert capsys.readouterr().err == ""
    call(progress=True)
    assert capsys.readouterr().err.splitlines()[-1].startswith("100% done")
