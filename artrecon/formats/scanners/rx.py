"""RX Solutions' ``unireconstruction.xml``."""

from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from artrecon.formats.scanners.headers import Described, Header, count_of, refuse_unless_circle
from artrecon.formats.sources import decoding


class _Attributes(Header):
    """An XML file's attributes, by ``element/name`` and ``parent/element/name``."""

    def entries(self, text: str) -> Iterator[tuple[str, str, str]]:
        with decoding(self.path, "XML"):
            root = ElementTree.fromstring(text.strip())
        for parent in root.iter():
            for element in parent:
                for name, value in element.items():
                    yield parent.tag, f"{element.tag}/{name}", value


def describe(path: Path) -> Described:
    """Return what a header says."""
    header = _Attributes(path)
    count = count_of(header, "profile/images")
    kind = header.text("profile/acquisition", "Normal")
    others = {
        f"an acquisition of the kind '{kind}'": kind.lower() != "normal",
        "several turns": header.number("profile/turns", 1) != 1,
    }
    refuse_unless_circle(header, others)
    near = header.length("geometry/sod")
    far = header.length("geometry/sdd")
    return Described(
        prefix=None,
        angles=np.arange(count) * 360 / count,
        source_origin=near,
        source_detector=far,
        pitch=header.length("volume_acquisition/voxelSize/X") * far / near,
        off_middle=(
            header.number("correction/offsetX", 0),
            -header.number("correction/offsetY", 0),
        ),
        folder="Proj",
    )
