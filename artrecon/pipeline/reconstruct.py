"""The Python entry points. Like the command line, they make a plan and run it."""

import os
import warnings
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from artrecon.calibration.inspection import prepare_uncorrected, prepare_with
from artrecon.calibration.preparation import PreparedScan
from artrecon.calibration.reading import read_scan
from artrecon.calibration.record import Calibration
from artrecon.calibration.settings import ScanSettings
from artrecon.errors import InputError, real_array
from artrecon.formats.findings import finding_warnings
from artrecon.formats.sources import in_memory
from artrecon.geometry import Geometry
from artrecon.machine import available_memory, thread_count
from artrecon.pipeline.budget import Resources
from artrecon.pipeline.files import read_recipe
from artrecon.pipeline.folder import FolderRun, resumed_calibration
from artrecon.pipeline.plan import Plan
from artrecon.pipeline.planning import make_plan, per_pixel, per_ray, slices_in
from artrecon.pipeline.result import Reconstruction
from artrecon.pipeline.run import run_in_memory
from artrecon.projection.labels import in_usual_order
from artrecon.projection.operators import as_stack
from artrecon.projection.rays import check_model
from artrecon.scans.overrides import Overrides
from artrecon.scans.scan import Scan, scan_from_array
from artrecon.scans.warnings import warn_of_array
from artrecon.solvers.arguments import options_for
from artrecon.solvers.driver import Monitor
from artrecon.solvers.run import check_options
from artrecon.tuning.recipe import Recipe

_FOR_ARRAYS = "correct", "hardening", "thickness", "region", "slices", "views_per_frame"
"""The settings of a scan that an array takes too."""


def _take(keywords: dict[str, Any], kind: Any) -> dict[str, Any]:
    """The keywords that are fields of a dataclass."""
    return {one.name: keywords[one.name] for one in fields(kind) if one.name in keywords}


def _recipe_from(recipe: Recipe | str | Path | None) -> Recipe | None:
    if isinstance(recipe, str | os.PathLike):
        return read_recipe(recipe)
    if not isinstance(recipe, Recipe | None):
        raise InputError("recipe takes a result's recipe, or the name of a file that holds one.")
    return recipe


def _plan_for(
    scan: Any,
    method: str,
    dtype: Any,
    keywords: dict[str, Any],
    threads: int | None = None,
    known: Calibration | None = None,
    recipe: Recipe | None = None,
) -> Plan:
    """Take a path, a scan or a prepared scan the rest of the way, each stage with its keywords."""
    is_path = isinstance(scan, str | os.PathLike)
    is_prepared = isinstance(scan, PreparedScan)
    if not (is_path or is_prepared or isinstance(scan, Scan)):
        raise InputError("An array needs its geometry, such as a ParallelBeam or a ConeBeam.")
    overrides = _take(keywords, Overrides) if is_path else {}
    settings = {} if is_prepared else _take(keywords, ScanSettings)
    used = {*overrides, *settings, "frame_filter"} - {"seed"}
    given = {name: value for name, value in keywords.items() if name not in used}
    if recipe is None:
        options = options_for(method, given)
    else:
        recipe.require(keywords)
        options = recipe.options(given | {"method": None if method == "auto" else method})
        dtype = recipe.dtype if dtype == "float32" else dtype
        settings.setdefault("model", recipe.model)
    check_options(options)
    settings["seed"] = options.seed or 0
    if is_path:
        scan = read_scan(scan, **overrides)
    chosen = scan.settings if is_prepared else ScanSettings(**settings)
    if is_prepared and recipe is not None and chosen.model == "joseph":
        scan = replace(scan, settings=replace(chosen, model=recipe.model))
        chosen = scan.settings
    if not is_prepared or chosen.for_method(options.method) is not chosen:
        read = scan.scan if is_prepared else scan
        scan = prepare_with(read, chosen.for_method(options.method), known, threads)
    scan = replace(scan, threads=thread_count(threads))
    slab = None if recipe is None else recipe.slab
    return make_plan(scan, options, dtype, slab, keywords.get("frame_filter"))


def _scan_from(sinogram: Any, geometry: Geometry, truth: Any, counts: Any) -> Scan:
    given = real_array(in_usual_order(sinogram), "The sinogram", finite=False)
    stack = as_stack(given, geometry)
    dropped = stack.size - int(np.count_nonzero(np.isfinite(stack)))
    if dropped == stack.size:
        raise InputError("Every value of the sinogram is NaN or infinite; check its corrections.")
    if dropped:
        warnings.warn(
            f"{dropped} NaN or infinite readings, or masked ones, are dropped as rays.",
            stacklevel=3,
        )
    if counts is not None:
        counts = per_ray(in_usual_order(counts), "counts", stack.shape).reshape(given.shape)
    if truth is not None:
        slices = slices_in(geometry) if len(geometry.image_shape) == 3 else stack.shape[1]
        truth = per_pixel(truth, "truth", geometry, slices)
        truth = in_memory(truth if given.ndim == 3 else truth[0])
    scan = scan_from_array("sinogram", given, geometry, counts)
    return replace(scan, truth=truth, findings=tuple(warn_of_array(stack, geometry)))


def _as_asked(scan: Scan, settings: ScanSettings) -> PreparedScan:
    """Prepare an array with its own geometry, and only the corrections that are asked for."""
    stored = settings.stored or Calibration()
    if not (settings.faults or stored.corrections or settings.thickness or len(settings.hardening)):
        plain = prepare_uncorrected(scan, settings.model, settings.slices)
        return replace(plain, settings=replace(settings, correct="none"))
    moves = "center" in settings.faults or stored.get("center", "center")
    center = "auto" if moves else None
    correct = settings.correct or "none"
    return prepare_with(scan, replace(settings, center=center, correct=correct))


def _warn(text: str) -> None:
    warnings.warn(text, stacklevel=3)


def reconstruct(
    sinogram: ArrayLike | Scan | PreparedScan | Path,
    geometry: Geometry | None = None,
    method: str = "auto",
    *,
    model: str = "joseph",
    threads: int | None = None,
    history: bool = False,
    dtype: DTypeLike = "float32",
    truth: ArrayLike | None = None,
    counts: ArrayLike | None = None,
    progress: bool = False,
    recipe: Recipe | str | Path | None = None,
    **options: Any,
) -> Reconstruction:
    """Reconstruct an image or a volume, in memory.

    Parameters
    ----------
    sinogram : path, Scan, PreparedScan or array_like
        A file or a scan gives the command line's image. An array holds line integrals,
        ``[view, detector]`` or ``[view, slice, detector]``, and is solved as it is; its rays that
        are NaN or infinite are dropped, with a warning.
    geometry : Geometry
        Of an array. A scan has its own.
    method : str
        "auto" chooses everything itself, and "fbp" or "fdk" back-projects. Any other name is the
        textbook method until options say otherwise.
    model : {"joseph", "line", "strip"}
        The ray model.
    threads : int, optional
        All cores by default. The result does not depend on it.
    history : bool
        Whether to record the residual after each sweep, at the cost of a projection.
    dtype : {"float32", "float64"}
        The precision to work in.
    truth : array_like, optional
        For an array; only measured against.
    counts : array_like, optional
        The photons behind each ray of an array, by which "auto" weighs them.
    progress : bool
        Whether to show the stage, the share that is done and the time left.
    recipe : Recipe or path, optional
        An earlier result's, to solve alike without a search. Other arguments override it.
    **options
        Those of `solve`. Here ``x0`` may also be "fbp", and ``support`` "circle". A
        ``frame_filter`` is a function that every ``[row, cell]`` goes through first. A scan also
        takes those of `prepare`, and a path those of `read_scan` too. An array takes
        ``correct``, ``hardening``, ``thickness``, ``region``, ``slices`` and ``views_per_frame``,
        and gets no correction unless it is asked for.

    Returns
    -------
    Reconstruction
        With ``image``, ``recipe``, ``corrections`` and ``warnings``. No input is modified.
    """
    # The result is held whole, so there is no budget but the machine's.
    resources = Resources(threads, available_memory())
    scan = sinogram
    if is_array := not isinstance(scan, Scan | PreparedScan | str | os.PathLike):
        check_model(geometry, model)
        assert geometry is not None
        asked = {name: options.pop(name) for name in _FOR_ARRAYS if name in options}
        scan = _as_asked(
            _scan_from(scan, geometry, truth, counts), ScanSettings(model=model, **asked)
        )
    elif not (geometry is None and truth is None and counts is None):
        raise InputError(
            "A scan has its own geometry, truth and counts; leave those out, and name the method"
            " as method=."
        )
    elif model != "joseph":
        options["model"] = model
    plan = _plan_for(scan, method, dtype, options, threads, recipe=_recipe_from(recipe))
    shown = Monitor(bool(history)).showing(progress, plan.slices, "slices", may_stop=plan.may_stop)
    with shown as monitor:
        result = run_in_memory(plan, resources, monitor)
    # The test would take longer than a few sweeps of a named method on an array.
    is_tested = result.method == "auto" or not is_array
    for warning in result.warnings if is_tested else finding_warnings(plan.prepared.findings):
        _warn(warning)
    return result


def reconstruct_scan(
    scan: Scan | PreparedScan | str | Path,
    folder: str | Path,
    method: str = "auto",
    *,
    threads: int | None = None,
    memory: str | int | None = None,
    scheduler: Any = None,
    workers: int | None = None,
    overwrite: bool = False,
    resume: bool = False,
    dtype: Any = "float32",
    progress: bool = False,
    recipe: Recipe | str | Path | None = None,
    **options: Any,
) -> Reconstruction:
    """Reconstruct a scan of any size into ``folder/reconstruction.h5``, a slab at a time.

    Parameters
    ----------
    scan : Scan, PreparedScan or path
        As for `reconstruct`.
    folder : str or Path
        Finished slabs are kept in ``partial`` inside it until the result is whole.
    method, threads, dtype, progress, recipe, **options
        As for `reconstruct`.
    memory : str or int, optional
        Such as "4GB"; half of what is available by default. On a cluster, for each worker thread.
    scheduler : str or distributed.Client, optional
        A Dask cluster to solve on. Its workers must see the scan's files.
    workers : int, optional
        Start a local Dask cluster of this many processes instead.
    overwrite : bool
        Replace an earlier result, or discard an unfinished one.
    resume : bool
        Do only what an interrupted run with the same input and settings left.

    Returns
    -------
    Reconstruction
        A volume's ``image`` stays in the file.
    """
    resources = Resources(threads, memory, scheduler, workers)
    known = resumed_calibration(Path(folder)) if resume else None
    plan = _plan_for(scan, method, dtype, options, threads, known, _recipe_from(recipe))
    monitor = Monitor(plan.history, warn=_warn)
    with (
        monitor.showing(progress, plan.slices, "slices", may_stop=plan.may_stop) as shown,
        FolderRun(plan, Path(folder), resources, shown, overwrite, resume).result() as result,
    ):
        return result
