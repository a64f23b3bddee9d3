"""An output folder during a run: its lock, and the finished slabs that survive a crash.

Each slab is a file of its own, renamed into place when it is whole.
"""

from __future__ import annotations

import json
import zipfile
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from artrecon.errors import InputError
from artrecon.pipeline.slices import Solved
from artrecon.scans.atomic import TEMPORARY, make_folder, replacing, write_text
from artrecon.scans.formats.native import FORMAT_VERSION, check_version
from artrecon.scans.sources import decoding
from artrecon.solvers.history import History


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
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


class Checkpoints:
    """The folder ``partial`` inside an output folder."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder / "partial"
        self._manifest = self.folder / "manifest.json"

    def manifest(self) -> dict[str, Any] | None:
        """Return what an unfinished run wrote of itself, if there is one."""
        if not self._manifest.exists():
            return None
        with decoding(self._manifest, "JSON"):
            manifest = json.loads(self._manifest.read_text(encoding="utf-8"))
        check_version(self._manifest, manifest)
        return manifest

    def begin(self, manifest: dict[str, Any]) -> None:
        """Start afresh."""
        self.clear()
        self.folder.mkdir(exist_ok=True)
        write_text(
            self._manifest, json.dumps(manifest | {"format_version": FORMAT_VERSION}, indent=1)
        )

    def clear(self) -> None:
        """Remove what a run keeps here, and nothing else."""
        # The manifest goes first, since slabs count for nothing without it.
        for pattern in ("manifest.json", "slab-*.npz", "staged.raw", TEMPORARY):
            for path in self.folder.glob(pattern):
                path.unlink()
        with suppress(OSError):
            self.folder.rmdir()

    def _path(self, part: range) -> Path:
        return self.folder / f"slab-{part.start:06d}.npz"

    def has(self, part: range) -> bool:
        """Say whether a slab is finished, and its file sound."""
        try:
            with zipfile.ZipFile(self._path(part)) as file:
                return file.testzip() is None
        except (OSError, zipfile.BadZipFile, EOFError):
            return False

    def save(self, part: range, solved: Solved) -> None:
        """Keep a finished slab."""
        arrays: dict[str, Any] = {"images": solved.images}
        for group in ("history", "slices", "snapshots", "dropped"):
            arrays |= {f"{group}.{key}": value for key, value in getattr(solved, group).items()}
        with replacing(self._path(part)) as temporary, temporary.open("wb") as stream:
            np.savez(stream, **arrays)

    def load(self, part: range) -> Solved:
        """Return a finished slab."""
        with decoding(self._path(part), "a slab"), np.load(self._path(part)) as file:

            def group(name: str) -> dict[str, Any]:
                keys = (key.partition(".") for key in file.files)
                return {key: file[f"{name}.{key}"] for prefix, _, key in keys if prefix == name}

            return Solved(
                file["images"],
                History(group("history")),
                group("slices"),
                {int(sweep): images for sweep, images in group("snapshots").items()},
                Counter({cause: int(count) for cause, count in group("dropped").items()}),
            )
