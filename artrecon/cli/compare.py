"""``artrecon compare``."""

from typing import Any

import click

from artrecon.cli import flags as shared
from artrecon.cli.console import Console
from artrecon.cli.framework import TopicCommand, topic

_VARY = topic("Method")(
    "--vary=NAME=A,B,…",
    "Draw the rates against relaxation, control, views, noise, size or another option. Repeatable.",
    multiple=True,
)


@click.command(
    cls=TopicCommand,
    first=(
        *("--output", "--methods", "--sweeps", "--relaxation", "--control", "--vary", "--size"),
        *("--views", "--consistent", "--noise", "--model", "--ensemble", "--budget", "--overwrite"),
    ),
    params=[click.Argument(["input"]), *shared.STUDY, _VARY, *shared.SCAN],
    short_help="Run several methods on one scan, with their rates and bounds.",
    epilog=shared.PHANTOMS,
)
@click.pass_context
def compare(ctx: click.Context, /, **flags: Any) -> None:
    """\b
    Examples:
      artrecon compare shepp-logan --consistent -o out
      artrecon compare scan.h5 --bin 4 --methods auto,ck,sirt,fbp,lsqr -o out
      artrecon compare foam --size 12 --consistent -m kt,rk --vary relaxation=0.5,1,1.5 -o out

    Run several methods on INPUT, or on its middle slice, and set each measured rate beside the
    proved one. A phantom is scanned at 32² pixels and 60 views by default. An option goes to the
    methods that have a use for it.
    """  # noqa: D205, D301, D400
    from artrecon.cli.method_flags import options_from
    from artrecon.cli.scan_flags import prepared_from
    from artrecon.cli.studies import methods_from, study_and_report, vary_and_report
    from artrecon.pipeline.planning import make_plan
    from artrecon.studies.comparison import middle_slice_system, options_by_method

    options = options_from(flags)
    options_by_method(methods_from(flags), options)
    with Console(flags["quiet"]).announcing_compilation():
        if flags["vary"]:
            vary_and_report(ctx, options)
            return
        prepared = prepared_from(flags["input"], flags, size=32, views=60)
        problem, options = middle_slice_system(make_plan(prepared, options, "float64"))
        study_and_report(ctx, problem, options, prepared.scan.files)
