"""Finding a scan's pose, for any beam, by making its data fit a coarse reconstruction.

Each step is proposed by a linear estimate, and kept only if the fit then really improves. What is
found here is only an estimate: each fault weighs its own part by other evidence.
"""

import math
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from artrecon.arrays import Array
from artrecon.calibration.axis import axis_effects, gauss_newton, search_center
from artrecon.calibration.best_fit import BestFit, beside_rival, best_fit
from artrecon.calibration.center import as_parallel, find_center
from artrecon.calibration.excerpts import ConeExcerpt, Excerpt, SliceExcerpt
from artrecon.calibration.leans import drift_along_axis
from artrecon.calibration.misreadings import likely_misreading
from artrecon.calibration.motion import ACROSS, ALONG, LEVEL, ViewFit, rigid_part, rough_shifts
from artrecon.calibration.pose import Pose
from artrecon.calibration.record import Candidate
from artrecon.calibration.reprojection import SWEEPS, CoarseModel, coarse_misfit
from artrecon.calibration.rivals import liveliest
from artrecon.calibration.rotation_axis import is_center_fixed, selected_geometry
from artrecon.calibration.sinograms import SinogramReader
from artrecon.calibration.votes import (
    agreeing,
    consensus,
    direct_candidates,
    tolerance_for,
    usual_errors,
)
from artrecon.corrections.filters import rms
from artrecon.geometry import HALF_TURN, ConeBeam, angular_range

_LEAST_GAIN = 0.02
_LEAST_GAIN_IF_NARROW = 0.15
_NARROW = 100
"""The share of the squared misfit that a step must promise. Over fewer degrees than the last, a
wrong axis looks much like a moved object, so it must promise more."""

_ONCE_MOVED = 0.2
"""The share of any threshold that is asked of a step, once its fault is known to be there."""

_LEAST_MOVE = 0.15
"""In cells, anywhere on the detector: a smaller change of the pose is not worth a resampling."""

_LEAST_VIEW_GAIN = {ACROSS: 0.1, ALONG: 0.1, LEVEL: 0.25}
_LEAST_SHIFT = 0.1
_LEAST_LEVEL = 0.003
"""The same for each view's shifts and level, with their sizes: in cells, and over the peak."""

_FADING_PROBE = 0.02
_LEAST_FADING = 0.01
_LEAST_FADING_GAIN = 0.15
"""Of a steady fading: its trial size and its least, both over the peak; and the share of the
squared misfit that it must explain. Very noisy scans reach half of that by chance."""

_SURE = 3
"""How many times a step must exceed what the two halves of the views differ by."""

_BETTER = 0.998
_WORTH_REFINING = 0.99
_CLEARLY_BETTER = 0.9
_FAR_BETTER = 0.8
"""The share of the misfit that is left by a small step, another round, a new start, and a leap."""

_PROBES = {"center_row": 0.04, "spread": 0.05}
"""By how much a cone is changed to see what that does; the row as a share of the detector."""

_LONGEST_STEP = 12
"""In such probes, beyond which the linear estimate means nothing."""

_SPREADS = 0.02, 0.9
"""From a source that might as well be infinitely far, to one that all but touches the field."""

_LEAST_HEIGHT = 6
"""The rows that slices must span to show a lean."""

_ROUNDS = 5
"""Of steps on the axis, and of turns between the axis and the views."""

_LONG_SOLVE = 5 * SWEEPS
"""About as many sweeps as the fit of the views spends."""

FEWEST = 12
"""Views and cells without which there is nothing to fit."""


class Registration:
    """An excerpt of a scan under the best `Pose` so far.

    Attributes
    ----------
    assumed : Pose
        What the file and the user say.
    free : list of str
        The numbers of the pose that are looked for.
    columns : list of int
        The same for each view.
    direct : list of Candidate
        The centres that need no reconstruction, which agree if they lie within `tolerance`.
    misreading : str or None
        What would explain the data better than the shifts that were found, and so not taken.
    misfit : float
        What the coarse reconstruction leaves unexplained, as a share of the data.
    """

    def __init__(
        self, reader: SinogramReader, tilt: float, has_air: bool, lower: float | None
    ) -> None:
        self.reader = reader
        faults = reader.settings.faults
        own = selected_geometry(reader)
        self.assumed = Pose(own.center, 0.0, np.zeros((own.views, 3)))
        pose = self.assumed._replace(tilt=tilt, views=self.assumed.views.copy())
        if "shifts" in faults:
            pose.views[:, ALONG] = drift_along_axis(reader, tilt)
        self.excerpt: Excerpt
        self.is_cone = isinstance(own, ConeBeam)
        if isinstance(own, ConeBeam):
            self.excerpt = ConeExcerpt(reader, lower)
            cone = {"center_row": own.center_row, "spread": self.excerpt.width / own.source_origin}
            self.assumed = self.assumed._replace(**cone)  # type: ignore[arg-type]
            pose = pose._replace(**cone)  # type: ignore[arg-type]
        else:
            self.excerpt = SliceExcerpt(reader, lower, pose)
        self.free = self._free(faults)
        self.columns = [ACROSS, ALONG][: 1 + self.excerpt.has_neighbours] * ("shifts" in faults)
        self.columns += [LEVEL] * ("beam" in faults and not has_air)
        self.pose = pose
        self.direct: list[Candidate] = []
        self.tolerance = 0.0
        self.misreading: str | None = None
        self._do_agree = False
        self._is_way_open = False
        self._is_finished = False
        self._finest: Excerpt = self.excerpt

    def _free(self, faults: tuple[str, ...]) -> list[str]:
        reader = self.reader
        stated = reader.scan.stated
        asked = reader.settings.center
        # A beamline's own figure for the centre comes from its motors, and is only a start.
        is_start = asked is None and "center_is_estimate" in reader.scan.about
        is_wanted = "center" in faults or (asked == "auto" and self.is_cone)
        is_tall = self.excerpt.has_neighbours and np.ptp(self.excerpt.heights) >= _LEAST_HEIGHT
        free = {
            "center": is_wanted and (is_start or not is_center_fixed(reader)),
            "tilt": "tilt" in faults and is_tall,
            "center_row": self.is_cone and "center" in faults and "center_row" not in stated,
            "spread": self.is_cone and "source_origin" not in stated,
        }
        return [name for name, is_free in free.items() if is_free]

    def accept(self, pose: Pose, model: CoarseModel | None = None, residual: Any = None) -> None:
        """Go on from a pose."""
        self.pose = pose
        self.model = model or self.excerpt.model(pose)
        self.residual = self.model.residual(self.model.data) if residual is None else residual
        self.misfit = self.model.misfit(self.residual)

    def attempt(self, pose: Pose, needed: float) -> bool:
        """Take a pose if it lowers the misfit to this share."""
        rows, cells = self.reader.scan.frames.shape[1:]
        if not (
            0 <= pose.center < cells and abs(pose.tilt) <= 45 and abs(pose.center_row) < 2 * rows
        ):
            return False
        model = self.excerpt.model(pose)
        residual = model.residual(model.data)
        if better := model.misfit(residual) < needed * self.misfit:
            self.accept(pose, model, residual)
        return better

    def held_back_misfits(self, *poses: Pose) -> list[float]:
        """Return the misfit of some poses on the same rays, which they were not fitted to."""
        models = [self._held_back.model(pose) for pose in poses]
        known = np.logical_and.reduce([one.known for one in models])
        for one in models:
            one.known = known
        return [one.misfit(one.residual(one.data)) for one in models]

    @cached_property
    def _held_back(self) -> Excerpt:
        return self._finest.held_back()

    def _center_directly(self) -> None:
        """Move to the centre that the estimates without a reconstruction give, if they do."""
        stack, geometry = self.excerpt.for_matching(self.pose)
        self.direct = direct_candidates(stack, geometry)
        self.tolerance = tolerance_for(stack)
        errors = usual_errors(stack.shape[2])
        self._do_agree = len(agreeing(self.direct, self.tolerance, errors)) > 1
        if self.direct:
            center = consensus(self.direct if self._do_agree else self.direct[:1], errors)
            self.pose = self.pose._replace(center=center)

    def _first_lean(self) -> None:
        """Try the line through each slice's own centre."""
        from scipy.stats import theilslopes

        model = self.model
        slices = np.split(model.data, model.data.shape[1], axis=1)
        found = (find_center(*as_parallel(one, model.geometry)) for one in slices)
        points = [
            ((one.center + 0.5) * model.factor - 0.5, row)
            for row, one in zip(self.excerpt.heights, found, strict=True)
            if one
        ]
        if len(points) > 1:
            slope, start = theilslopes(*np.transpose(points), method="joint")[:2]
            if abs(slope) * np.ptp(self.excerpt.heights) > 1:
                steps = {"center": start - self.pose.center, "tilt": slope}
                self.attempt(self._moved(steps), _CLEARLY_BETTER)

    def _stated_shifts(self) -> None:
        """Choose the signs of a scanner's own shifts, on which makers disagree."""
        stated = self.reader.scan.about["view_shifts"][self.reader.settings.views or slice(None)]
        before = self.pose
        for signs in product((1, -1), repeat=2):
            self.attempt(before._replace(views=np.pad(stated * signs, ((0, 0), (0, 1)))), 1)

    def start(self) -> None:
        """Come near the pose, by the estimates that need no good start and on the coarsest data."""
        if "center" in self.free and min(self.reader.frames.shape[::2]) >= FEWEST:
            self._center_directly()
        self._finest = self.excerpt.about(self.pose)
        self.excerpt = self._finest.coarser()
        self.accept(self.pose)
        if min(self.model.data.shape[::2]) < FEWEST or not self.misfit:
            self.free = []
            self.columns = []
            return
        if self.pose.views.any():
            # A specimen that leaves the detector has other masses in each view, without any drift.
            self.attempt(self.pose._replace(views=self.assumed.views), _CLEARLY_BETTER)
        if "view_shifts" in self.reader.scan.about:
            self._stated_shifts()
        if roll := self.reader.scan.about.get("roll"):
            for tilt in (roll, -roll):  # makers disagree on its sign
                self.attempt(self.pose._replace(tilt=tilt), _BETTER)
        if "center" in self.free and not self.is_anchored:
            self.attempt(self.pose._replace(center=self.assumed.center), 1)
            if not self.is_cone:
                center = search_center(
                    *self.excerpt.in_plane(self.pose._replace(center=self.assumed.center))
                )
                self.attempt(self.pose._replace(center=center), _FAR_BETTER)
        if "tilt" in self.free and not self.is_cone:
            self._first_lean()
        if self.is_cone:
            self._either_way()
        else:
            self._refine_slices()

    def _either_way(self) -> None:
        """Fit a cone as it is said to turn, and then the other way round."""
        self._fit_axis(["center", "tilt", "spread"])
        if "spread" not in self.free and "center" not in self.reader.settings.faults:
            return
        forwards = self.pose, self.model, self.residual
        misfit = self.misfit
        self.accept(self.pose._replace(way=-1, spread=self.assumed.spread))
        if "spread" in self.free or self.misfit < misfit / _FAR_BETTER:
            self._fit_axis(["center", "tilt", "spread"])
        self._is_way_open = min(misfit, self.misfit) > _CLEARLY_BETTER * max(misfit, self.misfit)
        if self.misfit > misfit:
            self.accept(*forwards)

    def _refine_slices(self) -> None:
        before = self.pose, self.model, self.residual
        self._alternate()
        if self.pose is not before[0]:
            self._unless_misread(*before)

    def _unless_misread(self, pose: Pose, model: CoarseModel, residual: Array) -> None:
        """Go back to an earlier pose, if what was fitted since only hides a misreading."""
        self.misreading = self.hidden_misreading(pose, model, residual)
        if self.misreading:
            self.accept(pose)  # the excerpt may have gained views since

    def hidden_misreading(self, pose: Pose, model: CoarseModel, residual: Array) -> str | None:
        """Return what explains the residual of an earlier pose better than the present does.

        Shifts can hide much of wrong angles or of a wrong beam, which should be reported instead.
        """
        rival = likely_misreading(self.reader.scan, *self.excerpt.for_rivals(pose), model, residual)
        if rival is None:
            return None
        stack, geometry = self.excerpt.for_rivals(self.pose)
        present = coarse_misfit(liveliest(stack), geometry, model.lower)
        return rival.cause if rival.misfit < _CLEARLY_BETTER * present else None

    def finish(self) -> None:
        """Go on from `start` with what is too costly to do for every reading of the frames."""
        if self._is_finished:
            return
        self._is_finished = True
        if self.is_cone:
            self._finish_cone()
        if LEVEL in self.columns and angular_range(self.excerpt.geometry.angles) >= HALF_TURN:
            self._fit_fading()

    def _finish_cone(self) -> None:
        self._fit_axis(self.free if "center_row" in self.free else [])
        if self.excerpt is not self._finest:
            self.excerpt = self._finest
            self.accept(self.pose)
            self._fit_axis(self.free, 2)
        before = self.pose, self.model, self.residual
        if not self._fit_views():
            return
        self._alternate()
        if self._is_way_open and self.pose.views[:, ACROSS].any():
            self._other_way_with_shifts()
        self._unless_misread(*before)

    def _other_way_with_shifts(self) -> None:
        """Give the other way round its own shifts, since they make up for much of a wrong way."""
        before = self.pose, self.model, self.residual
        misfit = self.misfit
        self.accept(self.pose._replace(way=-self.pose.way))
        self._fit_views()
        if self.misfit > misfit:
            self.accept(*before)

    def _alternate(self) -> None:
        for _ in range(_ROUNDS):
            self._fit_axis(self.free)
            if not self._fit_views():
                return

    @property
    def is_anchored(self) -> bool:
        """Whether the direct estimates agree on the centre, so that a fit may not move it alone."""
        has_moved = self.pose.tilt or self.pose.views[:, ACROSS].any()
        return self._do_agree and not has_moved

    @property
    def is_wide(self) -> bool:
        """Whether the specimen turns far enough for a wrong axis to differ from a moved object."""
        return angular_range(self.excerpt.geometry.angles) > _NARROW

    def _moved(self, steps: dict[str, float]) -> Pose:
        """The pose after some steps, of which the lean's is in cells for each row."""
        own = {
            name: getattr(self.pose, name) + step
            for name, step in steps.items()
            if name in self.free
        }
        if "tilt" in own:
            own["tilt"] = self.pose.tilt + math.degrees(math.atan(steps["tilt"]))
        if "spread" in own:
            own["spread"] = np.clip(own["spread"], *_SPREADS)
        return self.pose._replace(**{name: float(value) for name, value in own.items()})  # type: ignore[arg-type]

    def _probe(self, name: str) -> float:
        return _PROBES[name] * (self.excerpt.depth if name == "center_row" else 1)

    def _effects(self, names: list[str]) -> list[Array]:
        """How the residual changes with some numbers of the pose, among them the centre."""
        lean: tuple[Array, ...] = ()
        if "tilt" in names:
            lean = self.excerpt.heights, self.excerpt.rise(self.pose, self.model)
        of_axis = axis_effects(self.model, self.residual, *lean)
        known = dict(zip(("center", "tilt"), of_axis, strict=False))
        return [known[name] if name in known else self._effect_on_cone(name) for name in names]

    def _effect_on_cone(self, name: str) -> Array:
        probe = self._probe(name)
        other = self.excerpt.model(self.pose._replace(**{name: getattr(self.pose, name) + probe}))
        return (other.residual(other.data) - self.residual) / probe

    def _worthwhile(self, name: str, step: float, gain: float) -> bool:
        least = _LEAST_GAIN if self.is_wide else _LEAST_GAIN_IF_NARROW
        is_there = name == "spread" or getattr(self.pose, name) != getattr(self.assumed, name)
        share = _ONCE_MOVED if is_there and name != "center" else 1
        reach = {"center": 1, "tilt": self.excerpt.depth / 2}.get(name) or 1 / self._probe(name)
        is_held = name not in self.free or (name == "center" and self.is_anchored)
        return not is_held and gain > share * least and abs(step) * reach > share * _LEAST_MOVE

    def _fit_axis(self, wanted: list[str], rounds: int = _ROUNDS) -> None:
        """Take Gauss-Newton steps on some numbers of the pose."""
        names = [name for name in wanted if name in self.free]
        last: dict[str, float] = {}
        for _ in range(rounds if names and (names != ["center"] or not self.is_anchored) else 0):
            # The centre takes its part of the misfit even if it stays, lest another take it.
            fitted = list(dict.fromkeys(["center", *names]))
            steps, gains = gauss_newton(self.model, self.residual, self._effects(fitted))
            found = zip(fitted, steps.tolist(), gains, strict=True)
            taken = {name: step for name, step, gain in found if self._worthwhile(name, step, gain)}
            if not taken:
                return
            if "tilt" in taken:
                taken["center"] = steps[0]
            for name in taken.keys() & _PROBES.keys():
                taken[name] = np.clip(
                    taken[name], *np.array([-1, 1]) * _LONGEST_STEP * self._probe(name)
                )
            # Noise makes a step fall short, which shows when the next goes the same way.
            longer = {
                name: step * (1 + (step * last.get(name, 0) > 0)) for name, step in taken.items()
            }
            if not any(
                self.attempt(self._moved(one), _BETTER)
                for one in (longer, taken)[: 1 + (longer != taken)]
            ):
                return
            last = taken

    def view_fit(self) -> ViewFit:
        """Return what fits each view to the present reconstruction."""
        has_rise = ALONG in self.columns or self.pose.views[:, ALONG].any()
        return ViewFit(self.model, self.excerpt.rise(self.pose, self.model) if has_rise else None)

    def _shown_columns(self) -> list[int]:
        """Those of each view's numbers whose step would explain much."""
        fit = self.view_fit()
        still = np.zeros((len(self.residual), 3))
        peak = np.percentile(np.abs(self.model.data), 99.5)
        least = _LEAST_SHIFT / self.model.factor, _LEAST_SHIFT, _LEAST_LEVEL * peak
        turning = self.residual - self.residual.mean(axis=0)  # stripes are not yet removed
        shown = []
        for column in self.columns:
            step, gain = fit.step(still, turning, [column])
            size = rms(step[:, column])
            share = _ONCE_MOVED if self.pose.views[:, column].any() else 1
            if share == 1:
                # Beside the noise of many rays it may explain little, however sure it is.
                error = fit.disagreement(turning, column)
                is_across = column == ACROSS and fit.is_beyond_noise(size, error, self.residual)
                gain += is_across or size > _SURE * error
            if gain > share * _LEAST_VIEW_GAIN[column] and size > share * least[column]:
                shown.append(column)
        return shown

    def _fit_views(self) -> bool:
        """Fit each view's shifts and level, and say whether that helped."""
        if not (columns := self._shown_columns()):
            return False
        if (every := self.excerpt.with_all_views()) is not self.excerpt:
            self.excerpt = every
            self.accept(self.pose)
        pose = self.pose
        model = self.model
        angles = model.geometry.angles
        fit = self.view_fit()
        table = np.zeros_like(pose.views)
        if ACROSS in columns and not pose.views[:, ACROSS].any():
            rough = (rigid_part(one, angles)[1] for one in rough_shifts(model.data, angles))
            guesses = [table, *(np.outer(one, [1, 0, 0]) for one in rough)]
            table = min(
                guesses, key=lambda one: rms(model.residual(fit.corrected(one), SWEEPS // 2))
            )
        views = pose.views + fit.refine(table, columns) * [model.factor, 1, 1]
        offset, views[:, ACROSS] = rigid_part(views[:, ACROSS], angles)
        new = self._moved({"center": offset})._replace(views=views)
        if pose.views[:, columns].any():
            return self.attempt(new, _WORTH_REFINING)
        return self.attempt(new, self.left_by_more_sweeps(model, self.residual))

    def hidden_share(self, model: CoarseModel) -> float:
        """Return the share of a model's rays that it lacks, if the scan can have opaque parts."""
        has_darkest = self.reader.calibration.get("photons", "darkest") is not None
        return float(1 - model.known.mean()) if has_darkest else 0.0

    def left_by_more_sweeps(self, model: CoarseModel, residual: Array) -> float:
        """Return the share of a misfit that a longer solve leaves, which a correction must beat.

        Around opaque parts an image settles slowly, and moving the views hides what it still lacks.
        """
        if not self.hidden_share(model):
            return 1.0
        return min(1.0, rms(model.residual(model.data, _LONG_SOLVE)) / (rms(residual) or 1))

    def _fit_fading(self) -> None:
        """Fit a beam that fades steadily, by the jump where the last views meet the first.

        Matter outside the field can change a view's level as slowly, but it never jumps.
        """
        ramp = np.outer(np.linspace(-0.5, 0.5, len(self.pose.views)), np.arange(3) == LEVEL)
        peak = float(np.percentile(np.abs(self.model.data), 99.5))

        def faded(by: float) -> Pose:
            return self.pose._replace(views=self.pose.views + by * ramp)

        probe = _FADING_PROBE * peak
        other = self.excerpt.model(faded(probe))
        effect = (other.residual(other.data) - self.residual) / probe
        # Stripes are not yet removed.
        turning = [one - one.mean(axis=0) for one in (self.residual, effect)]
        (step,), (gain,) = gauss_newton(self.model, turning[0], turning[1:])
        if gain > _LEAST_FADING_GAIN and abs(step) > _LEAST_FADING * peak:
            self.attempt(faded(step), _BETTER)

    def best_center(self, *, is_alone: bool) -> BestFit:
        """Return the `best_fit` of the centre, by steps from the present one."""

        def model_at(center: float) -> CoarseModel:
            return self.excerpt.model(self.pose._replace(center=center))

        start = self.pose.center, self.model, self.residual
        best = best_fit(*start, model_at, are_counts=self.reader.has_light, is_alone=is_alone)
        return beside_rival(best, self.assumed.center, model_at, self.model.factor)
