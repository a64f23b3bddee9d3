"""Tomographic reconstruction with Kaczmarz (ART) methods, and their rates of convergence.

``__init__.pyi`` lists the names. Each is loaded on first use, so the command line starts quickly.
"""

import sys
from importlib import import_module

import lazy_loader

from artrecon.display import Displayed
from artrecon.moved import MovedModules

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def _html(thing: Displayed) -> str:
    return import_module("artrecon.reports.notebook").html_of(thing)


Displayed._repr_html_ = _html
sys.meta_path.insert(0, MovedModules())
