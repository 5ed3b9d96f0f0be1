"""Solving one slice, an iteration at a time."""

import dataclasses
from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np

from .._arguments import Array
from .._errors import InputError, warn
from ..geometry.rotating import RotatingBeam
from ..solvers.driver import Run, Stopping
from ..solvers.methods import start
from ..solvers.result import Result
from .checks.rays import check_misfit
from .fit import Fit
from .job import Job
from .result import Reconstruction


class SliceRun(Protocol):
    """A slice on its way."""

    def __iter__(self) -> Iterator[bool]:
        """Yield True after each iteration, and False at any pause within a long one."""

    def result(self) -> Reconstruction:
        """Return the present state, as a copy that never changes."""


class EntropyRun:
    """Pure maximum entropy, started from `dual` on the job's rays, or from the prior."""

    def __init__(self, fit: Fit, dual: Array | None) -> None:
        self._fit, settings = fit, fit.job.settings
        advice = "Raise max_iter, or state a higher noise level."
        if settings.exact:
            advice = (
                "Measured views seldom agree exactly: use noise='auto' with 'mart' or 'newton-cg'."
            )
        solver = start(fit.problem, settings.options, None if dual is None else dual[fit.measured])
        self._run = Run(solver, stopping(fit), advice)
        self._solver = solver

    def __iter__(self) -> Iterator[bool]:
        for _ in self._run:
            if self._run.converged and not self._fit.suspect:
                self._check()
            yield True

    def _check(self) -> None:
        fit, problem, x = self._fit, self._fit.problem, self._solver.x
        if fit.job.geometry.cuts_off(x.reshape(fit.job.geometry.shape)):
            warn(
                "The image is bright at its edge. Widen the extent to hold the whole beam, or "
                "check the profiles for a background and hot bins."
            )
        else:
            misfit = problem.relative(problem.target - self._solver.sums(), x)
            check_misfit(misfit, problem.relative(fit.rays.resampler @ fit.noise, x))

    def result(self) -> Reconstruction:
        return reconstruction(self._fit, self._run.result(), self._solver.sums())


def stopping(fit: Fit) -> Stopping:
    """Return the user's limits, or ones that need no tuning."""
    settings = fit.job.settings
    tol = fit.tol if settings.tol is None else settings.tol
    max_iter = settings.max_iter or (100 if settings.method == "newton-cg" else 2000)
    return Stopping(tol, max_iter, "confirmed")


def earlier_duals(job: Job) -> Array | None:
    """Return the duals of ``resume=``, one row a slice."""
    if job.settings.resume is None:
        return None
    duals, rays = np.atleast_2d(job.settings.resume.dual), len(job.rays.views)
    if duals.shape not in ((1, rays), (len(job), rays)):
        raise InputError(
            f"The result to resume has {len(duals)} slice(s) of {duals.shape[1]} rays, but this "
            f"job has {len(job)} of {rays}. "
            "Keep its views, centre, shape, support and model, or start afresh."
        )
    return np.broadcast_to(np.nan_to_num(duals), (len(job), rays))


def reconstruction(fit: Fit, result: Result, sums: Array) -> Reconstruction:
    """Complete a solver's `result`, given the ray `sums` of its image in the fit's units."""
    job, geometry, unit = fit.job, fit.job.geometry, fit.problem.unit
    dual = np.zeros(len(fit.measured))
    dual[fit.measured] = result.dual
    missed, size = (
        np.bincount(fit.rays.views, values**2, geometry.n_views)
        for values in (fit.problem.target - sums, fit.problem.target)
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        misfit = np.sqrt(missed / np.where(size > 0, size, size.mean() or 1))
    misfit[np.bincount(fit.rays.views, minlength=geometry.n_views) == 0] = np.nan
    fields = {field.name: getattr(result, field.name) for field in dataclasses.fields(Result)}
    fields.update(dual=dual, settings=_resolved(fit) | result.settings)
    return Reconstruction(
        **fields,
        image=result.x.reshape(geometry.shape),
        view_misfit=misfit,
        geometry=geometry,
        sinogram=geometry.as_data((fit.bins * unit).astype(job.data.dtype)),
        prior=fit.given_prior,
        support=job.rays.support,
    )


def _resolved(fit: Fit) -> dict[str, Any]:
    job, geometry, unit = fit.job, fit.job.geometry, fit.problem.unit
    noise: Any = 0.0
    if not job.settings.exact:  # never 0, which would ask for the exact problem if passed back
        levels = np.maximum(fit.noise, 1e-9 * geometry.gain) * unit
        noise = float(levels[0]) if (levels == levels[0]).all() else geometry.as_data(levels)
    return {
        "center": geometry.center if isinstance(geometry, RotatingBeam) else None,
        "shape": geometry.shape,
        "views": job.views.tolist(),
        "model": job.rays.model,
        "noise": noise,
        "upper": job.settings.upper,
        "refine": None,
        "strength": None,
        "prior_scale": fit.prior_scale,
        "prior_floor": fit.prior_floor,
    }
