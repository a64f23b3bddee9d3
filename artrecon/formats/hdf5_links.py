"""Opening HDF5 files, and following their links from where they lie."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import h5py

from artrecon.formats.sources import decoding

MOST_HOPS = 16


def open_file(path: Path) -> h5py.File:
    """Open for reading, without the locks that many file systems lack."""
    import hdf5plugin  # noqa: F401  (registers Blosc, LZ4, Zstandard and bitshuffle)

    with decoding(path, "HDF5"):
        try:
            return h5py.File(path, "r", locking=False, rdcc_nbytes=0)
        except OSError as error:
            if "lock" not in str(error):
                raise
            return h5py.File(path, "r")  # this process has it open already, with locks


def _candidates(holder: Path, target: str) -> list[Path]:
    """Where HDF5 looks: at the path, and then for an absolute one beside the file that names it."""
    names = [target, Path(target).name] if Path(target).is_absolute() else [target]
    return [holder.parent / name for name in names]


def locate(holder: Path, target: str) -> Path:
    """Find the file that the file `holder` names."""
    if target == ".":
        return holder
    for path in _candidates(holder, target):
        if path.is_file():
            return path
    raise LookupError(f"the file {holder.parent / target}, which is missing")


def home_of(item: Any, targets: list[str]) -> Path:
    """Return the name of an object's file that its `targets` are relative to.

    Behind a symbolic link that is the real one, unless they lie only beside the link, as git-annex
    leaves them. HDF5 itself would take some from each, or from the working folder.
    """
    opened = Path(item.file.filename)
    if not opened.is_symlink():
        return opened
    real = opened.resolve()

    def has_any(home: Path) -> bool:
        return any(path.is_file() for one in targets for path in _candidates(home, one))

    return opened if has_any(opened) and not has_any(real) else real


class Links(ExitStack):
    """Follows links by hand, to say which file is missing, and never from the working folder."""

    def __init__(self) -> None:
        super().__init__()
        self._files: dict[Path, h5py.File] = {}

    def file(self, path: Path) -> h5py.File:
        if path not in self._files:
            self._files[path] = self.enter_context(open_file(path))
        return self._files[path]

    def follow(self, group: Any, name: str, hops: int = 0) -> Any:
        item = group.file if name.startswith("/") else group
        for part in (part for part in name.split("/") if part not in ("", ".")):
            link = item.get(part, getlink=True) if isinstance(item, h5py.Group) else None
            if link is None or hops > MOST_HOPS:
                raise LookupError(f"'{name}' in {group.file.filename}, which is not there")
            if isinstance(link, h5py.ExternalLink):
                path = locate(home_of(item, [link.filename]), link.filename)
                item = self.follow(self.file(path), link.path, hops + 1)
            elif isinstance(link, h5py.SoftLink):
                item = self.follow(item, link.path, hops + 1)
            else:
                item = item[part]
        return item
