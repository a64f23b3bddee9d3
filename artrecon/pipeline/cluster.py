"""Solving slabs on a Dask cluster. Scheduling and retries are Dask's."""

import hashlib
import logging
import queue
import signal
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from artrecon.errors import InputError
from artrecon.pipeline.plan import Plan
from artrecon.pipeline.result import Reconstruction
from artrecon.pipeline.slabs import solve_slab
from artrecon.solvers.driver import Monitor
from artrecon.version import __version__

_CONNECT_SECONDS = 5


@contextmanager
def _without_sigint() -> Iterator[None]:
    """Threads and processes started in the block never get SIGINT: we stop them in good order."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # starting it later would unblock the signal
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def connected(scheduler: Any, workers: int | None) -> Iterator[Any]:
    """Yield a client: the one given, one for an address, one for a new local cluster, or None."""
    if scheduler is None and workers is None:
        yield None
        return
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
        with distributed.utils.silence_logging_cmgr(logging.CRITICAL), client:
            yield client
    else:
        with _without_sigint():
            cluster = distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                # Even without a dashboard it serves status pages, by default to everyone.
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                memory_limit=None,
                silence_logs=logging.CRITICAL,
            )
        with cluster, distributed.Client(cluster, set_as_default=False) as client:
            yield client


@cache
def release() -> str:
    """Return the version with a digest of the code, which may differ within one version."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    code = b"".join(path.read_bytes().replace(b"\r\n", b"\n") for path in files)
    return f"{__version__} ({hashlib.sha256(code).hexdigest()[:8]})"


def _task() -> Callable[..., Any]:
    """A function that is sent as code, so that the scheduler needs no artrecon."""

    def solve(plan: bytes, ours: str, *arguments: Any) -> Any:
        import pickle

        try:
            import artrecon.pipeline.cluster as there

            theirs = f"artrecon {there.release()}"
        except (ImportError, AttributeError):
            theirs = "no artrecon, or an older one"
        if theirs != f"artrecon {ours}":
            return f"A worker has {theirs}, and this is {ours}. Install the same one on all."
        return there.solve_on_worker(pickle.loads(plan), *arguments)

    return solve


def solve_on_worker(plan: Plan, part: range, history: bool | str) -> Reconstruction | str:
    """Read and solve a slab on a worker. Bad input comes back as its message, not as a crash."""
    prepared = plan.prepared
    filtered = prepared.filtered.source.files if prepared.filtered else ()
    for path in (*prepared.frames.source.files, *filtered):
        if not path.exists():
            return (
                f"A worker cannot see {path}. Every worker must reach the input, and the output"
                " folder, at the same path on a shared file system."
            )
    try:
        return solve_slab(plan, part, plan.slabs.read(part), Monitor(history))
    except InputError as error:
        return str(error)


def _results(
    client: Any, plan: Plan, parts: list[range], monitor: Monitor
) -> Iterator[tuple[range, Reconstruction | str]]:
    import cloudpickle

    with warnings.catch_warnings(action="ignore"):
        # As a task, not scattered data, the plan can be made again if its worker dies.
        shared = client.submit(bytes, cloudpickle.dumps(plan), pure=False)
    waiting = parts[::-1]
    running = dict[Any, range]()
    finished = queue.SimpleQueue[Any]()
    threads = 1
    try:
        while (waiting or running) and not monitor.cancel.is_set():
            if client.status != "running":
                raise CancelledError
            had_some = threads > 0
            threads = sum(client.nthreads().values())
            if had_some and not threads:
                monitor.log("The Dask scheduler has no workers; waiting for some to join…")
            # Only so many at once, or finished slabs could pile up in the workers' memory.
            while waiting and len(running) < 2 * threads + 2:
                future = client.submit(
                    _task(), shared, release(), waiting[-1], monitor.history, pure=False
                )
                running[future] = waiting.pop()
                future.add_done_callback(finished.put)
            with suppress(queue.Empty):
                future = finished.get(timeout=0.3)
                yield running.pop(future), future.result()
    finally:
        if running and client.status == "running":
            client.cancel(list(running))


def solved_on(
    client: Any, plan: Plan, parts: list[range], monitor: Monitor
) -> Iterator[tuple[range, Reconstruction]]:
    """Solve the slabs on the workers, yielding each as it comes back."""
    from distributed import KilledWorker

    try:
        for part, result in _results(client, plan, parts, monitor):
            if isinstance(result, str):
                raise InputError(result)
            yield part, result
            monitor.progress(len(part))
    except KilledWorker as error:
        raise ConnectionError(
            "Workers keep dying on one slab; give them more memory, or lower --memory"
        ) from error
    except Exception as error:
        if isinstance(error, CancelledError | OSError) or client.status != "running":
            raise ConnectionError("The Dask scheduler was lost; start it again") from error
        raise
