"""How a notebook finds an object's picture."""

from importlib import import_module


class Displayed:
    """Something that `artrecon.reports.notebook` can show."""

    def _repr_html_(self) -> str:
        # By name, and only when a notebook asks: the reports build on all that they show.
        return import_module("artrecon.reports.notebook").html_of(self)
