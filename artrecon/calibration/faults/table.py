"""The faults, in the order in which they are looked for and undone."""

from artrecon.calibration.faults.background import Background
from artrecon.calibration.faults.base import Fault
from artrecon.calibration.faults.beam import BeamInAir, Flicker
from artrecon.calibration.faults.center import Center
from artrecon.calibration.faults.clipping import ClippedLogarithm
from artrecon.calibration.faults.creep import Creep
from artrecon.calibration.faults.field_stop import FieldStop
from artrecon.calibration.faults.flats import FlatGroups
from artrecon.calibration.faults.hardening import BeamHardening
from artrecon.calibration.faults.lost_views import LostFrames
from artrecon.calibration.faults.photons import FewPhotons
from artrecon.calibration.faults.shifts import Shifts
from artrecon.calibration.faults.slits import Slits
from artrecon.calibration.faults.source import CentralRow, Direction, Distance
from artrecon.calibration.faults.stripes import RowOffsets, Stripes
from artrecon.calibration.faults.tilt import Tilt
from artrecon.calibration.faults.zingers import Zingers

KNOWN_FAULTS: tuple[Fault, ...] = (
    LostFrames(),
    FieldStop(),
    Slits(),
    ClippedLogarithm(),
    FewPhotons(),
    FlatGroups(),
    Background(),
    BeamInAir(),
    Zingers(),
    Flicker(),
    Shifts(),
    Tilt(),
    Direction(),
    CentralRow(),
    Distance(),
    Creep(),
    Center(),
    Stripes(),
    RowOffsets(),
    BeamHardening(),
)
