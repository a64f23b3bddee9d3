"""The two stored values, and every way to repeat a run from them."""

import dataclasses
import json
import pickle
import shlex
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.ndimage import gaussian_filter

import artrecon as ar
from artrecon.calibration.record import FAULTS
from artrecon.pipeline.checkpoints import Checkpoints
from tests.helpers import beam, image_in, relative, report_in

pytestmark = pytest.mark.usefixtures("one_core", "no_spare_sweeps")

SHARES = st.floats(1e-300, 0.25)
COUNTS = st.integers(1, 10**6)
RECIPES = st.builds(
    ar.Recipe,
    sweeps=st.none() | COUNTS,
    x0=st.sampled_from([None, "fbp"]),
    relaxation=st.none() | SHARES | st.lists(SHARES, min_size=1).map(tuple),
    decay=st.none() | SHARES,
    momentum=st.none() | SHARES,
    lower=st.none() | st.floats(allow_nan=False),
    upper=st.none() | st.floats(allow_nan=False),
    support=st.sampled_from([None, "circle"]),
    prior=st.sampled_from(list(ar.PRIORS)),
    prior_weight=st.none() | st.floats(0, 1e300),
    prior_passes=st.none() | COUNTS,
    blur=st.none() | SHARES,
    stop=st.sampled_from([None, "settled", "holdout"]),
    seed=st.none() | COUNTS,
    model=st.sampled_from(["joseph", "line"]),
    dtype=st.sampled_from(["float32", "float64"]),
    slab=st.none() | COUNTS,
    needs=st.sampled_from([(), ("weights", "x0")]),
) | st.builds(
    ar.Recipe, st.just("ack"), steps=COUNTS, control=st.sampled_from(["golden", "reshuffled"])
)

NUMBERS = st.floats(allow_nan=False)
TEXT = st.text(st.characters(exclude_categories=["Cs"], exclude_characters="\r"))
CORRECTIONS = st.builds(
    ar.Correction,
    st.sampled_from(FAULTS),
    TEXT,
    NUMBERS,
    st.dictionaries(TEXT, st.booleans() | NUMBERS | st.lists(NUMBERS)),
)
CALIBRATIONS = st.builds(
    ar.Calibration,
    st.lists(CORRECTIONS, max_size=3).map(tuple),
    st.lists(st.sampled_from(FAULTS)).map(tuple),
    st.none() | TEXT,
    st.none() | NUMBERS,
    st.none() | NUMBERS,
    st.none() | TEXT,
    st.none() | COUNTS,
    st.none() | TEXT,
    st.sampled_from([(), ("top",)]),
)


@given(RECIPES | CALIBRATIONS)
def test_a_value_survives_json_toml_and_a_worker(value):
    kind = type(value)
    json.loads(value.to_json(), parse_constant=pytest.fail)
    copies = [
        kind.from_json(value.to_json()),
        kind.from_toml(value.to_toml()),
        pickle.loads(pickle.dumps(value)),
    ]
    assert copies == [value] * 3
    assert {hash(one) for one in copies} == {hash(value)}


def test_neither_value_can_be_changed():
    calibration = ar.Calibration().plus("beam", "", 1, levels=[1, 2])
    with pytest.raises(TypeError):
        calibration.corrections[0].estimate["levels"] = 0
    with pytest.raises(dataclasses.FrozenInstanceError):
        ar.Recipe().sweeps = 3


def test_a_recipe_has_every_option_that_makes_an_image():
    options = {one.name for one in dataclasses.fields(ar.Options)}
    stored = {one.name for one in dataclasses.fields(ar.Recipe)}
    assert options - stored == {"weights", "at_least", "callback", "snapshots"}


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("sweps = 3", "Did you mean 'sweeps'"),
        ('sweeps = "many"', "sweeps must be a whole number, not 'many'"),
        ("relaxation = [1, true]", "relaxation must be a number or a list"),
        ('{"version": 2}', "Upgrade artrecon"),
        ('prior = "egde"', "Did you mean 'edge'"),
        ("sweeps = ", "cannot be read as TOML"),
        ("", "holds no recipe"),
        ('needs = ["x0"]', "Give x0 again"),
    ],
)
def test_a_bad_recipe_gets_one_clear_message(refused, text, said):
    Path("recipe.toml").write_text(text)
    assert said in refused("reconstruct foam --size 8 --recipe recipe.toml -o out")
    assert not Path("out").exists()


def test_a_recipe_serves_another_scan_and_gives_way_to_keywords():
    first, other = (ar.simulate(name, beam(24, 20), "gaussian:0.03") for name in ("foam", "grains"))
    recipe = ar.reconstruct(first, method="sart", prior="tv", sweeps=4, model="line").recipe
    again = ar.reconstruct(other, recipe=recipe)
    assert (again.recipe, again.tuning.trials) == (recipe, [])
    assert ar.reconstruct(other, recipe=recipe, sweeps=2).sweeps == 2
    assert ar.reconstruct(other, recipe=recipe, prior="edge").tuning.trials
    with pytest.raises(ar.InputError, match="for the method sart, not ck"):
        ar.reconstruct(other, method="ck", recipe=recipe)


def killed_after_one_slab(cli, monkeypatch, *words):
    save = Checkpoints.save
    with monkeypatch.context() as patch:
        patch.setattr(Checkpoints, "save", lambda *a: open("/") if a[1].start else save(*a))  # noqa: PTH123, SIM115
        cli(*words, status=1)
    return Path("out/partial/manifest.json")


STACK = "shepp-logan-3d --size 24 --depth 24 --views 36 --noise gaussian:0.1"
CONE = "foam-3d --size 20 --views 24 --beam cone --source-origin 60 --source-detector 90"
BRANCHES = {
    "all rays at once": (f"{STACK} --size 32", "--prior-steps 3", lambda r: r.prior_steps),
    "a fan": (f"{STACK} --views 9 --source-origin 60 --source-detector 90", "", lambda r: r.decay),
    "sweeps until settled": (STACK, "--prior tv --prior-weight 0.05", lambda r: r.sweeps >= 20),
    "a cone in slabs": (
        f"{CONE} --depth 40 --noise gaussian:0.01",
        "--memory 10.3MB",
        lambda r: r.slab,
    ),
}


@pytest.fixture(scope="module")
def two_workers():
    from artrecon.pipeline.cluster import connected

    with connected(None, 2) as client:
        yield client.scheduler.address


@pytest.mark.parametrize("branch", BRANCHES)
def test_every_way_to_repeat_a_run_gives_its_image(cli, monkeypatch, two_workers, branch):
    scan, flags, is_taken = BRANCHES[branch]
    monkeypatch.setattr("artrecon.reports.commands.write_page", without_pictures)
    cli("simulate", scan, "-o scan.h5")
    line = f"reconstruct scan.h5 --no-theory --correct none {flags}"
    killed_after_one_slab(cli, monkeypatch, line, "-o out")
    said = cli(line, "-o whole").stderr
    whole = ar.read_result("whole")
    assert is_taken(whole.recipe), whole.recipe

    monkeypatch.setattr("artrecon.pipeline.tune.choose_settings", None)
    monkeypatch.setattr("artrecon.calibration.inspection._completed", None)
    cli(line, "-o out --resume")
    printed = shlex.split(said.partition("without the search: ")[2].splitlines()[0])
    cli(line, *printed, "-o printed")
    cli("reconstruct --config whole/config.toml -o workers --scheduler", two_workers)
    again = ar.reconstruct("scan.h5", recipe=whole.recipe, correct=whole.calibration)
    for image in (*map(image_in, ("out", "printed", "workers")), again.image):
        assert relative(image, whole.image) < 1e-6
    stored = tomllib.loads(Path("whole/config.toml").read_text())
    assert ar.Recipe.from_dict(stored["recipe"]) == ar.read_recipe("out") == whole.recipe
    assert ar.Calibration.from_dict(stored["calibration"]) == whole.calibration


def without_pictures(page, folder):
    (folder / "config.toml").write_text(page.texts["config.toml"])


def test_a_configs_calibration_is_not_taken_for_another_scan(cli):
    for name, center in (("a", 14), ("b", 17)):
        np.save(name, ar.simulate("foam", beam(32, 40, center=center)).frames.read()[:, 0])
    cli("reconstruct a.npy --angle-range 0 180 -m sart --no-theory -o a")
    assert "made anew" in cli("reconstruct b.npy --config a/config.toml -o b").stderr
    assert report_in("b")["calibration"]["center"] == pytest.approx(17, abs=0.3)


def as_released(path):
    """Rewrite a manifest as format 2's release wrote it: with only the choices that are scalars."""
    manifest = json.loads(path.read_text())
    recipe = manifest.pop("recipe")
    names = [
        "lower",
        "prior",
        "prior_weight",
        "sweeps",
        "relaxation",
        "decay",
        "momentum",
        "damping",
    ]
    manifest["chosen"] = {k: recipe[k] for k in names if np.isscalar(recipe.get(k))}
    manifest["corrections"] = manifest.pop("calibration").get("corrections", [])
    path.write_text(json.dumps(manifest | {"format_version": 1}))


def test_a_released_checkpoint_is_resumed_exactly_or_refused_untouched(cli, refused, monkeypatch):
    line = f"reconstruct {STACK} --correct none -o out"
    manifest = killed_after_one_slab(cli, monkeypatch, line)
    # That release could choose a relaxation for each sweep, and did not keep the list.
    stored = json.loads(manifest.read_text())
    stored["recipe"]["relaxation"] = [0.5, 0.2]
    manifest.write_text(json.dumps(stored))
    as_released(manifest)
    before = {path: path.read_bytes() for path in manifest.parent.iterdir()}
    assert "did not keep the relaxation" in refused(line, "--resume")
    assert {path: path.read_bytes() for path in manifest.parent.iterdir()} == before

    shutil.rmtree("out")
    line += " --sweeps 6 --prior edge"
    as_released(killed_after_one_slab(cli, monkeypatch, line))
    cli(line, "--resume")
    cli(line, "-o whole")
    assert np.array_equal(image_in("out"), image_in("whole"))


def test_a_filter_sees_whole_frames_whatever_the_slabs(tmp_path):
    g = beam(16, 12)
    scan = ar.simulate("foam-3d", g, slices=20)
    how = {"method": "sart", "sweeps": 2}

    def blurred(frame):
        return gaussian_filter(frame, 2)

    expected = ar.reconstruct(gaussian_filter(scan.frames.read(), (0, 2, 2)), g, **how).image
    written = ar.reconstruct_scan(scan, tmp_path, frame_filter=blurred, **how)
    assert relative(written.image[:], expected) < 1e-6
    assert relative(ar.reconstruct(scan, frame_filter=blurred, **how).image, expected) < 1e-6
    assert [path.name for path in tmp_path.iterdir()] == ["reconstruction.h5"]
    with pytest.raises(ar.InputError, match="Give frame_filter again"):
        ar.reconstruct(scan, recipe=written.recipe)
    with pytest.raises(ar.InputError, match="must return a frame"):
        ar.reconstruct(scan, frame_filter=np.sum, **how)


def test_a_calibration_may_hold_numpys_numbers():
    calibration = ar.Calibration(center_uncertainty=np.float64(0.25))
    assert ar.Calibration.from_json(calibration.to_json()).center_uncertainty == 0.25
