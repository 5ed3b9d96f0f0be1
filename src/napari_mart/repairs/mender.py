"""All the repairs of one scan: making them in a slice, and putting the faults back."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._arguments import Array
from ..geometry.rotating import RotatingBeam
from ..model.noise import Noise
from .base import Repair
from .detector import Row, clean
from .hardening import Hardening
from .levels import Levels
from .pose import Pose
from .request import Wanted


class Mender(NamedTuple):
    """What was found for a whole scan. It can be pickled."""

    geometry: RotatingBeam
    wanted: Wanted
    repairs: tuple[Repair, ...] = ()  # of each bin's value, in the order in which they are undone
    pose: Pose | None = None

    @property
    def reach(self) -> int:
        """How many rows on each side a slice draws on."""
        return self.pose.reach if self.pose else 0

    @property
    def all_repairs(self) -> list[Repair]:
        """Those of the whole scan."""
        return [*self.repairs, *filter(None, [self.pose])]

    def with_repair(self, repair: Repair) -> "Mender":
        """Return the mender with one more repair. Shifts across join those along, and any tilt."""
        if not isinstance(repair, Pose):
            return self._replace(repairs=(*self.repairs, repair))
        pose = repair if self.pose is None else dataclasses.replace(self.pose, across=repair.across)
        return self._replace(pose=pose)

    def found(self) -> dict[str, Any]:
        """Return the whole scan's entries in a result's ``repairs``."""
        return {name: value for one in self.all_repairs for name, value in one.found().items()}

    def clean(self, views: Array, noise: Noise, beside: Array | None = None) -> Row:
        """Make the repairs that belong to one row, perhaps in the light of those `beside` it."""
        across = self.pose.across if self.pose else None
        return clean(views, noise, self.geometry, self.wanted, across, beside)

    def mend(self, rows: Mapping[int, Row], index: int) -> Row:
        """Return the slice at this `index`, from all the clean `rows` within reach, in order."""
        if not self.all_repairs:
            return rows[index]
        views, noise = (np.array([row[part] for row in rows.values()], float) for part in (0, 1))
        for repair in self.repairs:
            known = np.nan_to_num(views)
            noise = (repair.undo(known + noise) - repair.undo(known - noise)) / 2
            views = repair.undo(views)
        if self.pose is None:
            return rows[index]._replace(views=views[0], noise=noise[0])
        # The noise was judged before this, since interpolation hides it.
        views, spread = (self.pose.straighten(one, min(rows), index) for one in (views, noise))
        spread = np.fmax(np.fmin(spread, noise.max()), noise.min())
        return rows[index]._replace(views=views, noise=spread)


def with_faults(views: Array, found: dict[str, Any], geometry: RotatingBeam) -> Array:
    """Give sound ([slices,] views, bins) the faults that a result's ``repairs`` have `found`."""
    dtype = views.dtype
    if found.keys() & {"shifts", "tilt"}:
        shifts = np.reshape(found.get("shifts", np.zeros(geometry.n_views)), (geometry.n_views, -1))
        along = shifts[:, 1] if shifts.shape[1] > 1 else 0 * shifts[:, 0]
        pose = Pose(geometry, shifts[:, 0], along, found.get("tilt", 0.0), len(views))
        views = pose.redo(views)
    kinds: dict[str, Any] = {"levels": Levels, "hardening": Hardening}
    for name in reversed(found):
        views = kinds[name](**found[name]).redo(views) if name in kinds else views
    return np.asarray(views + np.expand_dims(found.get("stripes", [0]), -2), dtype)
