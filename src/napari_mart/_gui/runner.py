"""Run tasks in the background, one at a time, and bring their reports to the window's thread."""

import contextlib
import gc
import logging
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

from qtpy.QtCore import QObject, Signal

from .._errors import InfeasibleError, InputError

_PAUSE = 0.15  # seconds from one picture to the next, in which the window draws and listens
_SWITCH_INTERVAL = 1e-4


class Link:
    """A task's line to the window."""

    def __init__(self, send: Callable[["Link", Any], None]) -> None:
        self.stop = threading.Event()
        self.abandoned = self.superseded = False
        self.latest: Any = None
        self._send, self._seen = send, threading.Event()
        self._next_report = 0.0

    @property
    def ready(self) -> bool:
        """Whether the window has time for a report. Without this test they would queue up."""
        return time.monotonic() >= self._next_report

    def report(self, news: Any) -> None:
        """Send `news`, and stand back a moment: competing for the GIL would slow both threads."""
        self._seen.clear()
        self._next_report, self.latest = float("inf"), news
        self._send(self, news)
        self._seen.wait(_PAUSE)

    def acknowledge(self) -> None:
        """Note that the window has dealt with the last report."""
        self._next_report = time.monotonic() + _PAUSE
        self._seen.set()


Task = Callable[[Link], None]


class Runner(QObject):
    """Runs one task at a time. A new task stops the present one, and replaces any that waits."""

    reported = Signal(object)
    failed = Signal(str)
    busy_changed = Signal(bool)
    _arrived = Signal(object, object)
    _ended = Signal(object, str)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._link: Link | None = None
        self._waiting: Task | None = None
        self._arrived.connect(self._pass_on)
        self._ended.connect(self._finish)

    @property
    def busy(self) -> bool:
        """Whether a task is running, or has yet to notice that it was stopped."""
        return self._link is not None

    def start(self, task: Task) -> None:
        """Run `task` as soon as the present one has stopped."""
        if self._link is None:
            self._launch(task)
        else:
            self._link.superseded, self._waiting = True, task
            self._link.stop.set()
        self.busy_changed.emit(True)

    def stop(self, *, abandon: bool = False) -> None:
        """Ask the task to end. If it is abandoned, its last reports are dropped."""
        self._waiting = None
        if self._link is not None:
            self._link.abandoned |= abandon
            self._link.stop.set()

    def _launch(self, task: Task) -> None:
        self._link = Link(self._arrived.emit)
        threading.Thread(target=self._work, args=(task, self._link), daemon=True).start()

    def _work(self, task: Task, link: Link) -> None:
        problem = ""
        try:
            with _courtesy:
                task(link)
        except Exception as error:
            problem = explain(error)
        with contextlib.suppress(RuntimeError):  # the window is gone
            self._ended.emit(link, problem)

    def _pass_on(self, link: Link, news: Any) -> None:
        try:
            if news is link.latest and not link.abandoned:
                self.reported.emit(news)
        finally:
            link.acknowledge()

    def _finish(self, link: Link, problem: str) -> None:
        task, self._link, self._waiting = self._waiting, None, None
        if task is not None:
            self._launch(task)
            return
        self.busy_changed.emit(False)
        if problem and not link.abandoned:
            self.failed.emit(problem)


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
