"""What a penalty provides, and the solver that takes its steps in rounds."""

import copy
import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .._arguments import Array
from ..solvers.driver import Progress, Run, Solver, Stopping, checkpoint
from ..solvers.problem import norm
from .pyramid import Level

TOL = 2e-3
"""By default a run ends once a round changes the image by less than this share."""

_ADAPTIVE_STEPS = {True: 750, False: 300}  # from a first guess, and from a solution


class Penalty(ABC):
    """A cost on the change from the prior, with the method that minimises it and the data term.

    Each descent works on a copy of its own, which it calls `start` on.
    """

    name: Any
    """What `reconstruct` takes as ``refine=``."""
    strength_step: ClassVar[float]
    """The factor between strengths that are worth telling apart."""
    weaker_gain: ClassVar[float]
    """What a weaker one must bring the error on left-out views down to."""
    even_rounds: ClassVar[int] = 0
    """How many rounds pass before a first guess is good enough to adapt to."""
    steps_per_round: ClassVar[int] = 25
    scales: ClassVar[bool] = True
    """Whether a strength means the same on a coarser grid."""

    change: Array

    @abstractmethod
    def start(
        self, level: Level, strength: float, limits: tuple[Array, Array], change: Array, cold: bool
    ) -> None:
        """Set up the method at `change`, which is `cold` if it is only a first guess."""

    @abstractmethod
    def value(self, change: Array) -> float:
        """Return the cost of `change`, as the penalty is adapted now, to add to the data term's."""

    @abstractmethod
    def adapt(self) -> None:
        """Fit the penalty to the present change."""

    @abstractmethod
    def step(self) -> None:
        """Improve the change, within its limits."""


class Choice(NamedTuple):
    """A refinement. `upper` is in the data term's unit."""

    penalty: Penalty
    strength: float = 1.0
    upper: float = math.inf


class Descent(Solver):
    """Minimises the data term plus a penalty, from the level's first guess or a better `start`.

    An iteration is a round of steps, and its residual is the share by which it changed the image.
    """

    records = ("residual", "objective")

    def __init__(self, level: Level, choice: Choice, start: Array | None = None) -> None:
        self.level, self.penalty, self._cold = level, copy.copy(choice.penalty), start is None
        high = np.float32(min(choice.upper, 1e15)) * level.data.rays.support
        limits = -level.prior, high - level.prior
        self.change = np.clip(level.start if start is None else start, *limits)
        strength = min(choice.strength, 1e12)  # which flattens any image, and float32 can hold
        self.penalty.start(level, strength, limits, self.change, self._cold)
        self._steps = -self.penalty.even_rounds * self.penalty.steps_per_round * self._cold
        self._before, self._moved = self.change, math.inf

    def advance(self) -> Progress:
        penalty, level = self.penalty, self.level
        while True:  # counted so that a round that was stopped goes on where it was
            checkpoint()
            # In the end the penalty is held, since a few pixels may otherwise flip for ever.
            if (
                self._steps % penalty.steps_per_round
                == 0
                <= self._steps
                < _ADAPTIVE_STEPS[self._cold]
            ):
                penalty.adapt()
            penalty.step()
            self._steps += 1
            if self._steps % penalty.steps_per_round == 0:
                break
        self._before, self.change = self.change, penalty.change
        self.may_stop = self._steps > (
            100 if self._cold else 25
        )  # once adapting has had its effect
        size = max(norm((self.change + level.prior).ravel()), level.brightness)
        self._moved = norm((self.change - self._before).ravel()) / size
        return self.measure()

    def measure(self) -> Progress:
        objective = self.level.data.value(self.change) + self.penalty.value(self.change)
        return Progress(self._moved, 0.0, objective)

    def rewind(self) -> None:
        self.change = self._before

    def solution(self) -> tuple[Array, None]:
        return self.change, None

    def settings(self) -> dict[str, Any]:
        return {}


def settle(level: Level, choice: Choice, start: Array | None = None, steps: int = 1000) -> Array:
    """Return the change at which the image stands still, or has come to after so many `steps`."""
    stopping = Stopping(TOL, steps // choice.penalty.steps_per_round, "current")
    return np.asarray(Run(Descent(level, choice, start), stopping, advice=None).finish().x)
