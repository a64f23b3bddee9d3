"""Zeiss Xradia's ``.txrm``: an OLE file with a stream for each image and each setting."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from artrecon.arrays import Array
from artrecon.errors import InputError
from artrecon.formats.archive import Archive, archive_of
from artrecon.formats.scanners.headers import cone_archive
from artrecon.formats.sources import Index, Source, decoding

_TYPES = {5: "<u2", 10: "<f4"}


@dataclass(eq=False, kw_only=True)
class _Streams(Source):
    """Frames that each fill a stream."""

    streams: list[str]

    def read(self, index: Index) -> Array:
        import olefile

        with decoding(self.files[0], "TXRM"), olefile.OleFileIO(self.files[0]) as file:
            frames = (file.openstream(name).read() for name in self.streams[index[0]])
            whole = (np.frombuffer(one, self.dtype).reshape(self.shape[1:]) for one in frames)
            return np.array([frame[index[1:]].copy() for frame in whole])


def _values(file: Any, name: str, kind: str = "<f4") -> Array:
    return np.frombuffer(file.openstream(name).read() if file.exists(name) else b"", kind)


def _flat_exposure(file: Any, count: int) -> float | None:
    """The reference's exposure over the views', if the file has both."""
    names = "ReferenceData/ExpTime", "ReferenceData/ImageInfo/ExpTimes"
    reference = np.concatenate([_values(file, name) for name in names])[:1]
    views = _values(file, "ImageInfo/ExpTimes")[:count]
    if not (len(reference) and len(views) and min(reference[0], np.median(views)) > 0):
        return None
    return float(reference[0] / np.median(views))


def open_txrm(path: Path) -> Archive:
    """Open the projections, with their flats, their shifts and their geometry."""
    import olefile

    with decoding(path, "TXRM"), olefile.OleFileIO(path) as file:
        keys = "NoOfImages", "ImageHeight", "ImageWidth", "DataType"
        count, rows, cells, kind = (
            int(_values(file, f"ImageInfo/{key}", "<u4")[0]) for key in keys
        )
        names = [f"ImageData{n // 100 + 1}/Image{n + 1}" for n in range(min(count, 200_000))]
        if kind not in _TYPES or not file.exists(names[-1]):
            raise InputError(
                f"{path} declares {count} images of type {kind}, but only whole scans in uint16 or"
                " float32 can be read. Copy or export it again."
            )

        def frames(streams: list[str], name: str) -> Source:
            dtype = np.dtype("<u2" if file.get_size(streams[0]) == 2 * rows * cells else "<f4")
            shape = (len(streams), rows, cells)
            files = (path.absolute(),)
            whole = {"chunks": (1, rows, cells), "streams": streams}
            return _Streams(name=name, shape=shape, dtype=dtype, files=files, **whole)  # type: ignore[arg-type]

        archive = archive_of(path, "TXRM", frames(names, path.name), raw=True)
        flats = [
            "/".join(parts)
            for parts in sorted(file.listdir(), key=lambda parts: (len(parts[-1]), parts))
            if parts[0] in ("ReferenceData", "MultiReferenceData") and len(parts) == 2
            if parts[1].rstrip("0123456789") == "Image"
        ]
        archive.arrays |= {"flats": frames(flats, "the references")} if flats else {}
        shifts = [_values(file, f"Alignment/{axis}-Shifts")[:count] for axis in "XY"]
        if len(shifts[0]) == len(shifts[1]) == count and np.any(shifts):
            archive.about["view_shifts"] = np.column_stack(shifts)
        pixel, near, behind = (
            abs(float(_values(file, f"ImageInfo/{key}")[0]))
            for key in ("PixelSize", "StoRADistance", "DtoRADistance")
        )
        beam = _values(file, "ImageInfo/XrayGeometry", "<i4")
        angles = -_values(file, "ImageInfo/Angles")[:count]
        flat_exposure = _flat_exposure(file, count)
    geometry: dict[str, Any] = {"detector_spacing": pixel / 1000}
    # A microscope with lenses has a parallel beam, and gives 0 or 1 for both distances.
    if near and (beam[0] == 1 if len(beam) else (near, behind) != (1, 1)):
        geometry = {"kind": "cone", "source_origin": near, "source_detector": near + behind}
        geometry["detector_spacing"] = pixel / 1000 * (near + behind) / near
    cone_archive(archive, "Zeiss", angles, geometry)
    assert archive.layout is not None
    archive.layout.upside_down = True
    archive.layout.flat_exposure = flat_exposure
    return archive
