"""Showing what a run is doing and how far it has come: in place on a terminal, or as lines."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

_LONGEST_SILENCE = 1.4
"""Seconds. After two, people wonder whether a program has hung."""

_PATIENT_LOG = 0.05
"""In a log, a stage that has lasted long may be silent for this share of that time."""

_TICK = 0.1


class _Voice:
    """Standard error, with when and what it last said."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.stage = "Starting"
        self.began = self.spoke = time.monotonic()
        self.shows_bar = False
        self.passing = 0

    def _wipe(self) -> None:
        if self.passing:
            print("\r" + " " * self.passing, end="\r", file=sys.stderr, flush=True)
        self.passing = 0

    def say(self, note: str) -> None:
        with self.lock:
            self._wipe()
            print(note, file=sys.stderr, flush=True)
            self.spoke = time.monotonic()
            if note.endswith("…"):
                self.begin(note.removesuffix("…"))

    def begin(self, stage: str) -> None:
        with self.lock:
            self.stage = stage
            self.began = time.monotonic()

    def hush(self, *, for_bar: bool) -> None:
        with self.lock:
            self._wipe()
            self.shows_bar = for_bar

    def remind(self) -> None:
        """Say what is going on, if nothing was said for a while: in place, on a terminal."""
        with self.lock:
            now = time.monotonic()
            line = f"{self.stage} ({now - self.began:.0f} s)"
            is_terminal = sys.stderr.isatty()
            patience = max(_LONGEST_SILENCE, _PATIENT_LOG * (now - self.began) * (not is_terminal))
            if self.shows_bar or now - self.spoke < patience:
                return
            self._wipe()
            print(line, end="" if is_terminal else "\n", file=sys.stderr, flush=True)
            self.passing = len(line) * is_terminal
            self.spoke = now


_VOICE = _Voice()


def print_note(note: str) -> None:
    """Print a line on standard error. One that ends in "…" begins a stage."""
    _VOICE.say(note)


@contextmanager
def never_silent(stage: str) -> Iterator[None]:
    """Keep saying which stage the block is in, beginning with this one."""
    is_over = threading.Event()

    def remind() -> None:
        with suppress(OSError, ValueError):  # nobody listens any more
            while not is_over.wait(_TICK):
                _VOICE.remind()

    _VOICE.begin(stage)
    _VOICE.spoke = time.monotonic()
    thread = threading.Thread(target=remind, daemon=True)
    thread.start()
    try:
        yield
    finally:
        is_over.set()
        thread.join()
        _VOICE.hush(for_bar=False)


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
    columns: list[Any] = [progress.SpinnerColumn(), progress.TimeElapsedColumn()]
    columns += [progress.BarColumn(), progress.TaskProgressColumn(), *count]
    columns += [about, progress.TimeRemainingColumn(), "left"]
    _VOICE.hush(for_bar=True)
    with progress.Progress(*columns, console=Terminal(stderr=True), transient=True) as bar:
        # A little more than all, since a finished bar stands still while results are written.
        task = bar.add_task("", total=total * (1 + 1e-6))
        try:
            yield lambda amount: bar.advance(task, amount)
        finally:
            _VOICE.hush(for_bar=False)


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
