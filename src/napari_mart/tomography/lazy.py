"""A stack in a Dask array, reconstructed as far and as late as its image is asked for."""

import dataclasses
import functools
import math
import sys
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from .._arguments import Array, is_lazy, real_array
from .._errors import release, warn
from .._memory import require_memory
from .._progress import progress_bar
from ..geometry.scan import Scan
from ..io.atomic import PathLike, check_output
from ..measured.profiles import spread
from .block import Block, unsolved
from .combine import combine, notices_of
from .execute import blocks_of, execute, slab_thickness
from .inputs import resolve_geometry
from .plan import Plan, Source, masking
from .planning import make_plan
from .result import Reconstruction
from .settings import Settings
from .survey import with_choice

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LazyReconstruction(Reconstruction):
    """A reconstruction that has not run yet.

    ``image``, ``x``, ``dual``, ``view_misfit``, ``spread``, ``sinogram``, ``fitted`` and ``change``
    are Dask arrays. Computing one solves the slabs that it needs, and issues their warnings. The
    other fields tell what is known beforehand: ``converged`` is False and ``slices`` is None.
    """

    _plan: Plan
    _blocks: Any

    def compute(self) -> Reconstruction:
        """Solve all slices on Dask's current scheduler, and return the whole result in memory."""
        from dask.callbacks import Callback

        remedy = "Compute a part of result.image, or write it with result.image.to_zarr(path)."
        require_memory(2 * self.image.nbytes, f"A volume of shape {self.image.shape}", remedy)
        plan, settings = self._plan, self._plan.settings
        done: set[int] = set()

        def note(key: Any, slab: Any, *_: Any) -> None:
            if isinstance(slab, np.ndarray) and slab.dtype == object:
                done.update(block.index for block in slab.flat if isinstance(block, Block))

        counting: Any = Callback
        bar = progress_bar(
            settings.progress, "Reconstructing", lambda: (len(done), ""), plan.n_blocks, "slice"
        )
        with counting(posttask=note), bar:
            note(None, blocks := self._blocks.compute(num_workers=settings.workers))
        warnings = self.warnings + release(notices_of(plan, blocks))
        return dataclasses.replace(combine(plan, blocks), warnings=warnings)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        from .storage import SUFFIXES

        check_output(path, overwrite=overwrite, suffixes=SUFFIXES)  # before the long part
        self.compute().save(path, overwrite=overwrite)

    def plot(self) -> "Figure":
        return self.compute().plot()


def reconstruct_lazily(sinogram: Any, given: Any, settings: Settings) -> Reconstruction:
    """Check a lazy stack by a sample of its slices, and lay out the tasks that solve it."""
    from dask.array.core import from_delayed
    from dask.delayed import delayed

    if not isinstance(sinogram, Scan) and math.isnan(sinogram.size):  # as after a boolean index
        sinogram = sinogram.copy().compute_chunk_sizes()
    data, geometry, _ = resolve_geometry(sinogram, given, settings)
    slices = geometry.as_slices(data)[0]
    sample = data[:, spread(len(slices))].compute()
    if isinstance(sinogram, Scan):
        sample = dataclasses.replace(sinogram, sinogram=sample)
    rest = len(slices), lambda wanted: real_array("The sinogram", slices[wanted])
    plan, source = make_plan(sample.T if settings.convention else sample, given, settings, rest)
    geometry, source["data"] = plan.geometry, geometry.take_views(slices, plan.views)
    source |= plan.near(masking(source["data"].__getitem__, source), range(plan.n_blocks))

    values = source["data"][0].size * (2 * plan.reach + 1)
    size = plan.dtype.itemsize * (math.prod(geometry.shape) + values)
    thickness = min(slab_thickness(plan.n_blocks, size), slices.chunksize[0])
    thickness = plan.slab or thickness
    shared = delayed(with_choice)(delayed(plan, traverse=False))  # each worker gets it once
    solved = _solve_lazily(plan, shared, source, thickness)
    reported = solved.map_blocks(_report, shared, meta=np.empty(0, object))

    def field(name: str, shape: tuple[int, ...], dtype: Any = np.float64) -> Any:
        return reported.map_blocks(
            functools.partial(_gather, name=name, shape=shape, dtype=dtype),
            new_axis=range(1, 1 + len(shape)),
            chunks=(*reported.chunks, *shape),
            meta=np.empty((0, *shape), dtype),
        )

    reason = "Not solved yet. compute() gives the whole result, and image.compute() the image."
    known = {
        "image": field("image", geometry.shape, plan.dtype),
        "dual": field("dual", plan.rays.views.shape),
        "view_misfit": field("view_misfit", plan.views.shape),
        "spread": field("spread", geometry.shape, plan.dtype) if settings.refine else None,
        "sinogram": source["data"].swapaxes(0, 1),
        "prior": (plan.shared | source).get("prior"),
        "settings": dict(plan.resolved),
        "warnings": [],
    }
    result = LazyReconstruction(**unsolved(plan, reason, known), _plan=plan, _blocks=solved)
    vars(result)["fitted"] = field("fitted", source["data"].shape[1:], plan.dtype).swapaxes(0, 1)
    if plan.reach:  # then it takes all slices to put the faults back
        whole, as_array = delayed(_fitted)(shared, solved), cast(Any, from_delayed)
        vars(result)["fitted"] = as_array(whole, result.sinogram.shape, plan.dtype)
    if result.prior is not None:
        vars(result)["change"] = field("change", geometry.shape, plan.dtype)
    return result


def _solve_lazily(plan: Plan, shared: Any, source: Source, thickness: int) -> Any:
    """Return a Dask array of blocks that have ended, given the `plan` and its `shared` task."""
    da: Any = sys.modules["dask.array"]
    indices = da.arange(plan.n_blocks, chunks=thickness)
    starts = range(0, plan.n_blocks, thickness)
    spans = [plan.around(range(i, min(i + thickness, plan.n_blocks))) for i in starts]
    indexed = [indices, "s"]
    for name, values in source.items():
        chunks = (thickness, *values.shape[1:])
        slabs = values.rechunk(chunks) if is_lazy(values) else da.from_array(values, chunks, False)
        if plan.slab:  # so that each chunk holds its halos too
            slabs = da.concatenate([slabs[one.start : one.stop].rechunk(-1) for one in spans])
        indexed += [slabs, ("s", *(f"{name}-{axis}" for axis in range(1, values.ndim)))]
    solve = functools.partial(
        _solve,
        names=list(source),
        firsts=dict(zip(starts, (one.start for one in spans), strict=True)),
    )
    return da.blockwise(
        solve, "s", shared, None, *indexed, concatenate=True, meta=np.empty(0, object),
        align_arrays=False, adjust_chunks={"s": indices.chunks[0]},
    )  # fmt: skip


def _solve(
    plan: Plan, indices: Array, *slabs: Array, names: list[str], firsts: dict[int, int]
) -> Array:
    source, wanted = dict(zip(names, slabs, strict=True)), range(indices[0], indices[-1] + 1)
    return np.array(list(execute(blocks_of(plan, source, firsts[wanted.start], wanted))))


def _report(slab: Array, plan: Plan) -> Array:
    """Issue a slab's warnings. A cluster's worker passes them on to its client."""
    say = getattr(sys.modules.get("distributed"), "warn", warn)
    for notice in notices_of(plan, list(slab)):
        say(notice.message, notice.category)
    return slab


def _fitted(plan: Plan, blocks: Array) -> Any:
    return combine(plan, list(blocks)).fitted


def _gather(slab: Array, name: str, shape: tuple[int, ...], dtype: Any) -> Array:
    arrays = [getattr(block.result(), name) for block in slab]
    return np.array([np.full(shape, np.nan) if one is None else one for one in arrays], dtype)
