"""The levels and the pose of a cone's views, fitted together with a coarse volume.

Off its middle plane a cone's rows see other slices in each view, so their totals say nothing.
"""

import dataclasses
import math
from collections.abc import Collection
from typing import Any, NamedTuple, Self, cast

import numpy as np
import scipy.sparse

from .._arguments import Array
from ..geometry.rotating import RotatingBeam
from ..measured.bins import bridged
from ..model.data_term import DataTerm
from ..model.disagreement import PATIENCE, rough_image
from .base import Adjustable, by_view
from .joint import Outcome, fit_jointly, is_needed
from .levels import Levels
from .pilot import Pilot
from .pose import LEAST_SHIFT, Pose
from .request import Wanted

# Shares of the misfit, which sound scans of random solids stay below.
_SIGNS = {"across": 0.08, "along": 0.015, "tilt": 0.0025, "levels": 0.4}
_PARTS = {"across": "shifts", "along": "shifts", "tilt": "tilt"}  # and the repairs they belong to


@dataclasses.dataclass(frozen=True, eq=False)
class Drift(Adjustable):
    """A `pose`, of which some parts are `free`, for views whose rows lie end to end."""

    pose: Pose
    free: frozenset[str]

    def undo(self, views: Array) -> Array:
        return self.pose.straighten_all(self._pictures(views)).reshape(views.shape)

    def redo(self, views: Array) -> Array:
        rows = self.pose.redo(self._pictures(views).swapaxes(0, 1))
        return rows.swapaxes(0, 1).reshape(views.shape)

    def effects(self, views: Array) -> Any:
        by_row, by_bin = np.gradient(pictures := self._pictures(views), axis=(1, 2))
        up, side = np.indices(pictures.shape[1:]) - np.reshape(self.pose.pivot, (2, 1, 1))
        turn = (side * by_row - up * by_bin).reshape(-1, 1) * ("tilt" in self.free)
        shifts = by_bin * ("across" in self.free), by_row * ("along" in self.free)
        columns = by_view(*(-one.reshape(views.shape) for one in shifts))
        return scipy.sparse.hstack([columns, scipy.sparse.csc_array(turn)])

    def restraint(self) -> Array:
        sideways, count = self.pose.restraint(), len(self.pose.along)
        return np.block(
            [[sideways, np.zeros((2, count + 1))], [np.zeros(count), np.ones(count), 0]]
        )

    def moved(self, steps: Array) -> Self:
        pose, (across, along) = self.pose, steps[:-1].reshape(2, -1)
        tilt = pose.tilt + math.degrees(np.clip(steps[-1], -0.1, 0.1))
        pose = dataclasses.replace(pose.moved(across), along=pose.along + along, tilt=tilt)
        return dataclasses.replace(self, pose=pose)

    def without(self, part: str) -> Self:
        """Return it with one `part` held at 0. A common shift across stays, as the centre's."""
        pose = self.pose
        common = pose.across - pose.centered()[0].across
        still: dict[str, Any] = {"across": common, "along": 0 * pose.along, "tilt": 0.0}
        pose = dataclasses.replace(pose, **{part: still[part]})
        return dataclasses.replace(self, pose=pose, free=self.free - {part})

    def found(self) -> dict[str, Any]:
        return self.pose.found()

    def findings(self, numbers: Array) -> dict[str, str]:
        return self.pose.findings(numbers)

    def _pictures(self, views: Array) -> Array:
        return views.reshape(len(views), self.pose.n_rows, -1)


class Alignment(NamedTuple):
    """The repairs that a cone's views need, in the pixels of its detector."""

    pose: Pose
    levels: Levels | None
    offset: float  # of the axis from the geometry's centre


class Aligner:
    """Fits `data` that was binned by a `factor`, from a detector with `n_rows` of this `fan`."""

    def __init__(self, data: DataTerm, factor: float, fan: RotatingBeam, n_rows: int) -> None:
        self._data, self._factor, self._fan, self._n_rows = data, factor, fan, n_rows
        self._views, still = data.geometry.as_data(data.bins) * data.unit, np.zeros(fan.n_views)
        coarse: Any = fan.coarsened(factor)[0]
        self._drift = Drift(Pose(coarse, still, still, 0.0, len(self._views[0])), frozenset(_PARTS))

    def signs(self) -> set[str]:
        """Name, at little cost, the parts that an entropy image's misfit looks like."""
        data, count = self._data, len(self._views)
        sums = data.operator.forward(rough_image(data, PATIENCE).ravel())
        views = (data.rays.resampler.T @ sums).reshape(count, -1)
        effects = scipy.sparse.hstack([self._drift.effects(views), by_view(views - views.mean())])
        effects = (data.rays.resampler @ effects) * data.weights[:, None]
        forces = effects.T @ (residual := data.weights * (data.sums - sums))
        steps = np.linalg.lstsq((effects.T @ effects).toarray(), forces, rcond=1e-9)[0]
        parts = np.add.reduceat(forces * steps, [0, count, 2 * count, 2 * count + 1])
        shares = zip(_SIGNS, parts / (residual @ residual or 1), strict=True)
        return {part for part, share in shares if share > _SIGNS[part]}

    def align(self, wanted: Wanted, spared: Collection[str] = ()) -> Alignment:
        """Return the `wanted` repairs that are needed. The parts that are `spared` all stay."""
        data, views, factor = self._data, self._views, self._factor
        noise = float(np.median(data.noise)) * data.unit / len(views[0]) ** 0.5
        levels = Levels.guess(bridged(views).mean(axis=1), noise, contained=True)
        pilot = Pilot(data, [levels])
        best = fit_jointly(pilot, [levels, self._drift])
        if cast(Drift, best.repairs[1]).pose.has_strayed:
            return Alignment(dataclasses.replace(self._drift.pose, geometry=self._fan), None, 0.0)

        def tested(part: str, name: str, matters: bool, *rest: Adjustable) -> Outcome:
            """Return the best fit so far if it needs what the `rest` lack, or else theirs."""
            if part in spared or (wanted.forced and name in wanted.names):
                return best
            if not (matters and name in wanted.names):
                return best._replace(repairs=rest)
            other = fit_jointly(pilot, rest, best.image)
            return best if is_needed(best, other, pilot) else other

        for part, name in _PARTS.items():
            levels, drift = cast(tuple[Levels, Drift], best.repairs)
            pose = drift.pose.centered()[0]
            lean = abs(math.radians(pose.tilt)) * max(views.shape[1:]) / 4
            move = factor * (lean if part == "tilt" else getattr(pose, part).std())
            best = tested(part, name, move > LEAST_SHIFT, levels, drift.without(part))
        levels, drift = cast(tuple[Levels, Drift], best.repairs)
        best = tested("levels", "levels", levels.matter(pilot.views), drift)
        drift = cast(Drift, best.repairs[-1])
        pose, offset = drift.pose.centered()
        across = pose.across * factor * ("across" in drift.free)
        pose = Pose(self._fan, across, pose.along * factor, pose.tilt, self._n_rows)
        return Alignment(pose, levels if len(best.repairs) > 1 else None, offset * factor)
