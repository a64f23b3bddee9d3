"""What is released must keep working: its names, arguments and flags, and the files it wrote.

``fixtures/surface.txt`` may gain lines but never lose one. To list today's:
``python -m tests.test_public_surface``.
"""

import ast
import dataclasses
import importlib
import inspect
import re
from pathlib import Path

import h5py
import numpy as np
import pytest

import artrecon as ar
import phantoms
from artrecon.calibration.settings import ScanSettings
from artrecon.cli import main
from artrecon.scans.overrides import Overrides
from tests.helpers import image_in, relative

FIXTURES = Path(__file__).parent / "fixtures"
BUILT_BY_USERS = (ar.ParallelBeam, ar.FanBeam, ar.Grid, ar.Options, Overrides, ScanSettings)


def arguments(name, function):
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        where = (
            place if argument.kind is argument.POSITIONAL_OR_KEYWORD else argument.kind.description
        )
        default = "" if argument.default is argument.empty else f" = {argument.default!r}"
        yield f"{name}({where}: {argument.name}{default})"


def surface():
    named = {f"{p.__name__}.{name}": getattr(p, name) for p in (ar, phantoms) for name in p.__all__}
    for name, item in (
        named | {"read_scan hints": Overrides, "prepare corrections": ScanSettings}
    ).items():
        yield name
        if inspect.isfunction(item) or item in BUILT_BY_USERS:
            yield from arguments(name, item)
        if dataclasses.is_dataclass(item):
            members = {field.name for field in dataclasses.fields(item)} | set(dir(item))
            yield from (f"{name}.{member}" for member in sorted(members) if member[0] != "_")
        if inspect.isclass(item):
            for member, method in inspect.getmembers(item, inspect.isroutine):
                if member[0] != "_" and hasattr(inspect.unwrap(method), "__code__"):
                    yield from arguments(f"{name}.{member}", method)
    yield from (f"method {name}" for name in ar.METHODS)
    yield from (f"phantom {name}" for name in phantoms.CATALOGUE)
    for name, command in main.commands.items():
        yield f"artrecon {name}"
        for parameter in command.params:
            yield from (
                f"artrecon {name} {flag}" for flag in parameter.opts + parameter.secondary_opts
            )


def test_the_public_surface_is_the_pinned_one():
    pinned = set((FIXTURES / "surface.txt").read_text().splitlines())
    now = set(surface())
    # An argument that gains a default still serves every call that it did.
    required = {re.sub(r" = .*\)$", ")", line) for line in now}
    assert pinned - now - required == set(), "released, so these must keep working"
    assert now - pinned == set(), "add these to fixtures/surface.txt"


def test_every_released_module_still_gives_its_names():
    for line in (FIXTURES / "modules.txt").read_text().splitlines():
        path, *names = line.split()
        module = importlib.import_module(path)
        assert [name for name in names if not hasattr(module, name)] == [], path

    assert importlib.import_module("artrecon.solvers.solve").solve is ar.solve
    assert not hasattr(importlib.import_module("artrecon.solvers.solve"), "nothing")


def test_no_line_packs_unrelated_assignments():
    def names(node):
        return {ast.unparse(one) for one in ast.walk(node) if isinstance(one, ast.expr)}

    packed = [
        f"{path}:{node.lineno}"
        for path in Path(ar.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Assign)
        and isinstance(node.targets[0], ast.Tuple)
        and isinstance(node.value, ast.Tuple)
        and not any(isinstance(one, ast.Starred) for one in ast.walk(node))
        and not names(node.targets[0]) & names(node.value)  # a swap needs one line
    ]
    assert packed == []


@pytest.mark.parametrize("version", [1, 2])
def test_an_earlier_results_recipe_gives_its_image(version):
    result = ar.read_result(FIXTURES / f"result_v{version}.h5")
    again = ar.reconstruct(FIXTURES / f"scan_v{version}.h5", recipe=result.recipe)
    assert (again.method, again.sweeps) == (result.method, result.sweeps)
    assert relative(again.image, result.image) < 1e-5


def test_a_version_1_scan_opens_whole():
    scan = ar.read_scan(FIXTURES / "scan_v1.h5")
    lengths = {
        "pixel_size": 0.5,
        "detector_spacing": 0.75,
        "source_origin": 20,
        "source_detector": 30,
    }
    assert scan.geometry == ar.FanBeam(8, np.arange(12) * 30, 10, center=4.25, **lengths)
    assert scan.about == {"phantom": "foam-3d", "noise": "poisson:10000", "seed": 7}
    with h5py.File(FIXTURES / "scan_v1.h5") as file:
        assert relative(scan.frames.read(), file["sinogram"]) < 1e-7
        assert np.array_equal(scan.counts.read(), file["counts"])
        assert np.array_equal(scan.truth.whole(), file["truth"])
        assert np.array_equal(scan.clean.whole(), file["clean"])


def test_a_version_1_result_opens_whole_and_is_what_we_still_compute(cli):
    result = ar.read_result(FIXTURES / "result_v1.h5")
    assert (result.method, result.sweeps, result.stop_reason) == ("ck", 3, "sweeps")
    assert result.geometry == ar.read_scan(FIXTURES / "scan_v1.h5").geometry
    assert (result.settings["damping"], list(result.snapshots), len(result.history.error)) == (
        0.1,
        [1],
        4,
    )
    assert ar.write_report(result, "again").exists()
    cli("reconstruct", FIXTURES / "scan_v1.h5", "-m ck --sweeps 3 --damping 0.1 -o out")
    assert relative(image_in("out"), result.image) < 1e-5


@pytest.mark.parametrize(
    ("name", "read"), [("scan_v1.h5", ar.read_scan), ("result_v1.h5", ar.read_result)]
)
def test_a_newer_file_asks_for_an_upgrade(tmp_path, name, read):
    (tmp_path / name).write_bytes((FIXTURES / name).read_bytes())
    with h5py.File(tmp_path / name, "a") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(ar.InputError, match=r"format_version 99.*Upgrade"):
        read(tmp_path / name)


if __name__ == "__main__":
    print("\n".join(surface()))
