"""How kernels are compiled, and where the machine code is kept."""

import functools
import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import event
from numba.extending import register_jitable

from artrecon.kernels.cache import Entries

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels never allocate, so they can do without reference counts, which cost a lock a row.
OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "nnan", "nsz"},
    "_nrt": False,
    "no_cfunc_wrapper": True,
}


def _cache_roots() -> Iterator[Path]:
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR)
    yield Path(__file__).parent / "__pycache__"
    with suppress(RuntimeError):
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "artrecon"
    with suppress(OSError, AttributeError):
        private = Path(tempfile.gettempdir()) / f"artrecon-{os.getuid()}"
        private.mkdir(mode=0o700, exist_ok=True)
        # Cached code gets run, so a folder that somebody else made will not do.
        if private.lstat().st_uid == os.getuid():
            yield private


@functools.cache
def cache_folder() -> Path | None:
    """Return the first writable place for compiled code, if there is one.

    Numba notices a change only in a kernel's own file, not in the helpers compiled into it, so
    the folder is named after the source of the whole package.
    """
    source = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    for root in _cache_roots():
        folder = root / f"kernels-{hashlib.sha256(source).hexdigest()[:12]}"
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            # One attempt: on Windows, tempfile tries for ever in a folder that it may not write.
            probe = folder / f".probe-{os.urandom(8).hex()}"
            probe.touch()
            probe.unlink()
            return folder
    return None


def kernel(function: Function) -> Function:
    """Compile `function` on its first call from Python, and cache the result on disk."""
    folder = cache_folder()
    before = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder)
    try:
        compiled = numba.njit(cache=folder is not None, **OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = before
    if folder is not None and not numba.config.DISABLE_JIT:
        name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
        compiled._cache._cache_file = Entries(folder, name)
    return compiled


def helper(function: Function) -> Function:
    """Compile `function` into the kernels that call it."""
    return register_jitable(forceinline=True, **OPTIONS)(function)


def routine(function: Function) -> Function:
    """As `helper`, for a long function: one copy serves all its calls, and compiles sooner."""
    return register_jitable(**OPTIONS)(function)


def summing(function: Function) -> Function:
    """As `helper`, but free to reorder additions, so that a loop of them is vectorised."""
    options = OPTIONS | {"fastmath": {"contract", "nnan", "nsz", "reassoc"}}
    return register_jitable(**options)(function)


def by_type(choose: Callable[..., Any]) -> Any:
    """Make a helper whose body is the function that `choose` returns for the argument types."""

    def chosen(*arguments: Any) -> Any:
        raise TypeError(f"{choose.__name__} runs only inside kernels")

    options = OPTIONS | {"forceinline": True}
    numba.extending.overload(chosen, jit_options=options, strict=False)(choose)
    return chosen


@contextmanager
def on_first_compile(announce: Callable[[], None]) -> Iterator[None]:
    """Call `announce` once if anything has to be compiled inside the block."""
    once = functools.cache(announce)

    class Listener(event.Listener):
        def on_start(self, _: Any) -> None:
            once()

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield
