"""``artrecon solve``."""

from typing import Any

import click

from artrecon.cli import flags as shared
from artrecon.cli.console import Console
from artrecon.cli.framework import TopicCommand
from artrecon.errors import InputError

_PARAMETERS = [
    click.Argument(["matrix"]),
    click.Argument(["rhs"]),
    *shared.STUDY,
    shared.method_option("--seed=N", "Of a random order.", default=0),
    shared.method_option("--truth=FILE", "A vector to measure the error against."),
]


@click.command(cls=TopicCommand, params=_PARAMETERS, short_help="Do the same for your own matrix.")
@click.pass_context
def solve(ctx: click.Context, /, **flags: Any) -> None:
    """\b
    Examples:
      artrecon solve A.mtx b.txt -o out
      artrecon solve problem.mat:A problem.mat:b -o out --method rek --sweeps 200

    Solve a linear system, and set each measured rate beside the proved one. MATRIX and RHS are
    Matrix Market, NPZ, NPY, MATLAB, HDF5 or text files. FILE:NAME picks one variable.
    The solutions go to solution.h5.
    """  # noqa: D205, D301, D400
    from artrecon.cli.method_flags import options_from
    from artrecon.cli.studies import study_and_report
    from artrecon.convergence.tanabe import in_double
    from artrecon.formats.matrices import read_matrix, read_vector, split_name
    from artrecon.solvers.arguments import vector_for
    from artrecon.studies.comparison import LinearProblem

    if flags["x0"] == "fbp" or flags["support"] == "circle":
        raise InputError("fbp and circle need a scan; for a bare matrix give a file instead.")
    with Console(flags["quiet"]).announcing_compilation():
        system = in_double(read_matrix(flags["matrix"]))
        rows, unknowns = system.shape
        b = vector_for(
            system, read_vector(flags["rhs"], rows, ("b", "rhs", "sinogram")), flags["rhs"], 0
        )
        truth = None
        if flags["truth"] is not None:
            truth = vector_for(
                system, read_vector(flags["truth"], unknowns, ("x", "truth")), "--truth", 1
            )
        inputs = tuple(split_name(flags[name])[0] for name in ("matrix", "rhs"))
        problem = LinearProblem(flags["matrix"], system, b, truth)
        study_and_report(ctx, problem, options_from(flags, unknowns), inputs)
