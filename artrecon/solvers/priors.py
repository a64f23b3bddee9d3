"""Setting a problem's prior to work on its iterate."""

from artrecon.errors import InputError
from artrecon.priors.base import Effort
from artrecon.priors.canvas import Canvas
from artrecon.priors.lanes import Lanes
from artrecon.priors.table import prior_named
from artrecon.priors.tiles import Tiles, WholeVolume
from artrecon.solvers.problem import Problem


def prior_of(problem: Problem) -> Lanes | Tiles | WholeVolume | None:
    """Set up the prior that a problem's options name, if any; or a list of one for each lane."""
    options = problem.options
    weight = options.prior_weight
    system = problem.system
    if options.prior in (None, "none"):
        return None
    if len(system.image_shape) < 2:
        raise InputError(
            f"A prior needs a square image, and {system.shape[1]} unknowns are not one; use"
            " tikhonov instead."
        )
    if weight is None:
        raise InputError("This prior needs its weight; give prior_weight.")
    names = options.prior if isinstance(options.prior, list) else [options.prior]
    priors = [prior_named(name) for name in names]
    usual = Effort()
    effort = Effort(
        options.prior_passes or usual.passes, options.edge_interval or usual.edge_interval
    )
    image = system.image(problem.x)
    if len(system.image_shape) == 2:
        stack = system.stack if problem.x.ndim == 2 else None
        return Lanes(Canvas(problem.x, image, stack, system.threads), priors, weight, effort)
    if priors[0].is_compiled:
        return Tiles(image, priors[0], weight, system.threads, effort)
    return WholeVolume(image, priors[0], weight)
