"""A cone's volume in slabs, each of which is solved from the rows that see it."""

import dataclasses
import itertools
import math
from typing import Any, NamedTuple, cast

import numpy as np

from .._arguments import Array
from .._errors import InputError
from .._memory import require_memory
from ..geometry.cone import ConeBeam
from ..geometry.grid import coarse_sizes
from ..model.checks import check_fit
from ..refine.choose import Judge, choose
from ..refine.descent import Choice, settle
from ..refine.pyramid import enlarged, finest_level, pyramid
from ..refine.refinement import penalty_for
from .block import Block
from .budget import volume_bytes
from .measure import measure_cone
from .panel import Panel
from .plan import Plan
from .settings import Settings, is_auto
from .surroundings import Surroundings, coarse_term, open_ends

_USABLE = 0.8  # of the memory that is free
_THINNEST, _WIDEST_HALO = 6, 16  # slices, of a slab with its halos and of one halo


class Layout(NamedTuple):
    """How a volume is cut up."""

    slab_thickness: int
    halo: int = 0  # the slices on each side that are solved with a slab, and then dropped
    coarsening: int = 0  # of the surroundings, or 0 if the volume is solved whole

    @classmethod
    def within(cls, room: float, cone: ConeBeam, settings: Settings, itemsize: int) -> "Layout":
        """Return the thickest slabs that can be solved in this much `room`."""
        (count, *plane), (rows, bins) = cone.shape, cone.detector_shape
        pixels, line, room = math.prod(plane), cone.n_views * bins, _USABLE * room
        if volume_bytes(count * pixels, rows * line, itemsize, settings) <= room:
            return cls(count)

        def coarse_bytes(factor: int) -> float:
            voxels = int(np.prod(coarse_sizes(cone.heightened().shape, factor)))
            return volume_bytes(voxels, rows * line // factor**2, 4, settings)

        factor = next((f for f in range(2, max(plane) // 16) if coarse_bytes(f) <= room / 2), 0)
        factor = factor or max(max(plane) // 16, 2)
        free = cone.rows.default_support()

        def slab_bytes(slices: int) -> float:
            ends = range(slices), range(count - slices, count)
            seen = max(len(cone.part(end, free)[1]) for end in ends)
            around = 3 * 4 * count * pixels / factor**3
            return around + 1.2 * volume_bytes(slices * pixels, seen * line, itemsize, settings)

        slices = min(_THINNEST, count)
        if slab_bytes(slices) > room:
            remedy = "Use --binning" + (", or leave out --refine." if settings.refine else ".")
            require_memory(slab_bytes(slices) / _USABLE, "Even the thinnest slab", remedy)
        while slices < count and slab_bytes(more := min(slices + 1 + slices // 16, count)) <= room:
            slices = more
        halo = min(slices // 4, _WIDEST_HALO)
        return cls(-(-count // -(-count // (slices - 2 * halo))), halo, factor)


class Slabs(NamedTuple):
    """All that the slabs of a `cone` share. It can be pickled."""

    cone: ConeBeam
    rows: Plan
    settings: Settings  # with any refinement chosen
    surroundings: Surroundings
    halo: int

    @classmethod
    def of(cls, cone: ConeBeam, panel: Panel, settings: Settings, layout: Layout) -> "Slabs":
        """Solve the whole volume coarsely, and choose any refinement there."""
        if settings.prior is not None or settings.resume is not None or settings.exact:
            raise InputError(
                "This volume is solved in slabs, which take no prior, resume or exact problem. "
                "Leave that out, or use --binning until the volume fits in memory."
            )
        factor, ends = layout.coarsening, open_ends(cone, panel)
        data = coarse_term(cone, panel, factor, ends)
        around = Surroundings.of(cone, data, factor, ends)
        if not panel.plan.suspect:
            check_fit(data, around.image, data.operator.forward(around.image.ravel()))
        if settings.refine:
            penalty, upper = penalty_for(settings.refine), settings.upper or math.inf
            levels = pyramid(finest_level(data, None, around.image, settings.threads))
            judge = Judge(levels[:1], cone.directions(), settings.threads)
            if is_auto(settings.strength):
                choice = choose(judge, penalty, upper)
            else:
                choice = Choice(cast(Any, penalty), cast(float, settings.strength), upper)
            image = judge.changes(choice)[0]
            for coarse, fine in itertools.pairwise(levels):
                image = settle(fine, choice, enlarged(image, coarse, fine))
            around = around.showing(image)
            settings = dataclasses.replace(settings, **choice.keywords)
        return cls(cone, panel.plan, settings, around, layout.halo)

    def parts(self, slab: range) -> tuple[range, Any, range]:
        """Return the slices that are solved for a `slab`, their geometry, and its rows."""
        slices = range(max(slab.start - self.halo, 0), min(slab.stop + self.halo, self.cone.shape[0]))
        return slices, *self.cone.part(slices, self.rows.rays.support)

    def block(self, slab: range, panel: Panel) -> tuple[Block, slice]:
        """Return the block of a `slab` and its halos, and the part of its image to keep."""
        (slices, geometry, rows), settings = self.parts(slab), self.settings
        support: Array = np.broadcast_to(self.rows.rays.support, geometry.shape)
        if isinstance(own := settings.support, np.ndarray) and own[slab.start : slab.stop].any():
            support = own[slices.start : slices.stop]
        rays = geometry.rays("strip", support)
        threads = 1 if settings.refine else settings.threads
        rays = dataclasses.replace(rays, operator=rays.operator.threaded(threads))
        stated = self.rows.shared.get("noise", None if panel.noise is None else np.ones(()))
        plan = self.rows._replace(
            settings=settings, geometry=geometry, rays=rays, n_blocks=1, stacked=False, threads=1,
            shared={"noise": stated}, mender=None, suspect=True, surroundings=self.surroundings,
        )  # fmt: skip
        measurement = measure_cone(plan, panel, slices, rows)
        kept = slice(slab.start - slices.start, slab.stop - slices.start)
        block = Block(plan, 0, {"measurement": measurement})
        block.missing = int(np.isnan(measurement.given).sum() - np.sum(measurement.repairs.get("outliers", 0)))
        return block, kept
