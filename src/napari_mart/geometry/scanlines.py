"""The order in which the kernels visit views, and the pixels they visit in each line."""

import numpy as np

from .._arguments import Array
from .._compile import kernel
from .beam import Beam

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
