"""Solving slabs on a Dask cluster. Scheduling and retries are Dask's."""

from __future__ import annotations

import logging
import queue
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

from artrecon.errors import InputError
from artrecon.pipeline.job import Job
from artrecon.pipeline.slices import Solved
from artrecon.solvers.driver import Watch

_CONNECT_SECONDS = 5


@contextmanager
def connected(scheduler: Any, workers: int | None) -> Iterator[Any]:
    """Yield a client: the one given, one for an address, or one for a new local cluster."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            'A cluster needs Dask: install artrecon with pip install ".[cluster]".'
        ) from None
    if isinstance(scheduler, distributed.Client):
        yield scheduler
    elif scheduler is not None:
        try:
            client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at {scheduler} ({error}). Start one with 'dask"
                " scheduler', and check the address that it prints."
            ) from error
        with client:
            yield client
    else:
        cluster = distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            # Even without a dashboard the scheduler serves status pages, by default to everyone.
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            memory_limit=None,
            silence_logs=logging.CRITICAL,
        )
        with cluster, distributed.Client(cluster, set_as_default=False) as client:
            yield client


def _held(job: Job) -> Job:
    return job


def solve_slab(job: Job, part: range, history: bool | str) -> Solved | str:
    """Read and solve a slab on a worker. Bad input comes back as its message, not as a crash."""
    for path in job.prepared.frames.source.files:
        if not path.exists():
            return (
                f"A worker cannot see {path}. Every worker must reach the input, and the output"
                " folder, at the same path on a shared file system."
            )
    try:
        return job.solve(job.read(part), Watch(history))
    except InputError as error:
        return str(error)


def solve_on(
    client: Any, job: Job, parts: list[range], watch: Watch, keep: Callable[[range, Solved], None]
) -> None:
    """Solve the slabs on the workers, handing each to `keep` as it comes back."""
    from distributed import KilledWorker

    with warnings.catch_warnings(action="ignore"):
        # As a task, not scattered data, the job can be made again if its worker dies.
        shared = client.submit(_held, job, pure=False)
    waiting, running, finished = parts[::-1], dict[Any, range](), queue.SimpleQueue[Any]()
    try:
        while (waiting or running) and not watch.cancel.is_set():
            # Only so many at once, or finished slabs could pile up in the workers' memory.
            room = 2 * sum(client.nthreads().values()) + 2
            while waiting and len(running) < room:
                future = client.submit(solve_slab, shared, waiting[-1], watch.history, pure=False)
                running[future] = waiting.pop()
                future.add_done_callback(finished.put)
            with suppress(queue.Empty):
                future = finished.get(timeout=0.3)
                part, solved = running.pop(future), future.result()
                if isinstance(solved, str):
                    raise InputError(solved)
                keep(part, solved)
                watch.progress(len(part))
    except KilledWorker as error:
        raise ConnectionError(
            "Workers keep dying on one slab; give them more memory, or lower --memory"
        ) from error
    except CancelledError as error:
        raise ConnectionError("The Dask scheduler was lost; start it again") from error
    finally:
        if running and client.status == "running":
            client.cancel(list(running))
