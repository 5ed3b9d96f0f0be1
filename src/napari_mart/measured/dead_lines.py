"""Whole rows and columns of a detector that measure nothing, as between its modules."""

import numpy as np

from .._arguments import Array
from .._errors import listing, warn
from .bins import is_noisy

_LIVE = 0.3  # of the pixels beside such a line, which must differ from it. Particles leave fewer.


def without_dead_lines(views: Array, first_row: int = 0) -> Array:
    """Return (views, rows, bins) with NaN in each line that is constant between noisy ones."""
    for axis, name, first in ((1, "row", first_row), (2, "column", 0)):
        lines = np.moveaxis(views, axis, 1)
        if (dead := np.array([_dead(picture) for picture in lines])).any():
            warn(
                f"Dead {name}(s) of the detector were left out, in {dead.any(axis=1).sum()} "
                f"view(s): {listing(first + np.flatnonzero(dead.any(axis=0)))}.",
                cause=f"dead {name}s",
            )
            views = np.where(np.expand_dims(dead, 3 - axis), np.nan, views)
    return views


def _dead(lines: Array) -> Array:
    high, low = np.fmax.reduce(lines, axis=1), np.fmin.reduce(lines, axis=1)
    dead, live = high == low, np.flatnonzero(high > low)
    for line in np.flatnonzero(dead):
        after = np.searchsorted(live, line)
        beside = lines[live[max(after - 2, 0) : after + 2]]
        differ = np.mean(beside != high[line], axis=1).min() if 0 < after < len(live) else 0
        dead[line] = differ == 1 or (differ > _LIVE and is_noisy(beside))
    return np.asarray(dead)
