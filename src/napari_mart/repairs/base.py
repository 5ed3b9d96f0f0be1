"""What the repair of a whole scan provides."""

import dataclasses
import functools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import scipy.sparse

from .._arguments import Array


@dataclasses.dataclass(frozen=True, eq=False)
class Repair(ABC):
    """A fault of a known size. It acts on arrays whose last two axes are views and bins."""

    @abstractmethod
    def undo(self, views: Array) -> Array:
        """Return what would have been measured without the fault."""

    @abstractmethod
    def redo(self, views: Array) -> Array:
        """Return what is measured of sound `views`."""

    @abstractmethod
    def found(self) -> dict[str, Any]:
        """Return its entries in a result's ``repairs``."""

    @abstractmethod
    def findings(self, numbers: Array) -> dict[str, str]:
        """Say the same in words, to a user who knows the views by their `numbers`."""


class Adjustable(Repair):
    """A repair with some parameters for each view, which are fitted together with an image."""

    @abstractmethod
    def effects(self, views: Array) -> Any:
        """Return what a unit step in each parameter adds to sound `views`: (flat bins, steps)."""

    @abstractmethod
    def restraint(self) -> Array:
        """Return the combinations of steps, one a row, that the image would trade against."""

    @abstractmethod
    def moved(self, steps: Array) -> Self:
        """Return the repair with its parameters changed by so many `steps`."""


def undone(repairs: Sequence[Repair], views: Array) -> Array:
    """Apply the `repairs` to the `views`, in order."""
    return functools.reduce(lambda views, repair: repair.undo(views), repairs, views)


def by_view(*patterns: Array) -> Any:
    """Return, for each of the (views, bins) `patterns`, one column a view."""
    views, bins = patterns[0].shape
    places = np.arange(views * bins), np.arange(views + 1) * bins
    return scipy.sparse.hstack([scipy.sparse.csc_array((one.ravel(), *places)) for one in patterns])
