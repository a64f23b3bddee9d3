"""What changes from view to view: shifts across and along the axis, and the beam's level."""

import math

import numpy as np

from artrecon.arrays import Array
from artrecon.calibration.reprojection import CoarseModel
from artrecon.corrections.filters import rms
from artrecon.corrections.resampling import shifted
from artrecon.geometry import angles_from_start, order_by_angle

ACROSS, ALONG, LEVEL = range(3)
"""The columns of a table with a row for each view."""


_SLOW = 30
"""Degrees over which a specimen that leaves the detector can change a view's level."""

_EXPLAINED = 0.6
"""The share of the differences between the views' masses that shifts along the axis may leave."""

_DAMPING = 0.02
"""Of a view's step, as a share of the usual view's information: some show nothing to align by."""

_FREEDOM = 4
"""Smoothed readings that are as good as one, when a fit is charged for its unknowns."""

_LUCK = 2
"""Standard errors by which the ratio of shifts to their error may be high by chance."""

_ONLY_NOISE = 1.25
"""A residual within so many times the noise has no errors of the model, which both halves share."""


def rough_part(levels: Array, angles: Array) -> Array:
    """Return what changes too fast from view to view to be the specimen's doing."""
    turned = angles_from_start(angles)[1]
    waves = np.arange(1 + round(turned.max() / _SLOW))
    basis = np.cos(np.pi * np.outer(turned / (turned.max() or 1), waves))
    basis = np.column_stack([basis, turned, turned**2])
    return levels - basis @ np.linalg.lstsq(basis, levels)[0]


def rigid_part(shifts: Array, angles: Array) -> tuple[float, Array]:
    """Split shifts into the centre's, and what no move of the axis or of the object explains."""
    turn = np.radians(angles)
    basis = np.column_stack([np.ones_like(turn), np.cos(turn), np.sin(turn)])
    fitted = np.linalg.lstsq(basis, shifts, 1e-3)[0]
    return float(fitted[0]), shifts - basis @ fitted


def _lags(lines: Array, references: Array) -> Array:
    """How far each of ``[line, …, sample]`` lies beyond its reference, by cross-correlation."""
    count = lines.shape[-1]
    spectra = np.fft.rfft(lines, 2 * count) * np.fft.rfft(references, 2 * count).conj()
    match = np.fft.irfft(spectra.reshape(len(lines), -1, count + 1).sum(axis=1), 16 * count)
    lags = (np.arange(16 * count) / 8 + count) % (2 * count) - count
    return lags[np.where(np.abs(lags) <= count / 3, match, -np.inf).argmax(axis=1)]


def rough_shifts(data: Array, angles: Array) -> list[Array]:
    """Guess large shifts across the axis: by the centres of mass, and by matching neighbours."""
    order = order_by_angle(angles)
    mass = data.sum(axis=1, dtype=float)
    slopes = np.gradient(data[order], axis=2)
    chained = np.zeros(len(data))
    chained[order[1:]] = np.cumsum(_lags(slopes[1:], slopes[:-1]))
    if (mass.sum(axis=1) <= 0).any():
        return [chained]
    return [(mass * np.arange(data.shape[2])).sum(axis=1) / mass.sum(axis=1), chained]


def shifts_along_axis(profiles: Array) -> Array | None:
    """Align the mass in each detector row, ``[view, row]``, which parallel views share.

    Returns each view's shift in rows, or None unless shifts explain most of their differences.
    """
    from scipy.ndimage import gaussian_filter1d

    slopes = gaussian_filter1d(profiles.astype(float), 1, order=1, mode="nearest")
    rows = np.arange(slopes.shape[1])
    shifts = _lags(slopes, slopes[len(slopes) // 2][None])
    for _ in range(12):
        shifts -= shifts.mean()
        seen = np.abs(rows + shifts[:, None] - rows.mean()) <= rows.mean() - 1.5
        moved = shifted(slopes, shifts)
        mean = (moved * seen).sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
        change = np.gradient(moved, axis=1) * seen
        left = (moved - mean) * seen
        shifts -= np.clip(
            0.7 * (change * left).sum(axis=1) / ((change**2).sum(axis=1) + 1e-300), -1, 1
        )
    before = (slopes - slopes.mean(axis=0))[:, 2:-2]
    return (
        shifts - shifts.mean()
        if seen.any() and rms(left[seen]) < _EXPLAINED * rms(before)
        else None
    )


class ViewFit:
    """Fits each view's shifts and level to the reprojection of a coarse reconstruction.

    Parameters
    ----------
    model : CoarseModel
        With the data.
    rise : ndarray or None
        How the coarse data change from one row to the next, for shifts along the axis.
    """

    def __init__(self, model: CoarseModel, rise: Array | None = None) -> None:
        self.model = model
        self.rise = np.zeros_like(model.data) if rise is None else rise

    def corrected(self, table: Array) -> Array:
        """Return the coarse data without what a table says of each view."""
        across, along, level = table.T[..., None]
        return shifted(self.model.data + along[..., None] * self.rise - level[..., None], across)

    def step(
        self, table: Array, residual: Array, columns: list[int], rays: Array | bool = True
    ) -> tuple[Array, float]:
        """Return a Gauss-Newton step in some columns, and the share of the misfit² that it saves.

        What as many numbers would save on noise is not counted. Only some `rays` may be asked.
        """
        fitted = self.corrected(table) - residual
        slopes = (
            np.gradient(fitted, axis=2),
            shifted(self.rise, table[:, :1]),
            -np.ones_like(fitted),
        )
        basis = np.stack(
            [slopes[column] * (rays & self.model.known) for column in columns]
        ).reshape(len(columns), len(table), -1)
        normal = np.einsum("avi,bvi->vab", basis, basis)
        normal += np.diag(_DAMPING * np.einsum("vaa->a", normal) / len(table) + 1e-300)
        pull = -np.einsum("avi,vi->va", basis, residual.reshape(len(table), -1))
        step = np.zeros_like(table)
        step[:, columns] = np.linalg.solve(normal, pull[..., None])[..., 0]
        step[:, ALONG:] -= step[:, ALONG:].mean(axis=0)
        step[:, LEVEL] = rough_part(step[:, LEVEL], self.model.geometry.angles)
        saved = np.sum(step[:, columns] * pull) / (np.sum(residual**2, dtype=float) or 1)
        return step, float(saved - _FREEDOM * len(columns) / basis.shape[2])

    def disagreement(self, residual: Array, column: int) -> float:
        """Return the error of a column, by how far each view's two halves differ on it."""
        model = self.model
        changes = {ACROSS: np.gradient(model.data - residual, axis=2), ALONG: self.rise}
        shown = (
            (changes.get(column, np.ones_like(residual)) ** 2 * model.known)
            .sum(axis=1)
            .cumsum(axis=1)
        )
        is_left = (shown <= shown[:, -1:] / 2)[:, None]
        still = np.zeros((len(residual), 3))
        left, right = (
            self.step(still, residual, [column], half)[0] for half in (is_left, ~is_left)
        )
        return rms((left - right)[:, column]) / 2

    def is_beyond_noise(self, size: float, error: float, residual: Array) -> bool:
        """Say whether only noise errs, and shifts of this size hold more truth than `error`."""
        enough = math.sqrt(2) * (1 + _LUCK / math.sqrt(len(residual)))
        return rms(residual) < _ONLY_NOISE * self.model.noise and size > enough * error

    def refine(self, table: Array, columns: list[int], rounds: int = 12) -> Array:
        """Alternate a few sweeps with such steps."""
        model = self.model
        cells = model.data.shape[2]
        last = np.zeros_like(table)
        images = model.solve(self.corrected(table), 4)
        for _ in range(rounds):
            residual = model.unexplained(self.corrected(table), images)
            # What a shift brings in from beyond the detector is made up, and would push it on.
            places = np.arange(cells) + table[:, ACROSS, None, None]
            step = self.step(table, residual, columns, (places > -1) & (places < cells))[0]
            step[:, :LEVEL] = np.clip(step[:, :LEVEL], -1, 1)
            last = step + 0.5 * last
            table = table + last
            images = model.solve(self.corrected(table), 2, images)
        return table
