"""The options that commands share, by topic."""

from pathlib import Path

import click

from artrecon.cli.config import load_config
from artrecon.cli.framework import topic
from artrecon.solvers.controls import CONTROLS
from phantoms import CATALOGUE

_output = topic("Output")
FOLDER = _output(
    "--output -o=DIR", "The folder to write to.", click.Path(path_type=Path), required=True
)
OVERWRITE = _output("--overwrite", "Replace an earlier result. An input is never replaced.")
CONFIG = _output(
    "--config=FILE",
    "Read options from a TOML file; the command line overrides it.",
    is_eager=True,
    expose_value=False,
    callback=load_config,
)
COMMON = [OVERWRITE, _output("--quiet -q", "Print nothing but warnings and errors."), CONFIG]

_angles = topic("Angles")
ANGLES = [
    _angles(
        "--angles=FILE_OR_DATASET",
        "A text or array file, or a dataset of INPUT.",
        rivals=("angle_range", "endpoint"),
    ),
    _angles("--angle-range=START STOP", "Evenly spaced angles, without STOP.", float, nargs=2),
    _angles("--endpoint", "Include STOP."),
    _angles("--angle-unit=UNIT", "degrees or radians.  [default: the file's, or by the span]"),
]

_reading = topic("Files that do not describe themselves")
READING = [
    _reading("--dataset=PATH", "The array of projections.  [default: the one candidate]"),
    _reading("--axes=NAMES", "Their stored order, such as detector,view or slice,view,detector."),
    _reading("--values=KIND", "counts, transmission or attenuation.  [default: judged]"),
    _reading(
        "--flats=FILE_OR_DATASET|NUMBER",
        "Frames without the object, or the open beam's level. Repeat it for those from before"
        " and after.",
        multiple=True,
    ),
    _reading(
        "--darks=FILE_OR_DATASET|NUMBER",
        "Frames without the beam, or their level. May be repeated.",
        multiple=True,
    ),
]

_geometry = topic("Geometry")
GEOMETRY = [
    _geometry("--size=N", "Pixels across the image.  [default: the field of view]"),
    _geometry(
        "--center --centre=INDEX",
        "The detector index of the axis, or auto.  [default: the file's, or else found]",
    ),
    _geometry(
        "--pixel-size=LENGTH",
        "The width of a pixel, such as 0.65um.  [default: a cell's, seen at the axis]",
    ),
    _geometry(
        "--detector-spacing=LENGTH", "The width of a detector cell.  [default: the file's, or 1]"
    ),
    _geometry(
        "--beam=KIND",
        "parallel, fan or cone.  [default: the file's; a fan if the distances are given]",
    ),
    _geometry(
        "--source-origin=LENGTH", "From the source to the axis.  [default: found, for a cone]"
    ),
    _geometry("--source-detector=LENGTH", "From the source to the detector."),
    _geometry(
        "--center-row=X", "The row that is level with a cone's source.  [default: the middle]"
    ),
    _geometry("--laminography=DEGREES", "The tilt of parallel rays against the slices.", float),
    _geometry("--vectors=FILE", "Any geometry, as 12 numbers for each view."),
    _geometry("--thickness=N", "For a flat specimen: the image's rows, across the beam at 0°."),
    _geometry("--model=NAME", "The ray model: joseph, line or strip.", default="joseph"),
]

_correct = topic("Selection and corrections")
CORRECTIONS = [
    _correct("--slices=N|START:STOP[:STEP]", "The slices to use, from 0.  [default: all]"),
    _correct(
        "--bin binning=CELLS[,SLICES]", "Average this many detector cells, and slices.", default="1"
    ),
    _correct(
        "--correct=auto|none|NAME,…",
        "Find and remove: photons, background, beam, zingers, stripes, center, tilt, shifts."
        " An earlier result's folder repeats its estimates.  [default: auto with --method auto]",
    ),
    _correct("--zingers", "Drop bright readings, without testing for the fault."),
    _correct("--stripes", "Remove stripes, without testing for the fault."),
    _correct("--hardening=auto|C1,C2,…", "Replace each line integral p by C1 p + C2 p² + …"),
    _correct("--grid=N", "Solve at this size, then crop.  [default: to hold the object]"),
]

_part = topic("Regions and time series")
PARTS = [
    _part("--region=ROWS,COLUMNS", "A part of the image, such as 30:70,70:130.  [default: all]"),
    _part("--views-per-frame=N", "Cut a scan of several turns into a time series."),
    _part(
        "--time-weight=X", "How much its frames borrow from each other.  [default: by the noise]"
    ),
]

_phase = topic("Phase retrieval")
PHASE = [
    _phase("--delta-beta=RATIO", "Paganin's filter, for a material with this δ/β.", float),
    _phase("--energy=KEV", "The photons' energy.  [default: the file's]", float),
    _phase("--distance=LENGTH", "From the specimen to the detector.  [default: the file's]"),
]

_phantom = topic("Phantoms and noise")
SIMULATION = [
    _phantom(
        "--views=N|START:STOP[:STEP]",
        "For a phantom, the number of views. For a file, those to use, such as ::4.",
    ),
    _phantom("--detectors=N", "Detector cells of a phantom's scan.  [default: to cover it]"),
    _phantom("--consistent", "Make a phantom's data exactly A x, for work on the theory."),
    _phantom(
        "--noise=KIND:LEVEL",
        "gaussian:0.02, poisson:1e4, outliers:0.01 or orthogonal:0.05. May be repeated, and added"
        " to a file.",
        multiple=True,
    ),
    _phantom("--seed=N", "Of the noise, a random phantom and a random order.", default=0),
]
DEPTH = _phantom("--depth=N", "Slices of a phantom's volume.  [default for 3-D: the size]")
PHANTOMS = f"Phantoms: {', '.join(CATALOGUE)}."

SCAN = [*GEOMETRY, *CORRECTIONS, *ANGLES, *READING, *SIMULATION, DEPTH]

method_option = _method = topic("Method")
METHOD = [
    _method("--steps=N", "Single projections, instead of sweeps.", rivals=("sweeps",)),
    _method("--relaxation=X[,X…]", "One number, or one for each sweep.  [default: 1]"),
    _method("--decay=X", "Divide the relaxation of sweep k by 1 + k / X."),
    _method("--momentum=X", "Go on by this share of the last sweep's update.  [default: 0]"),
    _method("--damping=X", "Add this share of the largest squared row norm to each.  [default: 0]"),
    _method(
        "--control=NAME|FILE",
        f"The order of rows for kt, ack and their kin: {', '.join(CONTROLS)}, or a file of"
        " indices.",
    ),
    _method("--column-control=NAME|FILE", "The same for columns."),
    _method(
        "--start x0=fbp|FILE",
        "Start from fbp, an earlier result or an array.  [default: 0]",
    ),
    _method("--sample=N", "Rows compared by skm (8) or remembered by quantile (400)."),
    _method("--quantile=X", "The share of rows that quantile trusts.  [default: 0.9]"),
    _method("--threshold=X", "The soft threshold of sparse.  [default: from the data]"),
    _method("--blocks=N", "Blocks of rows for sart.  [default: one per view]"),
]

_prior = topic("Priors and bounds")
PRIORS = [
    _prior(
        "--prior=NAME",
        "tv, edge, directional, texture, gradient, laplacian or none; with -3d, as in edge-3d, it"
        " joins neighbouring slices.  [default: auto chooses]",
    ),
    _prior("--prior-weight=X", "Its weight.  [default: found from the data]"),
    _prior(
        "--prior-steps=N",
        "For auto: take all rays at once, with so many steps of the prior in a sweep.  [default:"
        " if the views are many]",
    ),
    _prior(
        "--blur=X", "For auto, mix this share of each neighbour into a reading.  [default: found]"
    ),
    _prior("--tikhonov=X", "Minimise ‖Ax − b‖² + X² ‖x‖², by the augmented system."),
    _prior("--lower=X|FILE", "A lower bound; -inf for none.  [default: none, but auto tries 0]"),
    _prior("--upper=X|FILE", "An upper bound."),
    _prior("--support=circle|FILE", "Zero outside a mask, or outside a circle fitted to the scan."),
]

_stop = topic("Stopping")
STOPPING = [
    _stop("--tol=X", "Stop at this relative residual, or when nothing changes by more."),
    _stop("--stop=RULE", "A rule: discrepancy, ncp, holdout or settled."),
    _stop("--noise-level=X", "‖noise‖ / ‖b‖, for discrepancy.  [default: estimated]"),
    _stop("--time-limit=SECONDS", "Stop each slice after this many seconds of sweeps.", float),
]

_theory = topic("Theory")
THEORY = [
    _theory(
        "--ensemble=N",
        "Seeds for a random method.  [default: 20, or 4 if large]",
        click.IntRange(1),
    ),
    _theory(
        "--budget=SECONDS",
        "Seconds for estimates, where the system is too large for exact theory.",
        click.FloatRange(0, min_open=True),
        default=20.0,
    ),
]

STUDY = [
    FOLDER,
    *COMMON,
    _method(
        "--methods --method -m=NAMES",
        "Names with commas between them; all is the nine of the paper. fbp and lsqr are baselines.",
        default="all",
    ),
    _method("--sweeps=N", "Passes over the data.  [default: 50]"),
    *METHOD,
    *PRIORS,
    *STOPPING,
    *THEORY,
]
