"""How a notebook finds an object's picture."""

from collections.abc import Callable
from typing import ClassVar


class Displayed:
    """Something that a notebook can show.

    The reports build on all that they show, so nothing here may import them. The package's root,
    which stands above both, supplies the function that draws one.
    """

    _repr_html_: ClassVar[Callable[["Displayed"], str]]
