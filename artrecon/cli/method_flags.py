"""From flags to a method's options."""

from collections.abc import Callable, Iterable
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any

import click

from artrecon.cli.config import CONFIG_FILE, WORDS, repeating_config
from artrecon.cli.framework import Flags
from artrecon.cli.scan_flags import numbers
from artrecon.errors import InputError, unknown
from artrecon.formats.containers import try_archive
from artrecon.formats.generic import the_only_array
from artrecon.formats.levels import check_levels
from artrecon.formats.matrices import read_vector
from artrecon.formats.native import check_version
from artrecon.formats.sources import Source, in_memory
from artrecon.formats.text import read_numbers
from artrecon.pipeline.files import RESULT, formats_named
from artrecon.reports.commands import ReportSettings
from artrecon.solvers.controls import CONTROLS
from artrecon.solvers.options import Options
from artrecon.tuning.recipe import Recipe
from phantoms.files import read_image

_ARRAYS = {"x0": "--start", "lower": "--lower", "upper": "--upper", "support": "--support"}


def image_source(path: Path) -> Source:
    """Open an earlier result, or any file with one image or volume."""
    path = path / RESULT if (path / RESULT).exists() else path
    archive = try_archive(path)
    if archive is None:
        return in_memory(read_image(path), str(path), files=(path,))
    check_version(path, archive.attributes.get("", {}))
    return archive.get("image", "truth") or archive[the_only_array(archive)]


def _array(name: str, text: str, read: Callable[[str, str], Any]) -> Any:
    if text == WORDS.get(name):
        return text
    try:
        return float(text)
    except ValueError:
        if not (Path(text).exists() or Path(text.rpartition(":")[0] or text).is_file()):
            other = WORDS.get(name, "a number")
            raise InputError(
                f"{_ARRAYS[name]} takes {other} or a file, and there is no file {text}."
            ) from None
    return read(name, text)


def _control(text: str) -> Any:
    if text in CONTROLS:
        return text
    if not Path(text).is_file():
        raise unknown("control or file", text, CONTROLS)
    archive = try_archive(Path(text))
    if archive is None:
        return read_numbers(Path(text)).values
    if len(archive.arrays) != 1:
        raise InputError(f"{text} must hold one list of indices.")
    return next(iter(archive.arrays.values())).whole()


def options_from(
    flags: Flags, unknowns: int | None = None, recipe: Recipe | None = None
) -> Options:
    """Build the options. Files are read as images, or as vectors if there are `unknowns`."""

    def read(name: str, text: str) -> Any:
        if unknowns is not None:
            return read_vector(text, unknowns, ("x", name))
        source = image_source(Path(text))
        return source if name == "x0" else source.whole().squeeze()

    given = {f.name: flags[f.name] for f in fields(Options) if flags.get(f.name) is not None}
    for name in given.keys() & _ARRAYS.keys():
        given[name] = _array(name, given[name], read)
    for name in given.keys() & {"control", "column_control"}:
        given[name] = _control(given[name])
    if schedule := numbers("--relaxation", given.get("relaxation")):
        given["relaxation"] = schedule if len(schedule) > 1 else schedule[0]
    given["snapshots"] = numbers("--snapshots", given.get("snapshots"), int)
    if recipe is None:
        return Options(**given)
    recipe.require(given)
    return recipe.options(given)


def report_settings(ctx: click.Context, inputs: Iterable[Path] = (), **own: Any) -> ReportSettings:
    """Read the flags for a command's output, which may replace no file that a flag names."""
    flags = ctx.params | own
    texts = [flags.get(name) for name in (*_ARRAYS, "control", "column_control", "truth")]
    named = [Path(text) for text in (*texts, ctx.meta.get(CONFIG_FILE)) if text]
    given = {f.name: flags[f.name] for f in fields(ReportSettings) if f.name in flags}
    if flags.get("format") is not None or flags.get("tiff"):
        words = [flags["format"]] * (flags["format"] is not None) + ["tiff"] * flags["tiff"]
        given["formats"] = tuple(formats_named(",".join(words)))
    check_levels(flags.get("bits"), flags.get("window"))
    if flags.get("bits") and not given.get("formats"):
        raise InputError("--bits applies to the formats for other programs; give --format too.")
    inputs = [*inputs, *filter(Path.is_file, named)]
    return ReportSettings(flags["output"], partial(repeating_config, ctx, flags), inputs, **given)
