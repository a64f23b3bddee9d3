from pathlib import Path

import pytest


@pytest.fixture
def draw(monkeypatch):
    """Return what draws the benchmark's scan of a seed, perhaps in another set-up."""
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "scripts")
    import drawn_scans
    from setups import set_up

    def drawn(*seed, setup=None, **choices):
        scan = drawn_scans.draw(*seed, **choices)
        return set_up(scan, setup) if setup else scan

    return drawn
