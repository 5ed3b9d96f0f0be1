"""Where each view lies on the detector: shifted across and along the axis, which may lean."""

import dataclasses
import math
from typing import Any, Self

import numpy as np
import scipy.ndimage

from .._arguments import Array
from ..geometry.rotating import RotatingBeam
from ..measured.bins import fill_gaps
from .base import Adjustable, by_view

LEAST_SHIFT = 0.12
"""In bins. Less does no harm."""

_SPLINE_REACH = 4  # rows, beyond which a cubic spline's weights are below 1%


@dataclasses.dataclass(frozen=True, eq=False)
class Pose(Adjustable):
    """Each view was turned about the centre of its middle row, and then shifted.

    Lengths are in bins, which rows are taken to match. An axis with a positive `tilt` lies at
    higher bins in higher rows.
    """

    geometry: RotatingBeam
    across: Array
    along: Array
    tilt: float = 0.0  # degrees
    n_rows: int = 1

    @property
    def reach(self) -> int:
        """How many rows on each side a slice draws on."""
        corners = np.array([[0], [self.n_rows - 1]]), np.array([0, self.geometry.n_bins - 1])
        rises = self._turned(*corners, self.tilt)[0] - corners[0]
        rows = float(abs(rises).max() + abs(self.along).max())
        return min(int(rows) + 1 + _SPLINE_REACH, self.n_rows - 1) if rows > 1e-9 else 0

    @property
    def has_strayed(self) -> bool:
        """Whether a fit has got rid of a view that it cannot meet by moving it off the detector."""
        return bool(abs(np.append(self.across, self.along)).max() > self.geometry.n_bins / 2)

    def undo(self, views: Array) -> Array:
        """Undo the shifts across alone, in one slice."""
        return self._across_alone().straighten(views[None], 0, 0)

    def redo(self, views: Array) -> Array:
        """Move all the slices of a stack, or else one slice across alone."""
        if views.ndim == 2:
            return np.asarray(self._across_alone().redo(views[None])[0])
        rows, bins = np.arange(self.n_rows)[:, None], np.arange(self.geometry.n_bins)
        moved = np.empty(views.shape)
        for view, shift in enumerate(zip(self.along, self.across, strict=True)):
            places = self._turned(rows - shift[0], bins - shift[1], -self.tilt)
            moved[:, view] = _sample(views[:, view], *places, gaps=False)
        return moved

    def straighten(self, rows: Array, first: int, wanted: int) -> Array:
        """Return the `wanted` slice, from the detector's `rows` that start at `first`."""
        up, side = self._turned(np.array(wanted), np.arange(self.geometry.n_bins), self.tilt)
        shifts = enumerate(zip(self.along - first, self.across, strict=True))
        return np.array([_sample(rows[:, v], up + rise, side + slip) for v, (rise, slip) in shifts])

    def straighten_all(self, views: Array) -> Array:
        """Do so for all slices at once, given as (views, rows, bins)."""
        rows, bins = np.arange(self.n_rows)[:, None], np.arange(views.shape[2])
        up, side = self._turned(rows, bins, self.tilt)
        moves = zip(views, self.along, self.across, strict=True)
        return np.array([_sample(view, up + rise, side + slip) for view, rise, slip in moves])

    @property
    def pivot(self) -> tuple[float, float]:
        """The row and the bin that the views were turned about."""
        return (self.n_rows - 1) / 2, self.geometry.center

    def _turned(self, rows: Array, bins: Array, degrees: float) -> tuple[Array, Array]:
        cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
        middle, center = self.pivot
        up, side = rows - middle, bins - center
        return middle + up * cos - side * sin, center + side * cos + up * sin

    def _across_alone(self) -> Self:
        return dataclasses.replace(self, along=0 * self.along, tilt=0.0, n_rows=1)

    def effects(self, views: Array) -> Any:
        return by_view(-np.gradient(views, axis=1))

    def restraint(self) -> Array:
        radians = np.radians(self.geometry.angles)
        return np.array([np.cos(radians), np.sin(radians)])

    def moved(self, steps: Array) -> Self:
        return dataclasses.replace(self, across=self.across + steps)

    def centered(self) -> tuple[Self, float]:
        """Remove what another place of the object or another centre explains. Return the latter."""
        design = np.vstack([np.ones(len(self.geometry.angles)), self.restraint()]).T
        fit = np.linalg.lstsq(design, self.across)[0]
        # Over a wedge, the two are too much alike to tell which it was.
        sure = np.linalg.svd(design, compute_uv=False)[-1] ** 2 > 0.04 * len(design)
        return dataclasses.replace(self, across=self.across - design @ fit), float(fit[0] * sure)

    def found(self) -> dict[str, Any]:
        shifts = np.stack([self.across, self.along], axis=1) if self.n_rows > 1 else self.across
        found: dict[str, Any] = {"shifts": shifts, "tilt": self.tilt}
        return {name: value for name, value in found.items() if np.any(value)}

    def findings(self, numbers: Array) -> dict[str, str]:
        ways = {"sideways": (self.across, "bins"), "along the axis": (self.along, "rows")}
        drifts = [
            f"{way} by up to {abs(shifts).max():.2g} {unit} (view {numbers[abs(shifts).argmax()]})"
            for way, (shifts, unit) in ways.items()
            if shifts.any()
        ]
        texts = {
            "shifts": f"the views drift {' and '.join(drifts)}, and were moved back. If nothing "
            "can have moved, check that each view has its right angle.",
            "tilt": f"the axis leans by {self.tilt:.2f}° in the detector's plane, and the views "
            "were turned upright.",
        }
        return {name: texts[name] for name in self.found()}


def _sample(view: Array, rows: Array, bins: Array, gaps: bool = True) -> Array:
    """Interpolate a `view`. With `gaps`, it is NaN off either end and by a missing bin.

    Beyond the first and the last row, the object is taken to go on as it is there.
    """
    rows = np.clip(rows, 0, len(view) - 1)
    places, missing = np.array(np.broadcast_arrays(rows, bins)), ~np.isfinite(view)
    if missing.all(axis=1).any():  # a dead row, which only its neighbours can bridge
        view = np.where(missing.all(axis=1, keepdims=True), fill_gaps(view.T)[0].T, view)
    if len(view) == 1:
        view, missing, places = view[0], missing[0], places[1:]
    filled = fill_gaps(view)[0] if missing.any() else view
    values = scipy.ndimage.map_coordinates(filled, places, np.float64, mode="nearest")
    known = scipy.ndimage.map_coordinates(~missing, places, order=0, mode="grid-constant")
    return np.asarray(np.where(known, values, np.nan) if gaps else values)
