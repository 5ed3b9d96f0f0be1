"""Telling users that they are waiting for something, and how far it has come."""

import contextlib
import os
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

from numba.core import event

COMPILING = "compiling, which later runs are spared"

_DELAY, _INTERVAL = 1.0, 0.1  # seconds before a bar appears unasked, and between two looks


def on_terminal() -> bool:
    """Tell whether someone is watching the error stream."""
    try:
        return bool(sys.stderr.isatty())
    except (AttributeError, ValueError):  # there is none, or it is closed
        return False


def new_bar(**options: Any) -> Any:
    """Return a tqdm bar that also shows on a terminal without a size, as in some containers."""
    from tqdm.auto import tqdm

    with contextlib.suppress(AttributeError, OSError, ValueError):
        if 0 in os.get_terminal_size(sys.stderr.fileno()):
            options |= {"ncols": 79, "nrows": 24}
    return tqdm(**options)


@contextlib.contextmanager
def progress_bar(
    wanted: bool | None, label: str, look: Callable[[], tuple[int, str]], total: int, unit: str
) -> Iterator[None]:
    """Show what a `look` returns: a count, and what is being done.

    Unless it is `wanted` or not, the bar shows on a terminal, for as long as long work lasts. A
    thread of its own does the looking, so that the work need not report.
    """
    if not (on_terminal() if wanted is None else wanted):
        yield
        return

    def follow() -> None:
        count, doing = look()
        bar.set_postfix_str(doing, refresh=False)
        bar.update(max(count - bar.n, 0))

    def keep_following() -> None:
        while not ended.wait(_INTERVAL):
            follow()

    layout = "{l_bar}{bar}| {elapsed}{postfix}" if unit == "%" else None
    options: dict[str, Any] = {"bar_format": layout, "miniters": 0, "smoothing": 0}
    options |= {"leave": False, "delay": _DELAY} if wanted is None else {}
    with new_bar(desc=label, total=total, unit=unit, **options) as bar:
        ended, follower = threading.Event(), threading.Thread(target=keep_following, daemon=True)
        follower.start()
        try:
            yield
        finally:
            ended.set()
            follower.join()
        follow()


class Compiler(event.Listener):  # type: ignore[misc]
    """Follows Numba's work on this package's kernels. It compiles one at a time."""

    def __init__(self) -> None:
        self.busy = False
        self._line: Any = None
        self._announce: Callable[[], object] | None = None

    @contextlib.contextmanager
    def announcing(self, announce: Callable[[], object]) -> Iterator[None]:
        """Call `announce` before the first kernel is compiled, unless a terminal says so."""
        self._announce = announce
        try:
            yield
        finally:
            self._announce = None

    def on_start(self, happening: Any) -> None:
        if not _is_ours(happening):
            return
        self.busy, announce, self._announce = True, self._announce, None
        if on_terminal():
            self._line = new_bar(bar_format=f"napari-mart is {COMPILING}", leave=False)
        elif announce is not None:
            announce()

    def on_end(self, happening: Any) -> None:
        if _is_ours(happening):
            self.busy, line, self._line = False, self._line, None
            if line is not None:
                line.close()


def _is_ours(happening: Any) -> bool:
    return str(happening.data["dispatcher"].py_func.__module__).startswith(f"{__package__}.")


COMPILER = Compiler()
