"""What the default loses against a run that is told the truth about the instrument.

Usage: python scripts/benchmark_harm.py [--seed N] [--clean N] [--faulty N] [--set-up N]

Each scan is drawn from the seed: see drawn_scans.py, specimens.py and setups.py. The run that is
told has the same scan without its faults, its true axis, flats, and no correction but that for few
photons.
"""

import argparse
import os
import tempfile
import warnings
from dataclasses import replace
from multiprocessing import Pool
from pathlib import Path
from typing import NamedTuple

import numpy as np
from drawn_scans import FAULTS, draw
from measuring import heading, row
from setups import SETUPS, set_up

import artrecon as ar

CASES = {fault: [fault] for fault in FAULTS} | {"all": list(FAULTS)}


class Outcome(NamedTuple):
    """The loss in dB of one scan, also against a truth that is `moved`, and what was said."""

    case: str
    loss: float
    loss_in_place: float
    warnings: list[str]
    text: str


def error_of(result, scan, *, is_scale_free):
    """Return the image's error inside the field of view."""
    image = result.image.reshape(-1, *result.image.shape[-2:])
    slices = min(len(image), scan.rows)
    top = (len(image) - slices) // 2
    slices += (len(image) - slices) % 2
    truth = scan.truth((slices, *image.shape[1:]))
    x, y = result.geometry.grid.centers()
    inside = np.hypot(x, y[:, None]) < 0.45 * scan.geometry.size
    image = image[top : top + slices][:, inside]
    truth = truth[:, inside]
    scale = np.vdot(image, truth) / np.vdot(image, image) if is_scale_free else 1
    return np.linalg.norm(scale * image - truth)


def moved(scan, off):
    """Return the scan of its specimen, moved as an axis that is `off` moves it over half a turn."""
    step = np.linalg.lstsq(np.transpose(scan.geometry.turns()), np.full(scan.geometry.views, -off))
    table = scan.table.copy()
    table[:, 1:3] += step[0] / (scan.geometry.size / 2)
    return replace(scan, table=table)


def outcomes(job):
    """Reconstruct one drawn scan as told, and then by default in each of some cases.

    They are those of its faults, or a single set-up.
    """
    seed, cases, shares_recipe = job
    warnings.simplefilter("ignore")
    scan = set_up(draw(*seed), cases[0]) if cases[0] in SETUPS else draw(*seed)
    how = scan.hints | {"size": scan.geometry.size, "threads": 1}
    found = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "scan.h5"
        with_flats = replace(scan, has_flats=True).save(path)
        told = ar.reconstruct(with_flats, center=scan.geometry.center, correct="photons", **how)
        how |= {"recipe": told.recipe} if shares_recipe else {}
        for case in cases:
            faults = CASES.get(case, [])
            hardened = "hardening" in faults
            result = ar.reconstruct(
                scan.save(path, faults), hardening="auto" if hardened else (), **how
            )
            ours, best = (error_of(one, scan, is_scale_free=hardened) for one in (result, told))
            applied = ", ".join(one.name for one in result.corrections)
            off = result.geometry.center - scan.geometry.center
            priors = f"{result.recipe.prior} for {told.recipe.prior}"
            text = f"{seed[1]}: {scan}; {applied}; axis {off:+.2f}; {priors}"
            in_place = error_of(result, moved(scan, off), is_scale_free=hardened)
            losses = 20 * np.log10(np.array([ours, in_place]) / best)
            found.append(Outcome(case, *losses, result.warnings, text))
    return found


def report(found):
    """Print the scans that lose much, and a table of all."""
    for one in found:
        if one.loss > (1 if one.case in CASES else 0.2) or one.warnings:
            print(
                f"{one.case} {one.loss:.2f} dB, {one.text}", *(f"\n    {w}" for w in one.warnings)
            )
    heading(
        "case",
        "scans",
        "median loss, dB",
        "under 0.2 dB",
        "but for the move",
        "over 1 dB, no warning",
        "called wrong",
    )
    for case in dict.fromkeys(one.case for one in found):
        own = [one for one in found if one.case == case]
        losses = np.array([one.loss for one in own])
        silent = sum(one.loss > 1 and not one.warnings for one in own)
        wrong = sum("probably wrong" in str(one.warnings) for one in own)
        row(
            case,
            len(own),
            f"{np.median(losses):.2f}",
            f"{np.mean(losses < 0.2):.1%}",
            f"{np.mean([one.loss_in_place < 0.2 for one in own]):.1%}",
            silent,
            wrong,
        )


def main():
    """Draw the scans, and share them among the cores."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--clean", type=int, default=200, help="scans without faults")
    parser.add_argument(
        "--faulty", type=int, default=10, help="of them, to be given every fault too"
    )
    parser.add_argument("--set-up", type=int, default=0, help="clean scans in each other set-up")
    parser.add_argument(
        "--same-recipe", action="store_true", help="leave the search out of the loss"
    )
    given = parser.parse_args()
    jobs = [
        (
            (given.seed, n),
            ["clean"] * (n < given.clean) + [*CASES] * (n < given.faulty),
            given.same_recipe,
        )
        for n in range(max(given.clean, given.faulty))
    ]
    jobs += [
        ((given.seed, n), [name], given.same_recipe) for name in SETUPS for n in range(given.set_up)
    ]
    with Pool(os.cpu_count()) as pool:
        report([one for found in pool.imap(outcomes, jobs) for one in found])


if __name__ == "__main__":
    main()
