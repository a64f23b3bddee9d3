"""Module paths of earlier releases, and where their names are now.

Only the package's own names are public, but programs that reach into its modules keep working too.
"""

import sys
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

_INTO_PACKAGES = {
    ("kernels", "kernels.simd"): "picking squares teams vectors",
    ("kernels", "kernels.rays"): (
        "greedy pairs pixels products rows sweeps tracing transposition voxels"
    ),
    ("kernels", "kernels.views"): "backprojection bands columns cones fans streams",
    ("kernels", "kernels.priors"): "texture",
    ("formats", "formats.scanners"): "zeiss",
    ("corrections", "calibration"): "axis center motion reprojection",
    ("scans", "calibration"): (
        "calibrate coarse_volumes diagnosis inspection misreadings preparation rotation_axis"
        " settings"
    ),
    ("solvers", "tuning"): "samples search",
    ("pipeline", "studies"): "resolution",
}

_HOMES: dict[str, Sequence[str]] = {
    f"{old}.{name}": [f"{new}.{name}"]
    for (old, new), names in _INTO_PACKAGES.items()
    for name in names.split()
} | {
    "convergence.study": ["studies.rates"],
    "corrections.hardening": ["calibration.hardening"],
    "corrections.readings": ["corrections.unsteady", "corrections.zingers"],
    "formats.scanners": ["formats.scanners.makers", "formats.scanners.headers"],
    "geometry.base": ["geometry.grid"],
    "geometry.solid": ["geometry.checks"],
    "kernels.priors": ["kernels.priors.variation", "kernels.priors.edges"],
    "kernels.views": ["kernels.views.parallel"],
    "pipeline.budget": ["pipeline.stack_memory", "pipeline.volume_slabs"],
    "pipeline.compare": ["studies.comparison"],
    "pipeline.run": ["pipeline.tune"],
    "pipeline.slabs": ["pipeline.stack_slabs"],
    "pipeline.studies": ["studies.parameters"],
    "pipeline.volume_plan": ["pipeline.plan"],
    "projection.columns": ["projection.traced"],
    "projection.systems": ["projection.traced"],
    "corrections.rings": ["calibration.stripe_signs"],
    "scans.cone_fit": ["calibration.registration"],
    "scans.field_of_view": ["calibration.field_of_view", "calibration.grid_size"],
    "scans.registration": ["calibration.registration", "calibration.leans"],
    "scans.sinograms": ["calibration.sinograms", "calibration.opening"],
    "scans.calibration": ["calibration.record"],
    "scans.reading": ["scans.readings", "calibration.reading"],
    "scans.simulation": ["calibration.preparation"],
    "scans.trials": ["calibration.reading"],
    "solvers.auto": ["tuning.auto", "tuning.prior", "tuning.effort"],
    "solvers.penalties": ["priors.table"],
    "solvers.priors": ["priors.tiles", "priors.function"],
    "solvers.proximal": ["priors.variation", "priors.texture"],
    "solvers.solve": ["pipeline.solve", "solvers.arguments"],
}
"""For each earlier module, those that now have its names."""

_RENAMED = {
    "ConeFit": "Registration",
    "State": "Pose",
    "Grid": "Layout",
    "Penalty": "Prior",
    "VolumePlan": "Plan",
    "VolumePrior": "Tiles",
    "penalty_named": "prior_named",
}


def _found_elsewhere(old: str, name: str) -> Any:
    # Python itself asks a module for special names, and a package for its modules.
    module = sys.modules[f"artrecon.{old}"]
    is_own = name.startswith("__") or PathFinder.find_spec(name, vars(module).get("__path__", []))
    for home in () if is_own else _HOMES[old]:
        names = vars(import_module(f"artrecon.{home}"))
        for known in (name, _RENAMED.get(name)):
            if known in names:
                return names[known]
    raise AttributeError(f"module 'artrecon.{old}' has no attribute '{name}'")


class _Forwarding(Loader):
    """Loads what is left of a module, if anything is, and has it look elsewhere for the rest."""

    def __init__(self, old: str, loader: Loader | None) -> None:
        self.old = old
        self.loader = loader

    def __getattr__(self, name: str) -> Any:
        return getattr(self.loader, name)

    def exec_module(self, module: ModuleType) -> None:
        if self.loader is not None:
            self.loader.exec_module(module)
        vars(module)["__getattr__"] = partial(_found_elsewhere, self.old)


class MovedModules(MetaPathFinder):
    """Finds the modules that have moved, or whose names have."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        old = name.removeprefix("artrecon.")
        if old == name or old not in _HOMES:
            return None
        spec = PathFinder.find_spec(name, path) or ModuleSpec(name, None)
        spec.loader = _Forwarding(old, spec.loader)
        return spec
