"""Choosing a few of a scan's views."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import Array, finite_array, integer
from .._errors import InputError

_SAME_DIRECTION = 1e-3  # degrees
_CLOSE = 0.25  # of the mean step. Golden angles come no closer than 0.45.


def choose_views(
    angles: ArrayLike, views: Any = None, angle_range: Any = None, *, both_sides: bool = False
) -> Array:
    """Return the indices of the views to use, among those whose `angles` are in the range.

    `views` is a count of distinct directions (modulo 180°) to spread evenly, or lists the indices.
    Of a full turn they come from one half, or for `both_sides` from each half in turn.
    """
    degrees = np.asarray(angles, np.float64)
    allowed = np.arange(len(degrees))
    if angle_range is not None:
        allowed = _within(degrees, angle_range)
    if views is None:
        return allowed
    if is_count(views):
        chosen = _spread(degrees[allowed], integer("views", views))
        return np.asarray(allowed[_alternate(degrees[allowed], chosen) if both_sides else chosen])
    listed = view_indices(views, len(degrees))
    if not np.isin(listed, allowed).any():
        raise InputError(f"None of the listed views lies in angle_range={angle_range}.")
    return listed[np.isin(listed, allowed)]


def is_count(views: Any) -> bool:
    """Tell whether `views` is a number, and not a list of indices or None."""
    return np.isscalar(views) or getattr(views, "ndim", None) == 0


def view_indices(views: Any, count: int) -> Array:
    """Check a list of indices, or a mask, of `count` views."""
    listed = finite_array("views", views)
    if np.asarray(views).dtype == bool and listed.shape == (count,):
        listed = np.flatnonzero(listed)
    if (
        listed.ndim != 1
        or listed.size == 0
        or (listed % 1).any()
        or not (-count <= listed.min() <= listed.max() < count)
    ):
        raise InputError(f"views must list indices from 0 to {count - 1}, not {views!r}.")
    return np.asarray(listed.astype(np.int64) % count)


def widest_gap(angles: Array, period: float) -> float:
    """Return the most degrees between neighbouring `angles`, which repeat after a `period`."""
    turned = np.sort(angles % period)
    return float(np.diff(turned, append=turned[0] + period).max())


def goes_round(angles: Array) -> bool:
    """Tell whether the views come from both sides: from three quarters of a turn, at least."""
    return widest_gap(angles, 360) <= 90


def distinct_directions(angles: Array) -> tuple[Array, Array]:
    """Return the directions, from the first view's and modulo 180°, and the first view in each."""
    turned = np.round((angles - angles[0]) / _SAME_DIRECTION) % round(180 / _SAME_DIRECTION)
    steps, first_seen = np.unique(turned, return_index=True)
    return steps * _SAME_DIRECTION, first_seen


def number_directions(angles: Array) -> Array:
    """Label the directions of `angles`, in order from 0° to 180°.

    Views share a number if they are opposite, or lie far closer than the scan's usual step.
    """
    turned = np.round(angles % 180, 6) % 180
    order = np.argsort(turned)
    gaps = np.diff(turned[order], append=turned.min() + 180)
    apart = gaps > max(_CLOSE * (180 - gaps.max()) / max(len(gaps) - 1, 1), _SAME_DIRECTION)
    return np.asarray(((np.cumsum(apart) - apart) % apart.sum())[np.argsort(order)])


def _within(angles: Array, angle_range: Any) -> Array:
    limits = finite_array("angle_range", angle_range)
    if limits.shape != (2,):
        raise InputError(f"angle_range must be (first, last) in degrees, not {angle_range!r}.")
    first, last = limits[0] - 1e-5, limits[1] + 1e-5
    if first > last:
        raise InputError(
            f"angle_range must rise, but is {angle_range}. For a range through 0°, start below 0, "
            "as in (-40, 40)."
        )
    inside = (angles >= first) & (angles <= last)
    if limits[0] < angles.min() - 1 or limits[1] > angles.max() + 1:  # then a turn away counts too
        inside = (angles - first) % 360 <= last - first
    if not inside.any():
        raise InputError(
            f"No view lies in angle_range={angle_range}. "
            f"The angles run from {angles.min():g}° to {angles.max():g}°."
        )
    return np.flatnonzero(inside)


def _spread(angles: Array, count: int) -> Array:
    """Pick `count` directions: around the half turn if the scan covers it, else end to end."""
    from scipy.optimize import linear_sum_assignment

    directions, first_seen = distinct_directions(angles)
    if count > len(directions):
        raise InputError(
            f"views={count} is more than the {len(directions)} distinct directions in the scan. "
            "Ask for fewer, or leave views unset to use all."
        )
    gaps = np.diff(directions, append=180)
    if gaps.max() > 180 / count + _SAME_DIRECTION:
        aims = directions[(gaps.argmax() + 1) % len(gaps)] + np.linspace(0, 180 - gaps.max(), count)
    else:
        aims = np.linspace(0, 180, count, endpoint=False)
    distance = (aims[:, None] - directions + 90) % 180 - 90
    return np.sort(first_seen[linear_sum_assignment(distance**2)[1]])


def _alternate(angles: Array, chosen: Array) -> Array:
    """Take every second one of the `chosen` directions from the other half of the turn."""
    from scipy.optimize import linear_sum_assignment

    if not goes_round(angles):
        return chosen
    directions = np.sort(np.round(angles[chosen] - angles[0], 6) % 180)
    aims = angles[0] + directions + 180 * (np.arange(len(chosen)) % 2)
    distance = abs((aims[:, None] - angles + 180) % 360 - 180)
    # A view that is missing on one side is better taken from the other than from another direction.
    cost = np.minimum(distance, 180 - distance + 90 / len(chosen)) ** 2
    turned = np.sort(linear_sum_assignment(cost)[1])
    return turned if len(distinct_directions(angles[turned])[0]) == len(chosen) else chosen
