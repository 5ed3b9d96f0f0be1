"""The one thread that runs a desk's task, or fetches another picture of its last run."""

import functools
import math
from collections.abc import Callable

from .desk import Desk
from .pictures import Wishes
from .runs import Frame, Run
from .tasks import Loop, Runner

_LINGER = 0.2  # of the window's pause


class Work:
    """Puts the frames of a run on its desk.

    `arriving` sees each before it replaces the last. `changed` is told of all news, with the reason
    if a picture could not be made.
    """

    def __init__(
        self,
        loop: Loop,
        worker: Runner,
        arriving: Callable[[Desk, Frame], None],
        changed: Callable[[str], None],
    ) -> None:
        self.running: Run | None = None
        self.looking: int | None = None  # the iterate that is being fetched
        self._loop, self._worker, self._arriving, self._changed = loop, worker, arriving, changed

    def advance(self, desk: Desk, run: Run, wishes: Wishes, steps: float) -> None:
        """Start or continue a `run`, in place of whatever is under way."""
        era, turn = desk.era, object()
        desk.run, desk.failure, run.wishes = run, "", wishes
        self.running, self.looking = run, None

        def take(frame: Frame) -> None:
            if era is desk.era:
                self._arriving(desk, frame)
                desk.frame, desk.turn = frame, turn
                self._changed("")

        def end(problem: str) -> None:
            self.running = None
            if problem and desk.run is run:
                desk.failure, desk.run = problem if desk.is_current(run) else "", None
            if problem and desk.frame and desk.frame.run is run:
                desk.frame = None
            self._changed("")

        self._worker.start(functools.partial(run.advance, steps=steps), take, end)
        self._worker.linger(_LINGER * self._loop.pause)

    def stop(self) -> None:
        """End the run. What it has reached still comes to its desk."""
        if self.running:
            self._worker.stop()
        self.running = None

    def look(self, desk: Desk, wishes: Wishes, iteration: int | None = None) -> None:
        """Show the picture on display, or another `iteration` of its run, with these `wishes`."""

        def take(new: Frame) -> None:
            if desk.frame and desk.frame.run is new.run:
                desk.frame = new
                self._changed("")

        def end(problem: str) -> None:
            self.looking = None
            self._changed(problem)

        if self.running:
            self.running.wishes = wishes
        elif (frame := desk.frame) is not None:
            same = frame.count if frame.count < frame.total else math.inf
            self.looking, frame.run.wishes = iteration, wishes
            wanted = same if iteration is None else iteration
            self._worker.start(functools.partial(frame.run.show, iteration=wanted), take, end)
