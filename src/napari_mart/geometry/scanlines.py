"""The order in which the kernels visit views, and the pixels they visit in each line."""

import numpy as np

from .._arguments import Array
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


def spans(support: Array) -> Array:
    """Return the start and stop of the free pixels in each row, widened to whole vectors."""
    width = support.shape[1]
    start = support.argmax(axis=1) // _VECTOR * _VECTOR
    stop = np.minimum(-((support[:, ::-1].argmax(axis=1) - width) // _VECTOR) * _VECTOR, width)
    return np.stack([start, np.where(support.any(axis=1), stop, start)], axis=1)
