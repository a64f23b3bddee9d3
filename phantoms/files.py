"""A user's own image as a phantom."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from phantoms.shapes import PhantomError, Picture


def _from_hdf5(path: Path) -> NDArray[Any]:
    import h5py
    import hdf5plugin  # noqa: F401  (registers the compression filters)

    with h5py.File(path, "r", locking=False) as file:
        names: list[str] = []
        file.visit(names.append)
        images = [name for name in names if getattr(file[name], "ndim", 0) == 2]
        chosen = [name for name in ("image", "truth") if name in names] or images
        if not chosen or (chosen is images and len(images) > 1):
            raise PhantomError(
                f"{path} has {len(images)} two-dimensional datasets; name the one to use 'image'."
            )
        return file[chosen[0]][()]


def _from_tiff(path: Path) -> NDArray[Any]:
    import tifffile

    with tifffile.TiffFile(path) as file:
        series = file.series[0]
        return _from_picture(path) if "S" in series.axes else series.asarray()


def _from_picture(path: Path) -> NDArray[Any]:
    from PIL import Image

    with Image.open(path) as picture:
        if picture.mode.startswith("I"):
            return np.asarray(picture) / 65535
        colour = np.asarray(picture.convert("RGBA")) / 255
    return colour[..., :3] @ [0.299, 0.587, 0.114] * colour[..., 3]


def read_image(path: str | Path) -> NDArray[Any]:
    """Return the array in an HDF5, TIFF, PNG or NPY file; pictures are grey, from 0 to 1."""
    path = Path(path)
    readers: dict[str, Any] = {".npy": np.load, ".tif": _from_tiff, ".tiff": _from_tiff}
    readers |= dict.fromkeys([".h5", ".hdf5", ".hdf", ".nxs"], _from_hdf5)
    if not path.is_file():
        raise PhantomError(f"There is no file {path}.")
    try:
        return np.asarray(readers.get(path.suffix.lower(), _from_picture)(path))
    except PhantomError:
        raise
    except Exception as error:  # each decoder fails in its own ways
        raise PhantomError(
            f"{path} could not be read as an image ({error}). Use HDF5, TIFF, PNG or NPY."
        ) from error


def load(path: str | Path) -> Picture:
    """Read an image file as a phantom.

    Parameters
    ----------
    path : str or Path
        HDF5 (its ``image``, its ``truth``, or its only 2-D dataset), TIFF, PNG or NPY.

    Returns
    -------
    Picture
        Centred, and padded with zeros to a square.
    """
    pixels = read_image(path)
    if pixels.ndim != 2 or pixels.dtype.kind not in "biuf" or pixels.size < 2:
        raise PhantomError(
            f"{path} holds {pixels.dtype} of shape {pixels.shape}; a phantom is one real 2-D image."
        )
    if not np.isfinite(pixels).all():
        raise PhantomError(f"{path} holds NaN or infinite pixels; replace them first.")
    spare = [max(pixels.shape) - length for length in pixels.shape]
    return Picture(np.pad(pixels.astype(np.float64), [(n // 2, n - n // 2) for n in spare]))
