"""Fitting each view's levels and shift together with an image.

With few views an image can absorb much of any fault, so fitting the two in turn would crawl.
Instead the pilot's descent is made blind to whatever the repairs could explain, and they take up
what it leaves. That is variable projection, around a linearisation that is renewed a few times.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse

from .._arguments import Array
from ..model.data_term import DataTerm
from .base import Adjustable, Repair, undone
from .pilot import Pilot

_MOST_STEPS, _SETTLED = 10, 0.01  # the share of the misfit that a last step may still explain
_SHARE = 0.25  # of the misfit, which a repair must remove
_MOST_BLIND = 40  # views. More hold the image firmly enough for fitting in turn.


class Outcome(NamedTuple):
    """Repairs, in the order in which they are undone, and how well they do."""

    repairs: tuple[Adjustable, ...]
    image: Array
    misfit: float  # the sum of squares, in standard deviations
    cost: float  # that, and the penalty on the image


def fit_jointly(
    pilot: Pilot,
    repairs: Sequence[Adjustable],
    image: Array | None = None,
    fixed: Sequence[Repair] = (),
) -> Outcome:
    """Improve on these `repairs`, and on any `image`. Those that are `fixed` are undone last."""
    repairs, few = tuple(repairs), len(pilot.views) <= _MOST_BLIND
    for count in range(_MOST_STEPS):
        data = pilot.term(undone([*repairs, *fixed], pilot.views))
        # The effects come from an image's views, since noise in them would bias a gain.
        steps = _Steps(pilot, data, repairs, pilot.level.start if image is None else image)
        blind = steps.explained if repairs and few else None
        descent = pilot.descend(data, image, blind, rounds=3 if few else 1)
        residual = data.residual(image := descent.change)
        repairs, explained = steps.taken(residual), steps.explained(residual)
        if count >= 2 and explained @ explained <= _SETTLED * (residual @ residual):
            break
    misfit = 2 * pilot.term(undone([*repairs, *fixed], pilot.views)).value(descent.change)
    return Outcome(
        repairs, descent.change, misfit, misfit + 2 * descent.penalty.value(descent.change)
    )


def is_needed(best: Outcome, rest: Outcome, pilot: Pilot) -> bool:
    """Tell whether the `best` fit is clearly better than that of the `rest` of its repairs."""
    chance = max(best.misfit / np.count_nonzero(pilot.level.data.weights), 1)
    saved, closer = rest.cost - best.cost, rest.misfit - best.misfit
    # An image can take up a background exactly, but only by a rim that costs it dearly.
    clear = closer > _SHARE * rest.misfit or saved > _SHARE * rest.cost
    return bool(clear and saved > chance * (30 + 6 * len(pilot.views)))


class _Steps:
    """The least-squares steps of some `repairs`, about an `image`."""

    def __init__(
        self, pilot: Pilot, data: DataTerm, repairs: tuple[Adjustable, ...], image: Array
    ) -> None:
        from scipy.sparse.linalg import splu

        self._repairs = repairs
        if not repairs:
            return
        sound = pilot.project(image)
        parts = [repair.effects(sound) for repair in repairs]
        self._cuts = np.cumsum([part.shape[1] for part in parts])
        self._effects = pilot.weighted(data, scipy.sparse.hstack(parts))
        self._transposed = self._effects.T.tocsr()
        normal = self._transposed @ self._effects
        # A view with no data stays as it is, and one with little stays near.
        usual = [np.median(part) for part in np.split(normal.diagonal(), self._cuts[:-1])]
        ridge = 1e-6 * normal.diagonal() + np.repeat(usual, np.diff(self._cuts, prepend=0)) * 1e-9
        normal += scipy.sparse.diags_array(np.where(ridge > 0, ridge, 1))
        held = scipy.sparse.block_diag([repair.restraint() for repair in repairs])
        self._solver = splu(scipy.sparse.block_array([[normal, held.T], [held, None]]).tocsc())

    def explained(self, residual: Array) -> Array:
        """Return the part of a `residual` that the steps remove."""
        return np.asarray(self._effects @ self._solve(residual)) if self._repairs else 0 * residual

    def taken(self, residual: Array) -> tuple[Adjustable, ...]:
        """Return the repairs after those steps."""
        steps = np.split(-self._solve(residual), self._cuts[:-1]) if self._repairs else []
        return tuple(one.moved(step) for one, step in zip(self._repairs, steps, strict=True))

    def _solve(self, residual: Array) -> Array:
        forces = np.zeros(self._solver.shape[0])
        forces[: self._cuts[-1]] = self._transposed @ residual
        return np.asarray(self._solver.solve(forces)[: self._cuts[-1]])
