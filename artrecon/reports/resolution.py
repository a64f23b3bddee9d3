"""The section on resolution, and on the sweeps that each size of feature needs."""

from artrecon.convergence.bands import BandRates, RingCorrelation
from artrecon.reports import figures
from artrecon.reports.page import Section, Table, number


def resolution_section(bands: BandRates, rings: RingCorrelation) -> Section:
    """Draw both measures."""
    figure, (left, right) = figures.plots(2)
    names = [f"{period:g} to {2 * period:g}" for period in bands.periods[:-1]]
    names.append(f"{bands.periods[-1]:g} and more")
    for place, name in enumerate(names):
        left.plot(bands.left[:, place], label=f"{name} pixels", **figures.style(place))
    figures.finish(left, "Error left, by period", floor=1e-4)
    right.plot(rings.frequencies, rings.correlation, color=figures.BLUE)
    right.axhline(1 / 7, color=figures.BLACK, linestyle=":")
    right.locator_params("x", integer=False)
    right.set(xlabel="cycles per pixel", ylim=(-0.1, 1.05))
    figures.title(right, "Ring correlation of two halves")
    needs = zip(names, bands.sweeps_to(0.5), bands.sweeps_to(0.1), strict=True)
    table = Table(
        [[name, number(half), number(digit)] for name, half, digit in needs],
        ["period, pixels", "sweeps to halve its error", "sweeps for a digit"],
    )
    text = (
        f"Two halves of the views agree down to a period of {rings.resolution:.3g} pixels. A prior"
        " acts on both alike, which flatters that figure. The sweeps are those of the method"
        " without bounds or a prior; a dash means more than were taken."
    )
    picture = figures.saved(figure, "resolution", "By the size of features.")
    return Section("Resolution", [text, picture, table])
