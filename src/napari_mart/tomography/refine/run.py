"""One slice with a refinement: maximum entropy, then the choice, then coarse to fine."""

import dataclasses
import itertools
import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.special

from ..._arguments import Array
from ..._errors import ConvergenceWarning, collect_warnings, warn
from ...solvers.problem import norm
from ..fit import Fit
from ..result import Reconstruction
from ..slice_run import EntropyRun
from .choose import FEWEST_VIEWS, Choice, can_validate, choose, fit_prior_scale
from .descent import TOL, Descent
from .level import Level, Work
from .pyramid import build_pyramid, enlarge, finest_level

_MAX_ITER = 200
_PATIENCE = 0.15  # seconds between pauses, where no iteration ends sooner


class RefinedRun:
    """A refinement on its way.

    An iteration is a round of steps on the user's grid, and its residual is the share by which it
    changed the image. Until the first one the state shows the maximum-entropy image. The duals
    are always those of that image, so that a resumed run has the same start.
    """

    def __init__(self, fit: Fit, dual: Array | None) -> None:
        self._fit, settings = fit, fit.job.settings
        self._tol = TOL if settings.tol is None else settings.tol
        self._max_iter = settings.max_iter or _MAX_ITER
        self._entropy = EntropyRun(_as_a_start(fit), dual)
        self._start: Reconstruction | None = None
        self._image: Array | None = None  # in the fit's units
        self._brightness = 1.0
        self._history: list[tuple[float, float]] = []
        self._converged, self._reason = False, "Not finished: finding the maximum-entropy image."
        self._settings: dict[str, Any] = {
            "refine": settings.refine,
            "strength": settings.strength,
            "tol": self._tol,
            "max_iter": self._max_iter,
        }
        self._validation: dict[str, Any] = {}

    def __iter__(self) -> Iterator[bool]:
        iterations, paused = 0, time.monotonic()
        for _ in self._work():
            if len(self._history) > iterations or time.monotonic() - paused > _PATIENCE:
                yield len(self._history) > iterations
                iterations, paused = len(self._history), time.monotonic()

    def result(self) -> Reconstruction:
        start = self._start or self._entropy.result()
        residual, entropy = np.array(self._history).reshape(-1, 2).T
        state = dataclasses.replace(
            start,
            converged=self._converged,
            reason=self._reason,
            iterations=len(self._history),
            history={"residual": residual, "entropy": entropy},
            settings=start.settings | self._settings,
            **self._validation,
        )
        if self._image is None:
            return state
        image = self._image * self._image.dtype.type(self._fit.problem.unit)
        misfit = _view_misfit(self._fit, self._image)
        return dataclasses.replace(state, image=image, x=image.ravel(), view_misfit=misfit)

    def _work(self) -> Work[None]:
        yield from _without_convergence_warnings(iter(self._entropy))
        self._start = self._entropy.result()
        self._reason = "Not finished: choosing the refinement, and starting it on coarser grids."
        finest, self._brightness = finest_level(self._fit, self._start.image)
        levels = yield from build_pyramid(self._fit, finest)
        if finest.has_prior:
            factor = yield from fit_prior_scale(levels[0])
            levels = [level.with_prior_times(factor) for level in levels]
            self._settings |= {"prior_scale": self._fit.prior_scale * factor, "prior_floor": None}

        choice, change = yield from self._choose(levels)
        descent = choice.descent(levels[0])
        for coarse, level in itertools.pairwise(levels):
            if change is None:
                change = yield from descent.settle()
            descent, change = choice.descent(level, enlarge(change, coarse, level)), None
        yield from self._iterate(descent, choice.upper * self._brightness)

    def _choose(self, levels: list[Level]) -> Work[tuple[Choice, Array | None]]:
        """Return the refinement, and its solution on the coarsest level if that is known by now."""
        fit, settings = self._fit, self._fit.job.settings
        refine, upper = str(settings.refine), fit.problem.upper / self._brightness
        if isinstance(settings.strength, float):
            return Choice(refine, settings.strength, upper), None

        trial = yield from choose(levels[0], refine, upper)
        choice, unit = trial.choice, self._brightness * fit.problem.unit
        self._settings |= {"refine": choice.refine, "strength": choice.strength}
        if choice.upper < upper:
            self._settings["upper"] = choice.upper * unit
        if trial.spread is not None:
            spread = enlarge(trial.spread, levels[0], levels[-1]).astype(fit.job.data.dtype) * unit
            self._validation = {"spread": spread, "validation_error": trial.error}
        if refine == "auto" and not can_validate(levels[0]):
            warn(
                f"There are too few views to validate refine='auto', which needs {FEWEST_VIEWS}. "
                f"It took {choice.refine!r}, which fits the data better. If you know the kind of "
                "object, set refine to 'smooth' or 'edges'."
            )
        return choice, trial.change

    def _iterate(self, descent: Descent, upper: float) -> Work[None]:
        problem, ended = self._fit.problem, False
        while not ended:
            moved = yield from descent.advance()
            image = (descent.change + descent.level.prior).astype(problem.prior.dtype)
            self._image = np.clip(image * self._brightness, 0, min(upper, problem.upper))
            divergence = scipy.special.kl_div(self._image.ravel(), problem.prior)
            entropy = -float(divergence.sum(where=problem.prior > 0)) * problem.unit
            self._history.append((moved, entropy))
            self._converged = moved < self._tol and descent.adapted
            ended = self._converged or len(self._history) == self._max_iter
            self._report(moved, ended)
            if ended:
                _check_fit(descent)
            yield

    def _report(self, moved: float, ended: bool) -> None:
        name, strength = self._settings["refine"], self._settings["strength"]
        standing = (
            f"iteration {len(self._history)} of refine={name!r}, strength={strength:g} "
            f"changed the image by {moved:.2g}"
        )
        if self._converged or not ended:
            self._reason = f"{'Converged' if ended else 'Not finished'}: {standing}."
        elif self._tol == 0:
            self._reason = f"Ran to max_iter, as tol=0 asks: {standing}."
        else:
            self._reason = f"Reached max_iter before the image settled: {standing}. Raise max_iter."
            warn(self._reason, ConvergenceWarning)


def _check_fit(descent: Descent) -> None:
    """Warn if the penalty has pulled the image far further from the data than its start was."""
    level = descent.level
    before, after = (norm(level.residual(change)) for change in (level.start, descent.change))
    if after > 3 * before + 0.1 * (size := norm(level.sums)) and size > 0:
        warn(f"The refined image misses the data by {after / size:.0%}. Lower the strength.")


def _as_a_start(fit: Fit) -> Fit:
    """Return the fit with limits that suit a first guess. The user's are for the refinement."""
    settings = fit.job.settings
    limits: dict[str, Any] = {"tol": None, "max_iter": 200}
    if settings.exact:  # which measured views never quite allow
        limits = {"tol": 0.01, "max_iter": 10}
    job = dataclasses.replace(fit.job, settings=dataclasses.replace(settings, **limits))
    return dataclasses.replace(fit, job=job)


def _without_convergence_warnings(steps: Iterator[bool]) -> Work[None]:
    while True:
        with collect_warnings() as said:
            ended = next(steps, None) is None
        for warning in said:
            if not isinstance(warning, ConvergenceWarning):
                warn(str(warning), type(warning))
        if ended:
            return
        yield


def _view_misfit(fit: Fit, image: Array) -> Array:
    """Return ‖b − Ax‖/‖b‖ within each view, for the area weights that the refinement fits."""
    geometry, known = fit.job.geometry, np.isfinite(fit.bins)
    fitted = geometry.projector(fit.rays.support).forward(image.ravel())
    missed, size, count = (
        np.bincount(geometry.view_of_bin[known], values[known] ** 2, geometry.n_views)
        for values in (fit.bins - fitted, fit.bins, known)
    )
    return np.where(count, np.sqrt(missed / np.where(size > 0, size, size.mean() or 1)), math.nan)
