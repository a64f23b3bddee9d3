from .calibration.calibrate import estimate_corrections as estimate_corrections
from .calibration.center import find_center as find_center
from .calibration.field_of_view import circular_support as circular_support
from .calibration.inspection import prepare as prepare
from .calibration.reading import read_scan as read_scan
from .calibration.record import Calibration as Calibration, Correction as Correction
from .convergence.bands import band_rates as band_rates, ring_correlation as ring_correlation
from .convergence.rates import classify as classify, fit_rate as fit_rate
from .convergence.report import ConvergenceReport as ConvergenceReport
from .convergence.tanabe import (
    best_relaxation as best_relaxation,
    tanabe_phi_tilde as tanabe_phi_tilde,
    tanabe_q as tanabe_q,
    tanabe_q_tilde as tanabe_q_tilde,
    tanabe_r as tanabe_r,
)
from .corrections.background import remove_background as remove_background
from .corrections.hardening import linearize as linearize
from .corrections.resampling import align as align
from .corrections.rings import ring_offsets as ring_offsets
from .corrections.unsteady import find_unsteady_cells as find_unsteady_cells
from .corrections.zingers import find_zingers as find_zingers
from .errors import InputError as InputError
from .geometry import (
    ConeBeam as ConeBeam,
    FanBeam as FanBeam,
    GeometryError as GeometryError,
    Grid as Grid,
    Laminography as Laminography,
    ParallelBeam as ParallelBeam,
    VectorBeam as VectorBeam,
)
from .pipeline.files import (
    export as export,
    read_recipe as read_recipe,
    read_result as read_result,
    write_result as write_result,
    write_tiff as write_tiff,
)
from .pipeline.reconstruct import reconstruct as reconstruct, reconstruct_scan as reconstruct_scan
from .pipeline.result import Reconstruction as Reconstruction
from .pipeline.solve import solve as solve
from .priors.base import Prior as Prior
from .priors.table import PRIORS as PRIORS
from .projection.curves import (
    circular_means_matrix as circular_means_matrix,
    curved_fan_matrix as curved_fan_matrix,
    travel_time_matrix as travel_time_matrix,
)
from .projection.fbp import fbp as fbp
from .projection.matrix import system_matrix as system_matrix
from .projection.noise import add_noise as add_noise
from .projection.operators import project as project, radon_operator as radon_operator
from .reports.writing import write_report as write_report
from .scans.scan import Scan as Scan
from .scans.simulation import simulate as simulate, write_scan as write_scan
from .solvers.controls import Lines as Lines
from .solvers.driver import Solution as Solution
from .solvers.history import History as History
from .solvers.methods import METHODS as METHODS
from .solvers.options import Options as Options
from .studies.parameters import compare as compare
from .studies.rates import convergence_report as convergence_report
from .tuning.recipe import Recipe as Recipe
from .version import __version__ as __version__
