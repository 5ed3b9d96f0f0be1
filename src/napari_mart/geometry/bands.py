"""Spreading one large image over threads, each taking a band of its lines."""

import functools
import itertools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Returned = TypeVar("Returned")


def in_bands(work: Callable[[int, int], Returned], lines: int, threads: int) -> list[Returned]:
    """Call ``work(start, stop)`` for equal bands of `lines`, one a thread."""
    if threads == 1:
        return [work(0, lines)]
    first, *others = itertools.pairwise(lines * band // threads for band in range(threads + 1))
    elsewhere = [_pool(os.getpid()).submit(work, *band) for band in others]
    return [work(*first), *(future.result() for future in elsewhere)]


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Return this `process`'s pool: the threads of a parent do not survive a fork."""
    return ThreadPoolExecutor(thread_name_prefix="napari-mart")
