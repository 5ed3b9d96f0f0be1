"""How much weight a refinement gives the prior.

The penalty is on the change from the prior, so whatever the prior has and the object lacks must be
undone at a cost, and leaves a ghost. The limits here were fitted on random phantoms and real discs.
"""

from collections.abc import Sequence

import numpy as np

from .._arguments import Array
from .._errors import warn
from .choose import EDGES, FEWEST_DIRECTIONS, SMOOTH, Judge, one_material, without
from .descent import Choice, Penalty
from .pyramid import Level, with_prior_times

_SLIGHT, _GROSS = 0.25, 1.1  # the variation of the change, against that of the image
# What a prior must bring the error on left-out views down to. They flatter it: with a view fewer
# there is more for it to add, and on a coarse grid its flaws hardly show.
_GAIN = 0.5


def used(levels: list[Level], penalty: Penalty | None) -> list[Level]:
    """Return the levels of a pyramid that a `penalty` is solved on."""
    return levels if penalty is None or penalty.built_in else levels[-1:]


def with_weight(level: Level, weight: float) -> Level:
    """Return the problem with this share of its prior, and a first guess that owes it no more."""
    return level if weight == 1 else without(with_prior_times(level, weight), ())


class Jury:
    """Judges one or more images, given their `pyramids`, with each weight of the prior."""

    def __init__(
        self, pyramids: Sequence[list[Level]], penalty: Penalty | None, threads: int = 1
    ) -> None:
        self._pyramids, self._penalty, self._threads = pyramids, penalty, threads
        self._judges: dict[tuple[float, bool], Judge] = {}

    @property
    def share(self) -> float:
        """A guess at how much of a choice is done."""
        return max((judge.share for judge in list(self._judges.values())), default=0.0)

    def judge(self, weight: float, coarsest: bool = False) -> Judge:
        """Return the judge for a `weight`, on the penalty's first grid or on the `coarsest`."""
        coarsest |= self._penalty is None or self._penalty.built_in
        if (weight, coarsest) not in self._judges:
            levels = [with_weight(one[0 if coarsest else -1], weight) for one in self._pyramids]
            directions = self._pyramids[0][-1].data.geometry.directions()
            self._judges[weight, coarsest] = Judge(levels, directions, self._threads)
        return self._judges[weight, coarsest]

    def weigh(self, upper: float) -> float:
        """Return the greatest weight at which the prior clearly pays, or 0."""
        if not any(levels[0].prior.any() for levels in self._pyramids):
            return 1.0
        judge = self.judge(1.0, coarsest=True)
        solved = list(zip(judge.levels, judge.changes(Choice(EDGES, 1.0, upper)), strict=True))
        new = sum(_variation(change) for _, change in solved)
        whole = sum(_variation(change + level.prior) for level, change in solved)
        if new <= _SLIGHT * whole:  # however many views could do without it
            return 1.0
        if judge.directions < FEWEST_DIRECTIONS:
            return float(new <= _GROSS * whole)
        needed = _GAIN * self._error(0.0, upper)
        return next((weight for weight in (1.0, 0.5) if self._error(weight, upper) <= needed), 0.0)

    def _error(self, weight: float, upper: float) -> float:
        own, judge = self._penalty, self.judge(weight, coarsest=True)
        penalties = [own] if own is not None and own.built_in else [EDGES, SMOOTH]
        choices = [Choice(penalty, 1.0, upper) for penalty in penalties]
        # A bound tells much of what a solid prior would, and leaves no ghosts.
        bounded = one_material(judge, choices[0]) if own is None and weight == 0 else None
        return min(judge.error(choice) for choice in [*choices, bounded] if choice)


def announce_weight(weight: float, directions: int) -> None:
    """Warn that the prior has less than its full weight."""
    finding = "left-out views are not predicted clearly better with it than without"
    if directions < FEWEST_DIRECTIONS:
        finding = "the change from it is more intricate than the image itself"
    warn(
        f"The prior was given {'half its' if weight else 'no'} weight, since {finding}. Check that "
        "it is a sharp image of this object. result.change still shows the difference from it.",
        cause="prior weight",
    )


def _variation(image: Array) -> float:
    return sum(float(abs(np.diff(image, axis=axis)).sum()) for axis in range(image.ndim))
