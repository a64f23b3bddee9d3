"""Showing how far a long run has come: a bar on a terminal, and a few lines anywhere else."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


def print_note(note: str) -> None:
    """Print a line on standard error."""
    print(note, file=sys.stderr, flush=True)


@contextmanager
def progress_display(
    total: int, unit: str, *, may_stop: bool = False, log: Callable[[str], None] = print_note
) -> Iterator[Callable[[float], None]]:
    """Yield a function to call, from any thread, with each amount of work done."""
    about = "at most" if may_stop else "about"
    if not sys.stderr.isatty():
        yield _Lines(log, total, unit, about).add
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

    def __init__(self, log: Callable[[str], None], total: int, unit: str, about: str) -> None:
        self.log = log
        self.total = total
        self.unit = unit
        self.about = about
        self.done = 0.0
        self.lock = threading.Lock()
        self.marks = [0.1, 0.25, 0.5, 0.75]
        self.patience = 2.0
        self.since: tuple[float, float] | None = None

    def add(self, amount: float) -> None:
        with self.lock:
            now = time.monotonic()
            self.done = self.done + amount
            if amount <= 0:
                return
            # The clock starts here, after the search and any compiling.
            self.since = self.since or (now, self.done)
            spent = now - self.since[0]
            share = self.done / self.total
            count = f", {int(self.done + 1e-9)} of {self.total} {self.unit}" * (self.total > 1)
            if share > 1 - 1e-9:
                self.log(f"100% done{count}")
            elif spent > 2 and (spent > self.patience or any(share >= mark for mark in self.marks)):
                self.patience = 8 * spent
                self.marks = [mark for mark in self.marks if mark > share]
                left = spent / (self.done - self.since[1]) * (self.total - self.done)
                self.log(f"{min(share, 0.99):.0%} done{count}, {self.about} {left:.0f} s left")
