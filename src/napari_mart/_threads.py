"""Sharing one image's work among threads."""

import contextvars
import functools
import itertools
import os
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
        for place, item in waiting:
            results[place] = work(item)

    pool = _pool(os.getpid())
    helpers = [
        pool.submit(contextvars.copy_context().run, take_turns)
        for _ in range(min(threads, len(items)) - 1)
    ]
    try:
        take_turns()
    finally:
        for helper in helpers:
            helper.result()
    return results


def in_bands(work: Callable[[int, int], Returned], count: int, threads: int) -> list[Returned]:
    """Call ``work(start, stop)`` for equal bands of `count` things, one a thread."""
    if threads == 1:
        return [work(0, count)]
    return in_parallel(lambda band: work(*band), bands(count, threads), threads)


def bands(count: int, threads: int) -> list[tuple[int, int]]:
    """Return the start and stop of each thread's share of `count` things."""
    return list(itertools.pairwise(count * band // threads for band in range(threads + 1)))


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Return this `process`'s pool: the threads of a parent do not survive a fork."""
    return ThreadPoolExecutor(thread_name_prefix="napari-mart")
