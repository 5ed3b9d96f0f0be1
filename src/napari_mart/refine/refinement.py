"""A whole refinement as one solver: the choice, the coarse grids, and rounds on the user's grid."""

import functools
import operator
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np

from .._arguments import Array
from .._errors import warn
from .._threads import in_parallel
from ..model.disagreement import PATIENCE, rough_image
from ..model.entropy import EntropyFit
from ..solvers._entropy_kernels import divergence
from ..solvers.base import DualSolver
from ..solvers.driver import Progress, Solver
from ..solvers.problem import norm
from .choose import (
    EDGES,
    FEWEST_DIRECTIONS,
    SMOOTH,
    USUAL_TRIALS,
    Judge,
    Verdict,
    choose,
    fit_prior_scale,
)
from .denoiser import Denoiser
from .descent import Choice, Descent, Penalty, settle
from .learned import TRAINED_DIRECTIONS, Learned, Stage
from .outline import outlined
from .pyramid import Level, enlarged, finest_level, pyramid, with_prior_times
from .trust import Trust
from .weight import Jury, announce_weight, used, with_weight

CHOOSING = "choosing the refinement"

_PENALTIES = {"smooth": SMOOTH, "edges": EDGES}


class Request(NamedTuple):
    """What is asked of a refinement."""

    refine: Any
    strength: Any
    learnable: bool  # whether the network is to make the picture, unless a prior counts
    outlining: bool  # whether the object's outline may then be taken for its support
    prior_scale: float | None  # if it was given
    verdict: Verdict | None  # of the stack, if the image belongs to one
    workers: int
    unaided: Callable[[], Array]  # finds the flat start that there would be without the prior


def penalty_for(refine: Any) -> Penalty | None:
    """Return the penalty that ``refine=`` stands for, or None if that is yet to be chosen."""
    return Denoiser(refine) if callable(refine) else _PENALTIES.get(refine)


def decide(judge: Judge, learnable: bool, refine: Any, strength: Any, upper: float) -> Choice:
    """Return what the keywords of `reconstruct` come to, for the images of the `judge`."""
    penalty, given = penalty_for(refine), isinstance(strength, float)
    learnable &= refine == "learned" or judge.directions >= TRAINED_DIRECTIONS
    if learnable and not any(one.prior.any() for one in judge.levels):
        return Choice(EDGES, strength if given else 1.0, upper, learned=True)
    if refine == "learned":
        warn(
            "refine='learned' cannot take a prior into account, so 'edges' was used. Leave the "
            "prior out, or let refine='auto' choose.",
            cause="learned with a prior",
        )
        penalty = EDGES
    return Choice(penalty, strength, upper) if penalty and given else choose(judge, penalty, upper)


def fingerprint(settings: dict[str, Any]) -> tuple[int, float]:
    """Return the penalty and the strength in a result's `settings`, as numbers."""
    names = [*_PENALTIES, settings.get("refine")]  # all others count as the last
    return names.index(names[-1]), settings.get("strength", 0)


class Ladder:
    """The way up some `levels`, or straight to the last from an `earlier` image in user's units."""

    def __init__(self, levels: list[Level], earlier: Array | None = None) -> None:
        self.levels = levels  # those that are left
        self._guess: Array | None = None  # at the change, on the first of them
        self._stage: Stage | None = None  # likewise, of a learned picture
        if earlier is not None:
            finest, data = levels[-1], levels[-1].data
            image = earlier.reshape(finest.prior.shape) / data.unit
            change = (image * data.rays.support - finest.prior).astype(np.float32)
            usual = data.value(finest.start) + np.count_nonzero(data.weights)
            if data.value(change) <= 3 * usual:  # or other data would leave its contours
                self.levels, self._guess = [finest._replace(resumed=True)], change

    def climb(self, judge: Judge, choice: Choice) -> Descent:
        """Settle the coarser levels, of which the `judge` has the first, and start on the last."""
        levels = self.levels
        if choice.learned:
            return self._learn(judge, choice._replace(learned=False))
        while len(levels) > 1:
            guess = self._guess
            change = judge.changes(choice)[0] if guess is None else settle(levels[0], choice, guess)
            self._guess = enlarged(change, levels.pop(0), levels[0])
        guess, self._guess = self._guess, None
        return Descent(levels[0], choice, guess)

    def _learn(self, judge: Judge, edges: Choice) -> Descent:
        self._stage = self._stage or Stage.first(judge, edges)
        while len(self.levels) > 1:
            if self._stage.share < 1:
                self._stage = self._stage.advanced()
            else:
                self._stage, self.levels[:] = self._stage.finer(self.levels[1]), self.levels[1:]
        learned, self._stage = Learned(self._stage), None
        return Descent(self.levels[0], Choice(learned, upper=edges.upper), learned.first)

    @property
    def share(self) -> float:
        """How much of the first level that is left is done, if that can be told."""
        return stage.share if (stage := self._stage) else 0.0


class Refinement(Solver):
    """Refines what the solver `start` has made of a `fit`.

    It goes on from an `earlier` flat ``"image"``, if that has the same ``"fingerprint"``. Until it
    has advanced, its solution is that of `start`. Its first iteration includes the choice and the
    coarse grids. If that is stopped, the candidates and grids that were finished are kept.
    """

    records = ("residual", "entropy", "objective")
    residual_name = "the image's last change"
    validation_error: float | None = None
    _trust: Trust | None = None
    _jury: Jury | None = None
    _judge: Judge | None = None  # that of the prior's weight, once that is settled
    choice: Choice | None = None
    _ladder: Ladder | None = None
    _descent: Descent | None = None

    def __init__(self, fit: EntropyFit, start: DualSolver, request: Request, earlier: Any) -> None:
        self.data, self._fit, self._start, self._earlier = fit.data, fit, start, earlier
        self.upper = fit.problem.upper * fit.data.unit  # the user's
        self._request, self._penalty = request, penalty_for(request.refine)
        self._settings = {"refine": request.refine, "strength": request.strength}
        self._settings |= {"prior_floor": None, "outline": None}
        self._levels: list[Level] = []  # those that are left
        self._work: list[int] = []  # of the choice, and of each level

    @property
    def x(self) -> Array:
        """The flat image, in the data term's unit."""
        return self._start.x if self._descent is None else self._descent.image(self._start.x.dtype)

    @property
    def spread(self) -> Array | None:
        """The error that each pixel is expected to have, in the user's units, if that is known."""
        if self._descent is None or (spread := self._spread()) is None:
            return None
        unit = self._descent.penalty.level.data.unit
        return np.asarray(spread.astype(self._start.x.dtype) * unit)

    def _spread(self) -> Array | None:
        return cast(Trust, self._trust).spread(cast(Descent, self._descent))

    def advance(self) -> Progress:
        self._descent = self._descent or self._begin()
        self._descent.advance()
        self.may_stop, self.would_go_on = self._descent.may_stop, self._descent.would_go_on
        return self.measure()

    def measure(self) -> Progress:
        problem, descent = self._fit.problem, cast(Descent, self._descent)
        parts = [lambda: -divergence(self.x, problem.prior) * problem.unit, descent.objective]
        values = in_parallel(operator.call, parts, descent.penalty.level.threads)
        return Progress(descent.measure().residual, *values)

    def standing(self, rounds: float) -> tuple[float, str]:
        """Return the share that is done, given that of the last `rounds`, and what is under way."""
        work, left, jury = self._work, len(self._levels), self._jury
        if jury is None:
            return 0.0, "starting"
        if (ladder := self._ladder) is None:
            return jury.share * work[0] / sum(work), CHOOSING
        here = max(rounds, descent.penalty.share) if (descent := self._descent) else ladder.share
        done = sum(work[: -max(left, 1)]) + here * work[-max(left, 1)]
        return done / sum(work), f"refining on grid {len(work) - max(left, 1)} of {len(work) - 1}"

    def solution(self) -> tuple[Array, None]:
        return self.x * self.data.unit, None

    def settings(self) -> dict[str, Any]:
        return self._start.settings() | self._settings

    def check(self) -> None:
        """Warn if the penalty has pulled the image far further from the data than its start was."""
        before, after = (norm(self.data.residual(x)) for x in (self._start.x, self.x))
        if after > 3 * before + 0.1 * (size := norm(self.data.weights * self.data.sums)) and size:
            message = f"The refined image misses the data by {after / size:.0%}."
            warn(f"{message} Lower the strength, or check any denoiser.", cause="strength")
        if self._descent is not None:
            self._descent.penalty.check()

    def levels(self) -> list[Level]:
        """Build the problem on each grid, coarsest first."""
        fit, image = self._fit, self.x.reshape(self.data.geometry.shape)
        prior = (
            None if fit.prior is None else fit.prior * np.float64(fit.prior_scale / fit.data.unit)
        )
        levels = pyramid(finest_level(fit.measured, prior, image, self._request.workers))
        factor = 1.0 if self._request.prior_scale else fit_prior_scale(levels[0])
        self._settings["prior_scale"] = fit.prior_scale * factor
        return levels if prior is None else [with_prior_times(level, factor) for level in levels]

    @property
    def validates(self) -> bool:
        """Whether views are to be left out."""
        return not isinstance(self._request.strength, float)

    def take(self, choice: Choice) -> None:
        """Go on with this `choice`."""
        self.choice = choice
        self._settings |= {"refine": choice.name, "strength": choice.strength}
        if choice.upper < self.upper:
            self._settings["upper"] = choice.upper

    def earlier_image(self) -> Array | None:
        """Return the image to go on from, if there is one that was made by the same choice."""
        same = tuple(self._earlier.get("fingerprint", ())) == fingerprint(self._settings)
        return self._earlier["image"] if same and self._settings["refine"] != "learned" else None

    def _begin(self) -> Descent:
        judge = self._weighed()
        self.take(choice := self.choice or self._choose(judge))
        self._trust = self._trust or Trust(judge, choice, self.upper, self.validates)
        self.validation_error = self._trust.validation_errors[0]
        self._ladder = self._ladder or Ladder(self._levels, self.earlier_image())
        descent = self._ladder.climb(judge, choice)
        self.data = descent.penalty.level.data.replace(explained=0.0)
        return descent

    def _weighed(self) -> Judge:
        self.inner_iterations = self._start.inner_iterations
        if self._jury is None:
            self._levels = self.levels()
            sizes = [level.start.size for level in used(self._levels, self._penalty)]
            learns = self._request.learnable and not self._levels[0].prior.any()
            self._work = [(1 if learns else USUAL_TRIALS) * sizes[0], *sizes]
            self._jury = Jury([self._levels], self._penalty, self._request.workers)
        self._judge = self._judge or self._weigh(self._jury)
        return self._judge

    def _weigh(self, jury: Jury) -> Judge:
        """Give the prior the weight that it deserves, and return the judge of what is left."""
        verdict, upper = self._request.verdict, self.upper
        weight = verdict.prior_weight if verdict else jury.weigh(upper)
        if self._fit.prior is not None:
            self._settings["prior_weight"] = weight
            if weight < 1:
                announce_weight(weight, jury.judge(weight).directions)
        data, unaided = self._fit.measured, self._request.unaided
        alone = self._fit.prior is None or weight == 0
        if alone and self._request.outlining and (within := outlined(data)):
            data, unaided = within, functools.partial(rough_image, within, PATIENCE)
            self._settings["outline"] = "ellipse"
        elif weight > 0:
            self._levels = [with_weight(one, weight) for one in used(self._levels, self._penalty)]
            return jury.judge(weight)
        workers = self._request.workers
        image = unaided().reshape(data.geometry.shape)  # so that no trace is left
        self._levels = used(pyramid(finest_level(data, None, image, workers)), self._penalty)
        return Judge(self._levels[:1], data.geometry.directions(), workers)

    def _choose(self, judge: Judge) -> Choice:
        upper, request = self.upper, self._request
        if request.verdict and self.validates:
            choice = request.verdict.for_slice(judge, upper)
        else:
            choice = decide(judge, request.learnable, request.refine, request.strength, upper)
        if request.refine == "auto" and not choice.learned and judge.directions < FEWEST_DIRECTIONS:
            warn(
                f"There are too few views to validate refine='auto': it needs {FEWEST_DIRECTIONS} "
                f"directions and has {judge.directions}, since opposite views count as one. "
                f"It took {choice.penalty.name!r}, which fits the data better. If you know the "
                "kind of object, set refine to 'smooth' or 'edges'.",
                cause="too few views",
            )
        return choice
