"""Notes and progress on standard error."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import click

from artrecon.cli.framework import handling_signals, printable


class Console:
    """Tells the user what is going on, unless it is `quiet`."""

    def __init__(self, quiet: bool) -> None:
        self.quiet, self._warned = quiet, set[str]()

    def warn(self, warning: str) -> None:
        """Print a warning, once, even when quiet."""
        if warning not in self._warned:
            self._warned.add(warning)
            print(printable(f"Warning: {warning}"), file=sys.stderr, flush=True)

    def log(self, note: object) -> None:
        """Print a line."""
        if not self.quiet:
            print(printable(note), file=sys.stderr, flush=True)

    @contextmanager
    def announcing_compilation(self) -> Iterator[None]:
        """Explain the pause, if a kernel has to be compiled inside the block."""
        from artrecon.kernels.jit import on_first_compile

        note = "Compiling kernels for this processor; later runs will start at once…"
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

    @contextmanager
    def progress(
        self, total: int, unit: str, *, may_stop: bool = False
    ) -> Iterator[Callable[[float], None]]:
        """Yield a function to call, from any thread, with each amount of work done."""
        about = "at most" if may_stop else "about"
        if self.quiet or not sys.stderr.isatty():
            yield _Lines(self, total, unit, about).add
            return
        from rich import progress
        from rich.console import Console as Terminal

        count = [progress.MofNCompleteColumn(), unit] if total > 1 else []
        columns: list[Any] = [progress.BarColumn(), progress.TaskProgressColumn(), *count]
        columns += [about, progress.TimeRemainingColumn(), "left"]
        with progress.Progress(*columns, console=Terminal(stderr=True), transient=True) as bar:
            task = bar.add_task("", total=total)
            yield lambda amount: bar.advance(task, amount)


class _Lines:
    """Progress for a log: a plain line at a few shares of a long run, and one at the end."""

    def __init__(self, console: Console, total: int, unit: str, about: str) -> None:
        self.console, self.total, self.unit, self.about = console, total, unit, about
        self.done, self.lock, self.marks = 0.0, threading.Lock(), [0.1, 0.25, 0.5, 0.75]
        self.patience = 2.0
        self.since: tuple[float, float] | None = None

    def add(self, amount: float) -> None:
        with self.lock:
            now, self.done = time.monotonic(), self.done + amount
            if amount <= 0:
                return
            # The clock starts here, after the search and any compiling.
            self.since = self.since or (now, self.done)
            spent, share = now - self.since[0], self.done / self.total
            count = f", {int(self.done + 1e-9)} of {self.total} {self.unit}" * (self.total > 1)
            if share > 1 - 1e-9:
                self.console.log(f"100% done{count}")
            elif spent > 2 and (spent > self.patience or any(share >= mark for mark in self.marks)):
                self.patience = 8 * spent
                self.marks = [mark for mark in self.marks if mark > share]
                left = spent / (self.done - self.since[1]) * (self.total - self.done)
                self.console.log(
                    f"{min(share, 0.99):.0%} done{count}, {self.about} {left:.0f} s left"
                )


def print_table(headings: list[str], rows: list[list[str]]) -> None:
    """Print columns on standard output."""
    widths = [max(map(len, column)) for column in zip(headings, *rows, strict=True)]
    for row in (headings, *rows):
        cells = (cell.ljust(width) for cell, width in zip(row, widths, strict=True))
        click.echo("  ".join(cells).rstrip())
