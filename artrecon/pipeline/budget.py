"""What a run may use, and how it shares that out."""

import re
from dataclasses import dataclass
from typing import Any

from artrecon.errors import InputError, whole_number
from artrecon.machine import available_memory, format_bytes, thread_count


def parse_memory(text: str | float | None) -> int:
    """Read an amount such as ``500MB`` or ``4GiB``; by default, half of what is available."""
    if text is None:
        return available_memory() // 2
    match = re.fullmatch(
        r"\s*(\d+\.?\d*(?:e\+?\d+)?|\.\d+)\s*(?:([kmgt])(i?))?b?\s*", str(text).lower()
    )
    if match is None or float(match[1]) == 0:
        raise InputError(f"Write the memory as a number with a unit, such as 4GB, not '{text}'.")
    return int(float(match[1]) * (1024 if match[3] else 1000) ** " kmgt".index(match[2] or " "))


@dataclass
class Resources:
    """What a run may use. None of it changes the result beyond rounding."""

    threads: Any = None
    memory: Any = None
    scheduler: Any = None
    workers: int | None = None

    def __post_init__(self) -> None:
        self.threads = thread_count(self.threads)
        self.memory = parse_memory(self.memory)
        if self.workers is not None:
            whole_number("workers", self.workers, 1)
            if self.scheduler is not None:
                raise InputError("Give --scheduler for a running cluster or --workers, not both.")


@dataclass(frozen=True)
class SlabLayout:
    """The slices in a slab, and the slabs that are solved at once."""

    slab: int
    threads: int


def least_budget(needed: float) -> str:
    """Write an amount that is enough, though its three digits may have been rounded down."""
    return format_bytes(1.01 * needed)
