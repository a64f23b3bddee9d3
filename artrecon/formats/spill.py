"""A nameless scratch file for frames that were read once, so that their own files need not be."""

import math
import shutil
import tempfile
import threading
import weakref
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any

import numpy as np

from artrecon.arrays import Array

_SHARE_OF_DISK = 0.25
"""Of the free space for temporary files, the most that a scan may take."""


class Spill:
    """Keeps the frames of a stack. Without room for all of them it keeps none."""

    def __init__(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        self.shape = shape
        self.dtype = dtype
        self._row_bytes = shape[2] * dtype.itemsize
        self._lock = threading.Lock()
        self._file: IO[bytes] | None = None
        self._kept = set[int]()
        self.has_room = False
        with suppress(OSError):
            free = shutil.disk_usage(tempfile.gettempdir()).free
            self.has_room = math.prod(shape) * dtype.itemsize <= _SHARE_OF_DISK * free

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process reads only a slab, which is not worth a copy of every frame."""
        return Spill, (self.shape, self.dtype), {"has_room": False}

    def _keep(self, number: int, frame: Array) -> None:
        try:
            if self._file is None:
                self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            self._file.seek(number * self.shape[1] * self._row_bytes)
            self.has_room = self._file.write(frame.data) == frame.nbytes
        except OSError:
            self.has_room = False
        if self.has_room:
            self._kept.add(number)

    def part(self, number: int, index: tuple[slice, ...], whole: Callable[[], Array]) -> Array:
        """Return a part of a frame, which `whole` gives if it was not kept before."""
        rows = range(self.shape[1])[index[0]]
        if number not in self._kept or not rows:
            frame = np.ascontiguousarray(whole(), self.dtype)
            with self._lock:
                self._keep(number, frame)
            return frame[index].copy()
        band = np.empty((rows[-1] + 1 - rows.start, self.shape[2]), self.dtype)
        with self._lock:
            assert self._file is not None
            self._file.seek((number * self.shape[1] + rows.start) * self._row_bytes)
            self._file.readinto(band.data)  # type: ignore[attr-defined]
        return np.ascontiguousarray(band[:: rows.step, index[1]])
