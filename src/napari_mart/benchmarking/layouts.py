"""Which views a benchmark tries, when the user plans a scan of their own."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._arguments import Array, integer
from .._errors import InputError, listing
from ..geometry.base import Geometry
from ..geometry.parallel import ParallelBeam
from ..geometry.rotating import check_angles
from ..geometry.views import widest_gap

EVEN = "even"
"""What stands for the angles of views that are spread evenly."""

_NEAR = 1.0  # degrees, within which a measured view stands for one that is asked for


class Layout(NamedTuple):
    """Some views, under the `label` of their angles."""

    label: str
    geometry: Geometry
    indices: Any = None  # among those of the whole geometry, if they are

    @property
    def span(self) -> float:
        """The degrees that they cover, with a step to each view, or 0 if they do not turn."""
        if self.geometry.angles is None or self.geometry.n_views == 1:
            return 0.0
        covered, count = 360 - widest_gap(self.geometry.angles, 360), self.geometry.n_views
        return float(round(covered * count / (count - 1)))


def counts_of(views: Any) -> list[int]:
    """Check `benchmark`'s keyword."""
    listed = np.array(views, object)
    if listed.size == 0 or listed.ndim > 1:
        raise InputError(
            "views must list counts, as in [4, 8, 16]. Lists of degrees go in angles=."
        )
    return [integer("Each count of views", one) for one in listed.ravel()]


def spread_evenly(whole: Geometry, count: int) -> Layout:
    """Take so many of the `whole` geometry's views, as evenly over its directions as can be."""
    if count > whole.n_views:
        raise InputError(f"views asks for {count}, but there are only {whole.n_views}.")
    if whole.angles is None or count == whole.n_views:
        order = np.argsort(whole.directions(), kind="stable")
        indices = np.sort(order[np.arange(count) * len(order) // count])
    else:
        indices = whole.choose_views(count, None)
    return Layout(EVEN, whole.select(indices), indices)


def at_angles(whole: Geometry, angles: Any, measured: bool) -> list[Layout]:
    """Turn the `whole` geometry to each list of `angles`, or pick the nearest `measured` views."""
    if whole.angles is None:
        raise InputError(
            f"{type(whole).__name__} has no angles. Give counts of its views in views=."
        )
    layouts = []
    for label, listed in _labelled(angles).items():
        if measured:
            indices = nearest_views(whole, listed)
            layouts.append(Layout(label, whole.select(indices), indices))
        else:
            layouts.append(Layout(label, whole.replace(angles=listed)))
    return layouts


def nearest_views(whole: Geometry, listed: Array) -> Array:
    """Return the index of the view that stands for each of the `listed` angles, in rising order."""
    angles = np.asarray(whole.angles)
    turn = 180 if isinstance(whole, ParallelBeam) else 360  # after which a view is the same
    straight = abs(listed[:, None] - angles)
    apart = abs((straight + turn / 2) % turn - turn / 2)
    usual = np.median(np.diff(np.unique(angles))) if np.ptp(angles) else 0
    if (missing := apart.min(axis=1) > max(_NEAR, usual)).any():
        raise InputError(
            f"The scan has no view near {listed[missing][0]:g}°. Its angles run from "
            f"{angles.min():g}° to {angles.max():g}°."
        )
    nearest = (apart + 1e-6 * straight).argmin(axis=1)  # of opposite views, the one that was named
    if len(indices := np.unique(nearest)) < len(listed):
        raise InputError(
            f"Some of the angles {listing(f'{one:g}' for one in listed)} fall on the same view of "
            f"the scan, whose step is {usual:.3g}°. Spread them further apart."
        )
    return indices


def _labelled(angles: Any) -> dict[str, Array]:
    if isinstance(angles, Mapping):
        lists = {str(label): listed for label, listed in angles.items()}
    else:
        several = np.iterable(angles) and any(np.iterable(one) for one in angles)
        lists = {f"list {k}": one for k, one in enumerate(angles if several else [angles], 1)}
    if not lists or EVEN in lists:
        raise InputError(f"angles needs at least one list, and none may be called {EVEN!r}.")
    return {label: check_angles(listed) for label, listed in lists.items()}
