"""The numerical study that Popa's paper leaves out: nine methods on four systems.

Usage: python scripts/convergence_study.py [-o FOLDER] [--sweeps N]
"""

import argparse
import csv
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from measuring import beam, heading, row

import artrecon as ar
from artrecon.reports.figures import style
from artrecon.reports.page import number
from artrecon.solvers.methods import THE_NINE

METHODS = (*THE_NINE, "tark")


def systems(sweeps):
    """Yield a name, A, b and the sweeps to take."""
    geometry = beam(12, 24)
    rng = np.random.default_rng(0)
    radon = ar.system_matrix(geometry)
    truth = ar.simulate("shepp-logan", geometry).truth.whole().ravel()
    # Rank 40 of 60 columns, with rows of uneven size, which is where the controls differ.
    random = rng.standard_normal((120, 40)) @ rng.standard_normal((40, 60))
    random *= rng.uniform(0.3, 1, (120, 1))
    cases = (
        ("Radon", radon, truth, sweeps),
        ("random", random, rng.standard_normal(60), sweeps // 10),
    )
    for name, A, x, count in cases:
        yield f"{name}, consistent", A, A @ x, count
        yield f"{name}, inconsistent", A, ar.add_noise(A @ x, "orthogonal:0.05", matrix=A), count


def figures_of(report):
    """Return sweeps per digit, measured and proved, with the class and any level of stalling."""
    converges = report.rate is not None and report.classification.kind != "stalled"
    return {
        "measured": report.rate.sweeps_per_digit if converges else None,
        "proved": -1 / np.log10(report.proved_rate) if report.proved_rate < 1 else None,
        "class": str(report.classification),
        "stall_level": report.stall_level,
        "last_error": report.error[-1],
        "bound_holds": report.bound_holds,
        "bound_says_nothing": report.bound_is_vacuous,
    }


def draw(axes, reports, name):
    """Draw the errors above, and their bounds on the same scale below."""
    for place, report in enumerate(reports):
        axes[0].semilogy(report.error / report.error[0], label=report.method, **style(place))
        axes[1].semilogy(report.bound / report.error[0], **style(place))
    axes[0].set(title=name, ylim=(1e-14, 1e2))
    axes[1].set(xlabel="sweep", ylim=(1e-14, 1e8))


def main():
    """Print the table, and write it as CSV with the figure."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("-o", "--output", type=Path, default=Path("out"))
    parser.add_argument("--sweeps", type=int, default=3000, help="on the Radon system")
    args = parser.parse_args()
    args.output.mkdir(parents=True, exist_ok=True)

    figure = Figure((13, 6.2), layout="constrained")
    table = []
    panels = figure.subplots(2, 4, sharex="col", sharey="row")
    for axes, (name, A, b, sweeps) in zip(panels.T, systems(args.sweeps), strict=True):
        reports = [ar.convergence_report(A, b, method, sweeps=sweeps) for method in METHODS]
        table += [{"system": name, "method": one.method, **figures_of(one)} for one in reports]
        draw(axes, reports, name)
        c = reports[0].constants
        print(
            f"{name}: {c.m} × {c.n}, rank {c.rank}, κ = {c.kappa:.3g}; the spectral radius of Q̃"
            f" gives {-1 / np.log10(c.spectral_radius_q):.4g} sweeps per digit"
        )
    panels[0, 0].set_ylabel("measured error / first error")
    panels[1, 0].set_ylabel("proved bound / first error")
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=10)
    for suffix in ("png", "pdf"):
        figure.savefig(args.output / f"convergence_study.{suffix}", dpi=90)
    with (args.output / "convergence_study.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, table[0])
        writer.writeheader()
        writer.writerows(table)

    print("\nSweeps per digit, measured / proved:")
    heading("method", *dict.fromkeys(entry["system"] for entry in table))
    for method in METHODS:
        cells = [
            f"stalls at {entry['stall_level']:.2g}"
            if entry["stall_level"]
            else f"{number(entry['measured'])} / {number(entry['proved'])}"
            if entry["proved"]
            else f"has come to {entry['last_error']:.2g}"
            for entry in table
            if entry["method"] == method
        ]
        row(f"`{method}`", *cells)
    held = [entry["bound_holds"] for entry in table if entry["bound_holds"] is not None]
    idle = sum(entry["bound_says_nothing"] for entry in table)
    print(f"\n{sum(held)} of {len(held)} bounds held, but {idle} of those say nothing.")


if __name__ == "__main__":
    main()
