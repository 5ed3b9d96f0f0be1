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
from ..geometry.grid import coarse_sizes, enlarge
from ..measured.bins import typical_signal
from ..model.data_term import DataTerm, deviation
from ..model.disagreement import PATIENCE, rough_solution
from ..model.entropy import LOOSEST, TOLERATED
from ..refine.choose import Judge, choose
from ..refine.descent import Choice, settle
from ..refine.pyramid import enlarged, finest_level, pyramid
from ..refine.refinement import penalty_for
from .block import Block
from .budget import volume_bytes
from .measure import Measurement, measure_cone
from .panel import Panel
from .plan import FAINT, Plan
from .settings import Settings, is_auto
from .surroundings import Surroundings, coarse_term, open_ends

_USABLE = 0.9  # of the memory that is free
_RESERVE = 2**25  # bytes, for threads and kernels that are yet to start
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
        pixels, line, room = math.prod(plane), cone.n_views * bins, _USABLE * room - _RESERVE
        if volume_bytes(count * pixels, rows * line, itemsize, settings) <= room:
            return cls(count)

        def coarse_bytes(factor: int) -> float:
            voxels = int(np.prod(coarse_sizes(cone.heightened().shape, factor)))
            return volume_bytes(voxels, rows * line // factor**2, 4, settings)

        factors = range(2, max(plane) // 16)  # a finer one gives truer shares, but is kept too
        factor = next((f for f in factors if coarse_bytes(f) <= 0.75 * room), 0)
        factor = factor or max(max(plane) // 16, 2)
        width = max(plane) if settings.support is None else math.hypot(*plane)

        def slab_bytes(slices: int) -> float:
            seen = cone.most_rows(slices, width)
            around = 4 * (count * pixels / factor**3 + rows * line)
            return around + volume_bytes(slices * pixels, seen * line, itemsize, settings)

        slices = min(_THINNEST, count)
        if slab_bytes(slices) > room:
            remedy = "Use binning=" + (", or leave out refine=." if settings.refine else ".")
            require_memory(
                (slab_bytes(slices) + _RESERVE) / _USABLE, "Even the thinnest slab", remedy
            )
        while slices < count and slab_bytes(more := min(slices + 1 + slices // 16, count)) <= room:
            slices = more
        halo = min(slices // 4, _WIDEST_HALO)
        return cls(-(-count // -(-count // (slices - 2 * halo))), halo, factor)


def for_slabs(settings: Settings, cone: ConeBeam) -> Settings:
    """Refuse what slabs cannot take, and return the `settings` with any support checked."""
    if settings.prior is not None or settings.resume is not None or settings.exact:
        raise InputError(
            "This volume is solved in slabs, which take no prior, resume or exact problem. "
            "Leave that out, or use --binning until the volume fits in memory."
        )
    if settings.support is None or (
        isinstance(settings.support, str) and settings.support == "all"
    ):
        return settings
    return dataclasses.replace(settings, support=cone.checked_support(settings.support))


class Whole(NamedTuple):
    """What the whole volume would take from its data, and each slab must take alike."""

    level: float  # of the mean voxel
    signal: float  # of a typical bin
    power: float  # the root mean square of all bins


class Slabs(NamedTuple):
    """All that the slabs of a `cone` share. It can be pickled."""

    cone: ConeBeam
    rows: Plan
    settings: Settings  # with any refinement chosen
    surroundings: Surroundings
    halo: int
    whole: Whole
    exponents: Array  # what each coarse bin adds to the logarithm of the voxels that it sees

    @classmethod
    def of(cls, cone: ConeBeam, panel: Panel, settings: Settings, layout: Layout) -> "Slabs":
        """Solve the whole volume coarsely, and choose any refinement there."""
        factor, ends = layout.coarsening, open_ends(cone, panel)
        data = coarse_term(cone, panel, factor, ends)
        image, dual = rough_solution(data, PATIENCE)
        exponents = data.geometry.as_data(data.rays.resampler.T @ dual * data.rays.gain)
        if settings.refine:
            penalty, upper = penalty_for(settings.refine), settings.upper or math.inf
            levels = pyramid(finest_level(data, None, image, settings.threads))
            judge = Judge(levels[:1], cone.directions(), settings.threads)
            if is_auto(settings.strength):
                choice = choose(judge, penalty, upper)
            else:
                choice = Choice(cast(Any, penalty), cast(float, settings.strength), upper)
            image = judge.changes(choice)[0]
            for coarse, fine in itertools.pairwise(levels):
                image = settle(fine, choice, enlarged(image, coarse, fine))
            settings = dataclasses.replace(settings, **choice.keywords)
        around = Surroundings.of(cone, image, factor, ends, cast(Any, settings.support))
        sums = data.sums[data.weights > 0] * data.unit
        level = data.rays.mean_pixel(data.sums) * data.unit
        whole = Whole(level, typical_signal(sums), float(np.sqrt(np.mean(sums**2))))
        return cls(cone, panel.plan, settings, around, layout.halo, whole, exponents)

    def parts(self, slab: range) -> tuple[range, Any, range]:
        """Return the slices that are solved for a `slab`, their geometry, and its rows."""
        slices = range(
            max(slab.start - self.halo, 0), min(slab.stop + self.halo, self.cone.shape[0])
        )
        return slices, *self.cone.part(slices, self.surroundings.plane)

    def block(self, slab: range, panel: Panel) -> tuple[Block, slice] | None:
        """Return the block of a `slab` and its halos, and the part to keep, unless it is empty."""
        (slices, geometry, rows), settings = self.parts(slab), self.settings
        free = self.surroundings.free(slices)
        kept = slice(slab.start - slices.start, slab.stop - slices.start)
        if not (free[kept].any() and len((rays := geometry.rays("strip", free)).views)):
            return None
        threads = 1 if settings.refine else settings.threads
        rays = dataclasses.replace(rays, operator=rays.operator.threaded(threads))
        stated = self.rows.shared.get("noise", None if panel.noise is None else np.ones(()))
        plan = self.rows._replace(
            settings=settings, geometry=geometry, rays=rays, n_blocks=1, stacked=False, threads=1,
            shared={"noise": stated}, mender=None,
        )  # fmt: skip
        given, data, repairs = measure_cone(plan, panel, self.surroundings, slices, rows)
        level, signal, power = np.divide(self.whole, data.unit)
        error = geometry.model_error * signal / (typical_signal(data.bins) or 1)
        data = data.replace(deviation=deviation(geometry, data.bins, data.noise, error))
        usual = np.median(data.deviation[:: 1 + len(given) // 999])
        inputs = {"measurement": Measurement(given, data, repairs), "level": level * data.unit}
        inputs["tol"] = min(TOLERATED * usual / (power or 1), LOOSEST)
        inputs["guess"] = self._first_dual(data, rows)
        faint = typical_signal(data.sums) < FAINT * signal * data.owned.max()
        block = Block(plan._replace(suspect=plan.suspect or faint), 0, inputs)
        block.missing = int(np.isnan(given).sum() - np.sum(repairs.get("outliers", 0)))
        return block, kept

    def _first_dual(self, data: DataTerm, rows: range) -> Array:
        """Return the coarse solution's dual, as far as each ray lies outside the slab.

        A slab that rays only cut across would be slow to lose a flat start, and show as a band.
        One that holds its rays in full takes the very steps of the whole.
        """
        size, factor = self.cone.detector_shape, self.surroundings.factor
        views = [enlarge(view, factor, size)[rows] for view in self.exponents]
        return np.asarray(data.rays.of(np.ravel(views)) * (1 - data.owned) / data.rays.gain)
