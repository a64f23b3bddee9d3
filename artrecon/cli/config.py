"""Options in TOML files: reading ``--config``, and writing the file that repeats a run."""

import tomllib
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from artrecon.cli.framework import Flags
from artrecon.errors import InputError, unknown
from artrecon.formats.records import toml_of

CONFIG_FILE = "artrecon.config"
"""The key of the file's name in the context's ``meta``."""

DECIDED = "artrecon.decided"
"""That of its tables ``recipe`` and ``calibration``."""

WORDS = {"x0": "fbp", "support": "circle"}
"""Values of options that are never the name of a file."""

_FILES = ("input", "matrix", "rhs", "angles", "flats", "darks", "x0", "support", "lower", "upper")
_MAY_BE_FILES = (*_FILES, "control", "column_control", "truth", "correct", "recipe")
CORRECT_WORDS = {
    "auto",
    "none",
    "photons",
    "background",
    "beam",
    "zingers",
    "stripes",
    "center",
    "tilt",
    "shifts",
}
_RESOURCES = ("threads", "memory", "scheduler", "workers")
_NOT_REPEATED = ("output", "overwrite", "resume", "quiet", "recipe", *_RESOURCES)


def _key(parameter: click.Parameter) -> str:
    return parameter.opts[0].lstrip("-").lower()


def _anchored(name: str, value: Any, folder: Path) -> Any:
    """Return a file's name in full, if it is one in `folder`."""
    if isinstance(value, list | tuple):
        return [_anchored(name, one, folder) for one in value]
    named = name in _MAY_BE_FILES and isinstance(value, str) and value != WORDS.get(name)
    named = named and (name != "correct" or not set(value.split(",")) <= CORRECT_WORDS)
    return (
        str((folder / value).absolute()) if named and value and (folder / value).exists() else value
    )


def _as_typed(parameter: click.Parameter, value: Any) -> Any:
    """Turn a TOML value into text, so that it is checked as the command line is."""
    items = [str(item) for item in (value if isinstance(value, list) else [value])]
    return items if parameter.multiple or parameter.nargs != 1 else ",".join(items)


def load_config(ctx: click.Context, _: click.Parameter, name: str | None) -> None:
    """Make the options in a file the command's defaults. Files are looked for beside it first."""
    if name is None:
        return
    from artrecon.formats.text import decode

    path = Path(name)
    try:
        given = tomllib.loads(decode(path.read_bytes()).replace("\r\n", "\n").replace("\r", "\n"))
    except (OSError, ValueError) as error:
        raise InputError(f"--config {path} cannot be read as TOML: {error}.") from error
    if isinstance(given.get(str(ctx.command.name)), dict):
        given |= given.pop(str(ctx.command.name))
    known = {
        spelling.lstrip("-").lower(): parameter
        for parameter in ctx.command.params
        for spelling in parameter.opts
        if parameter.expose_value and len(spelling) > 2
    }
    tables = [name for name in ("recipe", "calibration") if isinstance(given.get(name), dict)]
    ctx.meta[DECIDED] = {table: given.pop(table) for table in tables}
    ctx.default_map = {}
    ctx.meta[CONFIG_FILE] = name
    for key, value in given.items():
        parameter = known.get(key.replace("_", "-"))
        if parameter is None or isinstance(value, dict):
            raise unknown(f"option in {path},", key, known)
        own = str(parameter.name)
        ctx.default_map[own] = _anchored(own, _as_typed(parameter, value), path.parent)


def repeating_config(ctx: click.Context, flags: Flags, chosen: Flags) -> str:
    """Return the TOML of the options that were given, with the tables of what was `chosen`."""
    table = {}
    for parameter in ctx.command.params:
        name = str(parameter.name)
        is_given = ctx.get_parameter_source(name) is not ParameterSource.DEFAULT
        if parameter.expose_value and is_given and name not in _NOT_REPEATED:
            table[_key(parameter)] = _anchored(name, flags[name], Path())
    usage = f"# artrecon {ctx.command.name} --config config.toml -o DIR\n"
    return usage + toml_of(table | chosen)
