"""The repairs that belong to one row of the detector, and so to one slice."""

from typing import Any, NamedTuple

import numpy as np

from .._arguments import Array
from .._errors import listing
from ..geometry.rotating import RotatingBeam
from ..measured.bins import bridged
from ..model.noise import Noise
from .outliers import find_outliers, is_stuck
from .request import Wanted
from .stripes import Stripes, find_stripes

_FEWEST_BINS = 40  # on a coarser detector, any detail of the object is a spike
_PASSES = 3  # since a very wild bin hides milder ones


class Row(NamedTuple):
    """The (views, bins) of one row after its repairs, with NaN for each outlier."""

    views: Array
    noise: Array
    outliers: Array | None = None
    stripes: Stripes | None = None

    def found(self) -> dict[str, Any]:
        """Return its entries in a result's ``repairs``."""
        found = {"outliers": self.outliers, "stripes": self.stripes and self.stripes.offsets}
        return {name: value for name, value in found.items() if value is not None}

    def findings(self, numbers: Array) -> dict[str, str]:
        """Say the same in words, to a user who knows the views by their `numbers`."""
        texts = {}
        if self.outliers is not None:
            stuck = is_stuck(self.outliers.sum(axis=0), len(numbers))
            wild = self.outliers & ~stuck
            views = listing(numbers[wild.any(axis=1)])
            parts = [f"{wild.sum()} wild bin(s), in view(s) {views},"] * bool(wild.any())
            parts += [f"the stuck pixel(s) {listing(np.flatnonzero(stuck))}"] * bool(stuck.any())
            texts["outliers"] = f"{' and '.join(parts)} were left out."
        if self.stripes is not None:
            sizes = abs(self.stripes.offsets)
            texts["stripes"] = (
                f"detector pixels have offsets of their own, up to {sizes.max():.2g} in bin "
                f"{sizes.argmax()}, which would draw rings. They were subtracted."
            )
        return texts


def clean(
    views: Array,
    noise: Noise,
    geometry: RotatingBeam,
    wanted: Wanted,
    across: Array | None,
    beside: Array | None,
) -> Row:
    """Make the `wanted` repairs in one row's `views`, with what `find_outliers` may know."""
    row = Row(views, noise.of(geometry, views))
    if geometry.n_bins < _FEWEST_BINS or not wanted.names & {"outliers", "stripes"}:
        return row
    if not (present := np.asarray(np.isfinite(views).any(axis=1))).all():
        if not present.any():
            return row
        own = noise if noise.stated is None else Noise(row.noise[present])
        known = (
            across if across is None else across[present],
            beside if beside is None else beside[:, present],
        )
        part = clean(views[present], own, geometry.select(np.flatnonzero(present)), wanted, *known)
        views, marked = views.copy(), np.zeros(views.shape, bool)
        views[present], marked[present] = part.views, part.outliers
        return Row(views, noise.of(geometry, views), marked if marked.any() else None, part.stripes)

    def outliers_of(views: Array, noise: Array) -> Array | None:
        marked = None
        for _ in range(_PASSES * ("outliers" in wanted.names)):
            if (more := find_outliers(views, noise, geometry, across, beside, marked)) is None:
                break
            marked = more if marked is None else marked | more
        return None if marked is None else marked & ~np.isnan(views)

    outliers, stripes = outliers_of(views, row.noise), None
    if "stripes" in wanted.names:
        stripes = find_stripes(bridged(_without(views, outliers)), geometry, wanted.forced)
    if stripes is not None:  # which both feign mild outliers and hide them
        views = views - stripes.offsets
        outliers = outliers_of(views, noise.of(geometry, views))
    elif outliers is None:
        return row
    views = _without(views, outliers)
    return Row(views, noise.of(geometry, views), outliers, stripes)


def _without(views: Array, outliers: Array | None) -> Array:
    return views if outliers is None else np.where(outliers, np.nan, views)
