"""Unknowns that are solved together, a step at a time: a slice, or a volume."""

import dataclasses
import math
from typing import Any, cast

import numpy as np

from .._arguments import Array, elementwise
from .._errors import InputError, Notice, collect_warnings
from ..measured.bins import typical_signal
from ..model.checks import (
    check_agreement,
    check_bound,
    check_edge,
    check_fit,
    check_signs,
    check_unseen_bins,
)
from ..model.disagreement import PATIENCE, disagreement, softened
from ..model.entropy import EntropyFit, entropy_fit, on_all_rays
from ..model.prior import floored
from ..model.prior_checks import check_prior
from ..refine.coupled import Layer, Slab
from ..refine.descent import Penalty
from ..refine.pyramid import Level
from ..refine.refinement import Refinement, Request, penalty_for
from ..refine.trust import estimated_error
from ..repairs.diagnosis import hardening_of
from ..repairs.registration import moved
from ..repairs.request import announce
from ..solvers.base import DualSolver
from ..solvers.driver import Run, Solver, Stopping
from ..solvers.methods import start
from .measure import Measurement, measure
from .plan import FAINT, Plan
from .result import Reconstruction
from .settings import is_auto

_ADVICE = {
    False: "Raise max_iter, or state a higher noise level.",
    True: "Measured views seldom agree exactly: use noise='auto' with 'mart' or 'newton-cg'.",
}


@dataclasses.dataclass(eq=False)
class Remarks:
    """What there is to say about the block at this `index` of a stack."""

    index: int
    notices: list[Notice] = dataclasses.field(default_factory=list)
    missing: int = 0  # bins
    failed: bool = False


class Block(Remarks):
    """One image on its way: to maximum entropy, and then through any refinement.

    Its `inputs` are its own part of the source. They may also name the place to keep its image
    ``"into"``, and a block that it comes ``"after"``, whose duals it starts from if that converged.
    A slab of a cone has a ``"measurement"`` for its data, a ``"guess"`` at its dual, and the
    ``"level"`` and ``"tol"`` of the whole volume.
    """

    _fit: EntropyFit
    _solver: DualSolver
    slab: Slab | None = None  # that it is refined in

    def __init__(self, plan: Plan, index: int, inputs: dict[str, Any]) -> None:
        super().__init__(index)
        self.iterations, self.ended = 0, False  # the steps to a refinement's start do not count
        self._plan, self._inputs = plan, inputs
        self._runs: list[Run] = []
        self._measurement: Measurement | None = inputs.get("measurement")
        self._reviewed, self._suspect = plan.settings.exact, plan.suspect

    def begin(self) -> None:
        """Set up, so that `result` gives the image that the first step starts from."""
        if not self.ended:
            with collect_warnings(self.notices):
                self._runs = self._runs or self._set_up()

    def step(self) -> None:
        """Take the next step. In a stack, an error ends only this block."""
        try:
            with collect_warnings(self.notices):
                self._advance()
                self.iterations = len(self._runs[-1].history)
                if self._runs[-1].ended:
                    self._check()
                    self._runs[-1].solver.spent = True
                    self._end(self.result())
        except Exception as error:
            if not self._plan.stacked:
                raise
            self.fail(error)

    def standing(self) -> tuple[float, str]:
        """Return how much of the work is done, and what is being done. Any thread may ask."""
        if not (runs := vars(self).get("_runs")):
            return float(self.ended), ""
        if isinstance(solver := runs[-1].solver, Refinement):
            return solver.standing(runs[-1].share)
        return runs[-1].share, f"iteration {self.iterations}"

    def pyramid(self) -> list[Level] | None:
        """Return the problems that a refinement is chosen on, or None if the block would fail."""
        try:
            with collect_warnings():
                while not (self._runs and self._runs[0].ended):
                    self._advance()
                return cast(Refinement, self._runs[1].solver).levels()
        except Exception:  # which is reported when the block's own turn comes
            return None
        finally:
            self._let_go()

    def layer(self) -> Layer | None:
        """Go as far as the refinement, and return this block's part in it, or None if it fails."""
        while not (self.ended or (self._runs and self._runs[0].ended)):
            self.step()
        return None if self.ended else cast(Layer, self._runs[1].solver)

    def fail(self, error: Exception) -> None:
        """End as NaN, for this reason."""
        why = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        what = "slice" if self._plan.geometry.detector_axes == 1 else "volume"
        self.failed, self.iterations = True, 0
        self.notices.append(Notice(f"The {what} failed, and is NaN. {why}", cause=why))
        plan, geometry = self._plan, self._plan.geometry
        sizes = {
            "image": geometry.shape,
            "dual": len(plan.rays.views),
            "view_misfit": geometry.n_views,
        }
        arrays = {name: np.full(size, np.nan, plan.dtype) for name, size in sizes.items()}
        data = geometry.as_data(np.array(self._inputs["data"], plan.dtype).ravel())
        fields = unsolved(plan, f"Failed: {why}", arrays | {"sinogram": data, "prior": None})
        self._end(Reconstruction(**fields, settings={}, warnings=self._warnings()))

    def result(self) -> Reconstruction:
        """Return the present state, as a copy that never changes."""
        if self.ended:
            return self._final
        plan, fit, geometry = self._plan, self._fit, self._plan.geometry
        if isinstance(solver := self._runs[-1].solver, Refinement):
            misfit = solver.data.view_misfit(solver.data.operator.forward(solver.x))
            fields = dict(vars(self._runs[-1].result()))
            fields |= {"spread": solver.spread, "validation_error": solver.validation_error}
            fields["estimated_error"] = estimated_error(fields["x"], fields["spread"])
        else:
            misfit = fit.data.view_misfit(on_all_rays(fit, self._solver.sums()))
            fields = dict(vars(self._runs[-1].result()))
            fields["dual"] = on_all_rays(fit, fields["dual"])
        fields.update(settings=self._settings() | fields["settings"], warnings=self._warnings())
        return Reconstruction(
            **fields,
            image=fields["x"].reshape(geometry.shape),
            view_misfit=misfit,
            geometry=geometry,
            sinogram=geometry.as_data(self._measured().given.astype(plan.dtype)),
            prior=self._prior,
            repairs=self._measured().repairs | plan.repairs,
            support=plan.rays.support,
        )

    def _advance(self) -> None:
        self._runs = self._runs or self._set_up()
        if not self._review_is_due():
            next(run for run in self._runs if not run.ended).step()
        if self._review_is_due():
            self._review()
            self._runs = self._runs or self._set_up()

    def _review_is_due(self) -> bool:
        first = self._runs[0]
        resumed = "dual" in self._inputs or "dual" in self._plan.shared
        patient = len(first.history) >= (1 if resumed else PATIENCE) and not first.ended
        return not self._reviewed and (first.converged or patient)

    def _review(self) -> None:
        """Start again if the first image shows a hard beam, or views that disagree."""
        plan, fit, data = self._plan, self._fit, self._fit.measured
        image = self._solver.x.reshape(plan.geometry.shape)
        if plan.may_harden and plan.mender and (curve := hardening_of(data, image)):
            announce(curve.findings(plan.views))
            self._plan = plan._replace(mender=plan.mender.with_repair(curve), may_harden=False)
            self._measurement, self._runs = None, []
            return
        may_raise = plan.noise(self._inputs).is_estimated and plan.geometry.matrix_free
        may_raise &= not plan.starved  # where the misfit lies in few rays, and is not the views'
        misses = may_raise and fit.data.misfit(on_all_rays(fit, self._solver.sums())) > 1
        if misses and (extra := disagreement(data)):
            self._suspect = self._suspect or check_edge(data, image) or check_agreement(data, extra)
            raised = softened(data, extra)
            self._measurement, self._runs = self._measured()._replace(data=raised), []
        self._reviewed = True

    def _measured(self) -> Measurement:
        if self._measurement is None:
            bins = self._plan.usable(self._inputs["data"], self._inputs)
            self.missing = int(np.isnan(bins).sum())
            self._measurement = measure(self._plan, self.index, bins, self._inputs)
        return self._measurement

    def _set_up(self) -> list[Run]:
        """Return the runs to take, one after the other."""
        plan, settings, inputs = self._plan, self._plan.settings, self._plan.shared | self._inputs
        self._prior = floored(inputs["prior"]) if "prior" in self._inputs else inputs.get("prior")
        prior = None if self._prior is None else moved(self._prior, plan.placement)
        automatic = prior is None or is_auto(settings.prior_scale)
        scale: Any = inputs.get("level") if automatic else settings.prior_scale
        data = self._measured().data
        signal = typical_signal(data.bins) * data.unit if plan.stacked else math.inf
        middle = self.index == plan.n_blocks // 2
        self._suspect = (
            self._suspect
            or signal < FAINT * plan.signal
            or check_unseen_bins(data)
            or check_bound(data, settings.upper)
            or (middle and check_prior(prior, data, bool(settings.refine)))
            or (not settings.exact and check_signs(data))
        )
        exact, options, noise = settings.exact, settings.options, plan.noise(inputs)
        self._fit = fit = entropy_fit(
            data, prior, settings.upper, exact, options, plan.dtype, scale, noise
        )
        dual, enough = inputs.get("dual", inputs.get("guess")), max(fit.tol, inputs.get("tol", 0))
        if (before := inputs.get("after")) and before.result().converged:
            dual = before.result().dual
        self._solver = start(fit.problem, options, None if dual is None else dual[fit.rows])

        def stopping(tol: float, max_iter: int, criterion: str) -> Stopping:
            tol = tol if settings.tol is None else settings.tol
            return Stopping(tol, settings.max_iter or max_iter, criterion)

        if settings.refine is None:
            most = 100 if settings.method == "newton-cg" else 2000
            return [Run(self._solver, stopping(enough, most, "confirmed"), _ADVICE[exact])]
        # The user's limits are for the refinement. Measured views never quite allow an exact start.
        rough = Stopping(*((0.01, 10) if exact else (enough, 200)), "confirmed")
        verdict = (
            plan.verdict if plan.verdict and (self.slab or plan.verdict.covers(signal)) else None
        )

        def unaided() -> Array:
            plain = entropy_fit(data, None, settings.upper, exact, options, plan.dtype)
            Run(solver := start(plain.problem, options, None), rough, advice=None).finish()
            return solver.x

        workers = settings.threads // plan.threads
        outlining = plan.outlining and not self.slab  # whose slices share their rays
        request = Request(
            settings.refine,
            settings.strength,
            plan.learnable,
            outlining,
            scale,
            verdict,
            workers,
            unaided,
        )
        arguments = fit, self._solver, request, inputs
        refined = Layer(*arguments, self.slab) if self.slab else Refinement(*arguments)
        fine = stopping((penalty_for(settings.refine) or Penalty).tol, 200, "current")
        return [Run(self._solver, rough, advice=None), Run(refined, fine)]

    def _check(self) -> None:
        first, settings = self._runs[0], self._plan.settings
        if (first.converged or (settings.refine and not settings.exact)) and not self._suspect:
            check_fit(self._fit.data, self._solver.x, on_all_rays(self._fit, self._solver.sums()))
        self._runs[-1].solver.check()

    def _end(self, result: Reconstruction) -> None:
        """Keep the `result`, and let go of all that it took."""
        if (place := self._inputs.get("into")) is not None:
            place[...] = result.image
            result = dataclasses.replace(result, image=place, x=place.ravel())
        self._final, self.ended = result, True
        self._let_go()

    def _let_go(self) -> None:
        for name in (
            "_plan",
            "_inputs",
            "_runs",
            "_fit",
            "_solver",
            "_prior",
            "_measurement",
            "slab",
        ):
            vars(self).pop(name, None)

    def _warnings(self) -> list[str]:
        return list(dict.fromkeys(map(str, self.notices)))

    def _settings(self) -> dict[str, Any]:
        plan, fit, geometry = self._plan, self._fit, self._plan.geometry
        noise: Any = 0.0
        if not plan.settings.exact:  # never 0, which would ask for the exact problem if passed back
            least, unit = 1e-9 * geometry.gain, fit.data.unit
            levels = elementwise(lambda level: np.maximum(level, least) * unit, fit.data.noise)
            noise = float(levels[0]) if (levels == levels[0]).all() else geometry.as_data(levels)
        plain = {"noise": noise, "upper": plan.settings.upper, "refine": None, "strength": None}
        plain["noise_estimated"] = not plan.settings.exact and plan.noise(self._inputs).is_estimated
        plain["couple"] = (
            bool(self.slab or geometry.detector_axes == 2) if plan.settings.refine else None
        )
        scaling = {"prior_scale": fit.prior_scale, "prior_floor": fit.prior_floor}
        scaling["prior_weight"] = None if fit.prior is None else 1.0
        return plan.resolved | plain | scaling


def unsolved(plan: Plan, reason: str, known: dict[str, Any]) -> dict[str, Any]:
    """Return the fields of a result that took no iteration, given those that are `known`."""
    image, geometry = known["image"], plan.geometry
    solver = Refinement if plan.settings.refine else Solver
    return known | {
        "x": image.reshape(*image.shape[: -len(geometry.shape)], -1),
        "dual": None if plan.settings.refine else known["dual"],
        "converged": False, "reason": reason, "iterations": 0, "inner_iterations": None,
        "history": {name: np.empty(0) for name in solver.records},
        "geometry": geometry, "support": plan.rays.support, "repairs": plan.repairs,
    }  # fmt: skip
