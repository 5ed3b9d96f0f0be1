"""Sharing one image's work among threads."""

import collections
import contextvars
import functools
import itertools
import math
import os
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

from ._limits import cpu_quota

Item = TypeVar("Item")
Returned = TypeVar("Returned")


def in_parallel(
    work: Callable[[Item], Returned], items: Sequence[Item], threads: int
) -> list[Returned]:
    """Return what `work` makes of each item. This thread takes part, and shares its context."""
    if threads == 1 or len(items) < 2:
        return [work(item) for item in items]
    results: list[Any] = [None] * len(items)
    waiting = iter(list(enumerate(items)))

    def take_turns() -> None:
        try:
            for place, item in waiting:
                results[place] = work(item)
        finally:  # after an error, the others should start nothing more
            collections.deque(waiting, maxlen=0)

    helpers = [start(take_turns) for _ in range(min(threads, len(items)) - 1)]
    try:
        take_turns()
    finally:
        errors = [error for helper in helpers if (error := helper.exception())]
    if errors:
        raise errors[0]
    return results


def in_bands(work: Callable[[int, int], Returned], count: int, threads: int) -> list[Returned]:
    """Call ``work(start, stop)`` for equal bands of `count` things, one a thread."""
    if threads == 1:
        return [work(0, count)]
    bands = itertools.pairwise(count * band // threads for band in range(threads + 1))
    return in_parallel(lambda band: work(*band), list(bands), threads)


def cores() -> int:
    """Count the cores that this process may use, within any quota of time on them."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(count or 1, cpu_quota()))


def start(task: Callable[..., Returned], *arguments: Any) -> Future[Returned]:
    """Start a `task` at once, in this thread's context, so that tasks may wait for each other.

    One large executor would not do: that of Python 3.12 loses count of its idle threads.
    """
    idle, context = _idle(os.getpid()), contextvars.copy_context()
    try:
        helper = idle.pop()
    except IndexError:
        helper = ThreadPoolExecutor(1, thread_name_prefix="napari-mart")

    def run() -> Returned:
        try:
            return context.run(task, *arguments)
        finally:
            idle.append(helper)

    return helper.submit(run)


@functools.cache
def _idle(process: int) -> list[ThreadPoolExecutor]:
    """Return this `process`'s idle helpers: the threads of a parent do not survive a fork."""
    return []
