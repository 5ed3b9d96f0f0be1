"""Tidying up when the process is told to end."""

import contextlib
import signal
import threading
import traceback
import weakref
from collections.abc import Iterator
from types import FrameType
from typing import Any

_USUAL: dict[int, Any] = {
    getattr(signal, name): signal.SIG_DFL for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)
} | {signal.SIGINT: signal.default_int_handler}
_PAUSE = 0.1  # seconds until a signal that was lost is raised again


class _Interrupt(KeyboardInterrupt):
    """One that takes weak references, which tell when it has been swallowed."""


@contextlib.contextmanager
def unwinding_on_termination() -> Iterator[None]:
    """Have SIGTERM and SIGHUP leave the block as Ctrl-C does, and only then end the process.

    Any of the three is repeated if it is lost, as happens within an import or a callback from C.
    A program's own handlers stay, and only the main thread can set any.
    """
    is_main = threading.current_thread() is threading.main_thread()
    ours = [one for one, usual in _USUAL.items() if is_main and signal.getsignal(one) == usual]
    endings: list[int] = []
    under_way: weakref.WeakSet[_Interrupt] = weakref.WeakSet()
    left = threading.Event()

    def repeat(number: int) -> None:
        if not left.wait(_PAUSE):
            signal.raise_signal(number)

    def later(number: int) -> None:
        threading.Thread(target=repeat, args=[number]).start()

    def interrupt(number: int) -> _Interrupt:
        under_way.add(error := _Interrupt())
        weakref.finalize(error, later, number).atexit = False
        return error

    def unwind(number: int, frame: FrameType | None) -> None:
        if number != signal.SIGINT:
            endings.append(number)
        if any("llvmlite" in one.f_code.co_filename for one, _ in traceback.walk_stack(frame)):
            later(number)  # or LLVM would keep its lock, and other threads would hang
        elif number == signal.SIGINT or not under_way:  # only a user may break off the tidying
            raise interrupt(number)

    try:
        for number in ours:
            signal.signal(number, unwind)
        yield
    finally:
        left.set()
        for number in ours:
            signal.signal(number, _USUAL[number])
        if endings:
            signal.raise_signal(endings[0])
