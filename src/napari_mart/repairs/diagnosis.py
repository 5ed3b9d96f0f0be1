"""Finding the faults of a whole scan, once, from a sample of its slices.

A cheap sign decides whether a fit is tried at all, and the fit whether a repair is made.
"""

import dataclasses
from collections.abc import Callable

import numpy as np

from .._arguments import Array
from ..geometry.grid import side
from ..measured.bins import bridged, fill_gaps, typical_signal
from ..measured.symptoms import Symptoms, fan_shares
from ..model.data_term import DataTerm, data_term
from ..model.disagreement import PATIENCE, rough_image
from ..operators.rays import Rays
from .base import Adjustable, Repair, undone
from .detector import Row
from .hardening import Hardening, disagree_grossly, from_evenness, from_totals, looks_cupped
from .joint import fit_jointly, is_needed
from .levels import Levels
from .mender import Mender
from .pilot import SIDE, Pilot
from .pose import LEAST_SHIFT, Pose

_OUTLINE = 8  # sweeps, which show an object's shape
_WIDE_MISFIT = 0.7  # deviations. An image wider than the detector fits sound views better.


@dataclasses.dataclass
class Diagnosis:
    """The repairs so far, and the sample of `rows` as they leave it."""

    mender: Mender
    rays: Rays
    rows: list[Row]
    examine: Callable[[list[Array]], Symptoms]  # of some slices
    tried_hardening: bool = False
    offset: float = 0.0  # of the axis from the geometry's centre, as the shifts have it

    def run(self, symptoms: Symptoms, *, thorough: bool) -> None:
        """Make the repairs that are needed. If `thorough`, seek hardening even without a sign."""
        wanted, before, curve = self.mender.wanted, self.mender, None
        if not (symptoms.contained or symptoms.names or wanted.forced):
            data, image = self._glance(self._mean(), PATIENCE)
            disagree = data.misfit(data.operator.forward(image.ravel())) > _WIDE_MISFIT
            symptoms = symptoms._replace(names=frozenset({"levels", "shifts"} if disagree else ()))
        hardens = "hardening" in wanted.names and (symptoms.contained or wanted.forced)
        # Hardening upsets the totals too, and is the simpler cause.
        if hardens and "levels" in symptoms.names:
            curve = self._by_totals(forced=False)
            if curve or not disagree_grossly(bridged(self._mean().views)):
                curve = self._by_evenness() or curve
            if curve:
                self._add(curve)
                symptoms = self.examine([row.views for row in self.rows])
        if wanted.forced or wanted.names & symptoms.names:
            self._fit_views(symptoms.contained)
        worth_it = self.mender is not before or (thorough and not self.tried_hardening)
        if hardens and not curve and (worth_it or wanted.forced):
            curve = self._by_evenness() or (self._by_totals(forced=True) if wanted.forced else None)
            if curve:
                self._add(curve)

    def _by_evenness(self) -> Hardening | None:
        self.tried_hardening = True
        brightest = max(self.rows, key=lambda row: typical_signal(row.views))
        return hardening_of(*self._glance(brightest, _OUTLINE))

    def _by_totals(self, *, forced: bool) -> Hardening | None:
        geometry, views = self.mender.geometry, np.array([row.views for row in self.rows])
        if not (live := np.isfinite(views).any(axis=2).all(axis=0)).any():
            return None
        views = bridged(views[:, live])
        centroids = _centroids(views.mean(axis=0))
        shares = fan_shares(geometry.angles[live], centroids, geometry.source_distance)
        noise = float(np.sqrt(np.nanmean([row.noise**2 for row in self.rows])))
        return from_totals(np.hstack(list(views)), noise, shares, forced)

    def _fit_views(self, contained: bool) -> None:
        """Fit each view's levels and shift together, and keep what cannot be done without."""
        wanted, geometry = self.mender.wanted, self.mender.geometry
        data = self._term(self._mean())
        views, start = geometry.as_data(data.bins) * data.unit, dict[str, Adjustable]()
        if "levels" in wanted.names:
            noise = float(np.median(data.noise)) * data.unit
            start["levels"] = Levels.guess(views, noise, contained=contained)
        if "shifts" in wanted.names and geometry.n_views > 3:
            slips = _centroids(bridged(undone([*start.values()], views))) * contained
            start["shifts"] = Pose(geometry, slips, 0 * slips).centered()[0]
        if not start:
            return
        pilot = Pilot(data, [*start.values()])
        best = fit_jointly(pilot, [*start.values()])
        fitted = dict(zip(start, best.repairs, strict=True))

        def needed(name: str, *instead: Repair) -> bool:
            others = [one for key, one in fitted.items() if key != name]
            return is_needed(best, fit_jointly(pilot, others, best.image, instead), pilot)

        if isinstance(pose := fitted.get("shifts"), Pose) and pose.has_strayed:
            return
        levels = fitted.get("levels")
        if isinstance(levels, Levels) and (
            wanted.forced or (levels.matter(views) and needed("levels"))
        ):
            self._add(levels)
        if isinstance(pose := fitted.get("shifts"), Pose):
            shifts, self.offset = pose.centered()
            still = dataclasses.replace(pose, across=pose.across - shifts.across)
            if wanted.forced or (shifts.across.std() > LEAST_SHIFT and needed("shifts", still)):
                self._add(shifts)

    def _add(self, repair: Repair) -> None:
        alone = self.mender._replace(repairs=(), pose=None).with_repair(repair)
        self.rows = [alone.mend({0: row}, 0) for row in self.rows]
        self.mender = self.mender.with_repair(repair)

    def _mean(self) -> Row:
        """Return the mean of the slices, which has their levels and shifts, and less noise."""
        if len(self.rows) == 1:
            return self.rows[0]
        views, distances = fill_gaps(np.array([row.views for row in self.rows]))
        lacking = (distances.sum(axis=0) > 6).any(axis=0)
        noise = np.sqrt(np.nansum([row.noise**2 for row in self.rows], axis=0)) / len(self.rows)
        return Row(np.where(lacking, np.nan, views.mean(axis=0)), noise)

    def _glance(self, row: Row, sweeps: int) -> tuple[DataTerm, Array]:
        """Return the data of a `row` and its entropy image, on a coarser grid if it is large."""
        data, factor = self._term(row), side(self.rays.support) / SIDE
        data = data.coarsened(factor) if factor > 2 else data
        return data, rough_image(data, sweeps)

    def _term(self, row: Row) -> DataTerm:
        return data_term(self.mender.geometry, self.rays, row.views, row.noise)


def hardening_of(data: DataTerm, image: Array) -> Hardening | None:
    """Return the curve of an object of one material, if its entropy `image` leads to one."""
    return from_evenness(Pilot(data)) if looks_cupped(data, image) else None


def _centroids(views: Array) -> Array:
    """Return the centres of mass of gap-free `views`, or their mean for a view that has none."""
    masses = views.sum(axis=1)
    if not (lit := masses > 0.2 * masses.max()).any():
        return np.zeros(len(views))
    centroids = views @ np.arange(views.shape[1]) / np.where(lit, masses, 1)
    return np.where(lit, centroids, centroids[lit].mean())
