"""Unknowns that are solved together, a step at a time. So far a block is always one image."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._arguments import Array, real_array
from .._errors import InputError, Notice, collect_warnings
from ..measured.bins import typical_signal
from ..model.checks import check_bound, check_fit, check_unseen_bins
from ..model.data_term import data_term
from ..model.entropy import entropy_fit
from ..model.prior import floored
from ..model.prior_checks import check_prior
from ..refine.descent import TOL
from ..refine.refinement import Refinement
from ..solvers.driver import Run, Stopping
from ..solvers.methods import start
from .plan import Plan, usable
from .result import Reconstruction

_FAINT = 0.3  # of the stack's signal: such a slice is not worth a warning of its own
_ADVICE = {
    False: "Raise max_iter, or state a higher noise level.",
    True: "Measured views seldom agree exactly: use noise='auto' with 'mart' or 'newton-cg'.",
}


class Remarks(NamedTuple):
    """What there is to say about a block: its warnings, its missing bins, and whether it failed."""

    index: int  # type: ignore[assignment]
    notices: Sequence[Notice] = ()
    missing: int = 0
    failed: bool = False


class Block:
    """One image on its way: to maximum entropy, and then through any refinement.

    Parameters
    ----------
    plan : Plan
    index : int
        Its place in the stack.
    inputs : dict
        Its own part of the source.
    after : Block, optional
        One that ends before this one begins, and whose duals are a good start if it converged.
    into : array, optional
        Where to keep the final image.
    """

    def __init__(
        self,
        plan: Plan,
        index: int,
        inputs: dict[str, Any],
        after: "Block | None" = None,
        into: Array | None = None,
    ) -> None:
        self.remarks = Remarks(index)
        self._plan, self._inputs, self._after, self._into = plan, inputs, after, into
        self._runs: list[Run] = []
        self._final: Reconstruction | None = None

    @property
    def ended(self) -> bool:
        """Whether there is no step left to take."""
        return self._final is not None

    @property
    def iterations(self) -> int:
        """How many have been taken. The steps to the start of a refinement do not count."""
        if self._final is not None:
            return self._final.iterations
        return len(self._runs[-1].history) if self._runs else 0

    def step(self) -> None:
        """Take the next step. In a stack, an error ends only this block."""
        with collect_warnings() as said:
            try:
                self._runs = self._runs or self._set_up()
                next(run for run in self._runs if not run.ended).step()
                if self._runs[-1].ended:
                    self._check()
            except Exception as error:
                if not self._plan.stacked:
                    raise
                self.fail(error)
            finally:
                self._note(*said)
        if self._runs and self._runs[-1].ended:
            self._end(self.result())

    def fail(self, error: Exception) -> None:
        """End as NaN, for this reason."""
        why = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        self.remarks = self.remarks._replace(failed=True)
        self._note(Notice(f"The slice failed, and is NaN. {why}", cause=f"failed: {why}"))
        plan, geometry = self._plan, self._plan.geometry
        image = np.full(geometry.shape, np.nan, plan.dtype)
        dual = None if plan.settings.refine else np.full(len(plan.rays.views), np.nan)
        data = np.array(self._inputs["data"], plan.dtype)
        failure = Reconstruction(
            x=image.ravel(), dual=dual, converged=False, reason=f"Failed: {why}", iterations=0,
            inner_iterations=None, history={"residual": np.empty(0), "entropy": np.empty(0)},
            settings={}, warnings=[str(notice) for notice in self.remarks.notices], image=image,
            view_misfit=np.full(geometry.n_views, np.nan), geometry=geometry, prior=None,
            sinogram=geometry.as_data(data.ravel()), support=plan.rays.support,
        )  # fmt: skip
        self._end(failure)

    def result(self) -> Reconstruction:
        """Return the present state, as a copy that never changes."""
        if self._final is not None:
            return self._final
        plan, fit, state = self._plan, self._fit, self._runs[-1].result()
        if (refined := self._refinement) is None:
            own: dict[str, Any] = {"dual": self._on_all_rays(state.dual)}
            misfit = fit.data.view_misfit(self._on_all_rays(self._solver.sums()))
        else:
            own = {"spread": refined.spread, "validation_error": refined.validation_error}
            misfit = refined.data.view_misfit(refined.data.operator.forward(refined.x))
        warnings = list(dict.fromkeys(str(notice) for notice in self.remarks.notices))
        return Reconstruction(
            **vars(state)
            | own
            | {"settings": self._settings() | state.settings, "warnings": warnings},
            image=state.x.reshape(plan.geometry.shape),
            view_misfit=misfit,
            geometry=plan.geometry,
            sinogram=plan.geometry.as_data((fit.measured.bins * fit.data.unit).astype(plan.dtype)),
            prior=self._prior,
            support=plan.rays.support,
        )

    def _set_up(self) -> list[Run]:
        """Return the runs to take, one after the other."""
        plan, settings, inputs = self._plan, self._plan.settings, self._plan.shared | self._inputs
        self._prior = prior = (
            floored(inputs["prior"]) if "prior" in self._inputs else inputs.get("prior")
        )
        given, noise = real_array("The sinogram", inputs["data"]), inputs.get("noise")
        bins = usable(given, noise).astype(np.float64).ravel()
        self.remarks = self.remarks._replace(missing=int(np.isnan(bins).sum()))
        if noise is not None:
            noise = (
                np.broadcast_to(real_array("noise", noise), given.shape).astype(np.float64).ravel()
            )
        data = data_term(plan.geometry, plan.rays, bins, noise, plan.views)
        self._suspect = (
            plan.suspect
            or (plan.stacked and typical_signal(data.bins) * data.unit < _FAINT * plan.signal)
            or check_unseen_bins(data)
            or check_bound(data, settings.upper)
            or (
                prior is not None
                and self.remarks.index == plan.count // 2
                and check_prior(prior, data)
            )
        )
        self._fit = fit = entropy_fit(
            data, prior, settings.upper, settings.exact, settings.options, plan.dtype
        )

        dual = inputs.get("dual")
        if self._after is not None and self._after.result().converged:
            dual = self._after.result().dual
        dual = None if dual is None else dual[fit.data.weights > 0]
        self._solver, self._refinement = start(fit.problem, settings.options, dual), None
        if settings.refine is None:
            most = settings.max_iter or (100 if settings.method == "newton-cg" else 2000)
            stopping = Stopping(
                fit.tol if settings.tol is None else settings.tol, most, "confirmed"
            )
            return [Run(self._solver, stopping, _ADVICE[settings.exact])]
        # The user's limits are for the refinement. Measured views never quite allow an exact start.
        rough = Stopping(*((0.01, 10) if settings.exact else (fit.tol, 200)), "confirmed")
        stopping = Stopping(
            TOL if settings.tol is None else settings.tol, settings.max_iter or 200, "current"
        )
        self._refinement = Refinement(
            fit, self._solver, prior, settings.refine, settings.strength, inputs.get("image")
        )
        return [Run(self._solver, rough, advice=None), Run(self._refinement, stopping)]

    def _check(self) -> None:
        if self._runs[0].converged and not self._suspect:
            image = self._solver.x.reshape(self._plan.geometry.shape)
            check_fit(self._fit.data, image, self._on_all_rays(self._solver.sums()))
        if self._refinement is not None:
            self._refinement.check()

    def _note(self, *notices: Notice) -> None:
        self.remarks = self.remarks._replace(notices=(*self.remarks.notices, *notices))

    def _end(self, result: Reconstruction) -> None:
        """Keep the `result`, and let go of all else."""
        if self._into is not None:
            self._into[...] = result.image
            result = dataclasses.replace(result, image=self._into, x=self._into.ravel())
        remarks = self.remarks
        vars(self).clear()
        self.remarks, self._runs, self._final = remarks, [], result

    def _on_all_rays(self, values: Array) -> Array:
        """Return the solver's `values` with a 0 for each ray that has no data."""
        spread = np.zeros(len(self._fit.data.weights))
        spread[self._fit.data.weights > 0] = values
        return spread

    def _settings(self) -> dict[str, Any]:
        plan, fit, geometry = self._plan, self._fit, self._plan.geometry
        noise: Any = 0.0
        if not plan.settings.exact:  # never 0, which would ask for the exact problem if passed back
            levels = np.maximum(fit.data.noise, 1e-9 * geometry.gain) * fit.data.unit
            noise = float(levels[0]) if (levels == levels[0]).all() else geometry.as_data(levels)
        scaling = {"prior_scale": fit.prior_scale, "prior_floor": fit.prior_floor}
        plain = {"noise": noise, "upper": plan.settings.upper, "refine": None, "strength": None}
        return planned_settings(plan) | plain | scaling


def planned_settings(plan: Plan) -> dict[str, Any]:
    """Return the settings that are resolved before any block is solved."""
    geometry, model = plan.geometry, "strip" if plan.settings.refine else plan.rays.model
    return {
        "center": geometry.center,
        "shape": geometry.shape,
        "views": plan.views.tolist(),
        "model": model,
    }
