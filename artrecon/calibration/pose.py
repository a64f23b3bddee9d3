"""Where the specimen stood between the source and the detector."""

from typing import NamedTuple

from artrecon.arrays import Array


class Pose(NamedTuple):
    """All that a registration finds. The last three are a cone's.

    Attributes
    ----------
    center, tilt : float
        The axis's cell in the middle row, and its lean in degrees.
    views : ndarray
        For each view, its shifts across and along the axis, and its level.
    center_row : float
        The row that is level with the source.
    spread : float
        The field's width over the source's distance.
    way : int
        -1 if the specimen turns against the angles.
    """

    center: float
    tilt: float
    views: Array
    center_row: float = 0.0
    spread: float = 0.0
    way: int = 1
