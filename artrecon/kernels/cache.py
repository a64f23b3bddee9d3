"""Compiled code on disk, which many processes can share without a lock."""

import hashlib
import pickle
import sys
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.serialize import dumps


class Entries:
    """A kernel's compiled forms, each in a file that is named after its types and its processor.

    Numba numbers them in an index instead. Two processes that compile different forms at once can
    take the same number, and a later run would then call one form with the other's arguments.
    """

    def __init__(self, folder: Path, name: str) -> None:
        self.folder = folder
        self.name = name

    def _path(self, key: Any) -> Path:
        digest = hashlib.sha256(repr((sys.version, numba.__version__, key)).encode())
        return self.folder / f"{self.name}-{digest.hexdigest()[:16]}.nbc"

    def load(self, key: Any) -> Any:
        """Return the form that was saved for a key, or None."""
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            own_key, compiled = pickle.loads(self._path(key).read_bytes())
            return compiled if own_key == key else None
        return None

    def save(self, key: Any, compiled: Any) -> None:
        """Keep a form, if the disk allows. Nobody ever sees a part of it."""
        unfinished = self.folder / f".{uuid.uuid4().hex}"
        try:
            unfinished.write_bytes(dumps((key, compiled)))
            unfinished.replace(self._path(key))
        except OSError:
            with suppress(OSError):
                unfinished.unlink()
