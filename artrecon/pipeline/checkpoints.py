"""An output folder during a run: its lock, and the finished slabs that survive a crash.

Each slab is a file of its own, renamed into place when it is whole.
"""

import json
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from artrecon.formats.atomic import TEMPORARY, replacing, write_text
from artrecon.formats.native import check_version
from artrecon.formats.sources import decoding
from artrecon.pipeline.plan import Plan
from artrecon.pipeline.result import Reconstruction
from artrecon.pipeline.slabs import slab_result
from artrecon.solvers.history import History

_VERSION = 3
"""Earlier releases could not follow the recipe in a manifest, so they must refuse it."""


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
        check_version(self._manifest, manifest, _VERSION)
        return manifest

    def begin(self, manifest: dict[str, Any]) -> None:
        """Start a run, in a folder that has been cleared."""
        self.folder.mkdir(exist_ok=True)
        write_text(self._manifest, json.dumps(manifest | {"format_version": _VERSION}, indent=1))

    def clear(self) -> None:
        """Remove what a run keeps here, and nothing else."""
        # The manifest goes first, since slabs count for nothing without it.
        for pattern in ("manifest.json", "slab-*.npz", "staged.raw", "filtered.raw", TEMPORARY):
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

    def save(self, part: range, result: Reconstruction) -> None:
        """Keep a finished slab."""
        arrays: dict[str, Any] = {"images": result.image}
        for group in ("history", "slices", "snapshots", "dropped"):
            arrays |= {f"{group}.{key}": value for key, value in getattr(result, group).items()}
        with replacing(self._path(part)) as temporary, temporary.open("wb") as stream:
            np.savez(stream, **arrays)

    def load(self, plan: Plan, part: range) -> Reconstruction:
        """Return a finished slab."""
        with decoding(self._path(part), "a slab"), np.load(self._path(part)) as file:

            def group(name: str) -> dict[str, Any]:
                keys = (key.partition(".") for key in file.files)
                return {key: file[f"{name}.{key}"] for prefix, _, key in keys if prefix == name}

            return slab_result(
                plan,
                part,
                group("slices"),
                image=file["images"],
                history=History(group("history")),
                snapshots={int(sweep): images for sweep, images in group("snapshots").items()},
                dropped={cause: int(count) for cause, count in group("dropped").items() if count},
            )
