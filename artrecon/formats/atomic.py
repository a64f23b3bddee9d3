"""Writing files so that a name never holds half of one."""

import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from artrecon.errors import InputError

TEMPORARY = ".*.writing*"
"""The pattern of unfinished files."""


def _flush(path: Path, flags: int) -> None:
    descriptor = os.open(path, flags)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary name that becomes `path` once the block has succeeded."""
    temporary = path.with_name(f".{secrets.token_hex(4)}.writing{path.suffix}")
    try:
        yield temporary
        _flush(temporary, os.O_RDWR)
        temporary.replace(path)
        with suppress(OSError):  # not every system can flush a folder
            _flush(path.parent, os.O_RDONLY)
    finally:
        temporary.unlink(missing_ok=True)


def write_bytes(path: Path, contents: bytes) -> None:
    """Write under a temporary name, then rename."""
    with replacing(path) as temporary:
        temporary.write_bytes(contents)


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text in the same way."""
    write_bytes(path, text.encode(errors="replace"))


def make_folder(folder: Path) -> None:
    """Create an output folder, or say why it cannot be used."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"The folder {folder} cannot be made ({error.strerror}); choose another with -o."
        ) from error
    if not os.access(folder, os.W_OK):
        raise InputError(f"The folder {folder} cannot be written to; choose another with -o.")


def protect(outputs: Iterable[Path], inputs: Iterable[Path], *, overwrite: bool) -> None:
    """Refuse to replace an input at all, and anything else without `overwrite`."""
    existing, inputs = [path for path in outputs if path.exists()], list(inputs)
    for path in existing:
        if any(source.exists() and path.samefile(source) for source in inputs):
            raise InputError(f"{path} is an input, which is never replaced; choose another -o.")
        if path.is_dir():
            raise InputError(f"{path} is a folder, where a file has to go; choose another -o.")
    if existing and not overwrite:
        raise InputError(f"{existing[0]} exists. Pass --overwrite to replace it, or change -o.")


@contextmanager
def locked_folder(folder: Path) -> Iterator[None]:
    """Make an output folder and keep other runs out of it. The lock dies with the process."""
    from filelock import FileLock, Timeout

    is_new = not folder.exists()
    make_folder(folder)
    lock = FileLock(folder / ".lock", timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(
            f"{folder} is in use by another run. Wait for it to end, or choose another -o."
        ) from None
    except (NotImplementedError, OSError):
        pass  # a file system without locks is no reason not to work
    try:
        for litter in folder.glob(TEMPORARY):
            litter.unlink()
        yield
    finally:
        with suppress(OSError):
            (folder / ".lock").unlink(missing_ok=True)
        lock.release()
        if is_new:
            with suppress(OSError):  # it goes only if nothing was written
                folder.rmdir()
