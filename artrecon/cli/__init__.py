"""The command line: parsing and printing only.

Commands import the rest of the package when they run, so that ``--help`` is instant.
"""

import atexit
import gc

import click

from artrecon.cli.compare import compare
from artrecon.cli.framework import Program
from artrecon.cli.info import info
from artrecon.cli.methods import methods
from artrecon.cli.reconstruct import reconstruct
from artrecon.cli.simulate import simulate
from artrecon.cli.solve import solve
from artrecon.cli.view import view
from artrecon.version import __version__


@click.group(
    cls=Program,
    commands=[reconstruct, view, simulate, compare, solve, info, methods],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="artrecon")
def main() -> None:
    """Tomographic reconstruction with Kaczmarz (ART) methods, and their rates of convergence.

    To start: artrecon reconstruct shepp-logan --noise gaussian:0.02 -o out
    """
    # Searching the libraries' million objects for cycles, as they load and again at exit, would
    # be a fifth of a short run.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
