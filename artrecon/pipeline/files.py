"""Result files: ``reconstruction.h5``, and the same image in other formats."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from artrecon.arrays import Array
from artrecon.calibration.diagnosis import Diagnosis
from artrecon.calibration.record import Calibration, Correction
from artrecon.errors import InputError, unknown
from artrecon.formats.atomic import replacing
from artrecon.formats.exports import EXPORTS, Volume
from artrecon.formats.findings import Finding
from artrecon.formats.hdf5 import attributes_of
from artrecon.formats.hdf5_links import open_file
from artrecon.formats.levels import Levels, Quantised, levels_for
from artrecon.formats.native import BY_VIEW, GRID_KEYS, WITH_TIME, check_version, version_for
from artrecon.formats.records import Record, parsed
from artrecon.formats.sources import decoding
from artrecon.formats.text import decode
from artrecon.geometry import from_description
from artrecon.pipeline.migration import recipe_of_settings
from artrecon.pipeline.result import Reconstruction
from artrecon.solvers.history import History, Trial, Tuning
from artrecon.tuning.recipe import Recipe
from artrecon.version import __version__

RESULT = "reconstruction.h5"


class StoredVolume:
    """A volume that stays in its file. Index it like an array, or pass it to `numpy.asarray`."""

    def __init__(
        self, path: Path, name: str, shape: tuple[int, ...], dtype: Any, time: int | None = None
    ) -> None:
        self.time = time
        self.path = path.absolute()
        self.name = name
        self.shape = shape
        self.dtype = np.dtype(dtype)
        self.ndim = len(shape)

    def __repr__(self) -> str:
        return f"<StoredVolume {self.shape} of {self.dtype} in {str(self.path)!r}>"

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> Array:
        with open_file(self.path) as file:
            return file[self.name][
                index if self.time is None else (self.time, *np.index_exp[index])
            ]

    def at(self, time: int) -> "StoredVolume":
        """Return one frame of a time series."""
        return StoredVolume(
            self.path, self.name, self.shape[1:], self.dtype, range(len(self))[time]
        )

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.asarray(self[...], dtype)


@contextmanager
def new_file(path: Path) -> Iterator[h5py.File]:
    """Yield an HDF5 file that takes the name `path` only once it is whole."""
    with replacing(path) as temporary:
        # Without a chunk cache, a full disk is reported by the write that meets it.
        file = h5py.File(temporary, "w", locking=False, rdcc_nbytes=0)
        try:
            yield file
            file.close()
        except RuntimeError as error:
            raise OSError(f"Could not write {path}: {str(error).splitlines()[0]}") from error
        finally:
            with suppress(OSError, RuntimeError):
                file.close()


def image_dataset(file: h5py.File, name: str, shape: tuple[int, ...], dtype: Any) -> Any:
    """Make room for an image or a volume, in chunks of at most one slice."""
    chunks = (1,) * (len(shape) - 2) + (min(shape[-2], 2**20 // shape[-1]), shape[-1])
    return file.create_dataset(name, shape, dtype, chunks=chunks)


def write_details(file: h5py.File, result: Reconstruction, attributes: dict[str, str]) -> None:
    """Write everything but the images."""
    geometry = result.geometry.describe()
    group = file.create_group("geometry")
    group["angles"] = geometry.pop("angles")
    group["angles"].attrs["units"] = "degrees"
    for name in geometry.keys() & BY_VIEW:
        group[name] = geometry.pop(name)
    group.attrs.update(geometry)
    file.attrs.update({key: geometry[key] for key in GRID_KEYS if key in geometry})
    for name, arrays in (("history", result.history), ("slices", result.slices)):
        group = file.create_group(name, track_order=True)
        for key, values in arrays.items():
            group[key] = values.astype("S") if values.dtype.kind == "U" else values
    if result.truth is not None:
        file["truth_of_middle_slice"] = result.truth
    unit = {"length_unit": result.length_unit} if result.length_unit else {}
    for owner in (file, file["image"]):
        owner.attrs.update(unit, voxel_size=result.voxel_size)
    if result.is_series:
        file.attrs["frames"] = len(result.image)
    file["recipe"] = result.recipe.to_json()
    file["calibration"] = result.calibration.to_json()
    file["tuning"] = json.dumps(vars(result.tuning))
    file["corrections"] = json.dumps([one._asdict() for one in result.corrections])
    file["diagnosis"] = json.dumps(result.diagnosis[:2])
    file.attrs["warnings"] = json.dumps(result.warnings)
    if result.diagnosis.residual is not None:
        file["residual_of_sample"] = result.diagnosis.residual
    texts = {"settings": result.settings, "findings": result.findings, "dropped": result.dropped}
    file.attrs.update({name: json.dumps(value) for name, value in texts.items()})
    file.attrs.update(
        {name: text.encode(errors="replace").decode() for name, text in attributes.items()},
        format_version=WITH_TIME if result.is_series else version_for(result.geometry),
        geometry=result.geometry.kind,
        artrecon_version=__version__,
        input=result.name.encode(errors="replace").decode(),
        method=result.method,
        sweeps=result.sweeps,
        stop_reason=result.stop_reason,
        complete=result.stop_reason != "interrupted",
    )


def write_result(result: Reconstruction, path: str | Path, **attributes: str) -> None:
    """Save a result as HDF5, under a temporary name that is then changed to `path`.

    Parameters
    ----------
    result : Reconstruction
        From `reconstruct`.
    path : str or Path
        The file to write.
    **attributes
        Further text to keep with it.

    Notes
    -----
    The file holds:

    - ``/image``, chunked by slice, and ``/snapshots/K``, the same after sweep K.
    - ``/history``: ``sweep``, ``seconds``, ``residual``, ``change``, and with a truth ``error``.
      The residual costs a projection, so a long run records only some sweeps.
    - ``/slices``: each one's ``index``, ``sweeps``, ``stop_reason``, ``residual``, ``data_norm``.
    - ``/geometry``: ``angles``, and the other fields as attributes, after any binning.
    - ``/recipe`` and ``/calibration``, as JSON with a ``version`` of their own. For a file without
      them, they are made from ``settings`` and ``/corrections``.
    - ``/tuning``, ``/corrections`` and ``/diagnosis`` as JSON, and ``/truth_of_middle_slice`` and
      ``/residual_of_sample`` for the report.
    - The attributes ``voxel_size``, ``length_unit``, ``geometry``, ``method``, ``sweeps``,
      ``stop_reason``, ``complete``, ``input`` and ``artrecon_version``; ``settings``, ``findings``,
      ``dropped`` and ``warnings`` as JSON; and ``config`` as TOML.

    Its ``format_version`` is the least that can hold it: 2 for a geometry in 3-D, 3 for lifts or a
    grid that is no square about the axis, 4 for a time series, and otherwise 1. An earlier
    artrecon asks to be upgraded.

    ``report.json`` adds ``psnr``, whose peak is the truth's range, ``ssim``, ``rate``,
    ``classification``, ``best_sweep`` and ``repeat``. There a number that is not finite is null.
    """
    images = {"image": result.image} | {f"snapshots/{k}": v for k, v in result.snapshots.items()}
    with new_file(Path(path)) as file:
        for name, image in images.items():
            image_dataset(file, name, image.shape, image.dtype)[...] = image
        write_details(file, result, attributes)


def result_attributes(path: Path) -> dict[str, Any]:
    """Return the attributes of a result file, refusing one that is no result or too new."""
    with open_file(path) as file:
        attributes = attributes_of(file)
    check_version(path, attributes)
    if "settings" not in attributes:
        raise InputError(f"{path} is not a result of artrecon; look for {RESULT}.")
    return attributes


class Solutions(NamedTuple):
    """What ``solve`` and ``compare`` write: the first method's answer, each one's, and x*."""

    x: Array
    methods: dict[str, Array]
    limit: Array | None


def _solutions_in(path: Path) -> Solutions | None:
    if path.name == RESULT and not path.exists() and path.with_name("solution.h5").exists():
        path = path.with_name("solution.h5")
    with open_file(path) as file:
        if not {"x", "methods"} <= file.keys():
            return None
        check_version(path, attributes_of(file))
        methods = {name: data[()] for name, data in file["methods"].items()}
        return Solutions(file["x"][()], methods, file["limit"][()] if "limit" in file else None)


def read_result(path: str | Path, *, lazy: bool = False) -> Any:
    """Open a result that this or any earlier version wrote.

    Parameters
    ----------
    path : str or Path
        ``reconstruction.h5``, or the folder that holds it; or the ``solution.h5`` of a comparison.
    lazy : bool
        Leave a volume in its file, to be read by indexing.

    Returns
    -------
    Reconstruction or Solutions
    """
    path = Path(path) / RESULT if Path(path).is_dir() else Path(path)
    if (solutions := _solutions_in(path)) is not None:
        return solutions
    about = result_attributes(path)
    with open_file(path) as file, decoding(path, "a result"):

        def image(data: Any) -> Any:
            stays = lazy and data.ndim >= 3
            return StoredVolume(path, data.name, data.shape, data.dtype) if stays else data[()]

        def arrays(name: str) -> dict[str, Array]:
            loaded = {key: data[()] for key, data in file[name].items()}
            return {key: v.astype(str) if v.dtype.kind == "S" else v for key, v in loaded.items()}

        def stored(kind: type[Record]) -> Any:
            name = kind.__name__.lower()
            if name not in file:
                return None
            return kind.from_dict(json.loads(file[name][()]), f"the {name} in {path}")

        tuning = json.loads(file["tuning"][()])
        truth = file.get("truth_of_middle_slice")
        geometry = from_description(attributes_of(file["geometry"]) | arrays("geometry"))
        settings = json.loads(about["settings"])
        # Earlier releases wrote neither corrections nor a diagnosis.
        corrections = json.loads(file["corrections"][()] if "corrections" in file else "[]")
        warned, advice = json.loads(file["diagnosis"][()] if "diagnosis" in file else "[[], []]")
        residual = file["residual_of_sample"][()] if "residual_of_sample" in file else None
        return Reconstruction(
            image(file["image"]),
            History(arrays("history")),
            geometry,
            arrays("slices"),
            settings,
            Tuning([Trial(*trial) for trial in tuning["trials"]], tuning["notes"]),
            dict(sorted((int(k), image(data)) for k, data in file.get("snapshots", {}).items())),
            tuple(Finding(*finding) for finding in json.loads(about["findings"])),
            json.loads(about["dropped"]),
            None if truth is None else truth[()],
            about["input"],
            corrections=[Correction(**one) for one in corrections],
            recipe=stored(Recipe) or recipe_of_settings(settings, geometry),
            calibration=stored(Calibration) or Calibration.of(corrections),
            _diagnose=partial(Diagnosis, warned, advice, residual),
        )


def read_recipe(path: str | Path) -> Recipe:
    """Read a recipe from JSON or TOML, or take that of an earlier result.

    Parameters
    ----------
    path : str or Path
        A file of `Recipe.to_json` or `Recipe.to_toml`; a result's folder, or its
        ``reconstruction.h5``, ``config.toml`` or ``report.json``.

    Returns
    -------
    Recipe
    """
    path = Path(path)
    if not path.exists():
        raise InputError(f"There is no recipe {path}. Name a result's folder, or a TOML file.")
    if path.is_dir() or h5py.is_hdf5(path):
        result = read_result(path, lazy=True)
        if not isinstance(result, Reconstruction):
            raise InputError(f"{path} holds a comparison, which has no recipe.")
        return result.recipe
    with decoding(path, "text"):
        table = parsed(decode(path.read_bytes()), str(path))
    if not table:
        raise InputError(f"{path} holds no recipe. Name a result's folder, or its config.toml.")
    return Recipe.from_dict(table.get("recipe", table), str(path))


def export(
    result: Reconstruction,
    path: str | Path,
    format: str | None = None,
    *,
    bits: int | None = None,
    window: tuple[float, float] | None = None,
) -> Levels | None:
    """Save the image for other programs, with its voxel size and its place, a slab at a time.

    Parameters
    ----------
    result : Reconstruction
        From `reconstruct`, `reconstruct_scan` or `read_result`.
    path : str or Path
        The file to write; for OME-Zarr, a folder.
    format : {"tiff", "ome-tiff", "zarr", "mrc"}, optional
        By default the path's suffix says.
    bits : {8, 16}, optional
        Write integers of this size, instead of float32.
    window : pair of float, optional
        The values of the least and the greatest integer; by default nearly all values fit.

    Returns
    -------
    Levels or None
        For integers: ``low`` and ``step``, which give the values back, and the ``clipped`` share.
    """
    is_ome = str(path).lower().endswith((".ome.tif", ".ome.tiff"))
    name = format or ("ome-tiff" if is_ome else Path(path).suffix.lower().lstrip("."))
    _, write = EXPORTS[formats_named(name)[0]]
    levels = levels_for(result.image, bits, window)
    image = result.image if levels is None else Quantised(result.image, levels)
    write(Volume(image, result.voxel_size, result.length_unit, result.corner), Path(path))
    return levels


def formats_named(text: str) -> list[str]:
    """Read the names of formats with commas between them."""
    names = ["tiff" if word == "tif" else word for word in text.lower().replace(" ", "").split(",")]
    for name in names:
        if name not in EXPORTS:
            raise unknown("format", name, EXPORTS)
    return list(dict.fromkeys(names))


def write_tiff(result: Reconstruction, path: str | Path) -> None:
    """Save the image as a TIFF stack that ImageJ opens, whatever the path's suffix.

    Parameters
    ----------
    result, path
        As for `export`.
    """
    export(result, path, "tiff")
