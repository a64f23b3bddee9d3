from pathlib import Path

import pytest

FIRST_FAMILIES = 10
"""A seed picks among these, so that it keeps its scan when the benchmark gains a family."""


@pytest.fixture
def draw(monkeypatch):
    """Return what draws the benchmark's scan of a seed, perhaps in another set-up."""
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "scripts")
    import drawn_scans
    from setups import set_up
    from specimens import FAMILIES

    def drawn(*seed, setup=None, **choices):
        choices.setdefault("family", list(FAMILIES)[seed[-1] % FIRST_FAMILIES])
        scan = drawn_scans.draw(*seed, **choices)
        return set_up(scan, setup) if setup else scan

    return drawn
