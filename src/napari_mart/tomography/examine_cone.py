"""Check a cone's scan and fit its repairs. Its middle rows are fans, and the rest need a volume."""

import dataclasses
from typing import Any, cast

import numpy as np

from .._arguments import Array
from ..geometry.cone import ConeBeam
from ..measured.bins import FEWEST_BINS, typical_signal
from ..measured.profiles import blank_views, row_trios, spread
from ..measured.symptoms import Symptoms
from ..repairs.axis import FEWEST_ROWS
from ..repairs.detector import Row
from ..repairs.drift import Aligner
from ..repairs.mender import Mender
from ..repairs.pose import Pose
from .examine import Examination
from .origin import Origin
from .panel import Panel
from .plan import FAINT, Plan, Reader, Source

_FLAT = 0.35  # rows, by which a point of a middle row may rise and fall as the views turn
_MOST_ROWS = 8
_GLANCE, _PILOT = 28, 40  # voxels across


def middle_rows(cone: ConeBeam, read: Reader) -> Array | None:
    """Return the rows that are as good as fans, if they show enough of the object."""
    n_rows, radius = cone.detector_shape[0], cone.pixel_size * min(cone.shape[1:]) / 2
    gaps = abs(np.arange(n_rows) - cone.center_row)
    nearest = np.argsort(gaps, kind="stable")[:_MOST_ROWS]
    rows = np.sort(nearest[gaps[nearest] <= max(_FLAT * cone.source_to_axis / radius, 0.5)])
    if cone.tilt or not len(rows):
        return None
    return (
        rows if typical_signal(read(rows)) >= FAINT * typical_signal(read(spread(n_rows))) else None
    )


class ConeExamination(Examination):
    """That of the rows of a `cone`. Unless they are `flat`, the sample's rows are no fans."""

    def __init__(
        self,
        plan: Plan,
        sample: dict[int, Source],
        read: Reader,
        origin: Origin,
        cone: ConeBeam,
        flat: bool,
    ) -> None:
        trios = np.stack([read(rows) for rows in row_trios(plan.n_blocks)]).transpose(2, 0, 1, 3)
        shared, noise = plan.shared, plan.noise(next(iter(sample.values())))
        if noise.is_estimated:
            shared = shared | {"noise_level": noise.level_of(trios)}
        dead = blank_views(trios.reshape(len(trios), -1, trios.shape[-1]))
        plan = plan._replace(shared=shared, dead=dead, diverges=True)
        super().__init__(plan, sample, read, origin)
        self._cone, self._flat = cone, flat

    def finish(self) -> Plan:
        return super().finish()._replace(sound={})

    def _diagnose(self, rows: list[Row], symptoms: Symptoms) -> Symptoms:
        return super()._diagnose(rows, symptoms) if self._flat else symptoms

    def _check(self, slices: list[Array], **more: Any) -> Symptoms:
        # The totals and centres of mass of other rows mean as little as those of starved ones.
        return super()._check(slices, **more | ({} if self._flat else {"starved": True}))

    def _along_the_axis(self, mender: Mender, rows: list[Row]) -> Pose | None:
        fan, wanted, count = mender.geometry, mender.wanted, self.plan.n_blocks
        names = {"shifts", "tilt", *(() if self._flat else ["levels"])}
        if not wanted.names & names or count < FEWEST_ROWS or fan.n_bins < 2 * FEWEST_BINS:
            return None
        cone = self._cone.replace(angles=fan.angles, center=fan.center).heightened()
        panel, side = Panel(self.plan._replace(sound={}), self._read), max(cone.shape[1:])

        def aligner(voxels: int) -> Aligner:
            factor = max(side / voxels, 1)
            return Aligner(panel.binned(cone, factor), factor, fan, count)

        # The middle rows will tell the levels and the shifts across more finely, if they can.
        spared = {"across", "levels"} if self._flat else set()
        if fan.n_views < 4 or not (wanted.forced or aligner(_GLANCE).signs() - spared):
            return None
        pose, levels, offset = aligner(_PILOT).align(wanted, spared)
        if self._flat:
            return dataclasses.replace(pose, across=0 * pose.across) if pose.reach else None
        if levels is not None:
            self.plan = self.plan._replace(
                mender=cast(Mender, self.plan.mender).with_repair(levels)
            )
        self._offset = offset
        return pose if pose.found() else None
