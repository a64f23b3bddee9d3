"""Tomographic reconstruction with Kaczmarz (ART) methods, and their rates of convergence.

``__init__.pyi`` lists the names. Each is loaded on first use, so the command line starts quickly.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
