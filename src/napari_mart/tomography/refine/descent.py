"""What both penalties share: rounds of steps, with the weights re-estimated between them."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from ..._arguments import Array
from ...solvers.problem import norm
from .contours import even_weights
from .level import Level, Work

TOL = 2e-3
"""By default a run ends once a round changes the image by less than this share."""

_STEPS_PER_ROUND = 25
_ADAPTIVE_ROUNDS = {True: 30, False: 12}  # from a first guess, and from a coarser solution


class Descent(ABC):
    """Minimises half the squared residual plus a penalty, within the level's limits.

    Parameters
    ----------
    level : Level
    strength : float
        Multiplies the penalty.
    upper : float
        The highest value of the image, or infinity.
    start : array, optional
        A coarser solution. Without one the run starts from the level's first guess, and ignores
        that guess's contours, which are mostly streaks.
    """

    even_rounds: ClassVar[int]
    """How many rounds pass before the contours of a first guess can be trusted."""
    strength_step: ClassVar[float]
    """The factor between strengths that are worth telling apart."""

    def __init__(
        self, level: Level, strength: float, upper: float, start: Array | None = None
    ) -> None:
        self.level, self.weights = level, even_weights(level.cells)
        self.low, self.high = level.limits(upper)
        self.change: Array = np.clip(level.start if start is None else start, self.low, self.high)
        self._cold = start is None
        self._round = -self.even_rounds if self._cold else 0
        self.prepare(min(strength, 1e12))  # which flattens any image, and float32 can hold

    @abstractmethod
    def prepare(self, strength: float) -> None:
        """Set up the method's own state."""

    @abstractmethod
    def reweight(self) -> None:
        """Fit the weights to the contours of the present change."""

    @abstractmethod
    def steps(self, count: int) -> Work[None]:
        """Improve the change, with the weights held."""

    @property
    def adapted(self) -> bool:
        """Whether the weights have had time to act, so that a small change means the end."""
        return self._round > (4 if self._cold else 1)

    def advance(self) -> Work[float]:
        """Take one round, and return by what share it changed the image."""
        # In the end the weights are held, since a few pixels may otherwise flip for ever.
        if 0 <= self._round < _ADAPTIVE_ROUNDS[self._cold]:
            self.reweight()
            yield
        before = self.change
        yield from self.steps(_STEPS_PER_ROUND)
        self._round += 1
        size = norm((self.change + self.level.prior).ravel())
        return norm((self.change - before).ravel()) / max(size, 1.0)

    def settle(self, most_rounds: int = 40) -> Work[Array]:
        """Take rounds until the image stands still, and return the change."""
        for _ in range(most_rounds):
            if (yield from self.advance()) < TOL and self.adapted:
                break
        return self.change
