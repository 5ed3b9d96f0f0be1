"""Runs that can be stopped and continued: one slice by iterations, or a stack by slices."""

import dataclasses
import functools
import math
import time
from pathlib import Path

import numpy as np

from .._errors import collect_warnings
from ..io.guard import protecting
from ..refine.refinement import CHOOSING
from ..solvers.driver import Stopped, stopping_when
from ..tomography.block import Block
from ..tomography.combine import combine, notices_of
from ..tomography.execute import blocks_of, execute
from ..tomography.planning import make_plan
from ..tomography.result import Reconstruction
from ..tomography.settings import Settings
from ..tomography.survey import with_choice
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
    """A run's report to the window."""

    run: "SliceRun | StackRun"
    result: Reconstruction | None  # what is shown. A stack has none while it runs.
    gallery: Gallery
    warnings: list[str]
    count: int  # how many iterations or slices lie behind what is shown
    total: int  # how many iterations were taken, or how many slices the stack has
    kept: int = 0  # how many iterates there are to look back at
    is_final: bool = False  # whether this is the end of a run that was not cut short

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
        size = state.image.nbytes + state.geometry.view_sizes.sum() * 20  # the data, and the duals
        room = np.clip(MEMORY_BUDGET // size, 2, _MOST_ITERATES)
        if self.kept and (self.count in (0, state.iterations) or (self.count - 1) % self._stride):
            self.kept.pop()
        if len(self.kept) >= room:
            self.kept, self._stride = self.kept[::2], 2 * self._stride
        self.kept.append(state)


class _Run:
    """A recipe on its way. The window may change its `wishes` at any time."""

    def __init__(self, recipe: Recipe, placement: Placement) -> None:
        self.recipe, self.placement = recipe, placement
        self.wishes = Wishes()
        self.finished = self._choosing = False
        self.inputs: frozenset[Path] = frozenset()
        self._blocks: list[Block] = []

    def activity(self) -> str:
        """Say how far a refinement is. The window's thread may ask."""
        if self._choosing:
            return CHOOSING
        if len(self._blocks) != 1 or not self._plan.settings.refine:
            return ""
        share, doing = self._blocks[0].standing()
        return f"{doing}, {share:.0%}" if doing else ""

    def _prepare(self) -> None:
        """Read the scan and plan its blocks, unless that has been done."""
        if self._blocks:
            return
        with collect_warnings() as self._said, protecting() as inputs:
            self._scan = evaluate(self.recipe.scan)
            plan, source = make_plan(self._scan, None, Settings(**evaluate(self.recipe.settings)))
        self.inputs, self._choosing = frozenset(inputs), bool(plan.sample)
        plan, self._choosing = with_choice(plan), False
        self._plan, self._volume = plan, np.zeros((plan.n_blocks, *plan.geometry.shape), plan.dtype)
        self._blocks = list(blocks_of(plan, source | {"into": self._volume}))

    def _warnings(self, blocks: list[Block]) -> list[str]:
        notices = self._said + notices_of(self._plan, blocks)
        return list(dict.fromkeys(map(str, notices)))


class SliceRun(_Run):
    """One image, iteration by iteration."""

    def __init__(self, recipe: Recipe, placement: Placement) -> None:
        super().__init__(recipe, placement)
        self._iterates, self._failed = Iterates(), False

    def advance(self, link: Link, steps: float = math.inf) -> None:
        """Take `steps` iterations, or fewer if the run ends or is stopped."""
        goal, first_picture = self._iterates.count + steps, time.monotonic() + _FIRST_PICTURE

        def due() -> bool:
            return bool(self._iterates.kept) and time.monotonic() > first_picture

        def watch(block: Block) -> None:
            warnings, self.finished = self._warnings([block]), block.ended
            self._iterates.add(dataclasses.replace(block.result(), warnings=warnings))
            if due() and link.ready and not block.ended and block.iterations < goal:
                self._report(link, -1, passing=True)

        def stop() -> bool:
            return link.stop.is_set() and due()

        try:
            self._prepare()
            list(execute(self._blocks, until=goal, stop=stop, watch=watch))
        except Exception:
            self.finished = self._failed = True
            raise
        self.show(link)

    def show(self, link: Link, index: int = -1) -> None:
        """Report one of the iterates that were kept: first the pictures, then their SSIM too."""
        self._report(link, index, passing=True)
        if not link.superseded:
            self._report(link, index, passing=False)

    @functools.cached_property
    def _painter(self) -> Painter:
        named = isinstance(self.recipe.scan.arguments[0], str)  # a layer shows itself
        return Painter(self._scan.truth, self.placement, show_truth=named)

    def _report(self, link: Link, index: int, *, passing: bool) -> None:
        kept = self._iterates.kept
        state, count = kept[index], kept[index].iterations
        gallery = self._painter.gallery(state, self.wishes, passing=passing)
        total, warnings = self._iterates.count, kept[-1].warnings
        is_final = self.finished and not self._failed and count == total
        link.report(Frame(self, state, gallery, warnings, count, total, len(kept), is_final))


class StackRun(_Run):
    """A volume, slice by slice on all cores. Stopping keeps what has been done."""

    _done = 0

    def advance(self, link: Link) -> None:
        """Solve the slices that are left, until the stack ends or is stopped."""
        try:
            with stopping_when(link.stop.is_set):
                self._prepare()
        except Stopped:
            self._choosing = False
            return
        for _ in execute(self._blocks[self._done :], self._plan.threads, stop=link.stop.is_set):
            self._done += 1
            if link.ready:
                self._report(link, None)
        self.finished = self._done == len(self._blocks)
        if done := self._blocks[: self._done]:
            self._report(link, combine(self._plan, done, self._volume[: self._done]))

    def _report(self, link: Link, result: Reconstruction | None) -> None:
        warnings, done = self._warnings(self._blocks[: self._done]), self._volume[: self._done]
        picture = Picture(VOLUME, done, self.placement, contrast(done))
        result = result and dataclasses.replace(result, warnings=warnings)
        counts = len(done), len(self._volume)
        link.report(Frame(self, result, Gallery([picture]), warnings, *counts, 0, self.finished))
