"""The one loop that runs every solver. It owns stopping, the history and the result."""

import contextlib
import contextvars
import dataclasses
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .._arguments import Array, integer, number
from .._errors import ConvergenceWarning, InputError, warn
from .result import Result

_FIRST_STALL_CHECK = 64
_STALLED = 0.25
"""A run has stalled if doubling its iterations leaves more than this share of the residual."""

STOP: contextvars.ContextVar[Callable[[], bool]] = contextvars.ContextVar("stop", default=bool)
"""Tells whether this thread's work should stop at its next `checkpoint`."""


class Stopped(BaseException):
    """The work was asked to stop. The call that raised this can be repeated, to go on."""


@contextlib.contextmanager
def stopping_when(stop: Callable[[], bool]) -> Iterator[None]:
    """Let the checkpoints in this block, and in the threads that help it, ask `stop`."""
    token = STOP.set(stop)
    try:
        yield
    finally:
        STOP.reset(token)


def checkpoint() -> None:
    """Raise `Stopped` if asked to. Long work calls this wherever its state is consistent."""
    if STOP.get()():
        raise Stopped


class Progress(NamedTuple):
    """Where a solver stands."""

    residual: float
    entropy: float
    objective: float = 0.0


class DeadEnd(Exception):
    """A solver can find no step that gains. It has left its state as it was."""


class Solver(ABC):
    """A method's state, and the step that improves it."""

    inner_iterations: int | None = None
    records: tuple[str, ...] = ("residual", "entropy")
    """The fields of its `Progress` that belong in the history."""
    residual_name = "the residual"
    may_stop = True
    """Whether a small residual now means the end."""
    would_go_on = False
    """Whether it expects a little more from further iterations all the same, if any are left."""
    spent = False
    """Whether it will only be asked for its solution, once, which then need not be a copy."""

    @abstractmethod
    def advance(self) -> Progress:
        """Take one iteration, and report what it saw on the way: the current residual (§7)."""

    @abstractmethod
    def measure(self) -> Progress:
        """Report the true residual of the present iterate."""

    def rewind(self) -> None:
        """Undo the last iteration, which overflowed. Some methods have no step to take back."""
        raise InputError(
            "The run overflowed. Check the units of the data and of any function given."
        )

    @abstractmethod
    def solution(self) -> tuple[Any, Array | None]:
        """Return copies of x and the dual, in the user's units."""

    def settings(self) -> dict[str, Any]:
        """Return the method and its present ω."""
        return {}

    def check(self) -> None:  # noqa: B027
        """Warn of what looks wrong with the final iterate."""

    def rescue(self) -> bool:
        """Look for the cause of a stall, and tell whether it was removed.

        Raises `InfeasibleError` if the constraints conflict.
        """
        return False


@dataclasses.dataclass(frozen=True)
class Stopping:
    """When a run ends.

    The `criterion` is the true "residual"; the "current" one, which is the paper's test; or that
    one "confirmed" by the true one once it passes, which is as safe and saves a product a sweep.
    """

    tol: float  # the relative residual to reach. At 0 the run takes exactly `max_iter` iterations.
    max_iter: int
    criterion: str = "residual"

    def __post_init__(self) -> None:
        object.__setattr__(self, "tol", number("tol", self.tol, least=0))
        object.__setattr__(self, "max_iter", integer("max_iter", self.max_iter))


class Run:
    """A solver on its way. Take it a `step` at a time, or call `finish`.

    A run that ends short of its tolerance warns, with the `advice`. Without advice it keeps quiet,
    as suits one that only serves as a start or a trial.
    """

    def __init__(
        self, solver: Solver, stopping: Stopping, advice: str | None = "Raise max_iter."
    ) -> None:
        self.solver, self.stopping = solver, stopping
        self.history: list[Progress] = []
        self.converged = False
        self._advice = advice
        self._reason = ""
        self._warnings: list[str] = []
        self._can_rescue = stopping.tol > 0

    @property
    def ended(self) -> bool:
        """Whether there is no iteration left to take."""
        return bool(self._reason)

    @property
    def share(self) -> float:
        """A guess at how much is done, from the residual's fall towards the tolerance."""
        residuals, tol = [one.residual for one in self.history], self.stopping.tol
        counted = len(residuals) / self.stopping.max_iter
        if self.ended or not residuals or not 0 < tol < residuals[0]:
            return 1.0 if self.ended else counted
        fallen = math.log(residuals[0] / max(min(residuals), tol)) / math.log(residuals[0] / tol)
        return max(counted, 0.99 * fallen)

    def step(self) -> None:
        """Take one iteration."""
        checkpoint()
        with np.errstate(all="ignore"):  # an overflow shows in the residual
            self._iterate()

    def finish(self) -> Result:
        """Run to the end, and return the result."""
        while not self.ended:
            self.step()
        return self.result()

    def result(self) -> Result:
        """Return the state of the run, as a copy that never changes."""
        x, dual = self.solver.solution()
        history = {
            name: np.array([getattr(progress, name) for progress in self.history], np.float64)
            for name in self.solver.records
        }
        stopping = {"tol": self.stopping.tol, "max_iter": self.stopping.max_iter}
        return Result(
            x=x,
            dual=dual,
            converged=self.converged,
            reason=self._reason or f"Not finished: {self._standing()}.",
            iterations=len(self.history),
            inner_iterations=self.solver.inner_iterations,
            history=history,
            settings=self.solver.settings() | stopping,
            warnings=list(self._warnings),
        )

    def _iterate(self) -> None:
        tol, criterion = self.stopping.tol, self.stopping.criterion
        last, stuck = len(self.history) + 1 == self.stopping.max_iter, False
        try:
            seen = self.solver.advance()
        except DeadEnd:
            seen, stuck = self.solver.measure(), tol > 0
        confirm = criterion == "confirmed" and (seen.residual < tol or last)
        progress = self.solver.measure() if confirm or criterion == "residual" else seen
        if not math.isfinite(sum(progress)):
            self.solver.rewind()
            if not self._rescue():
                self._fail("overflow", "Stopped at an overflow", "Lower omega, or leave it unset.")
            return

        self.history.append(progress)
        confirmed = criterion != "confirmed" or seen.residual < tol or stuck or last
        may_stop = self.solver.may_stop and (last or not self.solver.would_go_on)
        if progress.residual < tol and confirmed and may_stop:
            self.converged, self._reason = True, f"Converged: {self._standing()}."
        elif last and tol == 0:
            self._reason = f"Ran to max_iter, as tol=0 asks: {self._standing()}."
        elif last:
            if stuck or self._stalled():
                self._rescue()
            self._fail("max_iter", f"Reached max_iter before tol={tol:g}", self._advice)
        elif stuck and not self._rescue():
            self._fail(
                "dead end",
                f"Found no further step before tol={tol:g}",
                "Raise tol, or give a noise level.",
            )
        elif len(self.history).bit_count() == 1 and self._stalled():
            self._rescue()

    def _stalled(self) -> bool:
        count = len(self.history)
        if count < _FIRST_STALL_CHECK:
            return False
        return self.history[-1].residual > _STALLED * self.history[count // 2].residual

    def _rescue(self) -> bool:
        """Give the solver its one chance, since the search is costly and its answer is final."""
        allowed, self._can_rescue = self._can_rescue, False
        return allowed and self.solver.rescue()

    def _fail(self, cause: str, what: str, advice: str | None) -> None:
        self._reason = f"{what}: {self._standing()}. {advice}"
        if self._advice is not None:
            self._warnings.append(self._reason)
            warn(self._reason, ConvergenceWarning, cause)

    def _standing(self) -> str:
        count = len(self.history)
        if count == 0:
            return "no iteration was completed"
        after = f"after {count} iteration{'s' * (count > 1)}"
        return f"{self.solver.residual_name} is {self.history[-1].residual:.2g} {after}"
