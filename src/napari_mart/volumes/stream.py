"""Reconstruct a file into an OME-Zarr volume, on threads or on a cluster, and take up old runs."""

import dataclasses
import functools
import importlib.util
from pathlib import Path
from typing import Any

from .._errors import InputError, listing, release
from .._progress import progress_bar
from ..io.atomic import PathLike
from ..io.source import ScanSource
from ..measured.profiles import spread
from ..tomography.execute import slab_thickness
from ..tomography.plan import Plan, Source
from ..tomography.planning import make_plan
from ..tomography.settings import Settings, is_auto
from ..tomography.survey import with_choice
from .cones import open_cone
from .identity import describe
from .pools import Pool, open_pool
from .slabs import Worker, read_slices
from .store import check_destination, identity_of, open_store


def stream_volume(
    source: ScanSource, output: PathLike, settings: Settings, scheduler: str | None, overwrite: bool
) -> tuple[Plan, bool, str]:
    """Reconstruct every slice of `source` into the OME-Zarr store `output`.

    A store that the same data and settings left unfinished is completed, unless it is to be
    overwritten. The work runs on threads, or on the workers of a ``dask.distributed`` `scheduler`.
    Return the plan, whether every slice converged, and the same in words.
    """
    for module in ("zarr", *(() if scheduler is None else ("distributed",))):
        if importlib.util.find_spec(module) is None:
            raise InputError(
                f"Writing a .zarr volume needs {module}. In a clone, run: pip install '.[volumes]'"
            )
    path = check_destination(output)
    is_cone = source.options.beam == "cone"
    # A cone's slabs are best as thick as memory allows, so here the threads share one at a time.
    with open_pool(scheduler, 1 if is_cone else settings.threads) as pool:
        if is_cone:
            each = settings if scheduler is None else dataclasses.replace(settings, workers=1)
            own: Source = {}
            worker: Worker = open_cone(source, each, path, overwrite, pool.room)
        else:
            worker, own = _open(source, settings, path, overwrite)
        run, store = functools.partial(_run, pool, worker), worker.store
        marked = [slab for slab in store.slabs if store.marker(slab.start)]
        run(Worker.verify, marked, {}, "Checking")
        # A failure may have been the disk's or the network's, so those slices get another try.
        done = {index: one for index, one in store.outcomes().items() if not one.failed}
        remaining = [slab for slab in store.slabs if not done.keys() >= set(slab)]
        if done and remaining:  # would this version have made the same volume?
            brightest = max(done, key=lambda index: done[index].peak)
            run(Worker.repeat, [range(brightest, brightest + 1)], own, "Comparing")
        if remaining:
            store.reopen()
        run(Worker.write, remaining, own, "Reconstructing")
        total, outcomes = store.identity["slices"], store.outcomes()
        if lost := [index for index in range(total) if index not in outcomes]:
            raise InputError(
                f"{path} is unfinished: every worker that tried slice(s) {listing(lost)} died. "
                "Give the workers more memory, and run the same command again to finish it."
            )
        release(worker.notices(list(outcomes.values())))
        failed = [index for index, one in outcomes.items() if one.failed]
        if len(failed) == total:
            raise InputError(f"Every slice failed, so {path} holds no volume. See the warnings.")
        unconverged = [i for i, one in outcomes.items() if not (one.converged or one.failed)]
        if not store.complete:  # or it stays as it is
            run(Worker.shrink, store.start_pyramid(), {}, "Shrinking")
            store.finish(failed, unconverged, max(one.peak for one in outcomes.values()))
    sentences = {
        f"Converged: all {total} slices.": (converged := not (failed or unconverged)),
        f"Slice(s) {listing(failed)} of {total} failed, and are NaN.": failed,
        f"Slice(s) {listing(unconverged)} of {total} did not converge.": unconverged,
        f"An earlier run had finished {len(done)} of the slices.": done,
    }
    return worker.plan, converged, " ".join(text for text, applies in sentences.items() if applies)


def _open(
    source: ScanSource, settings: Settings, path: Path, overwrite: bool
) -> tuple[Worker, Source]:
    """Settle what all slices share, and open the store."""
    n_slices = source.shape[1]
    sample, errors = read_slices(source, None, spread(n_slices))
    if len(errors) == sample.shape[1]:
        raise next(iter(errors.values()))
    rest = n_slices, lambda slices: read_slices(source, None, slices)[0].swapaxes(0, 1)
    earlier, planned = {} if overwrite else identity_of(path), settings
    if earlier and is_auto(settings.couple) and settings.refine:  # it goes on as it was begun
        planned = dataclasses.replace(settings, couple="coupled" in earlier)
    plan, own = make_plan(source.as_scan(sample), None, planned, rest)
    if earlier and settings.refine == "auto" and "learned" not in earlier:  # likewise
        plan = plan._replace(learnable=False)
    plan = with_choice(plan, settings.progress) if plan.run else plan
    thickness = plan.slab or slab_thickness(n_slices, sample[plan.views, 0].nbytes)
    identity = describe(source, plan, own, settings, thickness)
    store = open_store(path, identity, overwrite=overwrite)
    return Worker(source, with_choice(plan, settings.progress), store), own


def _run(
    pool: Pool, worker: Worker, task: Any, slabs: list[range], own: Source, label: str
) -> None:
    """Run a `task` on each of the `slabs`. Only writing may lose some, since markers tell which."""
    spans = [worker.plan.around(slab) for slab in slabs]
    parts = [
        (slab, {name: own[name][span.start : span.stop] for name in own})
        for slab, span in zip(slabs, spans, strict=True)
    ]
    left = total = sum(map(len, slabs))
    if slabs:
        with progress_bar(
            worker.plan.settings.progress, label, lambda: (total - left, ""), total, "slice"
        ):
            for count in pool.run(task, worker, parts):
                left -= count
    if left and task is not Worker.write:
        raise InputError("Workers died while they read the data. Check their memory and logs.")
