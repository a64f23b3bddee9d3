"""A user's own matrix and vectors, from the files that numerical software writes."""

import warnings
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy import sparse

from artrecon.arrays import Array
from artrecon.errors import InputError
from artrecon.formats import matlab
from artrecon.formats.archive import Archive
from artrecon.formats.containers import try_archive
from artrecon.formats.sources import decoding, require_memory
from artrecon.formats.text import decode, read_numbers, read_table


def split_name(text: str | Path) -> tuple[Path, str | None]:
    """Read ``FILE`` or ``FILE:VARIABLE``."""
    path, _, name = str(text).rpartition(":")
    if not Path(text).exists() and path and Path(path).is_file():
        return Path(path), name.strip("/")
    return Path(text), None


def _matrix_market(path: Path) -> Any:
    """Return the contents of a Matrix Market file, or None if this is not one."""
    import gzip
    import io

    from scipy.io import mminfo, mmread

    with decoding(path, "Matrix Market"):
        with (gzip.open if path.suffix == ".gz" else open)(path, "rb") as stream:
            start = stream.read(64)
            if b"%%matrixmarket" not in start.replace(b"\0", b"").lower():
                return None
            lines = (line.strip() for line in decode(start + stream.read()).splitlines())
        # SciPy reads "1,5" as 1, and Fortran's "1.5D+02" as 1.5, without complaint.
        signs = str.maketrans(",dD−", ".ee-")
        lines = (line if line[0] == "%" else line.translate(signs) for line in lines if line)
        text = "\n".join([*lines, ""]).encode()
        rows, columns, entries, *_ = mminfo(io.BytesIO(text))
        require_memory(f"The matrix in {path}", 16 * entries + 8 * (rows + columns))
        with warnings.catch_warnings(action="ignore"):
            return mmread(io.BytesIO(text))


def _compressed(archive: Archive, group: str) -> Any:
    """Assemble a sparse matrix from the arrays in a group, if it holds one."""
    prefix = f"{group}/" if group else ""
    about = archive.attributes.get(group, {})

    def part(name: str) -> Array:
        return archive[prefix + name].whole().ravel()

    if "MATLAB_sparse" in about and f"{prefix}ir" in archive:
        shape = int(about["MATLAB_sparse"]), archive[f"{prefix}jc"].size - 1
        arrays = part("data"), part("ir").astype(np.int64), part("jc").astype(np.int64)
        matrix = sparse.csc_array(arrays, shape)
    elif all(prefix + name in archive for name in ("data", "indices", "indptr")):
        stated = part("shape") if f"{prefix}shape" in archive else about.get("shape")
        arrays = part("data"), part("indices"), part("indptr")
        lines = len(arrays[2]) - 1
        by_columns = "csc" in str(about).lower() or (stated is not None and lines != stated[0])
        form = sparse.csc_array if by_columns else sparse.csr_array
        matrix = form(arrays, None if stated is None else tuple(stated))
    else:
        return None
    matrix.check_format()
    return matrix


def _contents(path: Path) -> dict[str, Any]:
    """Every matrix and vector in a binary file, dense ones unread; empty for a text file."""
    if path.is_dir():
        raise InputError(f"{path} is a folder; name the file that holds the matrix or the vector.")
    market = _matrix_market(path)
    if market is not None:
        return {"": market}
    archive = try_archive(path)
    if archive is None:
        return {}
    with decoding(path, "a matrix"):
        if archive.kind == "NPZ" and {"data", "shape"} <= archive.arrays.keys():
            with np.load(path) as file:
                matrix = sparse.load_npz(path) if "format" in file else _compressed(archive, "")
            getattr(matrix, "check_format", lambda: None)()
            parts = (
                "data",
                "indices",
                "indptr",
                "shape",
                "row",
                "col",
                "coords",
                "offsets",
                "_is_array",
            )
            others = {name: one for name, one in archive.arrays.items() if name not in parts}
            return archive.arrays if matrix is None else {"": matrix} | others
        if h5py.is_hdf5(path):
            built = {group: _compressed(archive, group) for group in archive.attributes}
        else:
            built = matlab.variables(path) if archive.column_major else {}
    found = {name: matrix for name, matrix in built.items() if sparse.issparse(matrix)}
    return found | {n: a for n, a in archive.arrays.items() if n.rpartition("/")[0] not in found}


def _choose(path: Path, name: str | None, contents: dict[str, Any], fitting: list[str]) -> Any:
    if name is None and len(fitting) == 1:
        name = fitting[0]
    if name is None or name not in contents:
        listing = ", ".join(f"{key or 'one array'} {item.shape}" for key, item in contents.items())
        raise InputError(
            f"It is not clear what to use from {path}, which has: {listing or 'nothing'}. Name a"
            f" variable as {path.name}:NAME, and check that MATRIX comes before RHS."
        )
    item = contents[name]
    return item.whole() if hasattr(item, "whole") else item


def read_matrix(text: str | Path) -> Any:
    """Read Matrix Market, NPZ, NPY, MATLAB, HDF5 or text; ``FILE:NAME`` picks one."""
    path, name = split_name(text)
    contents = _contents(path)
    if not contents:
        return read_table(path)
    tables = [key for key, item in contents.items() if len(item.shape) == 2]
    fitting = (
        [key for key in tables if key in ("A", "matrix")]
        or [key for key in tables if sparse.issparse(contents[key])]
        or [key for key in tables if min(contents[key].shape) > 1]
        or tables
    )
    return _choose(path, name, contents, fitting)


def read_vector(text: str | Path, length: int, usual: tuple[str, ...] = ("b", "rhs")) -> Array:
    """Read `length` numbers from a text file or from any file that `read_matrix` takes.

    Of several arrays of that length, one with a `usual` name is taken.
    """
    path, name = split_name(text)
    contents = _contents(path)
    if contents:
        sized = [key for key, item in contents.items() if np.prod(item.shape) == length]
        fitting = [key for key in sized if key in usual] or sized or list(contents)
        vector = _choose(path, name, contents, fitting)
    else:
        vector = read_numbers(path).values
    if np.prod(vector.shape) != length:
        raise InputError(
            f"{text} holds {np.prod(vector.shape)} values, but the matrix needs {length}. Check"
            " that the two belong together, and that the matrix is not transposed."
        )
    vector = vector.toarray() if sparse.issparse(vector) else vector
    return vector.ravel("F" if path.suffix.lower() == ".mat" else "C")
