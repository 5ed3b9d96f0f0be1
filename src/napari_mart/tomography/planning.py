"""From what the user passed to a plan, which all blocks share, and a source of what each has.

The centre, the rays and the checks of a stack are settled once, from a sample of its slices. After
that each block can be solved on its own, in any process.
"""

import dataclasses
import math
from typing import Any, cast

import numpy as np

from .._arguments import Array, choice, real_array
from .._errors import InputError, collect_warnings, release, warn
from ..geometry.base import Geometry
from ..geometry.cone import ConeBeam
from ..geometry.phase_space import PhaseSpace
from ..geometry.scan import Scan
from ..measured.fill import without_fill
from ..measured.profiles import spread
from ..model.prior import floored
from ..operators.rays import Rays
from ..refine.coupled import coupled_thickness
from ..refine.learned import LEARNABLE, can_learn
from ..solvers.methods import check_operator
from .beam import settled
from .budget import check_memory, coupling_fits
from .examine import Examination
from .examine_cone import ConeExamination, middle_rows
from .inputs import resolve_geometry, resumed, stated_noise, stated_prior
from .origin import Origin
from .plan import Plan, Reader, Source, masking
from .settings import Settings, is_auto

_RUN = 6  # neighbouring slices, on which coupling is tried


def make_plan(
    sinogram: Any, given: Any, settings: Settings, rest: tuple[int, Reader] | None = None
) -> tuple[Plan, Source]:
    """Check the data against its geometry and the settings, fit its repairs, and trace the rays.

    The `sinogram` may hold only the `spread` sample of a stack. The `rest` is then the count of its
    slices and a reader of all their views, and the caller supplies the source's data.
    """
    if isinstance(resolve_geometry(sinogram, given, settings)[1], ConeBeam):
        return _plan_cone(sinogram, given, settings)
    return _plan(sinogram, given, settings, rest)


def plan_rows(
    scan: Scan, settings: Settings, rest: tuple[int, Reader] | None = None
) -> tuple[ConeBeam, Plan, Any]:
    """Settle the views, the centre and the repairs of a cone's `scan`, with no volume in memory.

    Return its geometry, the plan of its rows, and any noise that each bin of those has.
    """
    cone = cast(ConeBeam, resolve_geometry(scan, None, settings)[1])
    _learnable(cone, settings)
    fans = dataclasses.replace(scan, geometry=cone.rows)
    vars(fans)["_source"] = scan._source
    changes: dict[str, Any] = dict.fromkeys(
        ("shape", "prior", "resume", "refine", "couple", "strength")
    )
    changes |= {"support": None if settings.support is None else "all", "model": "auto"}
    choice("model, for a ConeBeam,", settings.model, ("auto", *cone.models))
    rows, source = _plan(fans, None, dataclasses.replace(settings, **changes), rest, cone)
    cone = cone.replace(angles=rows.geometry.angles, center=rows.geometry.center)
    return cone, rows, source.get("noise")


def _plan_cone(sinogram: Any, given: Any, settings: Settings) -> tuple[Plan, Source]:
    """Plan the rows, and then the volume. Of several frames, the middle one speaks for all."""
    data, whole, _ = resolve_geometry(sinogram, given, settings)
    views = len(whole.choose_views(settings.views, settings.angle_range))
    check_memory(data, whole, views, settings)
    frames = real_array("The data", whole.as_slices(data)[0])
    scan = sinogram if isinstance(sinogram, Scan) else Scan(data, whole)
    middle = dataclasses.replace(scan, sinogram=frames[len(frames) // 2])
    vars(middle)["_source"], noise = scan._source, settings.noise
    stated = stated_noise(settings, whole, np.arange(whole.n_views), len(frames))
    noise = stated[len(stated) // 2] if np.ndim(stated) == 4 else noise
    cone, rows, _ = plan_rows(middle, dataclasses.replace(settings, noise=noise))

    fixed = dataclasses.replace(settings, center=None, views=rows.views, angle_range=None)
    plan, source = _plan(data, whole.replace(center=cone.center), fixed, rows=rows)
    return plan._replace(suspect=rows.suspect, starved=rows.starved, filled=rows.filled), source


def _plan(
    sinogram: Any,
    given: Any,
    settings: Settings,
    rest: tuple[int, Reader] | None = None,
    cone: ConeBeam | None = None,
    rows: Plan | None = None,
) -> tuple[Plan, Source]:
    """Do as `make_plan`, perhaps for the rows of a `cone`, or for a cone with these `rows`."""
    count = rest[0] if rest else 0
    open_beam = sinogram.open_beam if isinstance(sinogram, Scan) else None
    origin = Origin(sinogram, settings)
    sinogram, geometry, find = resolve_geometry(sinogram, given, settings)
    views = geometry.choose_views(settings.views, settings.angle_range)
    check_memory(sinogram[:, 0] if count or cone else sinogram, geometry, len(views), settings)
    data, stacked = geometry.as_slices(sinogram)
    data = real_array("The sinogram", data)
    if not np.isfinite(data).any():
        raise InputError("Every bin is NaN, infinite or masked. Check flats, darks and logarithm.")
    count = count or len(data)
    middle = middle_rows(cone, rest[1] if rest else data.__getitem__) if cone else None
    indices = spread(count) if middle is None else middle
    sample = (data if middle is None else rest[1](middle)) if rest else data[indices]
    filled = origin.filled or geometry.has_fill(sample)

    with collect_warnings() as doubts:
        if find:
            center = origin.find_center(without_fill(sample) if filled else sample, geometry)
            geometry = geometry.replace(center=center)
            views = geometry.choose_views(settings.views, settings.angle_range)
    noise = stated_noise(settings, geometry, views, count)
    if not np.array_equal(views, np.arange(geometry.n_views)):
        data, sample = geometry.take_views(data, views), geometry.take_views(sample, views)
        geometry = geometry.select(views)

    if isinstance(geometry, PhaseSpace):
        geometry = settled(geometry, data[0], settings)

    learnable = _learnable(geometry, settings)
    prior = stated_prior(settings, geometry, count if stacked else None)
    rays = _rays(geometry, settings, count)
    source, shared = _divided({"noise": noise, "prior": prior})
    if "prior" in shared:
        shared["prior"] = floored(shared["prior"])
    if open_beam is not None and np.shape(open_beam) == data.shape[2:]:
        shared["open_beam"] = open_beam
    model = "strip" if settings.refine else rays.model
    resolved = {"center": geometry.center, "shape": geometry.shape, "views": views.tolist()}
    # Only a frame that converges has duals to pass on, and a refinement gains nothing from them.
    afresh = settings.resume is not None or settings.refine is not None or settings.tol == 0
    chained = geometry.series and count > 1 and not afresh
    earlier = settings.resume
    if noise is not None or prior is not None or earlier is not None:
        stated = settings.noise if noise is None else float(not settings.exact)
        settings = dataclasses.replace(settings, noise=stated, prior=None, resume=None)
    plan = Plan(
        settings, resolved | {"model": model}, geometry, rays, views, count, stacked, data.dtype,
        shared, chained, 1 if chained else min(settings.threads, count), filled, rows=rows,
        learnable=learnable,
    )  # fmt: skip

    def read(slices: Array) -> Array:
        return data[slices] if rest is None else rest[1](slices)[:, views]

    own = {name: np.asarray(source[name][indices]) for name in {"noise", "prior"} & {*source}}
    own["data"] = sample
    inputs = {i: {name: own[name][k] for name in own} for k, i in enumerate(indices.tolist())}
    parts = plan, inputs, masking(read, source), origin
    examination = ConeExamination(*parts, cone, middle is not None) if cone else Examination(*parts)
    examination.run()
    if find and examination.center is not None and 0 < examination.center < data.shape[-1] - 1:
        geometry, doubts = geometry.replace(center=examination.center), []
        examination.move_axis(geometry, _rays(geometry, settings, count))
    release([*doubts, *examination.findings])
    plan = examination.finish()
    own, common = _divided(resumed(earlier, plan.rays, count))
    plan = plan._replace(shared=plan.shared | common, sound={} if rest else plan.sound)
    source |= own
    if count > 1 and settings.refine and (is_auto(settings.strength) or prior is not None):
        plan = plan._replace(sample=tuple(examination.sample.items()))
    plan = _with_coupling(plan, source, masking(read, source), examination.middle)
    if rest is None and cone is None:
        source |= {"data": data} | plan.near(masking(read, source), range(count))
    return plan, source


def _learnable(geometry: Geometry, settings: Settings) -> bool:
    learnable = settings.refine in ("auto", "learned") and can_learn(geometry)
    if settings.refine == "learned" and not learnable:
        raise InputError(f"refine='learned' needs {LEARNABLE}. Use refine='auto'.")
    return learnable


def _with_coupling(plan: Plan, source: Source, read: Reader, middle: int) -> Plan:
    """Lay out the slabs that may be coupled, and take a run of slices to try that on."""
    settings, geometry, count = plan.settings, plan.geometry, plan.n_blocks
    automatic = is_auto(settings.couple)
    if count == 1 or not (settings.refine and settings.couple) or len(geometry.shape) > 2:
        return plan
    slabs = plan._replace(slab=coupled_thickness(count, math.prod(geometry.shape)))
    if not automatic:
        return slabs if coupling_fits(slabs, required=True) else plan
    chosen = is_auto(settings.strength) and not callable(settings.refine)
    if not (chosen and geometry.angles is not None):
        return plan
    if not coupling_fits(slabs):
        warn(
            "There is too little memory to refine neighbouring slices together, which may give a "
            "better picture. Bin the data for that, or pass couple=False."
        )
        return plan
    start = max(min(middle - _RUN // 2, count - _RUN), 0)
    run = np.arange(start, min(start + _RUN, count))
    inputs = {name: np.asarray(source[name][run]) for name in {"noise", "prior"} & {*source}}
    inputs |= {"data": read(run)} | plan.near(read, range(start, start + len(run)))
    return slabs._replace(run=(start, inputs))


def _divided(inputs: dict[str, Any]) -> tuple[Source, dict[str, Any]]:
    """Return those of the `inputs` that differ from block to block, and those that do not."""
    source = {name: values for name, values in inputs.items() if values is not None}
    shared = {name: np.array(source.pop(name)[0]) for name in [*source] if len(source[name]) == 1}
    return source, shared


def _rays(geometry: Geometry, settings: Settings, count: int) -> Rays:
    rays = geometry.rays(settings.model, settings.support)
    check_operator(settings.method, rays.operator)
    rays = rays if settings.exact else rays.quickened()
    # Otherwise the threads take a block each, or share only what comes out alike for any number.
    if count == 1 and not settings.refine:
        rays = dataclasses.replace(rays, operator=rays.operator.threaded(settings.threads))
    return rays
