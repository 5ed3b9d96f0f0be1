"""Tidying up when the process is told to end."""

import contextlib
import signal
import threading
from collections.abc import Iterator

_ENDINGS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


@contextlib.contextmanager
def unwinding_on_termination() -> Iterator[None]:
    """Have SIGTERM and SIGHUP leave the block as Ctrl-C does, and only then end the process.

    A program's own handlers stay, and only the main thread can set any.
    """
    is_main = threading.current_thread() is threading.main_thread()
    ours = [one for one in _ENDINGS if is_main and signal.getsignal(one) == signal.SIG_DFL]
    received: list[int] = []

    def unwind(number: int, _frame: object) -> None:
        received.append(number)
        if len(received) == 1:  # a second would break off the tidying
            raise KeyboardInterrupt

    try:
        for number in ours:
            signal.signal(number, unwind)
        yield
    finally:
        for number in ours:
            signal.signal(number, signal.SIG_DFL)
        if received:
            signal.raise_signal(received[0])
