"""A quick image of one slice or a coarse volume, against which faults are fitted."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._arguments import Array
from ..geometry.grid import side
from ..model.data_term import DataTerm
from ..model.disagreement import rough_image
from ..refine.choose import EDGES
from ..refine.descent import Choice, Descent, Penalty
from ..refine.pyramid import finest_level
from .base import Repair, undone

SIDE = 128
"""The most pixels across that a pilot has."""


class Pilot:
    """The problem of one slice's `data`, on a grid that is coarse enough to be quick.

    Its first image allows for the `first` guesses at the repairs. Its methods take and give
    (views, bins) on the user's detector, in the user's units.
    """

    def __init__(self, data: DataTerm, first: Sequence[Repair] = ()) -> None:
        self.views = data.bins.reshape(data.geometry.n_views, -1) * data.unit
        self.factor = max(side(data.rays.support) / SIDE, 1)
        self._fine, self._binning = data, data.geometry.coarsened(self.factor)[1]
        data = data.replace(bins=undone(first, self.views).ravel() / data.unit)
        coarse = data.coarsened(self.factor)
        self.level = finest_level(coarse, None, rough_image(coarse, 6))

    def term(self, views: Array) -> DataTerm:
        """Return the coarse data term of other `views`, with the same weights."""
        fine = self._fine.replace(bins=views.ravel() / self._fine.unit).bridged()
        return self.level.data.replace(bins=self._binning @ fine.bins)

    def weighted(self, data: DataTerm, effects: Any) -> Any:
        """Return what the sparse columns of flat bins, `effects`, add to the weighted ray sums."""
        sums = data.rays.resampler @ (self._binning @ effects)
        return (sums * (data.weights / data.unit)[:, None]).tocsr()

    def descend(
        self,
        data: DataTerm,
        start: Array | None = None,
        blind: Callable[[Array], Array] | None = None,
        penalty: Penalty = EDGES,
        rounds: int = 4,
    ) -> Descent:
        """Take some `rounds` from a `start`, or twice as many from a first guess."""
        level = self.level._replace(data=data.replace(blind=blind))
        descent = Descent(level, Choice(penalty), start)
        for _ in range(rounds * (2 if start is None else 1)):
            descent.advance()
        return descent

    def project(self, image: Array) -> Array:
        """Return the views of a coarse `image`."""
        data = self.level.data
        coarse = data.rays.resampler.T @ data.operator.forward(image.ravel())
        bins = self._binning.T @ coarse / self._binning.max()
        return np.asarray(bins.reshape(self.views.shape) * data.unit)
