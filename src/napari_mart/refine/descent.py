"""What a penalty provides, and the solver that takes its steps in rounds."""

import copy
import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from .._arguments import Array
from ..solvers.driver import Progress, Run, Solver, Stopping, checkpoint
from ..solvers.problem import norm
from .pyramid import Level

# From a first guess, and from a solution: how long the penalty adapts, and must have done so.
_ADAPTIVE_STEPS, _FEWEST_STEPS = {True: 750, False: 300}, {True: 100, False: 25}
_COUPLED = 0.65  # of a strength, across slices, where there are more neighbours to lean on


class Penalty(ABC):
    """A cost on the change from the prior, with the method that minimises it and the data term."""

    name: Any  # what `reconstruct` takes as refine=
    strength_step: ClassVar[float]  # the factor between strengths that are worth telling apart
    weaker_gain: ClassVar[float] = 0.75  # left-out views favour too little smoothing
    even_rounds: ClassVar[int] = 0  # how many pass before a first guess is fit to adapt to
    tol: ClassVar[float] = 3e-3  # by default a run ends once a round changes the image by less
    rough_tol: ClassVar[float] = 2e-3  # at which a trial, or a coarser grid, has no more to give
    run_up: ClassVar[int] = 0  # steps on a new grid before a small change means anything
    steps_per_round: ClassVar[int] = 25
    built_in: ClassVar[bool] = True  # so that a strength means the same on a coarser grid

    level: Level
    cold: bool  # whether it started from a first guess
    limits: tuple[Array, Array]
    change: Array
    spread: Array | None = None  # the error that it expects of each pixel, if it can tell

    def started(self, level: Level, strength: float, upper: float, start: Array | None) -> Self:
        """Return a copy that is at work on `level`, from its first guess or a better `start`."""
        own = copy.copy(self)
        high = np.float32(min(upper / level.data.unit, 1e15)) * level.data.rays.support
        own.level, own.cold, own.limits = level, start is None, (-level.prior, high - level.prior)
        own.change = np.clip(level.start if start is None else start, *own.limits, order="C")
        strength *= _COUPLED if level.stacked else 1
        own.prepare(min(strength, 1e12))  # which flattens any image, and float32 can hold
        return own

    @abstractmethod
    def prepare(self, strength: float) -> None:
        """Set up the method's own state."""

    @abstractmethod
    def value(self, change: Array) -> float:
        """Return the cost of `change`, as the penalty is adapted now, to add to the data term's."""

    @abstractmethod
    def adapt(self) -> None:
        """Fit the penalty to the present change."""

    @abstractmethod
    def step(self, most: int) -> int:
        """Improve the change within its limits, by at `most` so many steps. Return how many."""

    @property
    def share(self) -> float:
        """How much of its work is done, if it can tell."""
        return 0.0

    def check(self) -> None:  # noqa: B027
        """Warn of what looks wrong at the end."""


class Choice(NamedTuple):
    """A refinement. `upper` is in the user's units."""

    penalty: Penalty
    strength: float = 1.0
    upper: float = math.inf
    learned: bool = False  # whether the penalty only drafts the picture, for the network

    @property
    def name(self) -> Any:
        """What `reconstruct` takes as refine=."""
        return "learned" if self.learned else self.penalty.name

    @property
    def keywords(self) -> dict[str, Any]:
        """What asks `reconstruct` for the same."""
        upper = self.upper if self.upper < math.inf else None
        return {"refine": self.name, "strength": self.strength, "upper": upper}


class Descent(Solver):
    """Minimises the data term plus a penalty.

    An iteration is a round of steps, and its residual is the share by which it changed the image.
    """

    def __init__(self, level: Level, choice: Choice, start: Array | None = None) -> None:
        self.penalty = penalty = choice.penalty.started(level, choice.strength, choice.upper, start)
        self.change, self._moved = penalty.change.copy(), math.inf
        self._upper = choice.upper / level.data.unit
        self._steps = -penalty.even_rounds * penalty.steps_per_round * penalty.cold

    def advance(self) -> Progress:
        penalty, level, period = self.penalty, self.penalty.level, self.penalty.steps_per_round
        end = self._steps - self._steps % period + period  # a round that was stopped goes on
        while self._steps < end:
            checkpoint()
            # In the end the penalty is held, since a few pixels may otherwise flip for ever.
            if self._steps % period == 0 <= self._steps < _ADAPTIVE_STEPS[penalty.cold]:
                penalty.adapt()
            self._steps += penalty.step(end - self._steps)
        self.may_stop = self._steps > _FEWEST_STEPS[penalty.cold]
        self.would_go_on = self._steps <= penalty.run_up and not (penalty.cold or level.resumed)
        size = max(norm((penalty.change + level.prior).ravel()), level.brightness)
        self._moved = norm((penalty.change - self.change).ravel()) / size
        self.change = penalty.change.copy()
        return self.measure()

    def measure(self) -> Progress:
        return Progress(self._moved, 0.0)

    def objective(self) -> float:
        """Return what is being minimised."""
        return self.penalty.level.data.value(self.change) + self.penalty.value(self.change)

    def solution(self) -> tuple[Array, None]:
        return self.change, None

    def image(self, dtype: Any) -> Array:
        """Return the flat image, within its limits in spite of rounding."""
        image = (self.change + self.penalty.level.prior).astype(dtype).ravel()
        return np.asarray(np.clip(image, 0, self._upper))


def settle(level: Level, choice: Choice, start: Array | None = None, steps: int = 1000) -> Array:
    """Return the change at which the image stands still, or has come to after so many `steps`."""
    stopping = Stopping(
        choice.penalty.rough_tol, steps // choice.penalty.steps_per_round, "current"
    )
    return np.asarray(Run(Descent(level, choice, start), stopping, advice=None).finish().x)
