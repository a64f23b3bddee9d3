"""Speed and memory, as ratios within one run. Needs the ``bench`` extra and an idle machine.

Usage: python scripts/benchmark.py [SECTION ...]

The sections are sweeps, stored, limit and overheads, and only if named, extended, large and memory.
"""

import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from measuring import (
    astra_projector,
    astra_solve,
    beam,
    best_times,
    command,
    heading,
    print_machine,
    reconstruct_command,
    row,
    sinogram_of,
    timed,
)

import artrecon as ar
from artrecon.solvers.controls import golden_views

SWEEPS = 5
COLUMNS = "work", "scan", "against", "ours, s", "theirs, s", "ratio", "images differ by"


def name_of(geometry):
    """Describe a scan."""
    return f"{geometry.size}² × {geometry.views}" + ", fan" * isinstance(geometry, ar.FanBeam)


def agreement(ours, theirs, allowed):
    """Return the relative difference of two answers, which must be the same computation."""
    difference = np.linalg.norm(np.ravel(ours) - np.ravel(theirs)) / np.linalg.norm(theirs)
    if not difference < allowed:
        sys.exit(f"The two differ by {difference:.2g}, so timing them would compare nothing.")
    return f"{difference:.0e}"


def against(work, geometry, peer, times, difference=""):
    """Print how many times faster we are."""
    ours, theirs = times
    row(
        work,
        name_of(geometry),
        peer,
        f"{ours:.3g}",
        f"{theirs:.3g}",
        f"{theirs / ours:.3g}×",
        difference,
    )


def kaczmarz_rows(geometry, rounds=2):
    """Time ``ck`` on one slice and on a stack against ASTRA's ART."""
    model = "line" if isinstance(geometry, ar.FanBeam) else "joseph"
    # Consistent data, or rays that graze a corner would magnify ASTRA's rounding of their weights.
    sinogram = sinogram_of("shepp-logan", geometry, consistent=True, model=model)[0]
    stack = np.repeat(sinogram[:, None], 32, axis=1)
    ours = partial(ar.reconstruct, geometry=geometry, method="ck", model=model, sweeps=SWEEPS)
    theirs = partial(astra_solve, "ART", sinogram, geometry, SWEEPS)
    first, expected = timed(theirs)
    differences = [
        agreement(image, expected, 2e-2) for image in (ours(sinogram).image, ours(stack).image[31])
    ]
    works = [partial(ours, data, threads=n) for data, n in ((sinogram, 1), (stack, 1), (stack, 2))]
    one, many, both, *again = best_times(*works, *[theirs] * (rounds > 1), rounds=rounds)
    art = min([first, *again])
    against("`ck`, one slice", geometry, "ASTRA `ART`", (one, art), differences[0])
    against("`ck`, 32 slices, each", geometry, "ASTRA `ART`", (many / 32, art), differences[1])
    against("the same, two threads", geometry, "one thread", (both / 32, many / 32))


def averaging_rows(geometry):
    """Time block SART and SIRT against ASTRA's."""
    sinogram = sinogram_of("shepp-logan", geometry)[0]
    order = {"ProjectionOrder": "custom", "ProjectionOrderList": golden_views(geometry)}
    for method, options in (("sart", order), ("sirt", {})):
        ours = partial(ar.reconstruct, sinogram, geometry, method, sweeps=SWEEPS, threads=1)
        theirs = partial(astra_solve, method.upper(), sinogram, geometry, SWEEPS, **options)
        difference = agreement(ours().image, theirs(), 2e-2)
        times = best_times(ours, theirs, rounds=1)
        against(f"`{method}`", geometry, f"ASTRA `{method.upper()}`", times, difference)


def sweeps():
    """Matrix-free methods, on the path of ``ar.reconstruct``, set-up included."""
    heading(*COLUMNS)
    for geometry in (beam(256, 180), beam(512, 360)):
        kaczmarz_rows(geometry)
        averaging_rows(geometry)
    fan = ar.FanBeam(256, np.arange(0, 360, 2), 384, source_origin=500, source_detector=750)
    kaczmarz_rows(fan)


def matrix_rows(geometry):
    """Time building the matrix, and for scale merely filling as much fresh memory."""
    ours = partial(ar.system_matrix, geometry, "joseph", "float32")

    def theirs(then=lambda astra, matrix: None):
        with astra_projector(geometry) as (astra, projector):
            return then(astra, astra.projector.matrix(projector))

    x = np.random.default_rng(0).random(geometry.size**2, np.float32)
    fetched, matrix = timed(partial(theirs, lambda astra, matrix: astra.matrix.get(matrix)))
    difference = agreement(ours() @ x, matrix @ x, 1e-3)
    del matrix
    fill = partial(np.ones, 2 * ours().nnz, np.float32)
    one, two, peer, floor = best_times(
        partial(ours, threads=1), partial(ours, threads=2), theirs, fill
    )
    name = "ASTRA `projector.matrix`"
    against("building the matrix", geometry, name, (one, peer), difference)
    against("the same, two threads", geometry, name, (two, peer))
    against("only filling its memory", geometry, name, (floor, peer))
    against("building it for SciPy", geometry, "that and `matrix.get`", (one, fetched))


def greedy_row(geometry, few=400):
    """Time a step of ``mrk``. On rows of norm 1 it is the maximal distance method."""
    import kaczmarz
    from scipy import sparse

    A = ar.system_matrix(geometry, "joseph")
    A = sparse.csr_matrix(sparse.diags_array(1 / sparse.linalg.norm(A, axis=1)) @ A)
    b = A @ np.random.default_rng(0).random(A.shape[1])
    theirs = partial(kaczmarz.MaxDistance.solve, A, b, tol=None)
    difference = agreement(ar.solve(A, b, "mrk", steps=few).x, theirs(maxiter=few), 1e-9)
    ours, peer, set_up = best_times(
        partial(ar.solve, A, b, "mrk", sweeps=1, history=False),
        partial(theirs, maxiter=few),
        partial(theirs, maxiter=0),
    )
    times = ours / A.shape[0], (peer - set_up) / few
    against("`mrk`, per step", geometry, "`MaxDistance`", times, difference)


def stored():
    """Methods that need the matrix."""
    heading(*COLUMNS)
    for geometry in (beam(256, 180), beam(512, 360)):
        matrix_rows(geometry)
    greedy_row(beam(128, 90))
    heading("work", "scan", "`ck`, s", "its, s", "times as long", "without set-up")
    for geometry in (beam(256, 180), beam(512, 360)):
        A = ar.system_matrix(geometry, "joseph", "float32")
        b = sinogram_of("foam", geometry)[0]
        works = (
            partial(ar.solve, A, b, method, sweeps=count, history=False)
            for method in ("ck", "rk", "rek")
            for count in (SWEEPS, 0)
        )
        (cyclic, ready), *others = np.reshape(best_times(*works, rounds=4), (3, 2))
        for method, (seconds, set_up) in zip(("rk", "rek"), others, strict=True):
            times = f"{cyclic:.3g}", f"{seconds:.3g}", f"{seconds / cyclic:.2f}×"
            bare = f"{(seconds - set_up) / (cyclic - ready):.2f}×"
            row(f"`{method}`, stored", name_of(geometry), *times, bare)


def extended():
    """The extended methods with no stored matrix, against their plain partners; and ``mrek``."""
    heading("1024² × 720", "a sweep, s", "against", "its sweep, s", "times as long", "peak memory")
    geometry = beam(1024, 720)
    sinogram = sinogram_of("foam", geometry, "gaussian:0.01")[0]

    def sweep(method):
        result = ar.reconstruct(sinogram, geometry, method, sweeps=2, threads=1)
        return np.diff(result.history["seconds"]).min()

    with tempfile.TemporaryDirectory() as name:
        scan = Path(name) / "scan.h5"
        ar.write_scan(ar.simulate("foam", geometry, "gaussian:0.01"), scan)
        for method, plain in (("ekt", "kt"), ("rek", "rk"), ("acek", "ack")):
            ours, theirs = np.min([(sweep(method), sweep(plain)) for _ in range(2)], axis=0)
            peak = reconstruct_command(scan, Path(name) / "out", f"-m {method} --sweeps 1")[1]
            times = f"{ours:.3g}", f"`{plain}`", f"{theirs:.3g}", f"{ours / theirs:.2f}×"
            row(f"`{method}`", *times, f"{peak / 1e6:.0f} MB")
    heading("`mrek`, 256² × 180", "a sweep with set-up, s")
    geometry = beam(256, 180)
    work = partial(ar.reconstruct, sinogram_of("foam", geometry)[0], geometry, "mrek")
    work(steps=1)
    for name, threads in (("one thread", 1), ("two threads", 2)):
        row(name, f"{timed(partial(work, sweeps=1, threads=threads))[0]:.1f}")


def limit():
    """A sweep against the least that it could take: a read and an update of the image a view."""
    import numba

    @numba.njit(fastmath=True)
    def stream(x, passes):
        total = np.float32(0)
        for _ in range(passes):
            for index in range(len(x)):
                total += x[index] * np.float32(0.5)
            for index in range(len(x)):
                x[index] = x[index] * np.float32(0.999) + np.float32(1)
        return total

    heading("scan", "slices", "`ck`, s", "streaming multiply-add, s", "share of that speed")
    for geometry in (beam(256, 180), beam(512, 360)):
        sinogram = sinogram_of("shepp-logan", geometry)[0]
        for slices in (1, 16):
            stack = np.repeat(sinogram[:, None], slices, axis=1)
            ours, least = best_times(
                partial(ar.reconstruct, stack, geometry, "ck", sweeps=SWEEPS, threads=1),
                partial(
                    stream, np.ones(geometry.size**2 * slices, np.float32), SWEEPS * geometry.views
                ),
            )
            row(name_of(geometry), slices, f"{ours:.3g}", f"{least:.3g}", f"{least / ours:.0%}")


def overheads():
    """What the command line adds to the kernels, and how time grows."""
    heading("measure", "value")
    with tempfile.TemporaryDirectory() as name:
        scan = Path(name) / "scan.h5"
        out = Path(name) / "out"
        geometry = beam(512, 360)
        imports = "import click, h5py, hdf5plugin, jinja2, matplotlib.pyplot, numba, scipy.sparse"
        imports += ", rich.progress, skimage.metrics._structural_similarity, tifffile"
        small = partial(reconstruct_command, "shepp-logan", out, "--method ck --size 128")
        small()
        run, floor = np.min([(small()[0], command("-c", imports)[0]) for _ in range(7)], axis=0)
        row(
            "a warm 128² `ck` run over importing its dependencies",
            f"{run:.2f} s / {floor:.2f} s = {run / floor:.2f}×",
        )

        ar.write_scan(ar.simulate("shepp-logan", geometry), scan)
        bare = f"import artrecon as ar; p = ar.prepare(ar.read_scan({str(scan)!r}));"
        bare += "ar.reconstruct(p.sinogram(), p.geometry, 'ck', sweeps=200)"
        pairs = [
            (reconstruct_command(scan, out, "--method ck --sweeps 200")[0], command("-c", bare)[0])
            for _ in range(2)
        ]
        full, plain = np.min(pairs, axis=0)
        row(
            "history and reports on 200 sweeps at 512² × 360",
            f"{full:.1f} s / {plain:.1f} s = {full / plain - 1:+.0%}",
        )

    scans = beam(256, 180), beam(552, 387)
    works = (
        partial(ar.reconstruct, sinogram_of("foam", g)[0], g, "ck", sweeps=SWEEPS) for g in scans
    )
    usual, tenfold = best_times(*works)
    row("time for ten times the pixels × views", f"{tenfold / usual:.1f}×")


def large():
    """Large slices; ASTRA alone needs some minutes."""
    heading(*COLUMNS)
    kaczmarz_rows(beam(1024, 720), rounds=1)


def memory():
    """The peak memory of a very large slice."""
    heading("2048² × 1,500, from file to report", "seconds", "peak memory")
    with tempfile.TemporaryDirectory() as name:
        scan = Path(name) / "scan.h5"
        ar.write_scan(ar.simulate("shepp-logan", beam(2048, 1500), "gaussian:0.01"), scan)
        for flags in ("--method ck --sweeps 2", "--method auto --sweeps 5"):
            seconds, peak = reconstruct_command(scan, Path(name) / "out", flags)
            row(f"`{flags}`", f"{seconds:.0f}", f"{peak / 1e6:.0f} MB")


if __name__ == "__main__":
    sections = {
        one.__name__: one for one in (sweeps, stored, limit, overheads, extended, large, memory)
    }
    chosen = sys.argv[1:] or list(sections)[:-3]
    if not set(chosen) <= sections.keys():
        sys.exit(__doc__)
    print_machine("astra-toolbox", "kaczmarz-algorithms")
    print(f"Times are the least of several, for {SWEEPS} sweeps with set-up, on one thread.")
    for name in chosen:
        sections[name]()
