import functools
import gc
import io
import os
from pathlib import Path

import h5py
import pytest
from click.testing import CliRunner
from hypothesis import HealthCheck, settings
from matplotlib.figure import Figure

from artrecon.cli import main

settings.register_profile(
    "quick",
    max_examples=25,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")

DATA = Path(os.environ.get("ARTRECON_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))


def pytest_collection_finish():
    """Spare the garbage collector all that has been imported, as the command line does."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(scope="session")
def data():
    """Measured scans and other programs' answers, which are not part of the project."""
    if not DATA.is_dir():
        stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        stop(f"no test data at {DATA}; set ARTRECON_TEST_DATA to their folder")
    return DATA


@pytest.fixture(scope="session")
def reference(data):
    with h5py.File(data / "reference" / "small_systems.h5") as file:
        yield file


@pytest.fixture
def one_core(monkeypatch):
    """For long runs: beside other tests, a team of threads would mostly wait for a core."""
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0}, raising=False)


@pytest.fixture
def no_spare_sweeps(monkeypatch):
    """Have auto take only the sweeps that it needs, as it does on a large scan."""
    monkeypatch.setattr("artrecon.tuning.samples._SPARE_WORK", 1)


@functools.cache
def blank_picture(kind, save=Figure.savefig):
    file = io.BytesIO()
    save(Figure((1, 1)), file, format=kind)
    return file.getvalue()


@pytest.fixture(autouse=True)
def figures_are_rendered_only_where_reports_are_tested(request, monkeypatch):
    """Elsewhere a report's figures are built, and a blank is saved, which halves a small run."""
    if request.node.get_closest_marker("renders"):
        return
    render = Figure.savefig

    def save(figure, file, **how):
        if isinstance(file, io.BytesIO):
            return file.write(blank_picture(how.get("format", "png")))
        return render(figure, file, **how)

    monkeypatch.setattr(Figure, "savefig", save)


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Run a command in a fresh folder, and insist on its exit status."""
    monkeypatch.chdir(tmp_path)

    def run(*words, status=0):
        split = [part for word in words for part in (word.split() if type(word) is str else [word])]
        outcome = CliRunner().invoke(main, list(map(str, split)))
        assert outcome.exit_code == status, outcome.output
        return outcome

    return run


@pytest.fixture
def refused(cli):
    """Run a command that must end with one line of explanation, and return that."""

    def run(*words):
        lines = cli(*words, status=2).stderr.strip().splitlines()
        assert [line.startswith("Error: ") for line in lines].count(True) == 1
        assert lines[-1].startswith("Error: ")
        return lines[-1]

    return run
