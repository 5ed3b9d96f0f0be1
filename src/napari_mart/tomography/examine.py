"""Check a scan and fit its repairs, once, from a sample of its slices."""

import contextlib
import dataclasses
from collections.abc import Iterator
from typing import Any, cast

import numpy as np

from .._arguments import Array
from .._errors import InputError, Notice, collect_warnings, listing, release, warn
from ..geometry.phase_space import PhaseSpace
from ..geometry.rotating import RotatingBeam
from ..measured.bins import FEWEST_BINS, typical_signal
from ..measured.faults import center_advice
from ..measured.profiles import spread
from ..measured.symptoms import Symptoms
from ..model.data_term import data_term
from ..model.noise import is_starved
from ..model.prior import floored
from ..model.trial import can_place
from ..operators.rays import Rays
from ..repairs.axis import FEWEST_ROWS, Rows
from ..repairs.detector import Row
from ..repairs.diagnosis import Diagnosis
from ..repairs.mender import Mender
from ..repairs.pose import Pose
from ..repairs.registration import Search, register
from ..repairs.request import announce
from .origin import Origin
from .plan import FAINT, JURORS, Plan, Reader, Source

_VALUES_AT_ONCE = 2**22


class Examination:
    """The `plan`, as far as it is settled, and the inputs of a `sample` of its slices by index.

    `read` gives any other slices, but is used only if the sample shows that they are needed.
    """

    def __init__(self, plan: Plan, sample: dict[int, Source], read: Reader, origin: Origin) -> None:
        self.plan, self.sample, self._read, self._origin = plan, sample, read, origin
        self.findings: list[Notice] = []
        self.center: float | None = None  # a better one, which only the repairs have revealed
        self._bins: dict[int, Array] = {}
        self._offset = 0.0  # of the axis from the geometry's centre, as any shifts have it

    @property
    def middle(self) -> int:
        """The middle one of the sample's slices that are not faint."""
        signals = {index: typical_signal(bins) for index, bins in self._bins.items()}
        lit = [index for index in signals if signals[index] >= FAINT * max(signals.values())]
        return lit[len(lit) // 2] if lit else 0

    def run(self) -> None:
        """Repair what can be repaired, and note what looks wrong even then."""
        geometry, wanted = self.plan.geometry, self.plan.settings.repairs
        if geometry.detector_axes == 2:
            if self.plan.rows is None:  # which would have been checked as fans
                own = [*self.sample.values()][len(self.sample) // 2]
                self._check([self.plan.usable(own["data"], own)])
            return
        if isinstance(geometry, RotatingBeam) and wanted.names - {"prior"}:
            self.plan = self.plan._replace(mender=Mender(geometry, wanted))
        self._read_near()
        plan, rows = self.plan, self._cleaned()
        symptoms = self._check([row.views for row in rows])
        if (mender := plan.mender) is None:
            return
        if not (symptoms.mendable or (wanted.forced and _shows_something(rows, mender.geometry))):
            return
        if pose := self._along_the_axis(mender, rows):
            rows = self._straightened(pose)
            symptoms = self._check([row.views for row in rows])
        symptoms = self._diagnose(rows, symptoms)
        mender, orbit = cast(Mender, self.plan.mender), symptoms.orbit
        center = mender.geometry.center
        if orbit is None and abs(self._offset) > 0.1:
            self.center = center + self._offset
            if abs(self._offset) > 0.5:
                self.findings.append(Notice(center_advice(center, self.center)))
        elif orbit and (mender.all_repairs or any(row.found() for row in rows)):
            sure = abs(orbit.center - center) > 2 * orbit.error + 0.05
            self.center = orbit.center if sure else None

    def _diagnose(self, rows: list[Row], symptoms: Symptoms) -> Symptoms:
        """Fit the levels, the shifts across and any hardening. Return the symptoms that remain."""
        plan, mender = self.plan, cast(Mender, self.plan.mender)
        signals = [typical_signal(row.views) for row in rows] if plan.stacked else [1.0]
        lit = [row for row, one in zip(rows, signals, strict=True) if one >= FAINT * max(signals)]
        diagnosis = Diagnosis(mender, plan.rays, lit, self._check)
        if plan.starved:  # which hides every sign, and misleads the search for the centre
            symptoms = symptoms._replace(names=frozenset({"levels", "shifts"}))
        diagnosis.run(symptoms, thorough=plan.stacked)
        self._offset = diagnosis.offset
        if diagnosis.mender is not mender:
            self.plan = self.plan._replace(mender=diagnosis.mender)
            symptoms = self._check([row.views for row in diagnosis.rows])
        tried = diagnosis.tried_hardening or plan.stacked
        untried = "hardening" in mender.wanted.names and not tried
        self.plan = self.plan._replace(may_harden=untried and symptoms.contained)
        return symptoms

    def move_axis(self, geometry: Any, rays: Rays) -> None:
        """Go on with a `geometry` that has another centre, and check again."""
        plan, mender = self.plan, cast(Mender, self.plan.mender)
        pose = mender.pose and dataclasses.replace(mender.pose, geometry=geometry)
        mender = mender._replace(geometry=geometry, pose=pose)
        resolved = plan.resolved | {"center": geometry.center}
        self.plan = plan._replace(geometry=geometry, rays=rays, resolved=resolved, mender=mender)
        self._check([self._mended(index).views for index in self.sample])

    def finish(self) -> Plan:
        """Put the prior in its place, announce the whole scan's repairs, and return the plan."""
        with collect_warnings() as said:
            hinted, placement = self._search()
        if hinted and self.plan.may_harden and self._harden():  # which has misled the search
            with collect_warnings() as said:
                placement = self._search(forced=placement is not None).placement
        plan = self.plan._replace(placement=placement)
        if plan.starved and plan.settings.refine == "auto":  # the network has met no such rays
            plan = plan._replace(learnable=False)
        if plan.starved and "open_beam" in plan.shared:
            warn(
                "Some rays count next to nothing, as behind metal. They have little weight, so the "
                "densest parts come out too low. refine='auto' clears most of the streaks."
            )
        for repair in plan.mender.all_repairs if plan.mender else ():
            announce(repair.findings(plan.views))
        wanted = plan.settings.repairs
        own = {"prior", *(("outliers", "stripes") if plan.mender else ())}
        own |= wanted.names if plan.rows else set()  # which have had their own examination
        own |= {"shifts"} if isinstance(plan.geometry, PhaseSpace) else set()  # which it holds
        if wanted.forced and (unmade := sorted(wanted.names - own - plan.repairs.keys())):
            warn(
                f"No repair was made of {listing(unmade)}: the data shows no such fault, or cannot "
                f"show it. Repairs need a beam that turns, and a tilt {FEWEST_ROWS} slices."
            )
        release(said)
        return plan

    def _harden(self) -> bool:
        """Seek a hard beam now, and not after the first image. Tell whether there is one."""
        plan, rows = self.plan, [self._mended(index) for index in self.sample]
        diagnosis = Diagnosis(cast(Mender, plan.mender), plan.rays, rows, self._check)
        diagnosis.run(Symptoms(), thorough=True)
        found = diagnosis.mender is not plan.mender
        self.plan = plan._replace(mender=diagnosis.mender, may_harden=not found)
        return found

    def _search(self, *, forced: bool = False) -> Search:
        """Look for the place where any prior belongs."""
        plan = self.plan
        first = plan.shared | next(iter(self.sample.values()))
        if "prior" not in first or "prior" not in plan.settings.repairs.names:
            return Search()
        geometry, wanted = plan.geometry, plan.settings.repairs
        if not (len(geometry.shape) == 2 and can_place(geometry) and geometry.grid.isotropic):
            if wanted.forced:
                warn("The prior was not moved: that takes an image of two like axes, and profiles.")
            return Search()
        lit = [i for i, bins in self._bins.items() if typical_signal(bins) >= FAINT * plan.signal]
        priors, terms = [], []
        for index in (lit[place] for place in spread(len(lit), JURORS) if lit):
            with collect_warnings(), contextlib.suppress(InputError):  # each block reports its own
                prior, row = (
                    floored((plan.shared | self.sample[index])["prior"]),
                    self._mended(index),
                )
                terms.append(data_term(plan.geometry, plan.rays, row.views, row.noise))
                priors.append(prior)
        return register(priors, terms, wanted._replace(forced=forced or wanted.forced))

    def _cleaned(self) -> list[Row]:
        """Return the sample after its rows' own repairs, and keep the rows that need none."""
        plan, rows, sound = self.plan, [], dict[int, Row]()
        for index, own in self.sample.items():
            with collect_warnings() as said:
                self._bins[index] = plan.live(plan.usable(own["data"], own))
            bins, noise = self._bins[index], plan.noise(own)
            rows.append(
                plan.mended(index, bins, own) if plan.diverges else plan.cleaned(bins, noise)
            )
            sound |= {} if said or rows[-1].found() else {index: rows[-1]}
        starved = any(is_starved(row.views, row.noise) for row in rows)
        self.plan = plan._replace(sound=sound, starved=starved)
        return rows

    def _check(self, slices: list[Array], **more: Any) -> Symptoms:
        plan, sample = self.plan, np.array(slices)
        # If the fit declines to shift the views, their centres of mass stray for another reason.
        declined = plan.settings.repairs.only("shifts").names
        known = {"made": plan.repairs, "declined": declined, "starved": plan.starved} | more
        with collect_warnings() as self.findings:
            symptoms = self._origin.looks_wrong(
                sample, plan.geometry, plan.views, plan.rays.unseen, **known
            )
        signal = typical_signal(sample) if plan.stacked else 0.0
        self.plan = plan._replace(signal=signal, suspect=symptoms.wrong)
        return symptoms

    def _mended(self, index: int) -> Row:
        return self.plan.mended(index, self._bins[index], self.sample[index])

    def _straightened(self, pose: Pose) -> list[Row]:
        self.plan = self.plan._replace(mender=cast(Mender, self.plan.mender).with_repair(pose))
        self._read_near()
        return [self._mended(index) for index in self.sample]

    def _read_near(self) -> None:
        for index, own in self.sample.items():
            near = self.plan.near(self._read, range(index, index + 1))
            own |= {name: rows[0] for name, rows in near.items()}

    def _along_the_axis(self, mender: Mender, rows: list[Row]) -> Pose | None:
        """Fit a tilt, and shifts along the axis, if the sample of `rows` calls for it."""
        count, geometry, wanted = self.plan.n_blocks, mender.geometry, mender.wanted
        if not wanted.names & {"shifts", "tilt"} or count < FEWEST_ROWS or geometry.n_views < 2:
            return None
        heights = np.arange(count) - (count - 1) / 2
        noise = float(np.median([np.sqrt(np.nanmean(row.noise**2)) for row in rows]))
        sample = Rows([np.array([*self._bins.values()])], heights[[*self.sample]], geometry, noise)
        if not (wanted.forced or sample.disagree()):
            return None
        # The object may then miss a row in some views, which are not dead for that.
        signals = [typical_signal(bins) for bins in self._bins.values()]
        lit = np.array([*self._bins.values()])[np.greater_equal(signals, np.median(signals))]
        given = np.array([own["data"] for own in self.sample.values()])
        dead = (np.isnan(lit).all(axis=2).mean(axis=0) > 0.5) & np.isfinite(given).any(axis=(0, 2))
        self.plan = self.plan._replace(dead=dead)
        self._cleaned()
        rises, tilt = Rows(self._all_rows(mender), heights, geometry, noise).align(wanted)
        pose = Pose(geometry, 0 * rises, rises, tilt, count)
        return pose if pose.reach else None

    def _all_rows(self, mender: Mender) -> Iterator[Array]:
        """Yield all slices without their outliers, a few at a time."""
        plan, own = self.plan, next(iter(self.sample.values()))
        spikes = mender._replace(wanted=mender.wanted.only("outliers"))
        step = max(_VALUES_AT_ONCE // own["data"].size, 1)
        for start in range(0, plan.n_blocks, step):
            slab = np.asarray(self._read(np.arange(start, min(start + step, plan.n_blocks))))
            rows = np.array([plan.measured(one, {}) for one in slab])
            padded = np.pad(rows, ((1, 1), (0, 0), (0, 0)))
            beside = (padded[place : place + 3 : 2] for place in range(len(rows)))
            yield np.array([spikes.clean(row, plan.noise({}), next(beside)).views for row in rows])


def _shows_something(rows: list[Row], geometry: RotatingBeam) -> bool:
    """Tell whether there is enough of an object and of a scan to fit even a forced repair to."""
    total = sum(float(np.nansum(row.views)) for row in rows)
    return total > 0 and geometry.n_bins >= FEWEST_BINS and geometry.directions().any().item()
