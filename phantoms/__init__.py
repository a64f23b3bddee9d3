"""Test objects for tomography, on the square ``[-1, 1]²`` with x to the right and y up.

>>> image = make("shepp-logan").image(256)
"""

from phantoms.catalogue import CATALOGUE, make
from phantoms.files import load
from phantoms.shapes import Ellipses, Ellipsoids, Field, Phantom, PhantomError, Picture

__all__ = [
    "CATALOGUE",
    "Ellipses",
    "Ellipsoids",
    "Field",
    "Phantom",
    "PhantomError",
    "Picture",
    "load",
    "make",
]
