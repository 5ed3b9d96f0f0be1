"""Choosing the penalty, its strength and an upper bound from the data alone."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._arguments import Array
from ..model.data_term import DataTerm
from ..solvers.problem import inner, norm
from .descent import Choice, Penalty, settle
from .edges import Edges
from .pyramid import Level
from .slopes import TINY
from .smooth import Smooth

SMOOTH, EDGES = Smooth(), Edges()

FEWEST_DIRECTIONS = 4
"""With fewer, the views that remain say too little about one that is left out."""

_GROUPS = 8  # of directions, which are left out in turn
_SMALL = 30_000  # pixels times directions. Larger problems leave out only every other group.
_TRIAL_STEPS = 350
_STRONGER_GAIN = 0.93  # Left-out views favour too little smoothing, so a weaker has more to prove.
_MOST_STEPS = 3
_RELIABLE_VIEWS, _SAME_MISFIT, _PRIOR_HANDICAP = 6, 1.04, 1.1
_BY_CHANCE = 1.7  # how much better edges may predict a smooth object from fewer views than that
_GUESSWORK = 0.25  # an error on left-out views at which the data no longer place any edge
_PLATEAU, _HEADROOM = 0.7, 1.01  # the quantile of the mass that a bound is tried at, and its margin
_BOUND_COST = 1.05  # how much a true bound may raise the misfit


class Trial(NamedTuple):
    """How a choice did.

    Attributes
    ----------
    choice : Choice
    change : array
        Its solution from all views.
    misfit : float
        Of that solution, in standard deviations. A fit far closer than the noise earns no more.
    error : float or None
        The relative error in predicting left-out views.
    spread : array or None
        The root mean square of what leaving them out did to each pixel.
    """

    choice: Choice
    change: Array
    misfit: float
    error: float | None = None
    spread: Array | None = None


Judge = Callable[[Choice], Trial]


def directions_of(data: DataTerm, directions: Array) -> list[Array]:
    """Return the views of each of the `directions` that has data."""
    measured = np.unique(directions[data.rays.views[data.weights > 0]])
    return [np.flatnonzero(directions == one) for one in measured]


def judge(level: Level, directions: list[Array], choice: Choice) -> Trial:
    """Solve from all views, and then afresh without each group of `directions`, to predict it."""
    data, change = level.data, settle(level, choice)
    misfit = math.hypot(
        math.sqrt(2 * data.value(change) / (np.count_nonzero(data.weights) or 1)), 0.5
    )
    if len(directions) < FEWEST_DIRECTIONS:
        return Trial(choice, change, misfit)
    groups, stride = (
        min(len(directions), _GROUPS),
        1 + (data.rays.support.sum() * len(directions) >= _SMALL),
    )
    missed, measured, shifts = [], [], []
    for group in range(0, groups, stride):
        views = np.concatenate(directions[group::groups])
        guess, rows = (
            settle(_without(level, views), choice, steps=_TRIAL_STEPS),
            np.isin(data.rays.views, views),
        )
        missed.append(data.residual(guess)[rows])
        measured.append((data.weights * (data.sums + data.explained))[rows])
        shifts.append(guess - change)
    error = norm(np.concatenate(missed)) / (norm(np.concatenate(measured)) or 1)
    return Trial(choice, change, misfit, error, np.sqrt(np.mean(np.square(shifts), axis=0)))


def _without(level: Level, views: Array) -> Level:
    """Return the problem with no trace of the `views`, not even in its first guess."""
    rest = level.data.without(views)
    flat = rest.stiffness(rest.rays.support.astype(np.float32))
    start = rest.backproject(rest.weights * rest.sums) / np.where(flat > TINY, flat, np.inf)
    return level._replace(data=rest, start=start)


def fit_prior_scale(level: Level) -> float:
    """Return the factor on the prior that leaves the simplest change to explain the rest."""
    sums = level.data.weights * level.data.explained
    if (size := norm(sums)) == 0:
        return 1.0
    change = settle(level._replace(data=level.data.replace(blind=sums / size)), Choice(EDGES))
    return max(1 - inner(sums, level.data.residual(change)) / size**2, 0)


def choose(
    level: Level, directions: int, trial: Judge, penalty: Penalty | None, upper: float
) -> Trial:
    """Return the best `trial` of this `penalty`, or of both built-in ones if there is none."""
    if penalty is None:
        best = _smooth_or_edges(level, directions, trial, upper)
    else:
        best = trial(Choice(penalty, upper=upper))
    return _tune_strength(trial, best) if best.error else best


def _smooth_or_edges(level: Level, directions: int, trial: Judge, upper: float) -> Trial:
    """Compare the penalties on left-out views, and by their misfit.

    Edges put kinks into the profiles that a smooth image cannot follow, so the misfit tells the
    two apart even where the views are too few for the left-out ones to do so.
    """
    smooth, edges = trial(Choice(SMOOTH, upper=upper)), trial(Choice(EDGES, upper=upper))
    misfits = smooth.misfit / edges.misfit
    errors = smooth.error / edges.error if smooth.error and edges.error else 1.0
    if level.prior.any():  # a small change barely shows in either score, and edges keep it in place
        is_smooth = _PRIOR_HANDICAP * misfits * errors <= 1
    elif directions < _RELIABLE_VIEWS and misfits < _SAME_MISFIT:
        is_smooth = errors < _BY_CHANCE
    else:
        is_smooth = misfits * errors <= 1
    if is_smooth:
        return smooth
    if edges.error and upper == math.inf:
        edges = _try_bound(level, trial, edges)
    # An edge in the wrong place misleads more than a blur.
    return smooth if errors < 1 and _is_guesswork(level, edges) else edges


def _is_guesswork(level: Level, edges: Trial) -> bool:
    """Tell whether the views are too few to place edges.

    A bound, or an object with fewer pixels than there are rays, may be pinned down by all views
    even though the loss of one undoes that.
    """
    if edges.choice.upper < math.inf or (edges.error or 0) < _GUESSWORK:
        return False
    area = (abs(edges.change).sum() / (norm(edges.change.ravel()) or 1)) ** 2
    return bool(area > np.count_nonzero(level.data.weights))


def _try_bound(level: Level, trial: Judge, best: Trial) -> Trial:
    """Bound the image at its plateau, if the data allow that and left-out views gain by it."""
    values = (best.change + level.prior).ravel().clip(0).astype(np.float64)
    if not values.any():
        return best
    plateau = float(np.quantile(values, _PLATEAU, weights=values, method="inverted_cdf"))
    bounded = trial(best.choice._replace(upper=_HEADROOM * plateau))
    return (
        bounded
        if bounded.misfit <= _BOUND_COST * best.misfit and _beats(bounded, best, 1)
        else best
    )


def _tune_strength(trial: Judge, first: Trial) -> Trial:
    """Move away from the strength that the noise suggests, for as long as that clearly pays."""
    best, penalty = first, first.choice.penalty
    step = penalty.strength_step
    for factor, gain in ((step, _STRONGER_GAIN), (1 / step, penalty.weaker_gain)):
        for _ in range(_MOST_STEPS):
            other = trial(best.choice._replace(strength=best.choice.strength * factor))
            if not _beats(other, best, gain):
                break
            best = other
        if best is not first:
            break
    return best


def _beats(trial: Trial, other: Trial, gain: float) -> bool:
    return trial.error is not None and other.error is not None and trial.error < gain * other.error
