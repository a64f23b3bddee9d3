"""``artrecon view``, on a server that each test starts on this machine."""

import http.client
import subprocess
import sys
from dataclasses import replace
from urllib.parse import urlsplit

import numpy as np
import pytest

import artrecon as ar
from artrecon.reports import serving
from tests.helpers import beam
from tests.reports.test_viewer import readout

IMAGE = np.random.default_rng(0).random((2, 6, 12, 12), np.float32)


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    small = ar.reconstruct(np.ones((4, 6, 12)), beam(12, 4), "ck", sweeps=1)
    folder = tmp_path_factory.mktemp("served")
    ar.write_result(replace(small, image=IMAGE), folder / "reconstruction.h5")
    (folder / "secret.txt").write_text("not for the browser")
    return folder


@pytest.fixture(scope="module")
def address(result):
    command = [sys.executable, "-m", "artrecon", "view", str(result)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            first = server.stdout.readline()
            assert "ssh -N -L" in server.stdout.readline()
            yield urlsplit(first.split()[-1])
        finally:
            server.terminate()


def ask(address, target, method="GET", **headers):
    connection = http.client.HTTPConnection(address.hostname, address.port, timeout=30)
    connection.request(method, target, headers=headers)
    answer = connection.getresponse()
    content = answer.read()
    connection.close()
    return answer.status, content


@pytest.mark.parametrize("axis", range(3))
def test_a_plane_has_the_files_values(address, axis):
    assert address.hostname == "127.0.0.1"
    status, content = ask(address, f"/plane?{address.query}&time=1&axis={axis}&index=4")
    assert status == 200
    np.testing.assert_array_equal(np.frombuffer(content, "<f4"), IMAGE[1].take(4, axis).ravel())


@pytest.mark.parametrize(
    ("target", "headers", "status"),
    [
        ("/", {}, 403),
        ("/?token=", {}, 403),
        ("/plane?token=%C3%A9&time=0&axis=0&index=0", {}, 403),
        ("/?{}", {"Host": "elsewhere.example"}, 403),
        ("/?{}", {"Host": "localhost.elsewhere.example:80"}, 403),
        ("/?{}", {"Host": "localhost:9000"}, 200),
        ("/secret.txt?{}", {}, 404),
        ("/../reconstruction.h5?{}", {}, 404),
        ("/plane?{}&time=0&axis=0&index=6", {}, 400),
        ("/plane?{}&time=0&axis=-1&index=0", {}, 400),
        ("/plane?{}", {}, 400),
        ("/?{}", {"method": "DELETE"}, 405),
    ],
)
def test_only_the_result_is_served_and_only_to_its_user(address, target, headers, status):
    assert ask(address, target.format(address.query), **headers)[0] == status


def test_columns_are_right_across_their_bands(result, monkeypatch):
    monkeypatch.setattr(serving, "_BAND_BYTES", 5 * 4 * 6 * 12)
    planes = serving.Planes(result / "reconstruction.h5", IMAGE.shape)
    for column in (0, 4, 5, 11, 3):
        np.testing.assert_array_equal(planes.read(0, 2, column), IMAGE[0, ..., column])


def test_the_served_viewer_moves_through_slices_and_frames(address, opened):
    page = opened(address.geturl())
    page.locator("[name=slice]").fill("1")
    page.locator("[name=time]").fill("0")
    for pane in page.locator(".pane").all():
        pane.and_(page.locator("[aria-busy=false]")).wait_for()
    assert readout(page) == ((1, 6, 6), pytest.approx(IMAGE[0, 1, 6, 6], abs=1e-5))


def test_what_is_no_result_is_refused(refused):
    assert "no result" in refused("view nowhere")
