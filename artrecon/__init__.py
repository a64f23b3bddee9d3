"""Tomographic reconstruction with Kaczmarz (ART) methods, and their rates of convergence.

Names are loaded when they are first used, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from artrecon.version import __version__

if TYPE_CHECKING:
    from artrecon.convergence.rates import classify, fit_rate
    from artrecon.convergence.report import ConvergenceReport
    from artrecon.convergence.study import convergence_report
    from artrecon.convergence.tanabe import tanabe_phi_tilde, tanabe_q, tanabe_q_tilde, tanabe_r
    from artrecon.errors import InputError
    from artrecon.geometry import FanBeam, GeometryError, ParallelBeam
    from artrecon.pipeline.files import read_result, write_result, write_tiff
    from artrecon.pipeline.reconstruct import reconstruct
    from artrecon.pipeline.result import Reconstruction
    from artrecon.pipeline.volume import reconstruct_scan
    from artrecon.projection.fbp import fbp
    from artrecon.projection.matrix import system_matrix
    from artrecon.projection.noise import add_noise
    from artrecon.projection.operators import project, radon_operator
    from artrecon.reports.writing import write_report
    from artrecon.scans.center import find_center
    from artrecon.scans.field import circular_support
    from artrecon.scans.formats.native import write_scan
    from artrecon.scans.reading import read_scan
    from artrecon.scans.scan import Scan
    from artrecon.scans.simulation import simulate
    from artrecon.scans.survey import prepare
    from artrecon.solvers.controls import Lines
    from artrecon.solvers.driver import Solution
    from artrecon.solvers.history import History
    from artrecon.solvers.methods import METHODS
    from artrecon.solvers.options import Options
    from artrecon.solvers.solve import solve

_EXPORTS = {
    "convergence.rates": ["classify", "fit_rate"],
    "convergence.report": ["ConvergenceReport"],
    "convergence.study": ["convergence_report"],
    "convergence.tanabe": ["tanabe_phi_tilde", "tanabe_q", "tanabe_q_tilde", "tanabe_r"],
    "errors": ["InputError"],
    "geometry": ["FanBeam", "GeometryError", "ParallelBeam"],
    "pipeline.files": ["read_result", "write_result", "write_tiff"],
    "pipeline.reconstruct": ["reconstruct"],
    "pipeline.result": ["Reconstruction"],
    "pipeline.volume": ["reconstruct_scan"],
    "projection.fbp": ["fbp"],
    "projection.matrix": ["system_matrix"],
    "projection.noise": ["add_noise"],
    "projection.operators": ["project", "radon_operator"],
    "reports.writing": ["write_report"],
    "scans.center": ["find_center"],
    "scans.field": ["circular_support"],
    "scans.formats.native": ["write_scan"],
    "scans.survey": ["prepare"],
    "scans.reading": ["read_scan"],
    "scans.scan": ["Scan"],
    "scans.simulation": ["simulate"],
    "solvers.controls": ["Lines"],
    "solvers.driver": ["Solution"],
    "solvers.history": ["History"],
    "solvers.methods": ["METHODS"],
    "solvers.options": ["Options"],
    "solvers.solve": ["solve"],
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}

__all__ = ["__version__", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'artrecon' has no attribute '{name}'")
    return getattr(import_module(f"artrecon.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
