"""A whole refinement as one solver: the choice, the coarse grids, and rounds on the user's grid."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.special

from .._arguments import Array
from .._errors import warn
from ..model.entropy import EntropyFit
from ..solvers.base import DualSolver
from ..solvers.driver import Progress, Solver
from ..solvers.problem import norm
from . import choose
from .denoiser import Denoiser
from .descent import Choice, Descent, settle
from .pyramid import Level, enlarged, finest_level, pyramid, with_prior_times

PENALTIES = {penalty.name: penalty for penalty in (choose.SMOOTH, choose.EDGES)}


class Refinement(Solver):
    """Refines the maximum-entropy image, which is its solution until it has advanced.

    Its first iteration includes the choice and the coarse grids. If that is stopped, every trial
    and grid that was finished is kept.

    Parameters
    ----------
    fit : EntropyFit
    start : DualSolver
        The solver of that fit, which has ended by the time this one advances.
    prior, refine, strength
        As `reconstruct` takes them.
    earlier : array or None
        A flat refined image to go on from, in place of the coarse grids.
    """

    records = ("residual", "entropy", "objective")
    spread: Array | None = None
    validation_error: float | None = None

    def __init__(
        self,
        fit: EntropyFit,
        start: DualSolver,
        prior: Array | None,
        refine: Any,
        strength: Any,
        earlier: Array | None = None,
    ) -> None:
        self.data, self._fit, self._start = fit.data, fit, start
        self._prior, self._earlier, self._strength = prior, earlier, strength
        self._penalty = Denoiser(refine) if callable(refine) else PENALTIES.get(refine)
        self._settings = {"refine": refine, "strength": strength}
        self._kept: dict[Any, Any] = {}
        self._descent: Descent | None = None

    @property
    def x(self) -> Array:
        """The flat image, in the data term's unit."""
        if self._descent is None:
            return self._start.x
        image = (self._descent.change + self._descent.level.prior).astype(self._start.x.dtype)
        return np.asarray(np.clip(image.ravel(), 0, self._upper))

    def advance(self) -> Progress:
        self._descent = self._descent or self._begin()
        self._progress, self.may_stop = self._descent.advance(), self._descent.may_stop
        return self.measure()

    def measure(self) -> Progress:
        problem = self._fit.problem
        divergence = scipy.special.kl_div(self.x, problem.prior).sum(where=problem.prior > 0)
        return self._progress._replace(entropy=-float(divergence) * problem.unit)

    def rewind(self) -> None:
        assert self._descent is not None
        self._descent.rewind()

    def solution(self) -> tuple[Array, None]:
        return self.x * self.data.unit, None

    def settings(self) -> dict[str, Any]:
        return self._start.settings() | self._settings

    def check(self) -> None:
        """Warn if the penalty has pulled the image far further from the data than its start was."""
        before, after = (norm(self.data.residual(x)) for x in (self._start.x, self.x))
        if after > 3 * before + 0.1 * (size := norm(self.data.weights * self.data.sums)) and size:
            message = (
                f"The refined image misses the data by {after / size:.0%}. Lower the strength."
            )
            warn(message, cause="strength")

    def _once(self, key: Any, work: Callable[..., Any], *arguments: Any) -> Any:
        """Do `work`, unless that was done before a stop."""
        if key not in self._kept:
            self._kept[key] = work(*arguments)
        return self._kept[key]

    def _begin(self) -> Descent:
        levels = self._once("levels", self._levels)
        choice, start = self._choose(levels[0], levels[-1]), self._resumed(levels[-1])
        for coarse, level in itertools.pairwise(levels if start is None else []):
            start = enlarged(
                self._once(coarse.binning, settle, coarse, choice, start), coarse, level
            )
        self._kept.clear()
        self._upper, self.data = choice.upper, levels[-1].data.replace(explained=0.0)
        self._settings |= {"prior_floor": None}
        return Descent(levels[-1], choice, start)

    def _levels(self) -> list[Level]:
        data, scale = self._fit.data, self._fit.prior_scale
        prior = None if self._prior is None else self._prior * np.float64(scale / data.unit)
        levels = pyramid(
            finest_level(self._fit.measured, prior, self.x.reshape(data.geometry.shape))
        )
        factor = choose.fit_prior_scale(levels[0])
        self._settings["prior_scale"] = scale * factor
        levels = levels if self._penalty is None or self._penalty.scales else levels[-1:]
        return [with_prior_times(level, factor) for level in levels]

    def _choose(self, coarsest: Level, finest: Level) -> Choice:
        upper, unit = self._fit.problem.upper, self.data.unit
        if self._penalty is not None and isinstance(self._strength, float):
            return Choice(self._penalty, self._strength, upper)

        directions = choose.directions_of(coarsest.data, self.data.geometry.directions())
        trial = choose.choose(
            coarsest,
            len(directions),
            lambda choice: self._once(choice, choose.judge, coarsest, directions, choice),
            self._penalty,
            upper,
        )
        choice, self._kept[coarsest.binning] = trial.choice, trial.change
        self._settings |= {"refine": choice.penalty.name, "strength": choice.strength}
        if choice.upper < upper:
            self._settings["upper"] = choice.upper * unit
        if trial.spread is not None:
            self.spread = (
                enlarged(trial.spread, coarsest, finest).astype(self._start.x.dtype) * unit
            )
            self.validation_error = trial.error
        elif self._penalty is None:
            warn(
                f"There are too few views to validate refine='auto', which needs "
                f"{choose.FEWEST_DIRECTIONS} directions and has {len(directions)}; opposite views "
                f"count as one. It took {choice.penalty.name!r}, which fits the data better. If "
                "you know the kind of object, set refine to 'smooth' or 'edges'.",
                cause="too few views",
            )
        return choice

    def _resumed(self, level: Level) -> Array | None:
        """Return the earlier image as a change, unless it belongs to quite other data."""
        if self._earlier is None:
            return None
        image = self._earlier.reshape(level.prior.shape) / self.data.unit * level.data.rays.support
        change, rays = (
            (image - level.prior).astype(np.float32),
            np.count_nonzero(level.data.weights),
        )
        return (
            change
            if level.data.value(change) <= 3 * (level.data.value(level.start) + rays)
            else None
        )
