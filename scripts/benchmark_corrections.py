"""What each fault of an instrument costs ``auto``, with our corrections and with Algotom's.

Usage: python scripts/benchmark_corrections.py [FOLDER] [OBJECT ...]

FOLDER holds clean.h5, truth.h5 and a Data Exchange scan for each fault. The objects are those of
faulty_scans.py. Needs the ``bench`` extra.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import h5py
import numpy as np
from faulty_scans import FAULTS, faulty_scan
from measuring import heading, row

import artrecon as ar

CASES = ("clean", *FAULTS, "all")


def psnr(image, truth, case):
    """Return the PSNR against the truth's 99.9th percentile; hardening leaves the scale free."""
    if case in ("hardening", "all"):
        image = image * np.vdot(image, truth) / np.vdot(image, image)
    return 20 * np.log10(np.percentile(truth, 99.9) / np.sqrt(np.mean((image - truth) ** 2)))


def with_algotom(path):
    """Return the image after Algotom's removal of zingers and stripes, at our own centre."""
    from algotom.prep import removal

    scan = ar.read_scan(path)
    plain = ar.prepare(scan).read()
    geometry = ar.prepare(scan, correct="auto").geometry
    light = np.exp(-np.nan_to_num(plain.sinograms))
    cleaned = [
        removal.remove_all_stripe(-np.log(removal.remove_zinger(one, 0.25)), 3, 31, 11)
        for one in np.moveaxis(light, 1, 0)
    ]
    stack = np.stack(cleaned, axis=1)
    return ar.reconstruct(stack, geometry, counts=np.exp(-stack)).image


def ours(path, case):
    """Return the default's image, with the hardening fitted where there is some."""
    return ar.reconstruct(path, hardening="auto" if case in ("hardening", "all") else ()).image


def losses(name, paths, truth, rivals):
    """Print the PSNR of the clean scan without corrections, and what each case loses beside it."""
    best = psnr(ar.reconstruct(paths["clean"], correct="none").image, truth, "clean")
    for label, solve in rivals.items():
        lost = (best - psnr(solve(paths[case], case), truth, case) for case in CASES)
        row(name, f"{best:.1f}", label, *(f"{round(loss, 1) + 0:.1f}" for loss in lost))


def main(words):
    """Print the table."""
    warnings.simplefilter("ignore")
    rivals = {
        "`none`": lambda path, case: ar.reconstruct(path, correct="none").image,
        "Algotom": lambda path, case: with_algotom(path),
        "`auto`": ours,
    }
    heading("object", "clean, dB", "corrections", "no fault", *FAULTS, "all five")
    for seed, word in enumerate(words or ["cylinder", "tube", "block", "head", "gravel"]):
        if Path(word).is_dir():
            with h5py.File(Path(word) / "truth.h5") as file:
                paths = {case: Path(word) / f"{case}.h5" for case in CASES}
                losses(Path(word).name, paths, file["truth"][()], rivals)
            continue
        with tempfile.TemporaryDirectory() as folder:
            faults = {"clean": (), "all": FAULTS} | {fault: [fault] for fault in FAULTS}
            scans = {case: faulty_scan(word, faults[case], seed=20 + seed) for case in CASES}
            paths = {case: scans[case].save(Path(folder) / f"{case}.h5") for case in CASES}
            losses(word, paths, scans["clean"].truth, {"`auto`": ours})


if __name__ == "__main__":
    main(sys.argv[1:])
