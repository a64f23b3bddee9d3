"""What was inferred about a scan, in words."""

from collections.abc import Iterable
from typing import NamedTuple


class Finding(NamedTuple):
    """Something that was inferred about a scan, why, and the flag that overrides it."""

    name: str
    value: str
    reason: str = ""
    flag: str = ""

    def __str__(self) -> str:
        aside = "; ".join(part for part in (self.reason, self.flag) if part)
        return f"{self.name}: {self.value}" + (f" ({aside})" if aside else "")


GIVEN = "as given"


def finding_warnings(findings: Iterable[Finding]) -> list[str]:
    """Return as sentences those findings that are reasons for doubt."""
    doubts = (one for one in findings if one.name == "warning")
    return [
        f"{one.value[0].upper()}{one.value[1:]}: {one.reason}."
        + (f" See {one.flag}." if one.flag else "")
        for one in doubts
    ]
