"""Choosing the penalty, its strength and an upper bound from the data alone.

The limits here were fitted on random phantoms of eight kinds, from 3 to 16 views.
"""

import copy
import functools
import itertools
import math
import operator
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from .._arguments import Array
from .._threads import in_parallel
from ..geometry.grid import dimensions
from ..solvers.driver import checkpoint
from ..solvers.problem import inner, norm
from .descent import Choice, Penalty, settle
from .edges import Edges
from .pyramid import Level
from .smooth import Smooth

SMOOTH, EDGES = Smooth(), Edges()

FEWEST_DIRECTIONS = 4
"""With fewer, the views that remain say too little about one that is left out."""

USUAL_TRIALS = 16
"""How many solves a choice takes for each image, roughly."""

_GROUPS = 8  # of directions, which are left out in turn
_SMALL = 30_000  # pixels times directions. Larger problems leave out only every other group.
_TRIAL_STEPS = 350
_STRONGER_GAIN, _MOST_STEPS = 0.93, 3  # what a stronger penalty must bring the error down to
_RELIABLE_DIRECTIONS = 6  # from which the error on left-out views is no longer erratic
_SAME_MISFIT = 1.04
_BY_CHANCE = 1.7  # how much better edges may predict a smooth object from fewer directions
_GUESSWORK = 0.25  # an error on left-out views at which the data no longer place any edge
_HEAVY_NOISE = 0.2  # against the data, in the same measure
_PLATEAU, _HEADROOM = 0.7, 1.01  # the quantile of the mass that a bound is tried at, and its margin
_BOUND_COST = 1.05  # how much a true bound may raise the misfit
_LEAST_SCALE = 0.5  # below which a prior is not too bright, but wrong: a matter for its weight

_Fold: TypeAlias = tuple[int, tuple[int, ...]]  # an image, and the views that are left out


class Judge:
    """Scores choices on the `levels` of one or more images, whose views have these `directions`.

    Each trial is solved once, and several at a time if there are `threads`.
    """

    def __init__(self, levels: Sequence[Level], directions: Array, threads: int = 1) -> None:
        self.levels, self._threads = levels, threads
        self._solved: dict[tuple[_Fold, Choice], Array] = {}
        self._folds: list[_Fold] = []
        self.directions = len(directions)
        for image, level in enumerate(levels):
            measured = np.unique(directions[level.data.measured_views()])
            count, groups = len(measured), min(len(measured), _GROUPS)
            stride = 1 if level.data.rays.support.sum() * count < _SMALL else 2
            self.directions = min(self.directions, count)
            self._folds += [
                (image, tuple(np.flatnonzero(np.isin(directions, measured[group::groups]))))
                for group in range(0, groups if count >= FEWEST_DIRECTIONS else 0, stride)
            ]
        self._all_views = [(image, ()) for image in range(len(levels))]
        self._without = functools.cache(lambda image, views: without(levels[image], views))

    @property
    def share(self) -> float:
        """A guess at how much of a choice is done."""
        return min(len(self._solved) / (USUAL_TRIALS * len(self.levels)), 1)

    def hasty(self) -> "Judge":
        """Return one that leaves out fewer groups of views, if there are many to each."""
        if self.directions < 2 * _RELIABLE_DIRECTIONS:
            return self
        other = copy.copy(self)
        by_image = itertools.groupby(self._folds, key=operator.itemgetter(0))
        other._folds = [fold for _, folds in by_image for fold in list(folds)[::2]]
        return other

    def solve(self, *choices: Choice) -> None:
        """Solve each image from all views by each of the `choices`, side by side."""
        self._solve(self._all_views, choices)

    def prepare(self, *choices: Choice) -> None:
        """Solve all that it takes to score the `choices`."""
        self._solve(self._all_views + self._folds, choices)

    def changes(self, choice: Choice) -> list[Array]:
        """Return each image's solution from all views."""
        return self._solve(self._all_views, [choice])

    def misfits(self, choice: Choice) -> Array:
        """Return the size of the residual of each of those solutions."""
        solved = zip(self.levels, self.changes(choice), strict=True)
        return np.array([norm(level.data.residual(change)) for level, change in solved])

    def misfit(self, choice: Choice) -> float:
        """Return that of them all."""
        return norm(self.misfits(choice))

    def error(self, choice: Choice) -> float:
        """Return the relative error in predicting left-out views, or 0 if none can be spared."""
        missed, measured = self._left_out(choice).sum(axis=1)
        return math.sqrt(missed / (measured or 1))

    def errors(self, choice: Choice) -> Array:
        """Return the same for each slice of one stacked level."""
        missed, measured = self._left_out(choice)
        return np.asarray(np.sqrt(missed / np.where(measured > 0, measured, 1)))

    def _left_out(self, choice: Choice) -> Array:
        """Return each slice's sum of squares of the error on left-out views, and of their data."""
        level = self.levels[0]
        sums = np.zeros((2, len(level.start) if level.stacked else 1))
        guesses = self._solve(self._folds, [choice])
        for (image, views), guess in zip(self._folds, guesses, strict=True):
            checkpoint()
            data = self.levels[image].data
            parts = np.array([data.residual(guess), data.weights * (data.sums + data.explained)])
            sums += (
                np.square(parts * np.isin(data.rays.views, views)).reshape(*sums.shape, -1).sum(2)
            )
        return sums

    def noise(self) -> float:
        """Return the part of that error that noise alone would leave."""
        terms = [level.data for level in self.levels]
        size = math.hypot(*(norm(one.weights * (one.sums + one.explained)) for one in terms))
        return math.sqrt(sum(np.count_nonzero(one.weights) for one in terms)) / (size or 1)

    def wobble(self, choice: Choice) -> Array:
        """Return the root mean square of what leaving views out does to a pixel of one image."""
        change, *guesses = self._solve(self._all_views + self._folds, [choice])
        return np.asarray(np.sqrt(np.mean(np.square(guesses - change), axis=0)))

    def _solve(self, folds: Sequence[_Fold], choices: Sequence[Choice]) -> list[Array]:
        def solve(trial: tuple[_Fold, Choice]) -> None:
            (image, views), choice = trial
            if views:
                self._solved[trial] = settle(
                    self._without(image, views), choice, steps=_TRIAL_STEPS
                )
            else:
                self._solved[trial] = settle(self.levels[image], choice)

        trials = [(fold, one._replace(learned=False)) for fold in folds for one in choices]
        # A large image shares each step among the threads, and a user's function may not bear them.
        apart = self.levels[0].threads == 1 and all(one.penalty.built_in for one in choices)
        unsolved = [one for one in trials if one not in self._solved]
        in_parallel(solve, unsolved, self._threads if apart else 1)
        return [self._solved[trial] for trial in trials]


def without(level: Level, views: Sequence[int]) -> Level:
    """Return the problem with no trace of the `views`, not even in its first guess."""
    rest = level.data.without(np.array(views, int))
    flat = rest.stiffness(rest.rays.support.astype(np.float32))
    start = rest.backproject(rest.weights * rest.sums) / np.where(flat > 0, flat, np.inf)
    return level._replace(data=rest, start=start)


def fit_prior_scale(level: Level) -> float:
    """Return the factor on the prior that leaves the simplest change to explain the rest."""
    sums = level.data.weights * level.data.explained
    if (size := norm(sums)) == 0:
        return 1.0
    data = level.data.replace(blind=lambda residual: sums * (inner(sums, residual) / size**2))
    change = settle(level._replace(data=data), Choice(EDGES))
    factor = 1 - inner(sums, level.data.residual(change)) / size**2
    return factor if factor > _LEAST_SCALE else 1.0


def choose(judge: Judge, penalty: Penalty | None, upper: float) -> Choice:
    """Return the best choice with this `penalty`, or with either built-in one if there is none."""
    if any(level.grainy for level in judge.levels):  # which a coarse grid cannot show
        return Choice(penalty or SMOOTH, 0.25 if penalty is EDGES else 1.0, upper)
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


def bound_cost(judge: Judge, choice: Choice, upper: float) -> float:
    """Return the least factor by which the bound of a `choice`, below `upper`, raises a misfit."""
    if choice.upper >= upper:
        return 1.0
    bounded, free = (
        judge.misfits(Choice(choice.penalty, 1.0, top)) for top in (choice.upper, upper)
    )
    return float((bounded / np.where(free > 0, free, 1)).min())


class Verdict(NamedTuple):
    """What a sample of its slices has chosen for a stack."""

    choice: Choice
    bound_cost: float  # in the sample
    least_signal: float  # in a slice that the sample can speak for
    most_signal: float
    prior_weight: float = 1.0
    coupled: bool = False  # whether it acts across slices

    def covers(self, signal: float) -> bool:
        """Tell whether a slice with this `signal` should follow the choice."""
        return self.least_signal <= signal <= self.most_signal

    def for_slice(self, judge: Judge, upper: float) -> Choice:
        """Return the choice, less its bound if this slice is denser than the sample."""
        allowed = bound_cost(judge, self.choice, upper) <= _BOUND_COST * max(self.bound_cost, 1)
        return self.choice._replace(upper=min(self.choice.upper, upper) if allowed else upper)


def _smooth_or_edges(judge: Judge, upper: float) -> Choice:
    """Compare the penalties on left-out views, and by their misfit.

    Edges put kinks into the profiles that a smooth image cannot follow, so the misfit tells the
    two apart even where the views are too few for the left-out ones to do so. A small change from
    a prior barely shows in it.
    """
    levels, smooth, edges = judge.levels, Choice(SMOOTH, 1.0, upper), Choice(EDGES, 1.0, upper)
    judge.prepare(edges, smooth)
    misfits = judge.misfit(smooth) / (judge.misfit(edges) or 1)
    errors = (judge.error(smooth) or 1) / (judge.error(edges) or 1)
    few = judge.directions < _RELIABLE_DIRECTIONS and not any(one.prior.any() for one in levels)
    # Under heavy noise, edges fit more closely only by following it, and every error is large.
    noisy = judge.noise() > _HEAVY_NOISE
    if dimensions(levels[0].start) > 2:  # where smooth always fits more closely
        if errors < 1.02:
            return smooth
    elif few and misfits < _SAME_MISFIT:
        if errors < _BY_CHANCE:
            return smooth
    elif errors < 0.99 if noisy else misfits * errors <= 1:
        return smooth

    if bounded := one_material(judge, edges):
        return bounded
    # An edge in the wrong place misleads more than a blur. But an object with fewer pixels than
    # there are rays may be pinned down by all views, even though the loss of one undoes that.
    sparse = all(
        abs(change).sum() ** 2 <= np.count_nonzero(level.data.weights) * norm(change.ravel()) ** 2
        for level, change in zip(levels, judge.changes(edges), strict=True)
    )
    return edges if sparse or noisy or judge.error(edges) < _GUESSWORK else smooth


def at_plateau(judge: Judge, edges: Choice) -> Choice:
    """Return this choice of `edges`, with a bound at the plateau of its images."""
    solved = zip(judge.levels, judge.changes(edges), strict=True)
    images = [(change + one.prior).clip(0) * np.float64(one.data.unit) for one, change in solved]
    if not (values := np.concatenate(images, axis=None)).any():
        return edges
    masses = np.concatenate([image / image.size for image in images], axis=None)
    plateau = float(np.quantile(values, _PLATEAU, weights=masses, method="inverted_cdf"))
    return edges._replace(upper=min(_HEADROOM * plateau, edges.upper))


def one_material(judge: Judge, edges: Choice) -> Choice | None:
    """Return `edges` with a bound at their plateau, if there is none yet and the data allow."""
    if edges.upper < math.inf or (bounded := at_plateau(judge, edges)) == edges:
        return None
    return bounded if judge.misfit(bounded) <= _BOUND_COST * judge.misfit(edges) else None
