"""The recipe and the calibration of results and checkpoints that hold neither."""

from dataclasses import fields
from pathlib import Path
from typing import Any

from artrecon.errors import InputError
from artrecon.geometry import Geometry
from artrecon.pipeline.plan import Plan
from artrecon.priors.table import prior_named
from artrecon.solvers.options import Options
from artrecon.tuning.effort import with_prior_effort
from artrecon.tuning.recipe import Recipe

_ARRAYS = ("array ", "function ")
"""How the settings of such a result begin the value of an option that they could not hold."""


def _as_it_was_solved(options: Options, geometry: Geometry) -> Options:
    """The effort of auto's prior was not kept, but followed from the sweeps."""
    return with_prior_effort(options, geometry) if options.method == "auto" else options


def recipe_of_settings(settings: dict[str, Any], geometry: Geometry) -> Recipe:
    """Return the recipe of a result from its ``settings``."""
    known = {one.name for one in fields(Options)} - {"callback", "snapshots"}
    own = {name: value for name, value in settings.items() if name in known and value is not None}
    needs = [
        name
        for name, value in own.items()
        if str(value).startswith(_ARRAYS) or (isinstance(value, list) and name != "relaxation")
    ]
    own = {name: value for name, value in own.items() if name not in needs}
    own |= {name: float(own[name]) for name in own.keys() & {"lower", "upper"}}
    own |= {"prior": prior_named(None)} if "prior" in needs else {}
    options = _as_it_was_solved(Options(**own), geometry)
    return Recipe.split(options, model=settings["model"], dtype=settings["dtype"], needs=needs)[0]


def plan_of_checkpoint(plan: Plan, chosen: dict[str, Any], folder: Path) -> Plan:
    """Return the plan with what a checkpoint lists as `chosen`, unless that list falls short."""
    options = plan.options.changed(chosen)
    if options.method == "auto" and options.relaxation is None:
        raise InputError(
            f"The run in {folder} cannot be resumed: the earlier artrecon that began it did not"
            " keep the relaxation of each sweep, so the finished slabs may not match new ones."
            " Pass --overwrite instead of --resume to start afresh."
        )
    return plan.with_options(_as_it_was_solved(options, plan.prepared.geometry))
