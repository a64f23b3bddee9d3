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
    def progress(self, total: int, unit: str) -> Iterator[Callable[[float], None]]:
        """Yield a function to call, from any thread, with each amount of work done."""
        if self.quiet or not sys.stderr.isatty():
            yield _Lines(self, total, unit).add
            return
        from rich import progress
        from rich.console import Console as Terminal

        count = [progress.MofNCompleteColumn(), unit] if total > 1 else []
        columns: list[Any] = [progress.BarColumn(), progress.TaskProgressColumn(), *count]
        columns += [progress.TimeRemainingColumn(), "left"]
        with progress.Progress(*columns, console=Terminal(stderr=True), transient=True) as bar:
            task = bar.add_task("", total=total)
            yield lambda amount: bar.advance(task, amount)


class _Lines:
    """Progress for a log: a plain line at most every few seconds, and one at the end."""

    def __init__(self, console: Console, total: int, unit: str) -> None:
        self.console, self.total, self.unit = console, total, unit
        self.done, self.lock = 0.0, threading.Lock()
        self.since: tuple[float, float] | None = None
        self.next_line = time.monotonic() + 2

    def add(self, amount: float) -> None:
        with self.lock:
            now, self.done = time.monotonic(), self.done + amount
            self.since = self.since or (now, self.done)
            finished = self.done > self.total - 1e-9
            if amount > 0 and (finished or (now > self.next_line and self.done > self.since[1])):
                spent = now - self.since[0]
                count = f", {int(self.done + 1e-9)} of {self.total} {self.unit}" * (self.total > 1)
                left = spent / (self.done - self.since[1] or 1) * (self.total - self.done)
                rest = "" if finished else f", about {left:.0f} s left"
                share = 1 if finished else min(self.done / self.total, 0.99)
                self.console.log(f"{share:.0%} done{count}{rest}")
                self.next_line = now + max(2, spent / 10)


def print_table(headings: list[str], rows: list[list[str]]) -> None:
    """Print columns on standard output."""
    widths = [max(map(len, column)) for column in zip(headings, *rows, strict=True)]
    for row in (headings, *rows):
        cells = (cell.ljust(width) for cell, width in zip(row, widths, strict=True))
        click.echo("  ".join(cells).rstrip())
