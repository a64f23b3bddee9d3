"""``artrecon view``."""

import os
import sys
from pathlib import Path

import click

from artrecon.cli.framework import TopicCommand, topic

_PARAMETERS = [
    click.Argument(["result"], type=click.Path(path_type=Path)),
    topic("Server")(
        "--port=N", "The port to listen on.  [default: any that is free]", click.IntRange(0, 65535)
    ),
]


def _has_screen() -> bool:
    """Whether a person sits at this machine, so that a browser may be opened for them."""
    is_desktop = sys.platform != "linux" or {"DISPLAY", "WAYLAND_DISPLAY"} & os.environ.keys()
    return bool(is_desktop) and sys.stdout.isatty() and "SSH_CONNECTION" not in os.environ


@click.command(
    cls=TopicCommand, params=_PARAMETERS, short_help="Look through a result at full resolution."
)
def view(result: Path, port: int | None) -> None:
    """\b
    Example:
      artrecon view out

    Show RESULT, a folder that reconstruct wrote, in a browser. Each plane is read from the file
    when it is wanted, so the volume may be far larger than the memory. Ctrl-C ends it.
    """  # noqa: D205, D301, D400
    import logging
    import socket
    import webbrowser

    from artrecon.reports.serving import LOOPBACK, server_for

    server, address = server_for(result, port or 0)
    logging.getLogger("waitress").setLevel(logging.ERROR)  # requests that queue are no news
    tunnel = f"{server.effective_port}:{LOOPBACK}:{server.effective_port}"
    click.echo(f"Open {address}")
    click.echo(f"From another machine, first run there: ssh -N -L {tunnel} {socket.gethostname()}")
    click.echo("Ctrl-C stops the viewer.")
    if _has_screen():
        webbrowser.open(address)
    server.run()
