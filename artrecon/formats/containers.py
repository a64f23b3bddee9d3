"""Opening any supported file, by what its first bytes say it is."""

from pathlib import Path

import h5py

from artrecon.errors import InputError
from artrecon.formats import (
    folders,
    hdf5,
    matlab,
    mrc,
    numpy_files,
    pictures,
    tiff,
    zarr_stores,
)
from artrecon.formats.archive import Archive
from artrecon.formats.scanners import makers, zeiss
from artrecon.formats.sources import decoding

_BY_MAGIC = (
    (b"MATLAB 7.3", matlab.open_v73),
    (b"MATLAB", matlab.open_v5),
    (b"\x89HDF", hdf5.open_hdf5),
    (b"\x93NUMPY", numpy_files.open_npy),
    (b"SIMPLE  =", pictures.open_fits),
    (b"PK\x03\x04", numpy_files.open_npz),
    *((magic, tiff.open_tiff) for magic in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")),
)
_BY_SUFFIX = {
    ".mat": matlab.open_v5,
    ".npy": numpy_files.open_npy,
    ".npz": numpy_files.open_npz,
    **dict.fromkeys((".h5", ".hdf5", ".hdf", ".nxs", ".nx"), hdf5.open_hdf5),
    **dict.fromkeys(tiff.SUFFIXES, tiff.open_tiff),
    **dict.fromkeys(mrc.SUFFIXES, mrc.open_mrc),
}


def try_archive(path: Path) -> Archive | None:
    """Open a file or folder, or return None if it is of no binary format that we know."""
    if path.is_dir() and zarr_stores.mark_of(path):
        return zarr_stores.open_zarr(path)
    if path.exists() and (header := makers.header_of(path)):
        is_zeiss = header.suffix.lower() == ".txrm"
        return zeiss.open_txrm(header) if is_zeiss else makers.open_scanner(header)
    if path.is_dir():
        return folders.open_folder(path)
    with decoding(path, "data"), path.open("rb") as stream:
        start = stream.read(212)
    if not start:
        raise InputError(f"{path} is empty; copy it again.")
    for magic, opener in _BY_MAGIC:
        if start.startswith(magic):
            return opener(path)
    if start[208:] == b"MAP ":
        return mrc.open_mrc(path)
    if h5py.is_hdf5(path):  # its signature may follow a user block
        return matlab.open_v73(path) if path.suffix.lower() == ".mat" else hdf5.open_hdf5(path)
    by_suffix = _BY_SUFFIX.get(path.suffix.lower())
    return by_suffix(path) if by_suffix else None


def open_archive(path: Path, *, picture: bool = True) -> Archive:
    """Open a file or folder of arrays; unless a `picture` may be one, it is taken for a phantom."""
    archive = try_archive(path)
    if archive is None and picture and path.suffix.lower() in pictures.SUFFIXES:
        archive = pictures.open_picture(path)
    if archive is None:
        raise InputError(
            f"{path} is not in a format that holds a scan. Use HDF5, NeXus, MATLAB, TIFF, NPY, NPZ,"
            " Zarr, MRC, FITS or a scanner's folder. (To scan a picture, run artrecon simulate on"
            " it.)"
        )
    return archive
