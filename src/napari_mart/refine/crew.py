"""Threads that go through the stages of a kernel together, each on its own share of the image.

A stage takes a fraction of a millisecond, and waking a thread takes a tenth. So the members stay
within the kernel, and watch each other's progress. One that has waited for long, as on a busy
machine, returns to sleep, and then takes up the kernel at the same stage. If the members
mostly wait, one of them goes on alone for a while.
"""

import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import intrinsic

from .._arguments import Array
from .._compile import address, kernel
from .._threads import start

_APART = 16  # entries, so that each member writes to a cache line of its own
_PATIENCE = 500_000  # looks at the others, which is some tenths of a millisecond
_LOOKING, _NAP = 2e-4, 2e-5  # seconds
_BREAK = 10  # how long one works alone, in multiples of the call that went badly


class Member(NamedTuple):
    """One thread of a crew."""

    rank: int
    size: int
    reached: Array  # the stage that each member is ready for


class Crew:
    """Up to so many `threads`. What their kernels compute must not depend on how many take part."""

    def __init__(self, threads: int) -> None:
        self._threads, self._alone_until = threads, 0.0

    def run(self, work: Callable[..., tuple[int, bool]], *arguments: Any) -> int:
        """Run ``work(*arguments, member, stage)`` on each member, and return the stage at its end.

        The kernel goes on from `stage`, and returns how far it came and whether that is the end.
        """
        began, abandoned = time.perf_counter(), threading.Event()
        size = self._threads if began > self._alone_until else 1
        reached, waits = np.zeros(size * _APART, np.int64), []

        def take_part(rank: int) -> int:
            stage, member = 0, Member(rank, size, reached)
            try:
                while not abandoned.is_set():
                    stage, ended = work(*arguments, member, stage)
                    if ended:
                        break
                    asleep = time.perf_counter()
                    time.sleep(_NAP)
                    waits.append(time.perf_counter() - asleep + _LOOKING)
            except BaseException:
                abandoned.set()
                raise
            return stage

        try:
            others = [start(take_part, rank) for rank in range(1, size)]
            stage = max([take_part(0), *(other.result() for other in others)])
        finally:
            abandoned.set()
        took = time.perf_counter() - began
        if sum(waits) > 0.7 * (size - 1) * took:
            self._alone_until = began + (1 + _BREAK) * took
        return stage


@kernel
def share(member: Member, count: int) -> tuple[int, int]:
    """Return the start and the stop of this member's share of `count` things."""
    return count * member.rank // member.size, count * (member.rank + 1) // member.size


@kernel
def all_ready(member: Member, stage: int) -> bool:
    """Wait until all have finished what comes before `stage`, and tell whether they did in time."""
    _publish(member.reached, member.rank * _APART, stage)
    ready = looks = 0
    while ready < member.size and looks < _PATIENCE:
        ready, looks = ready + (_observe(member.reached, ready * _APART) >= stage), looks + 1
    return ready == member.size


def _store_release(typing_context: Any, array: Any, index: Any, value: Any) -> Any:
    """Store a number, so that whoever observes it also sees all that this thread wrote before."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        place = address(context, builder, array, *arguments[:2])
        builder.store_atomic(arguments[2], place, "release", 8)

    return types.void(array, types.intp, types.int64), emit


def _load_acquire(typing_context: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(address(context, builder, array, *arguments), "acquire", 8)

    return types.int64(array, types.intp), emit


_publish, _observe = intrinsic(_store_release), intrinsic(_load_acquire)
