"""The named priors."""

from typing import Any, NamedTuple

from artrecon.errors import unknown


class Penalty(NamedTuple):
    """A penalty: ``½ ⟨x, (−Δ)^order x⟩`` if `order` is set, or else a total variation.

    Attributes
    ----------
    direction : float
        How much of the penalty is lifted across the image's own edges, but not along them.
    sharpness : float
        How fast it falls with the steepness of an edge, so that edges keep their contrast.
    texture : float
        The share of the weight that is taken from the variation, for shrinking cosine blocks.
    is_3d : bool
        Whether it joins neighbouring slices.
    """

    order: int = 0
    direction: float = 0.0
    sharpness: float = 0.0
    texture: float = 0.0
    is_3d: bool = False

    @property
    def weight_scale(self) -> float:
        """About how much more weight it takes than plain total variation, to smooth as much."""
        return (1 + self.direction) * (1 + self.sharpness / 10) * (1 - self.texture / 2)

    @property
    def overlap(self) -> int:
        """The slices on each side of a slab that are solved with it, and then dropped."""
        return (4 if self.order else 2) * self.is_3d


_FLAT = {
    "tv": Penalty(),
    "edge": Penalty(direction=0.55, sharpness=5),
    "directional": Penalty(direction=0.85),
    "texture": Penalty(direction=0.85, texture=0.6),
    "gradient": Penalty(order=1),
    "laplacian": Penalty(order=2),
}
PRIORS = _FLAT | {f"{name}-3d": kind._replace(is_3d=True) for name, kind in _FLAT.items()}


def penalty_named(name: Any) -> Penalty:
    """Look a prior up, suggesting the nearest name. A function is weighted as a variation is."""
    if callable(name) or name in (None, "none"):
        return Penalty()
    if name not in PRIORS:
        raise unknown("prior", name, [*PRIORS, "none"])
    return PRIORS[name]
