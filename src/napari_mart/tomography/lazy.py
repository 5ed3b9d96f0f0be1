"""A stack in a Dask array, reconstructed as far and as late as its image is asked for."""

import contextlib
import dataclasses
import functools
import math
import sys
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arguments import Array, real_array
from .._errors import collect_warnings, release, warn
from .._memory import require_memory
from ..geometry.rotating import RotatingBeam, check_layout
from ..geometry.scan import Scan
from ..io.atomic import PathLike, check_output
from .checks.profiles import sample_slices
from .combine import combine
from .job import prepare, resolve_geometry
from .plan import Plan, Remarks, is_lazy, make_plan, slab_thickness
from .result import Reconstruction
from .settings import Settings
from .stack import solve_all

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclasses.dataclass(frozen=True, eq=False)
class _Solved:
    """A slice, as an element of an array of objects."""

    index: int
    result: Reconstruction
    remarks: Remarks


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LazyReconstruction(Reconstruction):
    """A reconstruction that has not run yet.

    ``image``, ``x``, ``dual``, ``view_misfit``, ``spread``, ``sinogram`` and ``fitted`` are Dask
    arrays. Computing one solves the slabs that it needs, and issues their warnings. The other
    fields tell what is known beforehand, so ``converged`` is False and ``slices`` is None.
    """

    _plan: Plan
    _solved: Any
    _fitted: Any

    @property
    def fitted(self) -> Any:
        return self._fitted

    def compute(self) -> Reconstruction:
        """Solve all slices on Dask's current scheduler, and return the whole result in memory."""
        from tqdm.dask import TqdmCallback

        remedy = "Compute a part of result.image, or write it with result.image.to_zarr(path)."
        require_memory(2 * self.image.nbytes, f"A volume of shape {self.image.shape}", remedy)
        settings = self._plan.job.settings
        with TqdmCallback(desc="Reconstructing") if settings.progress else contextlib.nullcontext():
            solved = self._solved.compute(num_workers=settings.workers)
        with collect_warnings() as said:
            self._plan.report([one.remarks for one in solved])
        result = combine([one.result for one in solved])
        return dataclasses.replace(result, warnings=self.warnings + release(said))

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        from .storage import SUFFIXES

        check_output(path, overwrite=overwrite, suffixes=SUFFIXES)  # before the long part
        self.compute().save(path, overwrite=overwrite)

    def plot(self) -> "Figure":
        return self.compute().plot()


def is_lazy_stack(sinogram: Any) -> bool:
    """Tell whether `sinogram`, an array or a scan, is a Dask array of several slices."""
    data = sinogram.sinogram if isinstance(sinogram, Scan) else sinogram
    return is_lazy(data) and data.ndim == 3


def reconstruct_lazily(sinogram: Any, given: Any, settings: Settings) -> Reconstruction:
    """Check a lazy stack by a sample of its slices, and lay out the tasks that solve it."""
    if not isinstance(sinogram, Scan) and math.isnan(sinogram.size):  # as after a boolean index
        sinogram = sinogram.copy().compute_chunk_sizes()
    data, geometry, find = resolve_geometry(sinogram, given, settings)
    if not isinstance(geometry, RotatingBeam):  # no other has stacks of three axes, and says so
        return solve_all(prepare(sinogram, given, settings))
    check_layout(data.shape, geometry.n_views, geometry.n_bins)
    n_slices = data.shape[1]
    sample = real_array("The sinogram", data[:, sample_slices(n_slices)].compute())
    plan, own = make_plan(sample, n_slices, geometry, settings, find_center=find)

    data = data[plan.job.views]
    size = sample.itemsize * (math.prod(geometry.shape) + data.size // n_slices)
    thickness = min(slab_thickness(n_slices, size), data.chunksize[1])
    return _lazy_result(plan, data, own, thickness)


def _lazy_result(plan: Plan, data: Any, own: dict[str, Any], thickness: int) -> Reconstruction:
    from dask.delayed import delayed

    job, geometry = plan.job, plan.job.geometry
    shared = delayed(plan, traverse=False)  # one task, so that each worker gets it once
    solved = _solve_lazily(shared, own | {"sinogram": data.swapaxes(0, 1)}, thickness)
    reported = solved.map_blocks(_report, shared, meta=np.empty(0, object))

    def field(name: str, shape: tuple[int, ...], dtype: Any = np.float64) -> Any:
        return reported.map_blocks(
            functools.partial(_gather, name=name, shape=shape, dtype=dtype),
            new_axis=range(1, 1 + len(shape)),
            chunks=(*reported.chunks, *shape),
            meta=np.empty((0, *shape), dtype),
        )

    image = field("image", geometry.shape, job.data.dtype)
    return LazyReconstruction(
        x=image.reshape(len(image), -1),
        dual=field("dual", job.rays.views.shape),
        converged=False,
        reason="Not solved yet. compute() gives the whole result, and image.compute() the image.",
        iterations=0,
        inner_iterations=None,
        history={"residual": np.empty(0), "entropy": np.empty(0)},
        settings={
            "center": geometry.to_dict()["center"],
            "shape": geometry.shape,
            "views": job.views.tolist(),
            "model": job.rays.model,
        },
        warnings=[],
        image=image,
        view_misfit=field("view_misfit", job.views.shape),
        spread=field("spread", geometry.shape, job.data.dtype) if job.settings.refine else None,
        geometry=geometry,
        sinogram=data,
        prior=own.get("prior", job.prior),
        support=job.rays.support,
        _plan=plan,
        _solved=solved,
        _fitted=field("fitted", job.data.shape[1:], job.data.dtype).swapaxes(0, 1),
    )


def _solve_lazily(plan: Any, inputs: dict[str, Any], thickness: int) -> Any:
    """Return a Dask array of `_Solved`, from keywords of `Plan.solve` that have slices first."""
    da: Any = sys.modules["dask.array"]
    indexed = [da.arange(len(inputs["sinogram"]), chunks=thickness), "s"]
    for name, values in inputs.items():
        chunks = (thickness, *values.shape[1:])
        slabs = values.rechunk(chunks) if is_lazy(values) else da.from_array(values, chunks, False)
        indexed += [slabs, ("s", *(f"{name}-{axis}" for axis in range(1, values.ndim)))]
    solve = functools.partial(_solve, names=list(inputs))
    return da.blockwise(
        solve, "s", plan, None, *indexed, concatenate=True, meta=np.empty(0, object)
    )


def _solve(plan: Plan, indices: Array, *slabs: Array, names: list[str]) -> Array:
    return np.array([
        _Solved(int(index), *plan.solve(**dict(zip(names, values, strict=True))))
        for index, *values in zip(indices, *slabs, strict=True)
    ])  # fmt: skip


def _report(slab: Array, plan: Plan) -> Array:
    """Issue a slab's warnings. A cluster's worker passes them on to its client."""
    with collect_warnings() as said:
        plan.report([one.remarks for one in slab], slab[0].index)
    say = getattr(sys.modules.get("distributed"), "warn", warn)
    for warning in said:
        say(str(warning), type(warning))
    return slab


def _gather(slab: Array, name: str, shape: tuple[int, ...], dtype: Any) -> Array:
    arrays = [getattr(one.result, name) for one in slab]
    return np.array([np.full(shape, np.nan) if one is None else one for one in arrays], dtype)
