"""How wrong a refined picture is likely to be.

A learned picture brings its own spread. Any other is judged by how much other plausible pictures
differ from it.
"""

import math

import numpy as np

from .._arguments import Array
from ..solvers.problem import norm
from .choose import EDGES, FEWEST_DIRECTIONS, SMOOTH, Judge
from .descent import Choice, Descent
from .pyramid import enlarged

_WOBBLE = 0.5  # the weight of what leaving out views does. Fitted on 100 random scans of all kinds.
_WITH_PRIOR = 0.6  # since the other penalty then differs more. Fitted on 36 random changes.


class Trust:
    """What the `judge` of one level finds of a `choice`. The `upper` bound is the user's."""

    def __init__(self, judge: Judge, choice: Choice, upper: float, validates: bool) -> None:
        (self._level,), self._coarse = judge.levels, None
        self.validation_errors: list[float | None] = [None] * len(self._level.slices)
        if not validates or judge.directions < FEWEST_DIRECTIONS:
            return
        if choice.learned:  # whose views are predicted from the draft that fits better
            judge.solve(*(drafts := (choice._replace(penalty=SMOOTH), choice)))
            self.validation_errors = judge.hasty().errors(min(drafts, key=judge.misfit)).tolist()
            return
        rivals = [Choice(one) for one in (SMOOTH, EDGES) if one is not choice.penalty]
        rivals = [one._replace(upper=upper) for one in rivals]
        judge.prepare(choice, *rivals)
        variance = (_WOBBLE * judge.wobble(choice)) ** 2
        for rival in rivals:  # which counts for less, the worse it predicts left-out views
            share = min(judge.error(choice) / (judge.error(rival) or 1), 1)
            variance += (share * (judge.changes(rival)[0] - judge.changes(choice)[0])) ** 2 / len(
                rivals
            )
        scale = _WITH_PRIOR if self._level.prior.any() else 1
        self._coarse, self.validation_errors = (
            scale * np.sqrt(variance),
            judge.errors(choice).tolist(),
        )

    def spread(self, descent: Descent, place: int | None = None) -> Array | None:
        """Return that of the `descent`'s picture, or of the slice at a `place` in it."""
        penalty, part = descent.penalty, ... if place is None else place
        if penalty.spread is not None:
            return penalty.spread[part]
        if self._coarse is None:
            return None
        source, level = (one.slices[place or 0] for one in (self._level, penalty.level))
        return enlarged(self._coarse[part], source, level)


def estimated_error(image: Array, spread: Array | None) -> float | None:
    """Return ‖`image` − truth‖/‖truth‖ as its `spread` implies. Slices without one do not count."""
    if spread is None:
        return None
    size = error = 0.0
    for values, errors in zip(
        *(one.reshape(len(spread), -1) for one in (image, spread)), strict=True
    ):
        if np.isfinite(errors[0]):
            size, error = math.hypot(size, norm(values)), math.hypot(error, norm(errors))
    return error / (math.hypot(size, error) or 1)
