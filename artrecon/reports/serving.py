"""``artrecon view``: the viewer, with each plane read from the result's file when it is wanted.

The server answers on this machine alone, only to who knows its token, and has just two paths.
"""

import hmac
import secrets
import threading
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any
from urllib.parse import parse_qs

import numpy as np

from artrecon.arrays import Array
from artrecon.errors import InputError
from artrecon.formats.hdf5_links import open_file
from artrecon.pipeline.files import RESULT, read_result
from artrecon.pipeline.result import Reconstruction
from artrecon.reports.page import Page, Section
from artrecon.reports.reconstruction import described
from artrecon.reports.viewer import served_viewer

LOOPBACK = "127.0.0.1"

_OWN_NAMES = (LOOPBACK, "localhost")
"""A page elsewhere can make its own name resolve to this machine, so no other name is answered."""

_BAND_BYTES = 2**25
"""Neighbouring columns are read together, since a file is read whole for any one of them."""

_HEADERS = [
    ("Cache-Control", "no-store"),
    ("Referrer-Policy", "no-referrer"),
    ("X-Content-Type-Options", "nosniff"),
    ("X-Frame-Options", "DENY"),
]
_TEXT = "text/plain; charset=utf-8"

Answer = tuple[str, str, bytes]
"""A status, a type of content, and the content."""


class Planes:
    """Reads the planes of a result's image, as float32."""

    def __init__(self, path: Path, shape: tuple[int, ...]) -> None:
        self.path = path
        self.axes = len(shape)
        self.frames, *self.shape = (1, 1, *shape)[-4:]
        self._lock = threading.Lock()
        self._band_place: tuple[int, int] | None = None
        self._band = np.empty((0, 0, 0), np.float32)

    def _slices(self, time: int, rows: Any) -> Iterable[Array]:
        with open_file(self.path) as file:
            image = file["image"]
            for number in range(self.shape[0]):
                yield image[(time, number, rows, slice(None))[-self.axes :]]

    def _column(self, time: int, index: int) -> Array:
        slices, rows, columns = self.shape
        width = max(1, _BAND_BYTES // (4 * slices * rows))
        first = index // width * width
        with self._lock:
            if self._band_place != (time, first):
                self._band_place = None
                self._band = np.empty((slices, rows, min(width, columns - first)), np.float32)
                for number, image in enumerate(self._slices(time, slice(None))):
                    self._band[number] = image[:, first : first + width]
                self._band_place = time, first
            return self._band[..., index - first].copy()

    def read(self, time: int, axis: int, index: int) -> Array:
        """Return the plane across an `axis`; raise IndexError if there is no such plane."""
        if not (0 <= time < self.frames and 0 <= axis < 3 and 0 <= index < self.shape[axis]):
            raise IndexError
        if axis == 2:
            return self._column(time, index)
        if axis == 1:
            return np.array(list(self._slices(time, index)), np.float32)
        with open_file(self.path) as file:
            place = (time, index, slice(None), slice(None))[-self.axes :]
            return file["image"][place].astype(np.float32, copy=False)


class Viewing:
    """The WSGI application for one result."""

    def __init__(self, path: Path) -> None:
        path = path / RESULT if path.is_dir() else path
        if not path.is_file():
            raise InputError(f"There is no result {path}. Name the folder that reconstruct wrote.")
        result = read_result(path, lazy=True)
        if not isinstance(result, Reconstruction):
            raise InputError(f"{path} holds a comparison; open the report.html beside it instead.")
        self.token = secrets.token_urlsafe(24)
        self.planes = Planes(path.absolute(), result.image.shape)
        frame = self.planes.frames - 1
        places = np.arange(1, 6) * self.planes.shape[0] // 6
        sample = np.array([self.planes.read(frame, 0, int(n)).ravel()[::7].copy() for n in places])
        section = Section("Image", [served_viewer(result, sample, places), described(result)])
        title = f"Reconstruction of {Path(result.name).name}"
        page = Page(title, [], [section], {}, warnings=result.warnings, is_served=True)
        self.page = "".join(page.html()).encode(errors="replace")

    def _plane(self, query: dict[str, list[str]]) -> Answer:
        try:
            plane = self.planes.read(*(int(query[name][0]) for name in ("time", "axis", "index")))
        except InputError as error:
            return "500 Internal Server Error", _TEXT, str(error).encode(errors="replace")
        except (LookupError, ValueError):
            return "400 Bad Request", _TEXT, b"The result has no such plane."
        return "200 OK", "application/octet-stream", plane.astype("<f4", copy=False).tobytes()

    def _answer(self, request: dict[str, Any]) -> Answer:
        query = parse_qs(request.get("QUERY_STRING", ""))
        token = query.get("token", [""])[0].encode(errors="replace")
        # Any port will do, since a tunnel may give it another.
        name, _, port = request.get("HTTP_HOST", "").partition(":")
        if name not in _OWN_NAMES or not (port.isdecimal() or not port):
            return "403 Forbidden", _TEXT, b"This server answers only to the name of this machine."
        if not hmac.compare_digest(token, self.token.encode()):
            return "403 Forbidden", _TEXT, b"Open the whole address that artrecon view printed."
        if request["REQUEST_METHOD"] != "GET":
            return "405 Method Not Allowed", _TEXT, b"This server only shows a result."
        if request["PATH_INFO"] == "/":
            return "200 OK", "text/html; charset=utf-8", self.page
        if request["PATH_INFO"] == "/plane":
            return self._plane(query)
        return "404 Not Found", _TEXT, b"This server has nothing but the result's viewer."

    def __call__(self, request: dict[str, Any], respond: Callable[..., Any]) -> list[bytes]:
        """Answer a request."""
        status, kind, content = self._answer(request)
        respond(status, [("Content-Type", kind), ("Content-Length", str(len(content))), *_HEADERS])
        return [content]


def server_for(path: Path, port: int) -> tuple[Any, str]:
    """Return a server that is ready to ``run``, and its address. Port 0 takes any that is free."""
    from waitress import create_server

    viewing = Viewing(path)
    try:
        server: Any = create_server(
            viewing, host=LOOPBACK, port=port, threads=3, ident="artrecon", max_request_body_size=1
        )
    except OSError as error:
        raise InputError(
            f"Port {port} cannot be used ({error.strerror}); give another --port."
        ) from error
    return server, f"http://{LOOPBACK}:{server.effective_port}/?token={viewing.token}"
