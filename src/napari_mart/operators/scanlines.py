"""How the kernels go over an image: the order of views, the pixels of a line, a thread's lines."""

import functools
import itertools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from .._arguments import Array
from .._compile import kernel
from .beam import Beam

Returned = TypeVar("Returned")

_GOLDEN = (5**0.5 - 1) / 2
_VECTOR = 16


def sweep_order(beam: Beam, chosen: Array) -> Array:
    """Order the `chosen` views so that each is far from those just before it.

    Views that are nearly parallel say nearly the same, so this saves sweeps. Three views or
    fewer keep their order.
    """
    views = np.flatnonzero(chosen)
    if len(views) <= 3:
        return views
    direction = (np.arctan2(beam.sin[views], beam.cos[views]) + np.pi / 4 + 1e-9) % np.pi
    rank = np.argsort(np.argsort(np.arange(len(views)) * _GOLDEN % 1))
    return np.asarray(views[np.argsort(direction, kind="stable")][rank])


@kernel
def spans(support: Array) -> Array:
    """Return the start and stop of the free pixels in each row, widened to whole vectors."""
    height, width = support.shape
    limits = np.zeros((height, 2), np.int64)
    for row in range(height):
        start, stop = 0, width
        while stop > 0 and not support[row, stop - 1]:
            stop -= 1
        while start < stop and not support[row, start]:
            start += 1
        limits[row, 0] = start - start % _VECTOR
        limits[row, 1] = min(stop + -stop % _VECTOR, width)
    return limits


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
