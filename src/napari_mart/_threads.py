"""Sharing one image's work among threads."""

import collections
import contextvars
import functools
import itertools
import os
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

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

    count = min(threads, len(items)) - 1
    helpers = [pool().submit(contextvars.copy_context().run, take_turns) for _ in range(count)]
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


def pool() -> ThreadPoolExecutor:
    """Return the helpers. A task never waits for one, so tasks may wait for each other."""
    return _pool(os.getpid())  # the threads of a parent do not survive a fork


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(sys.maxsize, thread_name_prefix="napari-mart")
