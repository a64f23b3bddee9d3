"""The options that commands share, by topic."""

from pathlib import Path

import click

from artrecon.cli.config import load_config
from artrecon.cli.framework import topic
from artrecon.solvers.controls import CONTROLS
from phantoms import CATALOGUE

_output = topic("Output")
FOLDER = _output(
    "--output -o",
    "The folder to write to.",
    type=click.Path(path_type=Path),
    metavar="DIR",
    required=True,
)
OVERWRITE = _output(
    "--overwrite", "Replace an earlier result. An input is never replaced.", is_flag=True
)
CONFIG = _output(
    "--config",
    "Read options from a TOML file; the command line overrides it.",
    metavar="FILE",
    is_eager=True,
    expose_value=False,
    callback=load_config,
)
COMMON = [OVERWRITE, _output("--quiet -q", "Print nothing but errors.", is_flag=True), CONFIG]

_angles = topic("Angles")
ANGLES = [
    _angles(
        "--angles",
        "A text or array file, or a dataset of INPUT.",
        metavar="FILE_OR_DATASET",
        rivals=("angle_range", "endpoint"),
    ),
    _angles(
        "--angle-range",
        "Evenly spaced angles, without STOP.",
        type=float,
        nargs=2,
        metavar="START STOP",
    ),
    _angles("--endpoint", "Include STOP.", is_flag=True),
    _angles(
        "--angle-unit", "degrees or radians.  [default: the file's, or by the span]", metavar="UNIT"
    ),
]

_reading = topic("Files that do not describe themselves")
READING = [
    _reading(
        "--dataset", "The array of projections.  [default: the one candidate]", metavar="PATH"
    ),
    _reading(
        "--axes",
        "Their stored order, such as detector,view or slice,view,detector.",
        metavar="NAMES",
    ),
    _reading("--values", "counts, transmission or attenuation.  [default: judged]", metavar="KIND"),
    _reading("--flats", "Frames without the object.", metavar="FILE_OR_DATASET"),
    _reading("--darks", "Frames without the beam.", metavar="FILE_OR_DATASET"),
]

_geometry = topic("Geometry")
GEOMETRY = [
    _geometry(
        "--size", "Pixels across the image.  [default: the field of view]", type=int, metavar="N"
    ),
    _geometry(
        "--center --centre",
        "The detector index of the axis, or auto.  [default: the file's, or else found]",
        metavar="INDEX",
    ),
    _geometry(
        "--pixel-size",
        "The width of a pixel.  [default: a cell's, seen at the axis]",
        type=float,
        metavar="X",
    ),
    _geometry(
        "--detector-spacing",
        "The width of a detector cell.  [default: the file's, or 1]",
        type=float,
        metavar="X",
    ),
    _geometry(
        "--source-origin", "For a fan beam: from the source to the axis.", type=float, metavar="X"
    ),
    _geometry(
        "--source-detector",
        "For a fan beam: from the source to the detector.",
        type=float,
        metavar="X",
    ),
    _geometry("--model", "The ray model: joseph, line or strip.", default="joseph", metavar="NAME"),
]

_correct = topic("Selection and corrections")
CORRECTIONS = [
    _correct(
        "--slices", "The slices to use, from 0.  [default: all]", metavar="N|START:STOP[:STEP]"
    ),
    _correct(
        "--bin binning", "Average this many detector cells.", type=int, default=1, metavar="N"
    ),
    _correct("--zingers", "Drop stray bright readings.", is_flag=True),
    _correct("--stripes", "Remove the stripes that make rings.", is_flag=True),
    _correct("--hardening", "Replace each line integral p by C1 p + C2 p² + …", metavar="C1,C2,…"),
    _correct(
        "--grid",
        "Solve at this size, then crop.  [default: to hold the object]",
        type=int,
        metavar="N",
    ),
]

_phantom = topic("Phantoms and noise")
SIMULATION = [
    _phantom(
        "--views",
        "For a phantom, the number of views. For a file, those to use, such as ::4.",
        metavar="N|START:STOP[:STEP]",
    ),
    _phantom(
        "--detectors",
        "Detector cells of a phantom's scan.  [default: to cover it]",
        type=int,
        metavar="N",
    ),
    _phantom(
        "--consistent", "Make a phantom's data exactly A x, for work on the theory.", is_flag=True
    ),
    _phantom(
        "--noise",
        "gaussian:0.02, poisson:1e4, outliers:0.01 or orthogonal:0.05. May be repeated, and added"
        " to a file.",
        multiple=True,
        metavar="KIND:LEVEL",
    ),
    _phantom(
        "--seed",
        "Of the noise, a random phantom and a random order.",
        type=int,
        default=0,
        metavar="N",
    ),
]
DEPTH = _phantom(
    "--depth", "Slices of a phantom's volume.  [default for 3-D: the size]", type=int, metavar="N"
)
PHANTOMS = f"Phantoms: {', '.join(CATALOGUE)}."

SCAN = [*GEOMETRY, *CORRECTIONS, *ANGLES, *READING, *SIMULATION, DEPTH]

method_option = _method = topic("Method")
METHOD = [
    _method(
        "--steps",
        "Single projections, instead of sweeps.",
        type=int,
        metavar="N",
        rivals=("sweeps",),
    ),
    _method("--relaxation", "One number, or one for each sweep.  [default: 1]", metavar="X[,X…]"),
    _method("--decay", "Divide the relaxation of sweep k by 1 + k / X.", type=float, metavar="X"),
    _method(
        "--momentum",
        "Go on by this share of the last sweep's move.  [default: 0]",
        type=float,
        metavar="X",
    ),
    _method(
        "--damping",
        "Add this share of the largest squared row norm to each.  [default: 0]",
        type=float,
        metavar="X",
    ),
    _method(
        "--control",
        f"The order of rows for kt, ack and their kin: {', '.join(CONTROLS)}, or a file of"
        " indices.",
        metavar="NAME|FILE",
    ),
    _method("--column-control", "The same for columns.", metavar="NAME|FILE"),
    _method(
        "--start x0",
        "Start from fbp, an earlier result or an array.  [default: 0]",
        metavar="fbp|FILE",
    ),
    _method(
        "--sample",
        "Rows compared by skm (8) or remembered by quantile (400).",
        type=int,
        metavar="N",
    ),
    _method(
        "--quantile",
        "The share of rows that quantile trusts.  [default: 0.9]",
        type=float,
        metavar="X",
    ),
    _method(
        "--threshold",
        "The soft threshold of sparse.  [default: from the data]",
        type=float,
        metavar="X",
    ),
    _method("--blocks", "Blocks of rows for sart.  [default: one a view]", type=int, metavar="N"),
]

_prior = topic("Priors and bounds")
PRIORS = [
    _prior(
        "--prior",
        "tv, edge, directional, gradient, laplacian or none.  [default: auto chooses]",
        metavar="NAME",
    ),
    _prior(
        "--prior-weight", "Its weight.  [default: found on held-out rays]", type=float, metavar="X"
    ),
    _prior(
        "--tikhonov",
        "Minimise ‖Ax − b‖² + X² ‖x‖², by the augmented system.",
        type=float,
        metavar="X",
    ),
    _prior(
        "--lower",
        "A lower bound; -inf for none.  [default: none, but auto tries 0]",
        metavar="X|FILE",
    ),
    _prior("--upper", "An upper bound.", metavar="X|FILE"),
    _prior(
        "--support",
        "Zero outside a mask, or outside a circle fitted to the scan.",
        metavar="circle|FILE",
    ),
]

_stop = topic("Stopping")
STOPPING = [
    _stop(
        "--tol",
        "Stop at this relative residual, or when nothing changes by more.",
        type=float,
        metavar="X",
    ),
    _stop("--stop", "A rule: discrepancy, ncp, holdout or settled.", metavar="RULE"),
    _stop(
        "--noise-level",
        "‖noise‖ / ‖b‖, for discrepancy.  [default: estimated]",
        type=float,
        metavar="X",
    ),
    _stop(
        "--time-limit",
        "Stop each slice after this many seconds of sweeps.",
        type=float,
        metavar="SECONDS",
    ),
]

_theory = topic("Theory")
THEORY = [
    _theory(
        "--ensemble",
        "Seeds for a random method.  [default: 20, or 4 if large]",
        type=click.IntRange(1),
        metavar="N",
    ),
    _theory(
        "--budget",
        "Seconds for estimates, where the system is too large for exact theory.",
        type=click.FloatRange(0, min_open=True),
        default=20.0,
        metavar="SECONDS",
    ),
]

STUDY = [
    FOLDER,
    *COMMON,
    _method(
        "--methods --method -m",
        "Names with commas between them; all is the nine of the paper. fbp and lsqr are baselines.",
        default="all",
        metavar="NAMES",
    ),
    _method("--sweeps", "Passes over the data.  [default: 50]", type=int, metavar="N"),
    *METHOD,
    *PRIORS,
    *STOPPING,
    *THEORY,
]
