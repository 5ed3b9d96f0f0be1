"""Runs that can be stopped and continued: one slice by iterations, or a stack by slices."""

import dataclasses
import math
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from .._errors import collect_warnings
from ..geometry.scan import Scan
from ..tomography.combine import combine
from ..tomography.job import Job, prepare
from ..tomography.result import Reconstruction
from ..tomography.settings import Settings
from ..tomography.stack import Slice, carried_dual, moved_to, report_warnings
from .pictures import VOLUME, Gallery, Painter, Picture, Wishes, contrast
from .placement import Placement
from .recipe import Recipe, evaluate
from .runner import Link

MEMORY_BUDGET = 256_000_000
"""The bytes that one run's iterates may take."""

_MOST_ITERATES = 500
_FIRST_PICTURE = 0.025  # seconds that a run is given, even if a slider has moved on meanwhile


@dataclasses.dataclass(frozen=True, eq=False)
class Frame:
    """A run's report to the window.

    Attributes
    ----------
    run : SliceRun or StackRun
    result : Reconstruction or None
        What is shown. A stack has none while it runs.
    gallery : Gallery
    warnings : list of str
    count : int
        How many iterations or slices lie behind what is shown.
    total : int
        How many iterations were taken, or how many slices the stack has.
    kept : int
        How many iterates there are to look back at.
    is_final : bool
        Whether this is the end of a run that was not cut short.
    """

    run: "SliceRun | StackRun"
    result: Reconstruction | None
    gallery: Gallery
    warnings: list[str]
    count: int
    total: int
    kept: int = 0
    is_final: bool = False

    @property
    def is_latest(self) -> bool:
        """Whether this is not a look back at an earlier iterate."""
        return self.count == self.total or isinstance(self.run, StackRun)


class Iterates:
    """A run's states. When room runs out, every second one is dropped."""

    def __init__(self) -> None:
        self.kept: list[Reconstruction] = []
        self._stride = 1

    @property
    def count(self) -> int:
        """How many iterations were taken. A refinement reports 0 while it makes its choice."""
        return self.kept[-1].iterations if self.kept else 0

    def add(self, state: Reconstruction) -> None:
        """Keep `state`, at least until the next one comes."""
        size = state.image.nbytes + state.dual.nbytes + state.geometry.view_sizes.sum() * 8
        room = np.clip(MEMORY_BUDGET // size, 2, _MOST_ITERATES)
        if self.kept and (self.count in (0, state.iterations) or (self.count - 1) % self._stride):
            self.kept.pop()
        if len(self.kept) >= room:
            self.kept, self._stride = self.kept[::2], 2 * self._stride
        self.kept.append(state)


class SliceRun:
    """One image, iteration by iteration. The window may change its `wishes` at any time."""

    def __init__(self, recipe: Recipe, placement: Placement) -> None:
        self.recipe, self.placement = recipe, placement
        self.wishes = Wishes()
        self.finished = self._failed = False
        self._iterates = Iterates()
        self._states = self._run()

    def advance(self, link: Link, steps: float = math.inf) -> None:
        """Take `steps` iterations, or fewer if the run ends or is stopped."""
        goal, first_picture = self._iterates.count + steps, time.monotonic() + _FIRST_PICTURE
        while self._step() and self._iterates.count < goal:
            if time.monotonic() > first_picture:
                if link.stop.is_set():
                    break
                if link.ready:
                    self._report(link, -1, passing=True)
        self.show(link)

    def show(self, link: Link, index: int = -1) -> None:
        """Report one of the iterates that were kept: first the pictures, then their SSIM too."""
        self._report(link, index, passing=True)
        if not link.superseded:
            self._report(link, index, passing=False)

    def _report(self, link: Link, index: int, *, passing: bool) -> None:
        kept = self._iterates.kept
        state, count = kept[index], kept[index].iterations
        gallery = self._painter.gallery(state, self.wishes, passing=passing)
        total, warnings = self._iterates.count, kept[-1].warnings
        is_final = self.finished and not self._failed and count == total
        link.report(Frame(self, state, gallery, warnings, count, total, len(kept), is_final))

    def _step(self) -> bool:
        try:
            state = next(self._states, None)
        except Exception:
            self.finished = self._failed = True
            raise
        if state is not None:
            self._iterates.add(state)
        self.finished = state is None or state.converged
        return not self.finished

    def _run(self) -> Iterator[Reconstruction]:
        """Do as `iterate` does, but also pause while a refinement makes its choice."""
        scan, job, said = _prepare(self.recipe)
        named = isinstance(self.recipe.scan.arguments[0], str)  # a layer shows itself
        self._painter = Painter(scan.truth, self.placement, show_truth=named)
        only = Slice(job, 0, None)
        while only.advance():
            yield dataclasses.replace(only.result(), warnings=_texts(said + only.warnings))


class StackRun:
    """A volume, slice by slice on all cores. Stopping keeps the slices that are done."""

    def __init__(self, recipe: Recipe, placement: Placement) -> None:
        self.recipe, self.placement = recipe, placement
        self.wishes = Wishes()
        self.finished = False
        self._job: Job | None = None
        self._said: list[Warning] = []
        self._done: list[Reconstruction] = []
        self._slice_warnings: list[list[Warning]] = []
        self._volume: Any = None

    def advance(self, link: Link, steps: float = math.inf) -> None:
        """Solve `steps` slices, or fewer if the stack ends or is stopped."""
        if (job := self._job) is None:
            _, job, self._said = _prepare(self.recipe)
            self._job, self._volume = job, np.zeros((len(job), *job.geometry.shape), job.data.dtype)
        indices = range(len(self._done), int(min(len(self._done) + steps, len(job))))
        pool = ThreadPoolExecutor(1 if job.geometry.series else job.settings.threads)
        solved: dict[int, Reconstruction] = dict(enumerate(self._done))
        try:
            for one in pool.map(lambda index: self._solve(job, index, solved, link), indices):
                if one is None:
                    break
                self._done.append(one[0])
                self._slice_warnings.append(one[1])
                if link.ready:
                    self._report(link, None)
        finally:
            link.stop.set()
            pool.shutdown(cancel_futures=True)
        self.finished = len(self._done) == len(job)
        self.show(link)

    def show(self, link: Link) -> None:
        """Report the slices that are done."""
        if self._done:
            self._report(link, combine(self._done, self._volume[: len(self._done)]))

    def _solve(
        self, job: Job, index: int, solved: dict[int, Reconstruction], link: Link
    ) -> tuple[Reconstruction, list[Warning]] | None:
        one = Slice(job, index, carried_dual(job, index, solved))
        while not link.stop.is_set():
            if not one.advance():
                solved[index] = moved_to(one.result(), self._volume[index])
                return solved[index], one.warnings
        return None

    def _report(self, link: Link, result: Reconstruction | None) -> None:
        with collect_warnings() as said:
            report_warnings(self._slice_warnings, stacked=True)
        warnings, done = _texts(self._said + said), self._volume[: len(self._done)]
        picture = Picture(VOLUME, done, self.placement, contrast(done))
        result = result and dataclasses.replace(result, warnings=warnings)
        counts = len(done), len(self._volume)
        link.report(Frame(self, result, Gallery([picture]), warnings, *counts, 0, self.finished))


def _prepare(recipe: Recipe) -> tuple[Scan, Job, list[Warning]]:
    with collect_warnings() as said:
        scan = evaluate(recipe.scan)
        return scan, prepare(scan, None, Settings(**evaluate(recipe.settings))), said


def _texts(warnings: list[Warning]) -> list[str]:
    return list(dict.fromkeys(map(str, warnings)))
