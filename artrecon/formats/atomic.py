"""Writing files so that a name never holds half of one."""

import os
import secrets
import shutil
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


def remove(path: Path) -> None:
    """Remove a file or a folder, if it is there; of a link, only the link."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary name that becomes `path` once the block has succeeded."""
    temporary = path.with_name(f".{secrets.token_hex(4)}.writing{path.suffix}")
    earlier = temporary.with_name(f"{temporary.name}.earlier")
    try:
        yield temporary
        if not temporary.is_dir():
            _flush(temporary, os.O_RDWR)
        elif path.exists():  # no folder can be renamed over another
            protect([path], [], overwrite=True)
            path.replace(earlier)
        temporary.replace(path)
        with suppress(OSError):  # not every system can flush a folder
            _flush(path.parent, os.O_RDONLY)
    finally:
        remove(temporary)
        remove(earlier)


def write_bytes(path: Path, contents: bytes) -> None:
    """Write under a temporary name, then rename."""
    with replacing(path) as temporary:
        temporary.write_bytes(contents)


def write_text(path: Path, text: str | Iterable[str]) -> None:
    """Write UTF-8 text, whole or in pieces, in the same way."""
    with replacing(path) as temporary, temporary.open("wb") as stream:
        for piece in [text] if isinstance(text, str) else text:
            stream.write(piece.encode(errors="replace"))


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


def _is_zarr_group(folder: Path) -> bool:
    return (folder / ".zgroup").is_file() or (folder / "zarr.json").is_file()


def protect(outputs: Iterable[Path], inputs: Iterable[Path], *, overwrite: bool) -> None:
    """Refuse to replace an input at all, and anything else without `overwrite`."""
    existing = [path for path in outputs if path.exists()]
    inputs = list(inputs)
    for path in existing:
        within = (one for source in inputs for one in (source, *source.resolve().parents))
        if any(
            one.exists() and path.samefile(one) for one in (within if path.is_dir() else inputs)
        ):
            raise InputError(f"{path} is an input, which is never replaced; choose another -o.")
        if path.is_dir() and not (path.suffix == ".zarr" and _is_zarr_group(path)):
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
            remove(litter)
        yield
    finally:
        with suppress(OSError):
            (folder / ".lock").unlink(missing_ok=True)
        lock.release()
        if is_new:
            with suppress(OSError):  # it goes only if nothing was written
                folder.rmdir()
