"""Notes and progress on standard error."""

import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

import click

from artrecon.cli.framework import handling_signals, printable
from artrecon.progress import print_note, progress_display


class Console:
    """Tells the user what is going on, unless it is `quiet`. `about` names one of several scans."""

    def __init__(self, quiet: bool, about: str = "") -> None:
        self.quiet = quiet
        self.about = about
        self._warned = set[str]()

    def fail(self, message: str) -> None:
        """Print an error that does not end the command."""
        print_note(printable(f"Error: {self.about}{message}"))

    def warn(self, warning: str) -> None:
        """Print a warning, once, even when quiet."""
        if warning not in self._warned:
            self._warned.add(warning)
            print_note(printable(f"Warning: {self.about}{warning}"))

    def recall(self, warnings: list[str]) -> None:
        """End with a result's warnings, even those that other lines have pushed out of sight."""
        self._warned = self._warned if self.quiet else set()
        for warning in warnings:
            self.warn(warning)

    def log(self, note: object) -> None:
        """Print a line."""
        if not self.quiet:
            print_note(printable(note))

    @contextmanager
    def announcing_compilation(self) -> Iterator[None]:
        """Explain the pause, if a kernel has to be compiled inside the block."""
        from artrecon.kernels.jit import on_first_compile

        note = "Compiling kernels for this processor on the way; later runs will start at once."
        with on_first_compile(lambda: self.log(note)):
            yield

    @contextmanager
    def cancellable(self) -> Iterator[threading.Event]:
        """Yield an event that the first Ctrl-C sets; a second one stops at once."""
        cancel = threading.Event()

        def handle(*_: Any) -> None:
            if cancel.is_set():
                raise KeyboardInterrupt
            cancel.set()

        with handling_signals(handle):
            yield cancel

    def progress(
        self, total: int, unit: str, *, may_stop: bool = False
    ) -> AbstractContextManager[Callable[[float], None]]:
        """Show the progress of a block, unless quiet."""
        if self.quiet:
            return nullcontext(lambda amount: None)
        return progress_display(total, unit, may_stop=may_stop, log=self.log)


def print_table(headings: list[str], rows: list[list[str]]) -> None:
    """Print columns on standard output."""
    widths = [max(map(len, column)) for column in zip(headings, *rows, strict=True)]
    for row in (headings, *rows):
        cells = (cell.ljust(width) for cell, width in zip(row, widths, strict=True))
        click.echo("  ".join(cells).rstrip())
