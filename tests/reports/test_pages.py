import re
from pathlib import Path

import numpy as np
import pytest

import artrecon as ar
from tests.helpers import beam, image_in, on_a_desktop, random_system, report_in, scanned

pytestmark = [pytest.mark.usefixtures("one_core", "no_spare_sweeps"), pytest.mark.renders]

HOSTILE = "<img src=x onerror=alert(1)>$\\frac{&amp;$ \"é'.npy"


@pytest.mark.parametrize("command", ["reconstruct", "compare", "solve"])
@on_a_desktop
def test_a_page_loads_offline_without_errors_and_keeps_names_as_text(cli, opened, command):
    np.save(HOSTILE, scanned("foam", beam(12, 16))[0])
    np.savetxt("b.txt", np.arange(16))
    rest = {
        "reconstruct": "-m ck --angle-range 0 180",
        "compare": "-m kt,rek --angle-range 0 180",
        "solve": "b.txt -m ack",
    }
    cli(command, Path(HOSTILE), rest[command], "--sweeps 9 -o out")
    page = opened("out/report.html")
    assert HOSTILE in page.inner_text("h1")
    assert page.evaluate(
        "document.images.length && [...document.images].every(i => i.naturalWidth > 300)"
    )
    assert "Next:" in page.inner_text(".summary:not(.warnings)")


@on_a_desktop
def test_a_table_sorts_by_value_and_a_curve_switches_off(cli, opened):
    cli("compare foam --size 6 --views 12 --consistent -m kt,mrk,rk,fbp --sweeps 30 -o out")
    page = opened("out/report.html")
    rows = report_in("out")["table"][:3]
    table = page.locator("table").first
    for heading, key in (
        ("measured rate", "measured_rate"),
        ("sweeps per digit", "sweeps_per_digit"),
    ):
        rising = [row["method"] for row in sorted(rows, key=lambda row: row[key])]
        for expected in (rising, rising[::-1]):
            table.get_by_role("button", name=re.compile(f"^{heading}")).press("Enter")
            assert table.locator("tbody th").all_inner_texts() == [*expected, "fbp"]
    figure = page.locator("figure", has_text="Every method")
    before = figure.locator("[id^=curve-]:visible").count()
    figure.get_by_label("mrk").uncheck()
    assert figure.locator("[id^=curve-]:visible").count() == before - 4


@on_a_desktop
def test_a_reconstruction_opens_with_warnings_then_the_image(cli, opened):
    np.save("scan.npy", scanned("shepp-logan", beam(48, 60), "gaussian:0.01")[0])
    cli("reconstruct scan.npy --angle-range 0 90 -o out")
    page = opened("out/report.html")
    assert page.locator("h1 + *").get_attribute("role") == "alert"
    order = ["Image", "What was read", "What was corrected", "What was chosen", "Convergence"]
    assert page.locator("nav a").all_inner_texts()[:5] == order
    weight = report_in("out")["settings"]["prior_weight"]
    assert f"The image has the weight {weight:.3g}, or" in page.inner_text("#part-4")
    page.get_by_role("link", name="Settings").click()
    assert page.locator("details table").is_visible()


@on_a_desktop
def test_the_index_lists_every_scan_and_a_bad_one_stops_no_other(cli, opened):
    sinogram = scanned("foam", beam(12, 16))[0]
    for name in (HOSTILE, "a/scan.npy", "b/scan.npy"):
        Path(name).parent.mkdir(exist_ok=True)
        np.save(name, sinogram * len(name))
    Path("#bad?.npy").write_text("<b>no array")
    names = Path(HOSTILE), "a/scan.npy #bad?.npy b/scan.npy"
    printed = cli("reconstruct", *names, "-m ck --angle-range 0 180 -o out -q", status=2).stderr
    assert "Error: #bad?.npy: " in printed
    assert "1 failed" in printed
    cli("reconstruct --config out/b-scan/config.toml -o again")
    assert np.array_equal(image_in("out/b-scan"), image_in("again"))
    page = opened("out/index.html")
    assert page.locator("tbody th").all_inner_texts() == [HOSTILE, *names[1].split()]
    assert page.locator("tbody img").count() == 3
    page.get_by_role("link").first.click()
    assert HOSTILE in page.inner_text("h1")


def test_formulas_and_markup_stay_text_in_csv_and_latex(tmp_path):
    def control(lines):
        return lines.active

    control.__name__ = "=SUM(A1) \\input{x} 5% $a_b$"
    A, b, _ = random_system(0, 6, 3)
    ar.write_report(ar.compare(A, b, ["kt"], vary={"control": [control]}, sweeps=5), tmp_path)
    for name in ("comparison.csv", "sweeps.csv"):
        assert ",'=SUM(A1) " in (tmp_path / name).read_text()
    expected = r"=SUM(A1) \textbackslash{}input\{x\} 5\% \$a\_b\$"
    assert expected in (tmp_path / "comparison.tex").read_text()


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
    A = np.array([[1, 0], [1, 0.2], [1, -0.1]])
    b = np.array([1, 2, 0])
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
