"""What this computer, or the container on it, lets us use."""

import ctypes
import math
import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TypeVar

from artrecon.errors import InputError

Item = TypeVar("Item")
Answer = TypeVar("Answer")

_CGROUP = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")

_NO_LIMIT = 2**62
"""The first version of control groups writes more bytes than these for a group without a limit."""

_CACHED_VALUES = 2**19
"""Two megabytes of floats: a few such arrays fit a core's share of the last cache."""


def _words(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except OSError:
        return []


def _own_cgroups(root: Path, controller: str) -> list[Path]:
    """The control groups that hold this process; a batch job's limit sits on one of them."""
    groups = [root, root / controller]
    for line in _words(_MEMBERSHIP):
        *_, controllers, place = ["", *line.split(":", 2)]
        if not controllers or controller in controllers.split(","):
            inner = Path(place.lstrip("/"))
            top = root / controller if controllers else root
            groups += [top / part for part in (inner, *inner.parents)]
    return list(dict.fromkeys(groups))


def _numbers(group: Path, *names: str) -> list[int]:
    """The whole numbers in some of a group's files; "max" and -1 stand for no limit."""
    return [int(word) for name in names for word in _words(group / name) if word.isdigit()]


def _memory_left(group: Path) -> list[int]:
    """What a group's limit leaves, if it has one. Its cache of files gives way on demand."""
    limits = _numbers(group, "memory.max", "memory.limit_in_bytes")
    if not (limits := [limit for limit in limits if limit < _NO_LIMIT]):
        return []
    words = _words(group / "memory.stat")
    counts = dict(zip(words[::2], words[1::2], strict=False))
    cached = sum(
        int(counts.get(f"total_{name}", counts.get(name, 0)))
        for name in ("active_file", "inactive_file")
    )
    used = max(sum(_numbers(group, "memory.current", "memory.usage_in_bytes")) - cached, 0)
    return [max(limit - used, 1) for limit in limits]


def available_memory() -> int:
    """Return the bytes that this process can still expect to get."""
    import psutil

    limits = [left for group in _own_cgroups(_CGROUP, "memory") for left in _memory_left(group)]
    with suppress(ImportError, AttributeError):  # ulimit, where there is one
        import resource

        used = psutil.Process().memory_info()
        for kind, taken in ((resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, used.data)):
            if (most := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                limits.append(max(most - taken, 1))
    return min([psutil.virtual_memory().available, *limits])


def release_memory() -> None:
    """Hand freed memory back; glibc keeps each thread's, where no other thread can use it."""
    with suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


@cache
def _cores_allowed(root: Path) -> list[int]:
    """By each group that has a quota. They are read once, since every transform asks."""
    names = "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"
    quotas = [_numbers(group, *names) for group in _own_cgroups(root, "cpu")]
    return [max(1, round(quota[0] / quota[1])) for quota in quotas if len(quota) == 2]


def thread_count(requested: int | None = None) -> int:
    """Return `requested`, checked, or else the number of cores that we may run on."""
    if requested is not None:
        if requested != int(requested) or requested < 1:
            raise InputError(f"threads must be a whole number of 1 or more, not {requested}.")
        return int(requested)
    pinned = getattr(os, "sched_getaffinity", None)
    cores = len(pinned(0)) if pinned else os.cpu_count() or 1
    return min([cores, *_cores_allowed(_CGROUP)])


def in_threads(
    work: Callable[[Item], Answer],
    items: Iterable[Item],
    threads: int,
    cancel: threading.Event | None = None,
) -> list[Answer]:
    """Apply `work` to every item on up to `threads` threads, keeping their order.

    After an error or Ctrl-C, `cancel` is set to tell the other threads to give up.
    """
    items = list(items)
    if threads == 1 or len(items) < 2:
        return [work(item) for item in items]
    pool = ThreadPoolExecutor(threads)
    try:
        return list(pool.map(work, items))
    except BaseException:
        if cancel is not None:
            cancel.set()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def cache_blocks(count: int, *shape: int) -> list[slice]:
    """Cut so many arrays of one shape into blocks that stay in the cache through several steps."""
    step = max(1, _CACHED_VALUES // math.prod(shape))
    return [slice(first, first + step) for first in range(0, count, step)]


def format_bytes(count: float) -> str:
    """Write a number of bytes for people, such as ``1.5 GB``."""
    for unit in ("bytes", "kB", "MB", "GB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} TB"
