"""Finding a cone beam's axis, roll, direction, source and shifts, by what reconstructs best."""

import math
from dataclasses import replace
from functools import lru_cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from artrecon.arrays import Array
from artrecon.calibration.center import find_center
from artrecon.calibration.coarse_volumes import CoarseFrames, unexplained
from artrecon.calibration.record import Calibration, with_beam_levels, with_shifts
from artrecon.calibration.rotation_axis import is_center_fixed
from artrecon.calibration.sinograms import SinogramReader
from artrecon.corrections.filters import rms
from artrecon.geometry import ConeBeam
from artrecon.projection.systems import System

_VIEWS = 72
_CELLS = 120
_LEAST_SPREAD = 0.02
_MOST_SPREAD = 0.9


class Pose(NamedTuple):
    """The axis's cell and lean, the field's width over the source's distance, and the direction."""

    center: float
    tilt: float
    spread: float
    way: int


class ConeFit:
    """One reading of a scan's frames, and the best `Pose` for it so far."""

    def __init__(self, reader: SinogramReader) -> None:
        scan = reader.scan
        asked = reader.settings.center
        assert isinstance(scan.geometry, ConeBeam)
        self.reader = reader
        self.faults = reader.settings.faults
        self.geometry = scan.geometry.with_views(reader.settings.views or slice(None))
        self.width = self.geometry.detectors * self.geometry.cell_at_axis
        is_start = asked is None and "center_is_estimate" in scan.about
        is_free = ("center" in self.faults or asked == "auto") and (
            is_start or not is_center_fixed(reader)
        )
        is_far_open = "source_origin" not in scan.stated
        self.free = [is_free, "tilt" in self.faults, is_far_open]
        self.may_reverse = is_far_open or "center" in self.faults
        center = self.geometry.center if asked in (None, "auto") else float(asked or 0)
        self.pose = Pose(center, 0.0, self.width / self.geometry.source_origin, 1)
        self.shifts = np.zeros((self.geometry.views, 2))
        self.fine = CoarseFrames.read(reader, _VIEWS, _CELLS)
        self.system = lru_cache(2)(self._system)
        self.misfit = math.inf

    def _system(self, frames: CoarseFrames, center: float, spread: float, way: int) -> System:
        own = self.geometry
        far = self.width / spread
        lengths: Any = {"source_origin": far, "source_detector": far * own.magnification}
        return frames.system(
            replace(own, size=2, center=center, angles=way * own.angles, **lengths)
        )

    def residual(self, frames: CoarseFrames, pose: Pose, base: float | None = None) -> Array:
        """Return the misfit of a pose. From a `base` for the centre, the frames move instead."""
        base = pose.center if base is None else base
        shifts = self.shifts[frames.views] + [pose.center - base, 0]
        system = self.system(frames, base, pose.spread, pose.way)
        return unexplained(system, frames.aligned(pose.tilt, shifts))

    def _descend(self, frames: CoarseFrames, pose: Pose, steps: int) -> tuple[Pose, float]:
        """Take Gauss–Newton steps on what is free; return the pose and its misfit."""
        sizes = np.array([0.3 * frames.factor, 30 / len(frames.frames[0]), 0.05]) * self.free
        base = pose.center
        now = self.residual(frames, pose)

        def moved(step: Array) -> Pose:
            center, tilt, spread = np.array(pose[:3]) + step * sizes
            spread = np.clip(spread, _LEAST_SPREAD, _MOST_SPREAD) if self.free[2] else spread
            return Pose(float(center), float(tilt), float(spread), pose.way)

        for _ in range(steps * any(self.free)):
            units = np.eye(3)[self.free]
            slopes = np.array(
                [(self.residual(frames, moved(u), base) - now).ravel() for u in units]
            )
            normal = np.einsum("in,jn", slopes, slopes)
            pull = np.einsum("in,n", slopes, now.ravel())
            step = np.clip(-np.linalg.lstsq(normal, pull)[0] @ units, -12, 12)
            after = self.residual(frames, moved(step), base)
            if not rms(after) < 0.998 * rms(now):
                break
            pose = moved(step)
            now = after
            if np.abs(step).max() < 0.3:
                break
        return pose, rms(now) / (rms(frames.frames) or 1)

    def start(self) -> None:
        """Choose the direction and the signs of the scanner's shifts, and come near in the rest."""
        frames = self.fine.halved()
        pose = self.pose
        if self.free[0]:
            middle = np.array_split(frames.frames, 3, axis=1)[1]
            rough = find_center(
                middle[:, :: len(middle[0]) // 3 + 1], self.geometry.angles[frames.views]
            )
            other = (
                pose._replace(center=(rough.center + 0.5) * frames.factor - 0.5) if rough else pose
            )
            pose = min(
                dict.fromkeys((pose, other)), key=lambda one: rms(self.residual(frames, one))
            )
        if (stated := self.reader.scan.about.get("view_shifts")) is not None:
            stated = stated[self.reader.settings.views or slice(None)]
            misfits = {}
            for signs in [*product((1, -1), repeat=2), (0, 0)]:
                self.shifts = stated * signs
                misfits[signs] = rms(self.residual(self.fine, pose))
            self.shifts = stated * min(misfits, key=misfits.__getitem__)
        self.pose, self.misfit = self._descend(frames, pose, 4)
        if self.may_reverse:
            other, misfit = self._descend(frames, self.pose._replace(spread=pose.spread, way=-1), 3)
            if misfit < 0.97 * self.misfit:
                self.pose = other
                self.misfit = misfit

    def _view_step(self, frames: CoarseFrames) -> tuple[Array, float]:
        """Each view's further shifts, and the share of the squared misfit that they remove."""
        left = self.residual(frames, self.pose)
        model = frames.aligned(self.pose.tilt, self.shifts[frames.views]) - left
        slopes = np.stack(np.gradient(model, axis=(2, 1)), axis=-1).reshape(len(left), -1, 2)
        normal = np.einsum("vni,vnj->vij", slopes, slopes)
        pull = np.einsum("vni,vn->vi", slopes, left.reshape(len(left), -1))
        normal += 1e-3 * normal.max() * np.eye(2) + 1e-300 * np.eye(2)
        step = -np.linalg.solve(normal, pull[..., None])[..., 0]
        return step * frames.factor, float(-(step * pull).sum() / ((left**2).sum() or 1))

    def _levels(self) -> Array | None:
        """Each view's level, if the beam flickers and no air has shown it."""
        frames = CoarseFrames.read(self.reader, self.geometry.views, _CELLS // 3)
        system = self.system(frames, self.pose.center, self.pose.spread, self.pose.way)
        data = frames.aligned(self.pose.tilt, self.shifts)
        levels = np.zeros(self.geometry.views)
        for number in range(4):
            left = unexplained(system, data - levels[:, None, None])
            step = left.mean(axis=(1, 2)) - left.mean()
            if number == 0 and rms(step) < max(0.2 * rms(left - left.mean(0)), 0.003 * data.max()):
                return None
            levels += step
        return levels

    def refine(self) -> None:
        """Go on with finer frames; remove each view's level and shifts if they explain much."""
        self.pose, self.misfit = self._descend(self.fine, self.pose, 2)
        found = self.reader.calibration
        is_open = "beam" in self.faults and found.get("beam", "levels") is None
        if is_open and (levels := self._levels()) is not None:
            self.reader = replace(self.reader, calibration=with_beam_levels(found, levels))
            self.fine = CoarseFrames.read(self.reader, _VIEWS, _CELLS)
            self.pose, self.misfit = self._descend(self.fine, self.pose, 1)
        if "shifts" not in self.faults:
            return
        step, gain = self._view_step(self.fine)
        if gain < 0.3 or rms(step) < 0.15:
            return
        frames = CoarseFrames.read(self.reader, self.geometry.views, _CELLS)
        before = self.shifts
        turn = np.radians(self.geometry.angles)
        # These only move the object or the axis.
        rigid = np.column_stack([np.ones_like(turn), np.cos(turn), np.sin(turn)])
        for _ in range(5):
            step = self._view_step(frames)[0]
            self.shifts = self.shifts + step - rigid @ np.linalg.lstsq(rigid, step)[0] * [1, 0]
        pose, misfit = self._descend(self.fine, self.pose, 2)
        if misfit < 0.8 * self.misfit:
            self.pose = pose
            self.misfit = misfit
        else:
            self.shifts = before

    def calibration(self) -> Calibration:
        """Return the reader's corrections, with those found here."""
        found = self.reader.calibration
        center, tilt, spread, way = self.pose
        own = self.geometry
        if self.free[0] and abs(offset := center - own.center) > 0.15:
            summary = f"the axis is at cell {center:.2f}, {abs(offset):.2f} from the assumed one"
            found = found.plus("center", summary, abs(offset), center=center)
        if way < 0:
            found = found.plus("center", "the object turns the other way", 1, reversed=True)
        if self.free[2]:
            summary = f"the source is {own.detectors / spread:.0f} cells from the axis"
            found = found.plus("center", summary, 1, source_origin=self.width / spread)
        if abs(math.radians(tilt)) * own.rows / 2 > 0.25:
            summary = f"the detector is rolled by {tilt:.3g}°"
            found = found.plus("tilt", summary, abs(tilt), degrees=tilt)
        return with_shifts(found, self.shifts)
