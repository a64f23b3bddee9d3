"""The viewer, driven in a browser."""

import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scipy.ndimage import map_coordinates

import artrecon as ar
from artrecon.pipeline.overview import overview_of
from artrecon.pipeline.planning import make_plan
from tests.helpers import beam, image_in, on_a_desktop, relative

pytestmark = pytest.mark.usefixtures("one_core", "no_spare_sweeps")

UNIT = "</script><i>$m"
SCAN = ar.simulate("foam-3d", beam(24, 30, pixel_size=0.5, detector_spacing=0.5), slices=10)


@pytest.fixture
def page(cli, opened, tmp_path_factory):
    made = tmp_path_factory.getbasetemp() / "viewed"
    if not made.exists():
        ar.write_scan(replace(SCAN, about=SCAN.about | {"length_unit": UNIT}), "scan.h5")
        cli("reconstruct scan.h5 -m sart --sweeps 2 -o", made)
    shutil.copytree(made, "out")
    return opened("out/report.html")


def readout(page):
    """The voxel, and the result's value there."""
    *voxel, value = re.match(
        r"slice (\d+), row (\d+), column (\d+): (\S+) per ", page.inner_text(".readout")
    ).groups()
    return tuple(map(int, voxel)), float(value)


def grey_at(page, across, down):
    script = """(canvas, [x, y]) => {
        const copy = new OffscreenCanvas(1, 1).getContext("2d");
        copy.drawImage(canvas, -Math.floor(x * canvas.width), -Math.floor(y * canvas.height));
        return copy.getImageData(0, 0, 1, 1).data[0];
    }"""
    return page.locator("canvas").first.evaluate(script, [across, down])


def expected_grey(page, value):
    low, high = (
        float(text.split()[0]) for text in page.locator(".colours :not(.ramp)").all_inner_texts()
    )
    return pytest.approx(np.clip(255 * (value - low) / (high - low), 0, 255), abs=3)


@on_a_desktop
def test_sliders_and_the_window_show_the_files_values(page):
    image = image_in("out")
    page.locator("[name=slice]").fill("3")
    assert readout(page) == ((3, 12, 12), pytest.approx(image[3, 12, 12], abs=1e-3))
    assert grey_at(page, 6.5 / 24, 9.5 / 24) == expected_grey(page, image[3, 9, 6])
    before = page.inner_text(".colours")
    page.locator("[name=window]").fill("430")
    page.locator("[name=level]").fill("300")
    assert page.inner_text(".colours") != before
    assert grey_at(page, 6.5 / 24, 9.5 / 24) == expected_grey(page, image[3, 9, 6])
    assert page.inner_text(".colours").endswith(f"per {UNIT}")


def test_the_planes_are_linked_by_pointer_and_by_keys(page):
    front = page.locator("canvas").nth(1)
    box = front.bounding_box()
    spot = {"x": box["width"] * 5.5 / 24, "y": box["height"] * 2.5 / 10}
    (front.tap if page.viewport_size["width"] < 500 else front.click)(position=spot)
    assert readout(page) == ((2, 12, 5), pytest.approx(image_in("out")[2, 12, 5], abs=1e-3))
    for key in ("ArrowRight", "ArrowDown", "PageUp"):
        front.press(key)
    positions = [page.locator(f"[name={n}]").input_value() for n in ("slice", "row", "column")]
    assert positions == ["3", "11", "6"]


def test_zoom_and_pan_keep_the_scale_bar_true(page):
    canvas = page.locator("canvas").first
    bar = page.locator(".scale").first
    canvas.scroll_into_view_if_needed()
    box = canvas.bounding_box()
    for zoom in (1, 2):
        page.locator("[name=zoom]").fill(str(100 * (zoom - 1)))
        length = float(bar.inner_text().split()[0])
        assert bar.bounding_box()["width"] == pytest.approx(
            zoom * box["width"] * length / 12, abs=2
        )
    canvas.hover(position={"x": box["width"] * 0.52, "y": box["height"] * 0.52})
    page.mouse.down()
    canvas.hover(position={"x": box["width"] * 0.77, "y": box["height"] * 0.52})
    page.mouse.up()
    canvas.hover(position={"x": box["width"] * 0.52, "y": box["height"] * 0.52})
    assert readout(page)[0] == (5, 12, 9)


@pytest.mark.parametrize("name", ["truth", "FBP"])
@on_a_desktop
def test_the_wipe_shows_the_other_image_on_the_left(page, name):
    other = SCAN.truth.whole() if name == "truth" else ar.fbp(SCAN.frames.read(), SCAN.geometry)
    page.locator("[name=against]").select_option(label=name)
    for column in range(2, 22):
        value = (other if column < 12 else image_in("out"))[5, 7, column]
        assert grey_at(page, (column + 0.5) / 24, 7.5 / 24) == expected_grey(page, value)


def drag(page, canvas, start, end):
    """Drag between two places, given as shares across and down."""
    canvas.scroll_into_view_if_needed()
    box = canvas.bounding_box()
    for (x, y), button in ((start, page.mouse.down), (end, page.mouse.up)):
        page.mouse.move(box["x"] + x * box["width"], box["y"] + y * box["height"])
        button()


def measured(page, *names):
    text = page.inner_text(".measure")
    return [float(re.search(rf"{name} (-?[\d.e-]+)", text)[1]) for name in names]


def test_the_image_and_its_tools_need_no_scrolling(page):
    image = page.locator("canvas").first.bounding_box()
    assert image["y"] + image["height"] < 800
    assert page.viewport_size["width"] < 500 or page.locator(".histogram").bounding_box()["y"] < 400


@on_a_desktop
def test_the_wheel_moves_through_slices_and_with_ctrl_zooms(page):
    page.locator("canvas").first.hover(position={"x": 5, "y": 5})
    page.mouse.wheel(0, 100)
    page.locator(".readout", has_text="slice 6").wait_for()
    page.keyboard.down("Control")
    page.mouse.wheel(0, -100)
    page.locator("output", has_text="1.2×").wait_for()
    assert page.locator("[name=slice]").input_value() == "6"


def test_the_window_is_set_on_the_histogram(page):
    def ends():
        texts = page.locator(".colours :not(.ramp)").all_inner_texts()
        return [float(text.split()[0]) for text in texts]

    low, high = ends()
    histogram = page.locator(".histogram")
    drag(page, histogram, (0.2, 0.5), (1 / 3, 0.5))
    drag(page, histogram, (0.8, 0.5), (2 / 3, 0.5))
    # It spans the first window and a quarter more on each side.
    assert ends() == pytest.approx(np.interp([0.25, 0.75], [0, 1], [low, high]), abs=0.02)
    assert grey_at(page, 6.5 / 24, 9.5 / 24) == expected_grey(page, image_in("out")[5, 9, 6])


def test_a_line_and_a_box_measure_as_numpy_does(page):
    image = image_in("out")
    page.locator("[value=line]").check()
    drag(page, page.locator("canvas").first, (3.5 / 24, 4.5 / 24), (15.5 / 24, 9.5 / 24))
    profile = map_coordinates(image[5], np.linspace((4, 3), (9, 15), 14).T, order=1)
    assert measured(page, "length", "mean") == pytest.approx([6.5, profile.mean()], abs=1e-3)
    assert page.locator(".profile").is_visible()
    page.locator("[value=box]").check()
    drag(page, page.locator("canvas").nth(1), (17.5 / 24, 7.5 / 10), (5.5 / 24, 2.5 / 10))
    box = image[2:8, 12, 5:18]
    expected = [box.mean(), box.std(), box.size]
    assert measured(page, "mean", "deviation", " in") == pytest.approx(expected, abs=1e-3)


@on_a_desktop
def test_the_view_is_saved_as_it_is_shown(page):
    with page.expect_download() as saving:
        page.locator("[name=save]").click()
    assert saving.value.suggested_filename == "slice-5.png"
    saved = np.array(Image.open(saving.value.path()))
    row, column = (np.array([9.5, 6.5]) / 24 * saved.shape[:2]).astype(int)
    assert saved[row, column, 0] == expected_grey(page, image_in("out")[5, 9, 6])


@on_a_desktop
def test_a_blank_middle_slice_is_not_the_first_to_be_shown(tmp_path, opened):
    result = ar.reconstruct(SCAN.frames.read() * (np.arange(10) > 6)[:, None], SCAN.geometry, "fbp")
    ar.write_report(result, tmp_path)
    assert readout(opened(tmp_path / "report.html"))[0] == (8, 12, 12)


@on_a_desktop
def test_without_its_script_the_page_shows_its_pictures(page, opened):
    plain = opened("out/report.html", java_script_enabled=False)
    assert not plain.locator(".viewer").is_visible()
    assert plain.locator("img:visible").count() == plain.locator("figure").count() >= 3


@pytest.mark.parametrize("shape", [(150, 300, 300), (1, 2100, 2100)])
@on_a_desktop
def test_a_large_noisy_result_is_binned_and_says_so(tmp_path, opened, shape):
    small = ar.reconstruct(np.ones((4, shape[0], 4)), beam(4, 4), "ck", sweeps=1)
    image = np.random.default_rng(0).random(shape, np.float32)
    large = replace(small, image=image, geometry=beam(shape[1], 4))
    path = ar.write_report(large, tmp_path)
    assert Path(path).stat().st_size < 15e6
    page = opened(path)
    assert "binned" in page.inner_text(".help")
    *ends, value = re.findall(r"(\d+)–(\d+)|: (\S+)", page.inner_text(".readout"))
    block = image[(..., *(slice(int(first), int(last) + 1) for first, last, _ in ends))]
    assert float(value[2]) == pytest.approx(block.mean(), abs=1e-3)


def test_some_slices_of_a_cone_are_set_against_their_own_fdk():
    g = ar.ConeBeam(
        20, np.arange(30) * 12, 28, rows=30, slices=21, source_origin=60, source_detector=80
    )
    scan = ar.simulate("shepp-logan-3d", g)
    prepared = ar.prepare(scan, slices=slice(4, 12))
    result = ar.reconstruct(prepared, method="ck", sweeps=1)
    layers = overview_of(result, make_plan(prepared, ar.Options(), "f4")).layers
    assert relative(layers[2].values, ar.fbp(scan.frames.read(), g)[4:12]) < 1e-4
