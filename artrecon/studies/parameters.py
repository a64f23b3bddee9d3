"""Comparing methods, on one system or along parameters that vary."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from artrecon.calibration.inspection import prepare_uncorrected
from artrecon.convergence.tanabe import in_double
from artrecon.display import Displayed
from artrecon.errors import InputError, unknown
from artrecon.geometry import Geometry, ParallelBeam
from artrecon.pipeline.planning import make_plan
from artrecon.scans.simulation import simulate
from artrecon.solvers.arguments import vector_for
from artrecon.solvers.driver import Monitor
from artrecon.solvers.methods import THE_NINE
from artrecon.solvers.options import Options
from artrecon.studies import comparison as one_system
from artrecon.studies.comparison import Comparison, LinearProblem
from artrecon.studies.rates import Study

OF_THE_SCAN = ("views", "noise", "size")
MOST_POINTS = 1000


@dataclass
class ParameterStudy(Displayed):
    """Comparisons along some parameters.

    Attributes
    ----------
    names : tuple of str
        The parameters that vary.
    points : list of (dict, Comparison)
        Each combination of their values, and the methods' reports there.
    """

    names: tuple[str, ...]
    points: list[tuple[dict[str, Any], Comparison]] = field(default_factory=list)

    def __repr__(self) -> str:
        return f"<ParameterStudy of {len(self.points)} values of {', '.join(self.names)}>"


def combinations(vary: Mapping[str, Sequence[Any]]) -> list[dict[str, Any]]:
    """Return every combination of the values, refusing what cannot vary."""
    known = [*OF_THE_SCAN, *(one.name for one in fields(Options) if one.name != "method")]
    for name, values in vary.items():
        if name not in known:
            raise unknown("parameter to vary", name, known)
        if isinstance(values, str) or not np.iterable(values) or not len(values):
            raise InputError(f"{name} needs a list of values to vary over, such as 0.5,1,1.5.")
    if np.prod([len(values) for values in vary.values()], dtype=float) > MOST_POINTS:
        raise InputError(f"A study may have {MOST_POINTS:,} combinations; give fewer values.")
    return [dict(zip(vary, values, strict=True)) for values in product(*vary.values())]


def study_along(
    vary: Mapping[str, Sequence[Any]],
    problem_at: Callable[[dict[str, Any]], tuple[LinearProblem, Options]],
    methods: list[str],
    monitor: Monitor,
    budget: float,
    ensemble: int | None,
) -> ParameterStudy:
    """Compare the methods at each combination. A scan's theory is shared by those that have it."""
    result = ParameterStudy(tuple(vary))
    scan = None
    for point in combinations(vary):
        own = {name: value for name, value in point.items() if name in OF_THE_SCAN}
        if own != scan:
            scan = own
            problem, options = problem_at(own)
            study = Study(problem.system, budget)
        changed = options.changed({name: point[name] for name in point.keys() - own.keys()})
        try:
            comparison = one_system.compare(problem, methods, changed, monitor, study, ensemble)
        except KeyboardInterrupt:
            if not result.points:
                raise
            result.points[-1][1].unfinished = methods
            break
        result.points.append((point, comparison))
        if comparison.unfinished:
            break
    return result


def compare(
    A: Any,
    b: ArrayLike | None = None,
    methods: Sequence[str] = THE_NINE,
    *,
    vary: Mapping[str, Sequence[Any]] | None = None,
    geometry: Geometry | None = None,
    truth: ArrayLike | None = None,
    ensemble: int | None = None,
    budget: float = 20.0,
    progress: bool = False,
    **options: Any,
) -> Comparison | ParameterStudy:
    """Set several methods' measured rates beside their proved ones.

    Parameters
    ----------
    A, b
        A system, as for `solve`. Or `A` is a phantom's name and `b` is left out: it is then scanned
        consistently, with the options ``size`` (16), ``views`` (24) and ``noise``.
    methods : list of str
        The nine of the paper by default. "lsqr" and "fbp" are baselines.
    vary : dict, optional
        Values for any options, such as ``{"relaxation": [0.5, 1, 1.5]}``. All combinations are run.
    geometry, truth, ensemble, budget, **options
        As for `convergence_report`. An option goes to the methods that have a use for it.
    progress : bool
        Whether to show the stage, the share that is done and the time left.

    Returns
    -------
    Comparison or ParameterStudy
        The second with `vary`. `write_report` takes either.
    """
    scan = {name: options.pop(name) for name in OF_THE_SCAN if name in options}
    shared = Options.from_keywords(options)
    names = [methods] if isinstance(methods, str) else methods

    def problem_at(varied: dict[str, Any]) -> tuple[LinearProblem, Options]:
        own = scan | varied
        if isinstance(A, str):
            views = own.get("views", 24)
            beam = ParallelBeam(own.get("size", 16), np.arange(views) * 180 / views)
            noise = own.get("noise", ())
            noise = (
                (f"gaussian:{noise}" if noise else ()) if isinstance(noise, int | float) else noise
            )
            prepared = prepare_uncorrected(simulate(A, beam, noise, consistent=True), "joseph")
            return one_system.middle_slice_system(make_plan(prepared, shared, "float64"))
        if own or b is None:
            raise InputError("Give A with b; or a phantom's name, for views, noise and size.")
        system = in_double(A, geometry)
        target = None if truth is None else vector_for(system, truth, "truth", 1)
        data = vector_for(system, b, "b", 0)
        if geometry is None:
            return LinearProblem("the system", system, data, target), shared
        image = None if target is None else target.reshape(geometry.image_shape)
        return LinearProblem(
            "the scan", system, data, image, system.by_view(data), geometry.size
        ), shared

    with Monitor().showing(progress, len(names) * len(combinations(vary or {})), "runs") as monitor:
        study = study_along(vary or {}, problem_at, list(names), monitor, budget, ensemble)
    return study if vary else study.points[0][1]
