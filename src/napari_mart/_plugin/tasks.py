"""Run tasks in the background, one at a time, and bring their reports to the window's thread."""

import contextlib
import functools
import gc
import logging
import sys
import threading
import time
from collections.abc import Callable
from typing import Any, Protocol

from .._errors import InfeasibleError, InputError
from ..solvers.driver import Stopped, stopping_when

_SWITCH_INTERVAL = 1e-4


class Loop(Protocol):
    """The window's event loop, and the threads beside it. A test can supply both."""

    pause: float
    """Seconds from one report to the next, in which the window draws and listens."""

    def post(self, call: Callable[[], object]) -> None:
        """Have `call` made soon in the window's thread. Any thread may ask."""

    def spawn(self, work: Callable[[], object]) -> None:
        """Have `work` done in the background."""


class Link:
    """A task's line to the window, which will `take` its reports."""

    def __init__(self, loop: Loop, take: Callable[[Any], object]) -> None:
        self.stop, self.superseded, self.pause = threading.Event(), False, loop.pause
        self._loop, self._take, self._seen = loop, take, threading.Event()
        self._next_report, self.heard = 0.0, threading.Event()

    @property
    def ready(self) -> bool:
        """Whether the window has time for a report. Without this test they would queue up."""
        return not self.pause or time.monotonic() >= self._next_report

    def report(self, news: Any) -> None:
        """Send `news`, and stand back a moment: competing for the GIL would slow both threads."""
        self._seen.clear()
        self._next_report = float("inf")
        self._loop.post(functools.partial(self._deliver, news))
        self.heard.set()
        self._seen.wait(self.pause)

    def _deliver(self, news: Any) -> None:
        try:
            self._take(news)
        finally:
            self._next_report = time.monotonic() + self.pause
            self._seen.set()


class Runner:
    """Runs one task at a time. A new task stops the present one, and replaces any that waits."""

    def __init__(self, loop: Loop) -> None:
        self._loop = loop
        self._link: Link | None = None
        self._waiting: Callable[[], None] | None = None

    @property
    def busy(self) -> bool:
        """Whether a task is running, or has yet to notice that it was stopped."""
        return self._link is not None

    def start(
        self,
        task: Callable[[Link], object],
        take: Callable[[Any], object],
        end: Callable[[str], object],
    ) -> None:
        """Run `task` as soon as the present one has stopped.

        The window will `take` each of its reports. Unless another task has come by then, `end` is
        told why it failed, or nothing if it did not.
        """
        link = Link(self._loop, take)

        def launch() -> None:
            self._link = link
            self._loop.spawn(lambda: self._work(task, link, end))

        if self._link is None:
            launch()
        else:
            self._link.superseded, self._waiting = True, launch
            self._link.stop.set()

    def linger(self, seconds: float) -> None:
        """Wait so long at most for a task's first report.

        napari holds the GIL while it paints, so a quick result is on screen sooner if the window
        waits for it, and then paints once.
        """
        if self._link is not None and self._waiting is None:
            self._link.heard.wait(seconds)

    def stop(self) -> None:
        """Ask the task to end at its next checkpoint, and drop any that waits."""
        self._waiting = None
        if self._link is not None:
            self._link.stop.set()

    def _work(
        self, task: Callable[[Link], object], link: Link, end: Callable[[str], object]
    ) -> None:
        problem = ""
        try:
            with _courtesy, contextlib.suppress(Stopped), stopping_when(link.stop.is_set):
                task(link)
        except Exception as error:
            problem = explain(error)
        self._loop.post(lambda: self._finish("" if link.superseded else problem, end))

    def _finish(self, problem: str, end: Callable[[str], object]) -> None:
        launch, self._link, self._waiting = self._waiting, None, None
        if launch is None:
            end(problem)
        else:
            launch()


def explain(error: Exception) -> str:
    """Return a plain message. The traceback of an error that we do not expect goes to the log."""
    if isinstance(error, InputError | InfeasibleError):
        return str(error)
    if isinstance(error, MemoryError):
        return "There is not enough memory. Take fewer slices, or bin the scan."
    logging.getLogger("napari_mart").error("A task of the panel failed", exc_info=error)
    return f"That failed with {type(error).__name__}: {error}"


class _Courtesy:
    """Keeps Python from holding up the window while any task runs.

    Numba's compiler is pure Python. Drawing gives the GIL away at each of its hundreds of OpenGL
    calls, and would wait the default 5 ms each time to get it back. The compiler's garbage would
    also set off full collections, which stop all threads while they walk napari's objects.
    """

    def __init__(self) -> None:
        self._lock, self._tasks = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            self._tasks += 1
            if self._tasks == 1:
                self._interval, self._thresholds = sys.getswitchinterval(), gc.get_threshold()
                sys.setswitchinterval(_SWITCH_INTERVAL)
                gc.set_threshold(*self._thresholds[:2], 2**30)

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._tasks -= 1
            if self._tasks == 0:
                sys.setswitchinterval(self._interval)
                gc.set_threshold(*self._thresholds)


_courtesy = _Courtesy()
