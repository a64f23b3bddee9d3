"""Signs in the readings that an inference about a file is wrong."""

import numpy as np

from artrecon.arrays import Array
from artrecon.formats.findings import Finding


def warn_if_transposed(rows: Array) -> list[Finding]:
    """Warn if the views differ far more than the cells: each sees the whole object."""
    rows = np.nan_to_num(rows)
    if rows.mean(axis=1).std() <= 3 * rows.mean(axis=0).std():
        return []
    reason = "its columns have equal sums, as views do, and its rows have not"
    return [Finding("warning", "the sinogram looks transposed", reason, "--axes detector,view")]


def warn_if_negative(rows: Array) -> list[Finding]:
    """Warn of counts that lie further below zero than the noise of a dark could put them."""
    readings = rows[np.isfinite(rows)]
    share = np.mean(readings < -0.1 * abs(np.percentile(readings, 99))) if readings.size else 0
    if share < 0.01:
        return []
    reason = "counts stored with an offset, as signed integers can be, need it as their dark"
    return [Finding("warning", f"{share:.0%} of the counts are negative", reason, "--darks")]
