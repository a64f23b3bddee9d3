"""The priors by name."""

from dataclasses import replace
from typing import Any

from artrecon.errors import InputError, unknown
from artrecon.kernels.simd.vectors import LANES
from artrecon.priors.base import Prior
from artrecon.priors.function import Denoiser
from artrecon.priors.quadratic import Quadratic
from artrecon.priors.texture import Texture
from artrecon.priors.variation import Variation

# Each with the overlap of its twin in 3-D: a quadratic step reaches further than a variation.
_FLAT = (
    (Variation("tv"), 2),
    (Variation("edge", direction=0.55, sharpness=5), 2),
    (Variation("directional", direction=0.85), 2),
    (Texture("texture", direction=0.85, texture=0.6), 2),
    (Quadratic("gradient", order=1), 4),
    (Quadratic("laplacian", order=2), 4),
)

PRIORS: dict[str, Prior] = {flat.name: flat for flat, _ in _FLAT} | {
    f"{flat.name}-3d": replace(flat, name=f"{flat.name}-3d", overlap=overlap)
    for flat, overlap in _FLAT
}
"""The priors that come with artrecon, by name."""

_NO_PRIOR = Denoiser(lambda image, weight: image)

_MOST_OVERLAP = LANES // 2 - 1
"""A slab is solved in one vector, and must keep some of its slices."""


def prior_named(name: Any) -> Prior:
    """Return the prior that an option stands for: a name, a function, a `Prior`, or none."""
    if isinstance(name, Prior):
        if name.overlap not in range(_MOST_OVERLAP + 1):
            raise InputError(
                f"A prior's overlap must be from 0 to {_MOST_OVERLAP} slices, not {name.overlap}."
            )
        return name
    if isinstance(name, type) and issubclass(name, Prior):
        raise InputError(f"Give an instance of the prior, as {name.__name__}(), not its class.")
    if callable(name):
        return Denoiser(name)
    if name in (None, "none"):
        return _NO_PRIOR
    if name not in PRIORS:
        raise unknown("prior", name, [*PRIORS, "none"])
    return PRIORS[name]
