"""Choosing the penalty, its strength and an upper bound from the data alone.

The limits here were fitted on random phantoms of eight kinds, from 3 to 16 views.
"""

import functools
import math

import numpy as np

from .._arguments import Array
from ..solvers.problem import inner, norm
from .descent import Choice, Penalty, settle
from .edges import Edges
from .pyramid import Level
from .smooth import Smooth

SMOOTH, EDGES = Smooth(), Edges()

FEWEST_DIRECTIONS = 4
"""With fewer, the views that remain say too little about one that is left out."""

_GROUPS = 8  # of directions, which are left out in turn
_SMALL = 30_000  # pixels times directions. Larger problems leave out only every other group.
_TRIAL_STEPS = 350
_STRONGER_GAIN, _MOST_STEPS = 0.93, 3  # what a stronger penalty must bring the error down to
_RELIABLE_DIRECTIONS = 6  # from which the error on left-out views is no longer erratic
_SAME_MISFIT = 1.04
_BY_CHANCE = 1.7  # how much better edges may predict a smooth object from fewer directions
_GUESSWORK = 0.25  # an error on left-out views at which the data no longer place any edge
_PLATEAU, _HEADROOM = 0.7, 1.01  # the quantile of the mass that a bound is tried at, and its margin
_BOUND_COST = 1.05  # how much a true bound may raise the misfit


class Judge:
    """Scores choices on one `level`, whose views have these `directions`. Each is solved once."""

    def __init__(self, level: Level, directions: Array) -> None:
        measured = np.unique(directions[level.data.rays.views[level.data.weights > 0]])
        self.level, self.directions = level, [np.flatnonzero(directions == one) for one in measured]
        self.change = functools.cache(functools.partial(settle, level))
        self.validation = functools.cache(self._validate)

    def misfit(self, choice: Choice) -> float:
        """Return the size of the residual of the solution from all views."""
        return norm(self.level.data.residual(self.change(choice)))

    def error(self, choice: Choice) -> float:
        """Return the relative error in predicting left-out views, or 0 if none can be spared."""
        return self.validation(choice)[0]

    def _validate(self, choice: Choice) -> tuple[float, Array | None]:
        """Return that error, and the root mean square of what leaving them out did to a pixel."""
        data, count = self.level.data, len(self.directions)
        if count < FEWEST_DIRECTIONS:
            return 0.0, None
        groups, missed, measured, shifts = min(count, _GROUPS), [], [], []
        for group in range(0, groups, 1 if data.rays.support.sum() * count < _SMALL else 2):
            views = np.concatenate(self.directions[group::groups])
            guess = settle(without(self.level, views), choice, steps=_TRIAL_STEPS)
            rows = np.isin(data.rays.views, views)
            missed.append(data.residual(guess)[rows])
            measured.append((data.weights * (data.sums + data.explained))[rows])
            shifts.append(guess - self.change(choice))
        error = norm(np.concatenate(missed)) / (norm(np.concatenate(measured)) or 1)
        return error, np.sqrt(np.mean(np.square(shifts), axis=0))


def without(level: Level, views: Array) -> Level:
    """Return the problem with no trace of the `views`, not even in its first guess."""
    rest = level.data.without(views)
    flat = rest.stiffness(rest.rays.support.astype(np.float32))
    start = rest.backproject(rest.weights * rest.sums) / np.where(flat > 0, flat, np.inf)
    return level._replace(data=rest, start=start)


def fit_prior_scale(level: Level) -> float:
    """Return the factor on the prior that leaves the simplest change to explain the rest."""
    sums = level.data.weights * level.data.explained
    if (size := norm(sums)) == 0:
        return 1.0
    change = settle(level._replace(data=level.data.replace(blind=sums / size)), Choice(EDGES))
    return max(1 - inner(sums, level.data.residual(change)) / size**2, 0)


def choose(judge: Judge, penalty: Penalty | None, upper: float) -> Choice:
    """Return the best choice with this `penalty`, or with either built-in one if there is none."""
    best = _smooth_or_edges(judge, upper) if penalty is None else Choice(penalty, 1.0, upper)
    # Move away from the strength that the noise suggests, for as long as that clearly pays.
    step = best.penalty.strength_step
    for factor, gain in ((step, _STRONGER_GAIN), (1 / step, best.penalty.weaker_gain)):
        for _ in range(_MOST_STEPS):
            other = best._replace(strength=best.strength * factor)
            if not judge.error(other) < gain * judge.error(best):
                break
            best = other
    return best


def _smooth_or_edges(judge: Judge, upper: float) -> Choice:
    """Compare the penalties on left-out views, and by their misfit.

    Edges put kinks into the profiles that a smooth image cannot follow, so the misfit tells the
    two apart even where the views are too few for the left-out ones to do so. A small change from
    a prior barely shows in it.
    """
    level, smooth, edges = judge.level, Choice(SMOOTH, 1.0, upper), Choice(EDGES, 1.0, upper)
    misfits = judge.misfit(smooth) / (judge.misfit(edges) or 1)
    errors = (judge.error(smooth) or 1) / (judge.error(edges) or 1)
    few = len(judge.directions) < _RELIABLE_DIRECTIONS and not level.prior.any()
    if errors < _BY_CHANCE if few and misfits < _SAME_MISFIT else misfits * errors <= 1:
        return smooth

    values = (judge.change(edges) + level.prior).ravel().clip(0).astype(np.float64)
    if upper == math.inf and values.any():  # one material, if the data allow a bound at its level
        plateau = float(np.quantile(values, _PLATEAU, weights=values, method="inverted_cdf"))
        bounded = edges._replace(upper=_HEADROOM * plateau)
        if judge.misfit(bounded) <= _BOUND_COST * judge.misfit(edges):
            return bounded
    # An edge in the wrong place misleads more than a blur. But an object with fewer pixels than
    # there are rays may be pinned down by all views, even though the loss of one undoes that.
    change = judge.change(edges).ravel()
    sparse = abs(change).sum() ** 2 <= np.count_nonzero(level.data.weights) * norm(change) ** 2
    return edges if sparse or judge.error(edges) < _GUESSWORK else smooth
