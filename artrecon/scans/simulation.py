"""Simulated scans: making them from phantoms, and saving them."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import h5py
import numpy as np

from artrecon.arrays import Array
from artrecon.errors import InputError, require_phantoms, whole_number
from artrecon.formats.atomic import replacing
from artrecon.formats.findings import Finding
from artrecon.formats.native import BY_VIEW, version_for
from artrecon.formats.sources import in_memory, require_memory
from artrecon.geometry import Geometry, Grid, SolidBeam
from artrecon.projection.choice import traced_system
from artrecon.projection.noise import Noise, corrupt
from artrecon.projection.operators import project
from artrecon.scans.scan import Scan, scan_from_array

try:
    from phantoms import CATALOGUE, Ellipses, Ellipsoids, Phantom, Picture, load, make
    from phantoms.shapes import oversampling
except ImportError:
    require_phantoms()
    raise


def find_phantom(name: str | Path, seed: int = 0) -> Phantom | Ellipsoids:
    """Return a phantom by its name, or from an image file."""
    if str(name) not in CATALOGUE and (Path(name).suffix or Path(name).is_file()):
        return load(name)
    return make(str(name), whole_number("seed", seed, 0))


def line_integrals(phantom: Phantom, geometry: Geometry) -> Array:
    """Scan a phantom exactly, or on a finer grid: never with the matrix that will invert it."""
    grid = geometry.grid
    if isinstance(phantom, Ellipses):
        # The phantom's own square is stretched over the image, and the lines with it.
        cos, sin, offset = geometry.rays()
        tall, wide = np.array(grid.shape) * grid.spacing / 2
        offset = offset - grid.offset[0] * cos - grid.offset[1] * sin
        scale = np.hypot(wide * cos, tall * sin)
        lines = wide * cos / scale, tall * sin / scale, offset / scale
        return wide * tall / scale * phantom.line_integrals(*lines)
    factor = oversampling(grid.longest_side)
    fine = Grid(tuple(factor * count for count in grid.shape), grid.spacing / factor, grid.offset)
    return project(_stretched(phantom.sample(fine.longest_side), fine), geometry.with_grid(fine))


def _stretched(squares: Array, grid: Grid) -> Array:
    """Square images, averaged down to the slices of a grid."""
    if squares.shape[-2:] == grid.shape[-2:]:
        return squares
    from skimage.transform import resize_local_mean

    return resize_local_mean(squares, (*squares.shape[:-2], *grid.shape[-2:]))


def _solid_integrals(phantom: Ellipsoids, geometry: SolidBeam) -> Array:
    """Scan a phantom that fills the volume, exactly."""
    half = np.array(geometry.image_shape[::-1]) * geometry.pixel_size / 2
    rows = np.arange(geometry.rows)[:, None]
    cells = np.arange(geometry.detectors)
    out = []
    for view in range(geometry.views):
        points, ways = geometry.lines(view, rows, cells)
        points = points - geometry.grid.offset
        out.append(
            phantom.line_integrals(points / half, ways / half) * np.linalg.norm(ways, axis=-1)
        )
    return np.array(out)


def simulate(
    phantom: str | Path | Phantom | Ellipsoids,
    geometry: Geometry,
    noise: str | Sequence[str] | None = (),
    *,
    seed: int = 0,
    consistent: bool = False,
    model: str = "joseph",
    slices: int | None = None,
) -> Scan:
    """Scan a phantom.

    Parameters
    ----------
    phantom : str, Path or phantom
        A name from ``phantoms.CATALOGUE``, an image file, or an object from `phantoms`.
    geometry : Geometry
        The phantom fills its image.
    noise : str or list of str, optional
        As for `add_noise`.
    seed : int
        Of the noise, and of a random phantom.
    consistent : bool
        Make the clean data exactly ``A @ truth``, for work on the theory.
    model : str
        The ray model of that A, and of orthogonal noise.
    slices : int, optional
        Of a 3-D phantom, ``size`` by default. A 2-D phantom is repeated to this many.

    Returns
    -------
    Scan
        With its ``truth`` and ``clean`` data.
    """
    system = traced_system(geometry, model, np.float64)
    noises = [Noise.parse(text) for text in ([noise] if isinstance(noise, str) else noise or ())]
    named = isinstance(phantom, str | Path)
    shape = find_phantom(phantom, seed) if isinstance(phantom, str | Path) else phantom
    solid = isinstance(shape, Ellipsoids)
    if is_volume := isinstance(geometry, SolidBeam):
        if not solid or slices not in (None, geometry.image_shape[0]):
            raise InputError(
                f"A {geometry.kind} scan needs a 3-D phantom, such as foam-3d, and has its own"
                " number of slices."
            )
        slices = geometry.image_shape[0]
    depth = whole_number("slices", (geometry.size if solid else 1) if slices is None else slices, 1)
    rays = geometry.shape[0] // (depth if is_volume else 1)
    side = geometry.grid.longest_side
    pixels = side**2
    fine = pixels * oversampling(side) ** 2
    require_memory("This simulation", 8 * (depth * (4 * rays + 2 * pixels) + 6 * fine + 8 * rays))

    cuts = shape.cuts(depth) if isinstance(shape, Ellipsoids) else [shape]
    if is_volume and isinstance(shape, Ellipsoids):
        truth = shape.voxel_means(side, depth)
    else:
        truth = np.stack([cut.image(side) for cut in cuts])
    truth = _stretched(truth, geometry.grid)
    if consistent:
        clean = project(truth, geometry, model)
    elif isinstance(geometry, SolidBeam) and isinstance(shape, Ellipsoids):
        clean = _solid_integrals(shape, geometry)
    else:
        clean = np.stack([line_integrals(cut, geometry) for cut in cuts], axis=1)
    if not solid and slices is None:
        truth = truth[0]
        clean = clean[:, 0]
    elif not solid:
        truth = truth.repeat(depth, axis=0)
        clean = clean.repeat(depth, axis=1)

    # The slices of a solid phantom span a cube, however many there are.
    height = geometry.size * geometry.pixel_size / depth
    aspect = (
        {"row_aspect": height * geometry.magnification / geometry.detector_spacing}
        if solid and not is_volume
        else {}
    )
    noisy = corrupt(clean.reshape(len(clean), -1) if is_volume else clean, noises, seed, system)
    sinogram, counts = (
        one if one is None else one.reshape(clean.shape) for one in (noisy.sinogram, noisy.counts)
    )
    name = str(phantom) if named else "phantom"
    added = " ".join(map(str, noises)) or "none"
    views = f"{geometry.views} views of {geometry.detectors} cells, noise {added}, seed {seed}"
    return replace(
        scan_from_array(name, cast(Array, sinogram), geometry, counts),
        truth=in_memory(truth, "truth"),
        clean=in_memory(clean, "clean"),
        findings=(Finding("simulated", name, views),),
        about={"phantom": Path(name).name, "noise": added, "seed": seed} | aspect,
        files=(Path(name),) if isinstance(shape, Picture) and named else (),
    )


def write_scan(scan: Scan, path: str | Path, matrix: Any = None) -> None:
    """Save a simulated scan, under a temporary name that is then changed to `path`.

    Parameters
    ----------
    scan : Scan
        Of attenuation, as `artrecon.simulate` returns it.
    path : str or Path
        The HDF5 file to write.
    matrix : scipy.sparse.csr_array, optional
        The system, to be stored with it.

    Notes
    -----
    Beside ``/sinogram`` and ``/angles``, whose attribute is ``units``, the file may hold:

    - ``/truth``, ``/clean`` and ``/counts``: the object, the data without noise, and the photons.
    - ``/vectors`` of a `VectorBeam`, and ``/lifts`` of a `ConeBeam` that has any.
    - ``/matrix``: ``data``, ``indices`` and ``indptr`` by rows, and the attribute ``shape``.
    - The attributes ``geometry`` (parallel, fan, cone, laminography or vectors), its other fields,
      such as ``size`` and ``center``, and ``length_unit``, ``phantom``, ``noise`` and ``seed``.

    Its ``format_version`` is as for `write_result`.
    """
    if scan.values != "attenuation":
        raise InputError(f"A scan file holds attenuation, and {scan.name} holds {scan.values}.")
    geometry = scan.geometry.describe()
    arrays = {"sinogram": scan.frames, "counts": scan.counts}
    with replacing(Path(path)) as temporary, h5py.File(temporary, "w", locking=False) as file:
        file["angles"] = geometry.pop("angles")
        file["angles"].attrs["units"] = "degrees"
        file.attrs["geometry"] = geometry.pop("kind")
        for name in geometry.keys() & BY_VIEW:
            file[name] = geometry.pop(name)
        file.attrs.update(geometry | scan.about | {"format_version": version_for(scan.geometry)})
        for name, frames in arrays.items():
            if frames is not None:
                stack = frames.read(dtype=np.result_type(frames.source.dtype, np.float32).type)
                file[name] = stack if scan.is_stack else stack[:, 0]
                file[name].attrs["axes"] = (
                    "view:slice:detector" if scan.is_stack else "view:detector"
                )
        for name, source in {"truth": scan.truth, "clean": scan.clean}.items():
            if source is not None:
                file[name] = source.whole()
        if matrix is not None:
            group = file.create_group("matrix")
            group.attrs.update(format="csr", shape=matrix.shape)
            for name in ("data", "indices", "indptr"):
                group[name] = getattr(matrix, name)
