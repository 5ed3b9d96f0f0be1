"""How the kernels go over an image: the order of views, and the pixels of a line."""

import numpy as np

from .._arguments import Array
from .beam import Beam

MOST_TABLES = 2**27
"""The bytes that an operator's filters may take."""

_GOLDEN = (5**0.5 - 1) / 2
VECTOR = 16
"""The most float32 values in one instruction."""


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
    width, whole = support.shape[1], support.shape[1] // VECTOR * VECTOR
    vectors = np.zeros((len(support), -(-width // VECTOR)), bool)
    vectors[:, : whole // VECTOR] = support[:, :whole].reshape(len(support), -1, VECTOR).any(axis=2)
    vectors[:, -1] |= support[:, whole:].any(axis=1)
    limits = np.c_[vectors.argmax(axis=1), vectors.shape[1] - vectors[:, ::-1].argmax(axis=1)]
    return np.asarray(np.minimum(limits * VECTOR, width) * vectors.any(axis=1, keepdims=True))
