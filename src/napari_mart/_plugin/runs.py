"""Runs that can be stopped and continued: one image by iterations, or a stack by slices."""

import dataclasses
import functools
import itertools
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._arguments import Array
from .._errors import collect_warnings
from ..io.guard import protecting
from ..refine.refinement import CHOOSING
from ..solvers.driver import stopping_when
from ..tomography.block import Block
from ..tomography.combine import combine, notices_of
from ..tomography.execute import blocks_done, blocks_of, execute
from ..tomography.planning import make_plan
from ..tomography.result import Reconstruction
from ..tomography.settings import Settings
from ..tomography.survey import with_choice
from .pictures import VOLUME, Gallery, Painter, Picture, Wishes, contrast
from .placement import Placement
from .recipe import Recipe, evaluate
from .tasks import Link

MEMORY_BUDGET = 128_000_000
"""The bytes that one run's iterates may take. Their film takes as much again."""

_MOST_ITERATES = 500
_NUMBERS = itertools.count()
_FIRST_PICTURE = 0.1  # of the window's pause. So long a run goes on before it shows how far it is.


class Task(NamedTuple):
    """What to run, and where its image lies if its geometry does not tell."""

    recipe: Recipe
    place: Placement | None = None


@dataclasses.dataclass(frozen=True, eq=False)
class Frame:
    """A run's report to the window."""

    run: "Run"
    result: Reconstruction | None  # what is shown. A stack has none while it runs.
    gallery: Gallery
    warnings: list[str]
    count: int  # how many iterations or slices lie behind what is shown
    total: int  # how many iterations were taken, or how many slices the stack has
    ended: bool  # whether the run has nothing left to do
    curves: dict[str, Array] = dataclasses.field(default_factory=dict)  # by iteration, from 0
    iterates: tuple[int, ...] = ()  # the iterations that the film holds

    @property
    def is_final(self) -> bool:
        """Whether it shows the end of a run that was not cut short."""
        return self.ended and self.count == self.total

    @property
    def omega(self) -> float:
        """The ω that its result was reached with: of a stack's, the median."""
        assert self.result is not None
        return float(np.nanmedian(np.array(self.result.settings["omega"], float)))

    @property
    def is_volume(self) -> bool:
        """Whether it shows a stack or a solid."""
        return self.gallery.main.data.ndim == 3


class Iterates:
    """A run's states from iterate 0 on. When room runs out, every second one is dropped."""

    def __init__(self) -> None:
        self.kept: list[Reconstruction] = []
        self.records: list[tuple[float, float]] = []  # the error and the misfit of all iterations
        self._stride = 1
        self._film: Array | None = None

    @property
    def count(self) -> int:
        """How many iterations were taken. A refinement counts none until its start is ready."""
        return self.kept[-1].iterations if self.kept else 0

    @property
    def film(self) -> Array:
        """The images that are kept."""
        if self._film is None:
            self._film = np.stack([state.image for state in self.kept])
        return self._film

    def add(self, state: Reconstruction, error: float) -> None:
        """Keep `state`, at least until the next. A run that starts again leaves no earlier ones."""
        size = state.image.nbytes + state.geometry.view_sizes.sum() * 20  # the data, and the duals
        room, now = np.clip(MEMORY_BUDGET // size, 2, _MOST_ITERATES), state.iterations
        while self.kept and (self.count >= now or self.count % self._stride):
            self.kept.pop()
        if len(self.kept) >= room:
            self.kept, self._stride = self.kept[::2], 2 * self._stride
        self.kept.append(state)
        misfit = np.sqrt(np.mean(np.nan_to_num(state.view_misfit) ** 2))
        self.records[now:], self._film = [(error, misfit)], None


class Run(ABC):
    """A task on its way. The window may change its `wishes` at any time."""

    def __init__(self, task: Task) -> None:
        self.task, self.wishes, self.number = task, Wishes(), next(_NUMBERS)
        self.inputs: frozenset[Path] = frozenset()
        self._blocks: list[Block] = []
        self._chosen: Callable[[], float] | None = None  # how far a stack's choice is, meanwhile

    @abstractmethod
    def advance(self, link: Link, steps: float = math.inf) -> None:
        """Go on to the end, or for so many `steps`, unless the `link` is stopped."""

    @abstractmethod
    def show(self, link: Link, iteration: float = math.inf) -> None:
        """Report what has been reached, or an earlier `iteration`, with the present wishes."""

    def standing(self) -> tuple[float, str]:
        """Return the share that is done, and what is under way. The window's thread may ask."""
        if (chosen := self._chosen) is not None:
            return chosen(), CHOOSING
        if len(blocks := self._blocks) < 2:
            return blocks[0].standing() if blocks else (0.0, "checking the data")
        done = blocks_done(blocks)
        return done / len(blocks), f"{int(done)} of {len(blocks)} slices"

    def _prepare(self) -> None:
        """Read the scan and plan its blocks, unless that has been done."""
        if self._blocks:
            return
        recipe = self.task.recipe
        with collect_warnings() as self._said, protecting() as inputs:
            scan = evaluate(recipe.scan)
            plan, source = make_plan(scan, None, Settings(**evaluate(recipe.settings)))
        self.inputs, self._truth = frozenset(inputs), scan.truth
        try:
            self._plan = plan = with_choice(
                plan, announce=functools.partial(setattr, self, "_chosen")
            )
        finally:
            self._chosen = None
        self.place = self.task.place or Placement.of_geometry(plan.geometry)
        self._volume = np.zeros((plan.n_blocks, *plan.geometry.shape), plan.dtype)
        self._blocks = list(blocks_of(plan, source | {"into": self._volume}))

    def _warnings(self, blocks: list[Block]) -> list[str]:
        notices = self._said + notices_of(self._plan, blocks)
        return list(dict.fromkeys(map(str, notices)))


class ImageRun(Run):
    """One slice, or the volume of a cone, iteration by iteration."""

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self._iterates = Iterates()

    def advance(self, link: Link, steps: float = math.inf) -> None:
        iterates, start = self._iterates, time.monotonic()
        goal = iterates.count + steps

        def due() -> bool:
            """Tell whether it is time for a picture, which the flat start seldom is worth."""
            patience = _FIRST_PICTURE if iterates.count else 2
            return time.monotonic() - start >= patience * link.pause

        def stop() -> bool:  # while a slider is dragged, each of its runs still gives a picture
            return link.stop.is_set() and (due() or not link.superseded)

        def watch(block: Block) -> None:
            state = dataclasses.replace(block.result(), warnings=self._warnings([block]))
            iterates.add(state, self._painter.error(state))
            goes_on = not (block.ended or stop()) and block.iterations < goal
            if goes_on and due() and link.ready:
                link.report(self._frame(math.inf))

        with stopping_when(stop):
            self._prepare()
            if not iterates.kept:
                self._blocks[0].begin()
                watch(self._blocks[0])
        list(execute(self._blocks, until=goal, stop=stop, watch=watch))
        if iterates.count or not link.superseded:
            self.show(link)

    def show(self, link: Link, iteration: float = math.inf) -> None:
        """Report first the pictures, and then their full score too."""
        link.report(frame := self._frame(iteration))
        if not link.superseded:
            assert frame.result is not None
            score = self._painter.score(frame.result, frame.gallery.pictures, full=True)
            gallery = dataclasses.replace(frame.gallery, score=score)
            link.report(dataclasses.replace(frame, gallery=gallery))

    @functools.cached_property
    def _painter(self) -> Painter:
        named = isinstance(self.task.recipe.scan.arguments[0], str)  # a layer shows itself
        return Painter(self.place, None if self._plan.stacked else self._truth, show_truth=named)

    def _frame(self, iteration: float) -> Frame:
        kept, (errors, misfits) = self._iterates.kept, np.transpose(self._iterates.records)
        state, last = next(one for one in reversed(kept) if one.iterations <= iteration), kept[-1]
        gallery = self._painter.gallery(state, last, self._iterates.film, self.wishes)
        curves = (
            {"residual": misfits}
            | _curves(last)
            | ({"error": errors} if np.isfinite(errors).any() else {})
        )
        counts = state.iterations, last.iterations, self._blocks[0].ended
        iterates = tuple(one.iterations for one in kept)
        return Frame(self, state, gallery, last.warnings, *counts, curves, iterates)


class StackRun(Run):
    """A volume, slice by slice on all cores. Stopping keeps what has been done."""

    _done = 0

    def advance(self, link: Link, steps: float = math.inf) -> None:
        self._prepare()
        for _ in execute(self._blocks[self._done :], self._plan.threads, stop=link.stop.is_set):
            self._done += 1
            if link.ready and self._done < len(self._blocks) and not link.stop.is_set():
                done = self._volume[: self._done]
                self._report(
                    link, None, Gallery([Picture(VOLUME, done, self.place, contrast(done))])
                )
        self.show(link)

    def show(self, link: Link, iteration: float = math.inf) -> None:
        if done := self._blocks[: self._done]:
            result = combine(self._plan, done, self._volume[: self._done])
            result.warnings[:] = self._warnings(done)
            place = dataclasses.replace(self.place, shape=result.image.shape)
            painter = Painter(place, None, show_truth=False)
            self._report(link, result, painter.gallery(result, result, None, self.wishes))

    def _report(self, link: Link, result: Reconstruction | None, gallery: Gallery) -> None:
        done, total = self._done, len(self._blocks)
        warnings, curves = self._warnings(self._blocks[:done]), _curves(result) if result else {}
        link.report(Frame(self, result, gallery, warnings, done, total, done == total, curves))


def _curves(result: Reconstruction) -> dict[str, Array]:
    """Return a result's history, with a gap for iterate 0. A refinement's has no residual."""
    names = ["entropy"] if result.settings.get("refine") else ["entropy", "residual"]
    return {name: np.append(np.nan, result.history[name]) for name in names}
