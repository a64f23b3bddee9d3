"""The method table. It also feeds ``--help``, ``artrecon methods`` and the docs.

Steps are named, not imported, so that reading the table does not load Numba.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING

from artrecon.errors import InputError, unknown

if TYPE_CHECKING:
    from artrecon.solvers.steps import Step


@dataclass(frozen=True)
class Method:
    """A control plus a step.

    Attributes
    ----------
    rule : str
        What it does, in a line.
    step : str
        ``module.Class`` in this package.
    control, column_control : str or None
        Names in `artrecon.solvers.controls.CONTROLS`; None where the step itself chooses.
    free_order : bool
        Whether the user may replace those controls.
    """

    name: str
    title: str
    rule: str
    source: str
    step: str
    control: str | None = None
    column_control: str | None = None
    free_order: bool = False

    @property
    def is_random(self) -> bool:
        """Whether its rate is one in expectation, to be measured on several seeds."""
        drawn = self.step in ("greedy.SampledDistance", "greedy.GreedyRandom")
        return drawn or self.control in ("weighted", "uniform")

    @property
    def reaches_least_squares(self) -> bool:
        """Whether it converges to the least-squares solution even of inconsistent data."""
        return self.name in ("ekt", "rek", "mrek", "acek", "tark", "column", "landweber")

    def step_class(self) -> type[Step]:
        """Load the step."""
        module, name = self.step.split(".")
        return getattr(import_module(f"artrecon.solvers.{module}"), name)


# fmt: off
_TABLE = (
    Method("auto", "Automatic",
           "golden-angle or filtered sweeps, with a prior and a weight chosen from the data",
           "this project", "steps.LooseRowSteps", "golden", free_order=True),
    Method("kt", "Kaczmarz-Tanabe",
           "whole sweeps P_1 ∘ … ∘ P_m, so row m first",
           "Tanabe 1971", "steps.TanabeSweeps", "reverse", free_order=True),
    Method("ck", "Cyclic Kaczmarz (ART)",
           "x ← x + ω (b_i − ⟨A_i, x⟩) / ‖A_i‖² · A_i for rows 1 … m",
           "Kaczmarz 1937; Gordon, Bender and Herman 1970", "steps.RowSteps", "cyclic"),
    Method("ack", "Almost cyclic Kaczmarz",
           "every Γ consecutive steps hold all rows; reshuffled unless a control is given",
           "Censor and Zenios 1997", "steps.RowSteps", "reshuffled", free_order=True),
    Method("mrk", "Maximal residual Kaczmarz",
           "the row with the largest abs(b_i − ⟨A_i, x⟩)",
           "Ansorge 1984", "greedy.MaximalResidual"),
    Method("rk", "Randomised Kaczmarz",
           "independent rows, drawn in proportion to ‖A_i‖²",
           "Strohmer and Vershynin 2009", "steps.RowSteps", "weighted"),
    Method("ekt", "Extended Kaczmarz-Tanabe",
           "y ← y − ⟨A^j, y⟩ / ‖A^j‖² · A^j for columns n … 1, then rows m … 1 against b − y",
           "Popa 1995", "steps.ExtendedSweeps", "reverse", "reverse", free_order=True),
    Method("rek", "Randomised extended Kaczmarz",
           "one random column, then one random row against b − y",
           "Zouzias and Freris 2013", "steps.ExtendedSteps", "weighted", "weighted"),
    Method("mrek", "Maximal residual extended Kaczmarz",
           "the column with the largest abs(⟨A^j, y⟩), then the largest residual against b − y",
           "Petra and Popa 2016", "greedy.MaximalExtended"),
    Method("acek", "Almost cyclic extended Kaczmarz",
           "one column, then one row against b − y, each in an almost cyclic order",
           "Petra and Popa 2016", "steps.ExtendedSteps", "reshuffled", "reshuffled",
           free_order=True),
    Method("symmetric", "Symmetric Kaczmarz",
           "a sweep goes down the rows and back up",
           "Björck and Elfving 1979", "steps.TanabeSweeps", "symmetric"),
    Method("uniform", "Uniform random Kaczmarz",
           "independent rows, all equally likely",
           "Natterer 1986", "steps.RowSteps", "uniform"),
    Method("tark", "Tail-averaged randomised Kaczmarz",
           "the mean of the iterates of rk, without the first quarter to half of them",
           "Epperly, Goldshlager and Webber 2024", "averaging.AveragedSteps", "weighted"),
    Method("motzkin", "Maximal distance Kaczmarz",
           "the row with the largest abs(b_i − ⟨A_i, x⟩) / ‖A_i‖",
           "Motzkin and Schoenberg 1954", "greedy.MaximalDistance"),
    Method("skm", "Sampled Kaczmarz-Motzkin",
           "the farthest of a uniform sample of rows",
           "De Loera, Haddock and Needell 2017", "greedy.SampledDistance"),
    Method("grk", "Greedy randomised Kaczmarz",
           "a row drawn by squared residual from among the farthest",
           "Bai and Wu 2018", "greedy.GreedyRandom"),
    Method("quantile", "Quantile Kaczmarz",
           "as rk, but skipping rows farther than a quantile of the recent distances",
           "Haddock, Needell, Rebrova and Swartworth 2022", "greedy.QuantileSteps", "weighted"),
    Method("sparse", "Sparse (Bregman) Kaczmarz",
           "random row steps are added to z, and x = sign(z) · max(abs(z) − λ, 0)",
           "Lorenz, Wenger, Schöpfer and Magnor 2014", "steps.SparseSteps", "weighted",
           free_order=True),
    Method("cgmn", "CGMN",
           "conjugate gradients on the fixed point of the symmetric sweep",
           "Björck and Elfving 1979", "simultaneous.ConjugateSweeps", "symmetric"),
    Method("column", "Column action",
           "x_j ← x_j + ω ⟨A^j, b − Ax⟩ / ‖A^j‖² for columns 1 … n",
           "Elfving, Hansen and Nikazad 2017", "steps.ColumnSteps", None, "cyclic",
           free_order=True),
    Method("sart", "Block SART",
           "the SIRT step on one view after another, in golden-angle order",
           "Andersen and Kak 1984", "simultaneous.BlockSteps"),
    Method("cimmino", "Cimmino",
           "x ← x + ω / m · Σ (b_i − ⟨A_i, x⟩) / ‖A_i‖² · A_i",
           "Cimmino 1938", "simultaneous.Cimmino"),
    Method("cav", "Component averaging",
           "x ← x + ω Σ (b_i − ⟨A_i, x⟩) / (Σ_j s_j A_ij²) · A_i, s_j the nonzeros of column j",
           "Censor, Gordon and Gordon 2001", "simultaneous.ComponentAveraging"),
    Method("drop", "Diagonally relaxed orthogonal projections",
           "x_j ← x_j + ω / s_j · Σ (b_i − ⟨A_i, x⟩) / ‖A_i‖² · A_ij",
           "Censor, Elfving, Herman and Nikazad 2008", "simultaneous.DiagonalRelaxation"),
    Method("landweber", "Landweber",
           "x ← x + ω Aᵀ (b − Ax)",
           "Landweber 1951", "simultaneous.Landweber"),
    Method("sirt", "SIRT",
           "x ← x + ω C⁻¹ Aᵀ R⁻¹ (b − Ax), R and C the row and column sums",
           "Gilbert 1972", "simultaneous.RowColumnSums"),
)
# fmt: on

METHODS = {method.name: method for method in _TABLE}

THE_NINE = ("kt", "ck", "ack", "mrk", "rk", "ekt", "rek", "mrek", "acek")
"""The methods of Popa's paper, which have proved rates."""

DIRECT = {
    name: Method(name, title, "a ramp filter and one pass", source, "filtered.BackProjection")
    for name, title, source in (
        ("fbp", "Filtered back-projection", "Ramachandran and Lakshminarayanan 1971"),
        ("fdk", "Filtered back-projection of a cone", "Feldkamp, Davis and Kress 1984"),
    )
}
"""Two names for what is no iteration, and suits itself to the beam."""

BASELINES = {
    "fbp": "filtered back-projection with the ramp filter",
    "lsqr": "SciPy's LSQR, one iteration for each sweep",
}
"""What ``compare`` can set beside the methods."""


_HINTS = {
    **dict.fromkeys(("art", "kaczmarz"), "Plain ART, Kaczmarz's cyclic method, is 'ck'."),
    "lsqr": "It is a baseline of artrecon compare.",
}


def unknown_method(name: str, known: Iterable[str] = METHODS) -> InputError:
    """Build the error for a name that is not `known`."""
    return unknown("method", name, known, _HINTS.get(str(name).lower(), ""))


def method_named(name: str) -> Method:
    """Look a method up, suggesting the nearest name if there is none."""
    if name not in METHODS and name not in DIRECT:
        raise unknown_method(name)
    return METHODS.get(name) or DIRECT[name]
