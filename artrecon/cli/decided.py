"""The recipe and the calibration that ``--recipe`` or ``--config`` bring along."""

from typing import Any

import click
from click.core import ParameterSource

from artrecon.calibration.record import Calibration
from artrecon.cli.config import CONFIG_FILE, DECIDED
from artrecon.cli.framework import Flags
from artrecon.formats.records import Record
from artrecon.pipeline.files import read_recipe
from artrecon.tuning.recipe import Recipe

_FLAGS_WITH_DEFAULTS = ("method", "model", "dtype", "seed")


def _table(ctx: click.Context, kind: type[Record]) -> Any:
    name = kind.__name__.lower()
    table = ctx.meta.get(DECIDED, {}).get(name)
    return table and kind.from_dict(table, f"the {name} in {ctx.meta[CONFIG_FILE]}")


def calibration_from(ctx: click.Context) -> Calibration | None:
    """Return the calibration in the configuration file, if it has one."""
    return _table(ctx, Calibration) or None


def recipe_from(ctx: click.Context) -> Recipe | None:
    """Return the recipe that is named, or else the configuration file's, if it suits the method."""
    if ctx.params["recipe"] is not None:
        return read_recipe(ctx.params["recipe"])
    recipe = _table(ctx, Recipe) or None
    is_named = ctx.get_parameter_source("method") is not ParameterSource.DEFAULT
    return None if recipe and is_named and ctx.params["method"] != recipe.method else recipe


def flags_under(ctx: click.Context, recipe: Recipe | None) -> Flags:
    """Return the command's flags, with a recipe's values in the place of their defaults."""
    own = {
        name: value
        for name in _FLAGS_WITH_DEFAULTS
        if ctx.get_parameter_source(name) is ParameterSource.DEFAULT
        and (value := getattr(recipe, name, None)) is not None
    }
    return ctx.params | own
