"""Reconstruct a file into an OME-Zarr volume, on threads or on a cluster, and take up old runs."""

import dataclasses
import importlib.util
import itertools
from collections.abc import Iterator
from pathlib import Path

from .._arguments import Array
from .._errors import InputError, listing, release
from ..geometry.base import Geometry
from ..geometry.scan import Scan
from ..io.atomic import PathLike
from ..io.source import ScanSource
from ..measured.profiles import spread
from ..tomography.combine import notices_of
from ..tomography.execute import slab_thickness
from ..tomography.plan import make_plan, resolve_geometry
from ..tomography.settings import Settings
from .identity import describe
from .pools import Pool, open_pool
from .slabs import Slab, Worker, read_slices
from .store import Outcome, Store, check_destination, open_store


@dataclasses.dataclass(frozen=True)
class Report:
    """How a volume came out.

    Attributes
    ----------
    shape : (slices, rows, columns)
    geometry : Geometry
        Of the views used, with the centre resolved.
    failed, unconverged : list of int
        The slices that are NaN, and the others that did not reach the tolerance.
    skipped : int
        How many slices an earlier run had finished.
    """

    shape: tuple[int, ...]
    geometry: Geometry
    failed: list[int]
    unconverged: list[int]
    skipped: int

    @property
    def converged(self) -> bool:
        """Whether every slice did."""
        return not (self.failed or self.unconverged)

    @property
    def reason(self) -> str:
        """The same in words."""
        total = self.shape[0]
        sentences = {
            f"Converged: all {total} slices.": self.converged,
            f"Slice(s) {listing(self.failed)} of {total} failed, and are NaN.": self.failed,
            f"Slice(s) {listing(self.unconverged)} of {total} did not converge.": self.unconverged,
            f"An earlier run had finished {self.skipped} of the slices.": self.skipped,
        }
        return " ".join(sentence for sentence, applies in sentences.items() if applies)


def stream_volume(
    source: ScanSource,
    output: PathLike,
    settings: Settings,
    *,
    scheduler: str | None = None,
    overwrite: bool = False,
) -> Report:
    """Reconstruct every slice of `source` into the OME-Zarr store `output`.

    Parameters
    ----------
    source : ScanSource
    output : path
        A store that the same data and settings left unfinished is completed.
    settings : Settings
    scheduler : str, optional
        The address of a running ``dask.distributed`` scheduler, whose workers see both paths.
        The default is threads in this process.
    overwrite : bool
        Start afresh, even if an earlier run wrote `output`.
    """
    _require("zarr", *(() if scheduler is None else ("distributed",)))
    path = check_destination(output)
    with open_pool(scheduler, settings.threads) as pool:
        worker, slabs = _divide(source, settings, path, overwrite)
        store = worker.store
        earlier = store.outcomes()
        _verify(pool, worker, [slab for slab in slabs if slab.start in earlier], settings)
        skipped = sum(not one.remarks.failed for outcomes in earlier.values() for one in outcomes)
        # A failure may have been the disk's or the network's, so those slices get another try.
        done = {
            start for start, slab in earlier.items() if not any(one.remarks.failed for one in slab)
        }
        remaining = [slab for slab in slabs if slab.start not in done]
        if remaining and skipped:
            _repeat_brightest(pool, worker, slabs, earlier)
        finished = pool.run(Worker.write, worker, remaining)
        _wait(finished, "Reconstructing", source.shape[1], remaining, settings.progress)

    outcomes = _all_outcomes(store, slabs)
    release(notices_of(worker.plan, [one.remarks for one in outcomes]))
    failed = [index for index, one in enumerate(outcomes) if one.remarks.failed]
    if len(failed) == len(outcomes):
        raise InputError(f"Every slice failed, so {path} holds no volume. See the warnings.")
    unconverged = [i for i, one in enumerate(outcomes) if not (one.converged or one.remarks.failed)]
    store.finish(failed, unconverged, max(one.peak for one in outcomes))
    geometry = worker.plan.geometry
    return Report((len(outcomes), *geometry.shape), geometry, failed, unconverged, skipped)


def _require(*modules: str) -> None:
    for module in modules:
        if importlib.util.find_spec(module) is None:
            raise InputError(
                f"Writing a .zarr volume needs {module}. In a clone, run: pip install '.[volumes]'"
            )


def _divide(
    source: ScanSource, settings: Settings, path: Path, overwrite: bool
) -> tuple[Worker, list[Slab]]:
    """Settle what all slices share, open the store, and cut the volume into slabs."""
    n_slices = source.shape[1]
    sample, errors = read_slices(source, None, spread(n_slices))
    if len(errors) == sample.shape[1]:
        raise errors[0]
    geometry, find = _geometry(source, sample, settings)
    plan, own = make_plan(sample, geometry, find, settings, n_slices)

    thickness = slab_thickness(n_slices, sample[plan.views, 0].nbytes)
    store = open_store(path, describe(source, plan, own, settings, thickness), overwrite=overwrite)
    whole, limits = Slab(0, n_slices, own), [*range(0, n_slices, thickness), n_slices]
    return Worker(source, plan, store), [whole.part(*pair) for pair in itertools.pairwise(limits)]


def _geometry(source: ScanSource, sample: Array, settings: Settings) -> tuple[Geometry, bool]:
    """Return the geometry under these settings, and whether its centre is yet to be found."""
    geometry = source.require_geometry()
    if not settings.convention:
        return resolve_geometry(Scan(sample, geometry, source.center_known), None, settings)[1:]
    # The reader has put the views first already, and only the place of the axis is left to set.
    settings = dataclasses.replace(settings, center=source.options.center)
    return resolve_geometry(sample.T, geometry, settings)[1:]


def _verify(pool: Pool, worker: Worker, slabs: list[Slab], settings: Settings) -> None:
    """Check that the finished `slabs` were made from this data, before anything is added."""
    bare = [Slab(slab.start, slab.stop, {}) for slab in slabs]
    total = sum(map(len, slabs))
    checked = _wait(
        pool.run(Worker.verify, worker, bare), "Checking", total, bare, settings.progress
    )
    if checked < total:
        raise InputError("Workers died while they read the data. Check their memory and logs.")


def _repeat_brightest(
    pool: Pool, worker: Worker, slabs: list[Slab], earlier: dict[int, list[Outcome]]
) -> None:
    """Check that this version would have made the same volume, by the slice that shows it best."""
    solved = (one for slab in earlier.values() for one in slab if not one.remarks.failed)
    index = max(solved, key=lambda one: one.peak).remarks.index
    slab = next(slab for slab in slabs if index in slab.indices)
    list(pool.run(Worker.repeat, worker, [slab.part(index, index + 1)]))


def _wait(counts: Iterator[int], label: str, total: int, slabs: list[Slab], progress: bool) -> int:
    """Wait for the `slabs`, the last of `total` slices, and return how many slices came back."""
    from tqdm.auto import tqdm

    before, came = total - sum(map(len, slabs)), 0
    hidden = not (progress and slabs)
    with tqdm(desc=label, total=total, initial=before, unit="slice", disable=hidden) as bar:
        for count in counts:
            came += count
            bar.update(count)
    return came


def _all_outcomes(store: Store, slabs: list[Slab]) -> list[Outcome]:
    marked = store.outcomes()
    lost = [index for slab in slabs if slab.start not in marked for index in slab.indices]
    if lost:
        raise InputError(
            f"{store.path} is unfinished: every worker that tried slice(s) {listing(lost)} died. "
            "Give the workers more memory, and run the same command again to finish it."
        )
    return [one for slab in slabs for one in marked[slab.start]]
