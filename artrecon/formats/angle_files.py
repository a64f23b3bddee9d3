"""Lists of angles in text files: plain ones, IMOD's and SerialEM's."""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from artrecon.errors import InputError
from artrecon.formats.sources import Source, decoding, in_memory
from artrecon.formats.text import decode, read_numbers


def _mdoc(path: Path) -> Source:
    with decoding(path, "text"):
        title, *sections = re.split(r"\[\s*ZValue\s*=\s*(\d+)\s*\]", decode(path.read_bytes()))
    tilts = {}
    for number, section in zip(sections[::2], sections[1::2], strict=True):
        if found := re.search(r"(?m)^\s*TiltAngle\s*=\s*([-+]?[\d.]+(?:e[-+]?\d+)?)\s*$", section):
            with suppress(ValueError):
                tilts[int(number)] = float(found[1])
    if not tilts or sorted(tilts) != list(range(len(sections) // 2)):
        raise InputError(
            f"{path} does not give one TiltAngle, as a plain number, for each ZValue from 0."
            " Correct it, or give --angles."
        )
    values = np.array([tilts[number] for number in sorted(tilts)])
    # A stack is often sorted by angle later, while this file stays in the order of acquisition.
    attributes = {"units": "degrees", "may_be_sorted": True, "title": title}
    return in_memory(values, path.name, attributes=attributes, files=(path,))


def angle_file(path: Path) -> Source:
    """Read a text file of angles."""
    if path.suffix.lower() == ".mdoc":
        return _mdoc(path)
    values, unit = read_numbers(path)
    attributes = {"units": unit or "degrees" * path.suffix.endswith("tlt"), "from_text": True}
    return in_memory(values, path.name, attributes=attributes, files=(path,))
