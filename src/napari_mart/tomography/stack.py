"""Running the slices of a job: side by side on threads, or frame after frame."""

import dataclasses
import re
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from .._arguments import Array
from .._errors import InputError, collect_warnings, listing, warn
from .combine import combine
from .fit import set_up
from .job import Job
from .refine.run import RefinedRun
from .result import Reconstruction
from .slice_run import EntropyRun, SliceRun, earlier_duals

Item = TypeVar("Item")


class Slice:
    """One slice's run. It keeps its warnings, and in a stack its error, for later."""

    def __init__(self, job: Job, index: int, dual: Array | None) -> None:
        self.warnings: list[Warning] = []
        self.error: InputError | None = None
        self._job, self._index = job, index
        self._steps = self._start(dual)

    def _start(self, dual: Array | None) -> Iterator[bool]:
        fit = set_up(self._job, self._index)
        kind = EntropyRun if self._job.settings.refine is None else RefinedRun
        self._run: SliceRun = kind(fit, dual)
        yield from self._run

    def advance(self) -> bool:
        """Work up to the next pause, which is never far, and tell whether there was work left."""
        return self._take(lambda steps: next(steps, None) is not None)

    def iterate(self) -> bool:
        """Take one iteration, and tell whether there was one left to take."""
        return self._take(any)

    def finish(self) -> None:
        """Take all iterations."""
        self._take(sum)

    def _take(self, consume: Callable[[Iterator[bool]], int]) -> bool:
        with collect_warnings() as said:
            try:
                return bool(consume(self._steps))
            except InputError as error:
                if not self._job.stacked:
                    raise
                self.error = error
                warn(f"The slice failed, and is NaN. {error}")
                return False
            finally:
                self.warnings += said

    def result(self) -> Reconstruction:
        """Return the slice as it stands."""
        result = self._run.result() if self.error is None else self._failure()
        return dataclasses.replace(result, warnings=[str(warning) for warning in self.warnings])

    def _failure(self) -> Reconstruction:
        job = self._job
        image = np.full(job.geometry.shape, np.nan, job.data.dtype)
        return Reconstruction(
            x=image.ravel(), dual=np.full(len(job.rays.views), np.nan), converged=False,
            reason=f"Failed: {self.error}", iterations=0, inner_iterations=None,
            history={"residual": np.empty(0), "entropy": np.empty(0)}, settings={}, warnings=[],
            image=image, view_misfit=np.full(job.geometry.n_views, np.nan), geometry=job.geometry,
            sinogram=job.geometry.as_data(job.data[self._index].ravel()), prior=None,
            support=job.rays.support,
        )  # fmt: skip


def solve_all(job: Job) -> Reconstruction:
    """Run every slice to its end."""
    duals = earlier_duals(job)
    if not job.stacked:
        only = Slice(job, 0, None if duals is None else duals[0])
        for _ in _with_progress(iter(only.iterate, False), job, "iteration", None):
            pass
        report_warnings([only.warnings], stacked=False)
        return only.result()

    volume = np.empty((len(job), *job.geometry.shape), job.data.dtype)
    results: dict[int, Reconstruction] = {}

    def solve(index: int) -> list[Warning]:
        one = Slice(
            job, index, carried_dual(job, index, results) if duals is None else duals[index]
        )
        one.finish()
        results[index] = moved_to(one.result(), volume[index])
        return one.warnings

    pool = ThreadPoolExecutor(1 if job.geometry.series else job.settings.threads)
    try:
        said = list(_with_progress(pool.map(solve, range(len(job))), job, "slice", len(job)))
    finally:
        pool.shutdown(cancel_futures=True)
    report_warnings(said, stacked=True)
    return combine([results[index] for index in range(len(job))], volume)


def step_all(job: Job) -> Iterator[Reconstruction]:
    """Advance all slices together, and yield their state after each iteration."""
    duals = earlier_duals(job)
    slices = [Slice(job, i, None if duals is None else duals[i]) for i in range(len(job))]
    reported = [0] * len(job)
    while sum(one.iterate() for one in slices) or all(one.error for one in slices):
        news = [one.warnings[count:] for one, count in zip(slices, reported, strict=True)]
        reported = [len(one.warnings) for one in slices]
        report_warnings(news, job.stacked)
        results = [one.result() for one in slices]
        yield combine(results) if job.stacked else results[0]


def report_warnings(said: Sequence[Sequence[Warning]], stacked: bool) -> None:
    """Pass on each slice's warnings, with those that differ only in their numbers as one."""
    kinds: dict[str, tuple[Warning, list[int]]] = {}
    for index, warnings in enumerate(said):
        for warning in warnings:
            kinds.setdefault(re.sub(r"[-+\d.,e ]+", "", str(warning)), (warning, []))[1].append(
                index
            )
    for first, (index, *others) in kinds.values():
        where = f"Slice {index}" + (f" (and likewise {listing(others)})" if others else "")
        warn(f"{where}: {first}" if stacked else str(first), type(first))


def carried_dual(job: Job, index: int, solved: dict[int, Reconstruction]) -> Array | None:
    """Return where a frame of a time series starts: at the one before, if that has converged."""
    before = solved.get(index - 1) if job.geometry.series else None
    return before.dual if before and before.converged else None


def moved_to(result: Reconstruction, place: Array) -> Reconstruction:
    """Copy the image to its `place` in the volume, and let go of the original."""
    place[...] = result.image
    return dataclasses.replace(result, image=place, x=place.ravel())


def _with_progress(items: Iterator[Item], job: Job, unit: str, total: int | None) -> Iterator[Item]:
    if not job.settings.progress:
        return items
    from tqdm.auto import tqdm

    return (item for item in tqdm(items, "Reconstructing", total, unit=unit))
