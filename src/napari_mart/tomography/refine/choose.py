"""Choosing the penalty, its strength and an upper bound from the data alone."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from ..._arguments import Array
from ...solvers.problem import inner, norm
from .descent import Descent
from .edges import Edges
from .level import Level, Work
from .smooth import Smooth

FEWEST_VIEWS = 4
"""With fewer, the views that remain say too little about one that is left out."""

_PENALTIES: dict[str, type[Descent]] = {"smooth": Smooth, "edges": Edges}
_GROUPS = 8  # of views, which are left out in turn
_SMALL = 30_000  # pixels times views. Larger problems leave out only every other group.
_TRIAL_ROUNDS = 14
# Left-out views favour too little smoothing, so a weaker penalty has more to prove.
_STRONGER_GAIN, _WEAKER_GAIN = 0.93, {"smooth": 0.9, "edges": 0.75}
_MOST_STEPS = 3
_RELIABLE_VIEWS, _SAME_MISFIT, _PRIOR_HANDICAP = 6, 1.04, 1.1
_BY_CHANCE = 1.7  # how much better edges may predict a smooth object from fewer views than that
_GUESSWORK = 0.25  # an error on left-out views at which the data no longer place any edge
_PLATEAU, _HEADROOM = 0.7, 1.01  # the quantile of the mass that a bound is tried at, and its margin
_BOUND_COST = 1.05  # how much a true bound may raise the misfit


class Choice(NamedTuple):
    """A refinement. `upper` is in the levels' units."""

    refine: str
    strength: float = 1.0
    upper: float = math.inf

    def descent(self, level: Level, start: Array | None = None) -> Descent:
        """Start this refinement on `level`."""
        return _PENALTIES[self.refine](level, self.strength, self.upper, start)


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


def can_validate(level: Level) -> bool:
    """Tell whether there are views to spare."""
    return len(_views(level)) >= FEWEST_VIEWS


def choose(level: Level, refine: str, upper: float) -> Work[Trial]:
    """Return the best trial of this penalty, or of both if `refine` is "auto"."""
    if refine != "auto":
        best = yield from _try(level, Choice(refine, upper=upper))
    else:
        best = yield from _smooth_or_edges(level, upper)
    return (yield from _tune_strength(level, best)) if best.error else best


def fit_prior_scale(level: Level) -> Work[float]:
    """Return the factor on the prior that leaves the simplest change to explain the rest."""
    size = norm(level.prior_sums)
    if size == 0:
        return 1.0
    blind = dataclasses.replace(level, blind=level.prior_sums / size)
    change = yield from Choice("edges").descent(blind).settle()
    return max(1 - inner(level.prior_sums, level.residual(change)) / size**2, 0)


def _solve(level: Level, choice: Choice) -> Work[Trial]:
    change = yield from choice.descent(level).settle()
    return Trial(choice, change, math.hypot(level.misfit(change), 0.5))


def _validate(level: Level, trial: Trial) -> Work[Trial]:
    """Solve afresh without each group of views in turn, and predict that group."""
    if not can_validate(level):
        return trial
    views = _views(level)
    groups = min(len(views), _GROUPS)
    missed, measured, shifts = [], [], []
    for group in range(0, groups, 1 if level.free.sum() * len(views) < _SMALL else 2):
        rows = np.isin(level.views, views[group::groups])
        change = yield from trial.choice.descent(level.without(rows)).settle(_TRIAL_ROUNDS)
        missed.append(level.residual(change)[rows])
        measured.append(level.sums[rows])
        shifts.append(change - trial.change)
    error = norm(np.concatenate(missed)) / (norm(np.concatenate(measured)) or 1)
    return trial._replace(error=error, spread=np.sqrt(np.mean(np.square(shifts), axis=0)))


def _try(level: Level, choice: Choice) -> Work[Trial]:
    return (yield from _validate(level, (yield from _solve(level, choice))))


def _smooth_or_edges(level: Level, upper: float) -> Work[Trial]:
    """Compare the penalties on left-out views, and by their misfit.

    Edges put kinks into the profiles that a smooth image cannot follow, so the misfit tells the
    two apart even where the views are too few for the left-out ones to do so.
    """
    smooth = yield from _try(level, Choice("smooth", upper=upper))
    edges = yield from _try(level, Choice("edges", upper=upper))
    misfits = smooth.misfit / edges.misfit
    errors = smooth.error / edges.error if smooth.error and edges.error else 1.0
    if level.has_prior:  # a small change barely shows in either score, and edges keep it in place
        is_smooth = _PRIOR_HANDICAP * misfits * errors <= 1
    elif len(_views(level)) < _RELIABLE_VIEWS and misfits < _SAME_MISFIT:
        is_smooth = errors < _BY_CHANCE
    else:
        is_smooth = misfits * errors <= 1
    if is_smooth:
        return smooth
    if edges.error and upper == math.inf:
        edges = yield from _try_bound(level, edges)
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
    return bool(area > np.count_nonzero(level.weights))


def _try_bound(level: Level, best: Trial) -> Work[Trial]:
    """Bound the image at its plateau, if the data allow that and left-out views gain by it."""
    values = (best.change + level.prior)[level.free].clip(0).astype(np.float64)
    if not values.any():
        return best
    plateau = float(np.quantile(values, _PLATEAU, weights=values, method="inverted_cdf"))
    trial = yield from _solve(level, best.choice._replace(upper=_HEADROOM * plateau))
    if trial.misfit > _BOUND_COST * best.misfit:
        return best
    trial = yield from _validate(level, trial)
    return trial if _beats(trial, best, 1) else best


def _tune_strength(level: Level, first: Trial) -> Work[Trial]:
    """Move away from the strength that the noise suggests, for as long as that clearly pays."""
    best, name = first, first.choice.refine
    step = _PENALTIES[name].strength_step
    for factor, gain in ((step, _STRONGER_GAIN), (1 / step, _WEAKER_GAIN[name])):
        for _ in range(_MOST_STEPS):
            choice = best.choice._replace(strength=best.choice.strength * factor)
            trial = yield from _try(level, choice)
            if not _beats(trial, best, gain):
                break
            best = trial
        if best is not first:
            break
    return best


def _beats(trial: Trial, other: Trial, gain: float) -> bool:
    return trial.error is not None and other.error is not None and trial.error < gain * other.error


def _views(level: Level) -> Array:
    return np.unique(level.views[level.weights > 0])
