"""The repair "prior": put the prior where the object now lies.

A prior is meant to differ from the object, so the fit must look past what is new. Rays that miss
by much count for little (a Cauchy loss), and where most of them miss, it is the profiles' slopes
that are matched, since those of an edge stand out from any change in the bulk.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.ndimage

from .._arguments import Array
from ..geometry.grid import shrink
from ..measured.bins import median
from ..model.data_term import DataTerm
from ..model.prior import agreement
from ..model.prior_checks import FLIPS
from ..model.trial import Trial
from ..solvers.problem import norm
from .request import Wanted, announce

_COARSE, _FINE = (64, 8), (512, 16)  # the most pixels a side, and views
_BLURS = (6, 3, 1.5)  # of the profiles on the coarse grid, in bins, which widen the fit's reach
_MOST_STEPS = 15
_LIT = 0.1  # of the highest ray sum: rays that cross the object
_CAUCHY, _NARROWEST = 2.0, 0.06  # the loss's width in median residuals, and its least in deviations
_SHIFT, _TURN, _SCALE = 2, 3, 4  # how many of a pose's numbers are free
_LEAST_MOVE = 0.3  # pixels
_STILL = np.zeros(4)

# Evidence, in standard deviations. The limits were fitted on random phantoms, from 3 to 16 views.
_SOME, _HINT, _CLEAR = 1.25, 1.8, 3.0


def moved(prior: Array, repair: dict[str, Any] | None) -> Array:
    """Return one prior, or several, as a `repair` has placed it.

    It is magnified and turned anticlockwise about the middle of the image, and then shifted.
    """
    if repair is None:
        return prior
    if prior.ndim > 2:
        return np.stack([moved(one, repair) for one in prior])
    turn, middle = math.radians(repair["turn"]), (np.array(prior.shape) - 1) / 2
    cos, sin = math.cos(turn) / repair["scale"], math.sin(turn) / repair["scale"]
    back = np.array([[cos, sin], [-sin, cos]])
    offset, dtype = middle - back @ (middle + repair["shift"]), np.result_type(prior, np.float32)
    image = scipy.ndimage.affine_transform(prior, back, offset, output=dtype, mode="nearest")
    return np.asarray(image.clip(0))


class Search(NamedTuple):
    """What came of looking for a prior's place."""

    hinted: bool = False  # whether the data gave a reason to look
    placement: dict[str, Any] | None = None  # its ``shift``, ``turn`` and ``scale``, if it is moved


def register(priors: Sequence[Array], terms: Sequence[DataTerm], wanted: Wanted) -> Search:
    """Fit one pose to the `priors` of some slices and their data."""
    if not terms:
        return Search()
    coarse = _Match(priors, terms, _COARSE)
    if not (coarse.pairs and (wanted.forced or coarse.hints_at_a_move())):
        return Search()
    fine = _Match(priors, terms, _FINE)
    if not fine.pairs:
        return Search()
    pose = _search(coarse, fine)
    if not (wanted.forced or _is_clear(pose, coarse, fine, priors[0].shape)):
        return Search(hinted=True)
    repair = _as_repair(pose)
    (down, right), turn, scale = repair.values()
    moves = [f"magnified by {scale:.3f}"] * (scale != 1)
    moves += [f"turned by {turn:.1f}° anticlockwise"] * (turn != 0)
    moves += [f"shifted by {down:z.1f} rows and {right:z.1f} columns"]
    announce({"prior": f"to match the data, the prior was {', then '.join(moves)}."})
    return Search(True, repair)


def _search(coarse: "_Match", fine: "_Match") -> Array:
    """Return the best pose, with a turn and a magnification only if the data ask for them."""
    far = coarse.fit(_STILL, _SHIFT, _BLURS[0])
    for blur in _BLURS[1:]:
        far = coarse.fit(far, _TURN, blur)
    # A large change can lead the blurred fit astray, so there is a second start.
    far, near = coarse.fit(far, _TURN), coarse.fit(_STILL, _TURN)
    rough = far if _evidence(coarse.table(far), coarse.table(near), coarse.lit) > 0 else near
    turned = fine.fit(rough, _TURN)
    shifted = fine.fit(turned * [1, 1, 0, 0], _SHIFT)
    turns = _evidence(fine.table(turned), fine.table(shifted), fine.lit) > _SOME
    pose = fine.polished(turned if turns else shifted, _TURN)
    scaled = fine.fit(coarse.fit(coarse.fit(rough, _SCALE, _BLURS[-1]), _SCALE), _SCALE)
    if _evidence(fine.table(scaled), fine.table(turned), fine.lit) > _CLEAR:
        return fine.better(pose, fine.polished(scaled, _SCALE))
    return pose


def _is_clear(pose: Array, coarse: "_Match", fine: "_Match", shape: tuple[int, ...]) -> bool:
    """Tell whether the prior is surely out of place, and not flipped, nor merely outdated."""
    placed, given, rough = fine.table(pose), fine.table(_STILL), coarse.table(pose)
    flips = [flip for _, flip in FLIPS.values() if flip(np.empty(shape)).shape == shape]
    return (
        _distance(pose, shape) >= _LEAST_MOVE
        and _evidence(placed, given, fine.lit) > _CLEAR
        # A move can pass for a change in a smooth object, but spoils the rays that had agreed.
        and _agreeing(placed) > _agreeing(given)
        and all(_evidence(rough, coarse.table(_STILL, 0, one), coarse.lit) > 0 for one in flips)
    )


def _distance(pose: Array, shape: tuple[int, ...]) -> float:
    """Return about how many pixels a `pose` moves the edge of the image."""
    return math.hypot(*pose[:2], *pose[2:] * max(shape) / 2)


def _as_repair(pose: Array, pixel: float = 1.0) -> dict[str, Any]:
    """Read a pose: rows, columns, radians, and the logarithm of the magnification."""
    return {"shift": pose[:2] / pixel, "turn": math.degrees(pose[2]), "scale": math.exp(pose[3])}


class _Match:
    """Priors and their data on one grid, with the weighted rays of all slices end to end."""

    def __init__(
        self, priors: Sequence[Array], terms: Sequence[DataTerm], size: tuple[int, int]
    ) -> None:
        self.pairs: list[tuple[Array, Trial]] = []
        self._shape = priors[0].shape
        for prior, term in zip(priors, terms, strict=True):
            trial = Trial(term, *size)
            prior, self._pixel = shrink(prior, trial.factor).astype(np.float64), trial.factor
            if not trial.is_blank and (total := trial.project(prior).sum()) > 0:
                self.pairs.append((prior * (trial.data.sum() / total), trial))
        self.lit = np.concatenate([[], *(trial.data for _, trial in self.pairs)]) > _LIT

    def table(self, pose: Array, free: int = 0, flip: Callable[[Array], Array] = np.array) -> Array:
        """Return the data, and what may explain it, as columns.

        Those are each prior's ray sums, the effect of a blur on them, since a prior is seldom as
        sharp as the object, and their derivatives by the first `free` numbers of the `pose`.
        """
        repair, parts = _as_repair(pose, self._pixel), []
        for prior, trial in self.pairs:
            images = [moved(flip(prior), repair if pose.any() else None)]
            if free:
                down, right = np.gradient(-images[0])
                middle = (np.array(prior.shape) - 1) / 2 + repair["shift"]
                y, x = np.indices(prior.shape) - middle[:, None, None]
                shifts = down / self._pixel, right / self._pixel
                images += [*shifts, right * y - down * x, down * y + right * x][:free]
            parts.append((trial.weights * [trial.data, *map(trial.project, images)]).T)
        rows, own = np.vstack(parts), scipy.linalg.block_diag(*(part[:, 1:2] for part in parts))
        blur = scipy.ndimage.laplace(rows[:, 1])
        return np.column_stack([rows[:, 0], own, blur, rows[:, 2:]])

    def fit(self, pose: Array, free: int, blur: float = 0, strict: bool = False) -> Array:
        """Improve the first `free` numbers of a `pose`, by Gauss-Newton steps."""
        for _ in range(_MOST_STEPS):
            table = self.table(pose, free)
            if blur:
                table = scipy.ndimage.gaussian_filter1d(table, blur, axis=0)
            elif not strict:
                table = _whitened(table, _memory(table[:, :-free], self.lit))
            factors = (_unchanged if strict else _regress)(table, self.lit).factors
            if (brightness := factors[: len(self.pairs)].mean()) <= 0:
                break
            step = np.pad(factors[-free:] / brightness, (0, 4 - free))
            length = _distance(step, self._shape) / self._pixel
            pose = pose + step / max(length / (blur + 1), 1)
            if length < 0.01 + 0.05 * blur:
                break
        return pose

    def polished(self, pose: Array, free: int) -> Array:
        """Try the rays that nothing has changed, for slopes say little of a smooth object."""
        return self.better(pose, self.fit(pose, free, strict=True))

    def better(self, pose: Array, other: Array) -> Array:
        """Return the `other` pose if more rays agree with it."""
        return other if _agreeing(self.table(other)) > 1.02 * _agreeing(self.table(pose)) else pose

    def hints_at_a_move(self) -> bool:
        """Tell quickly whether a search may pay: if a first step gains, or the prior is far off."""
        table = self.table(_STILL, _SCALE)
        blurred = scipy.ndimage.gaussian_filter1d(table, _BLURS[1], axis=0)
        size, before, after = (
            norm(_regress(blurred[:, :end], self.lit, 1).residual) for end in (1, -_SCALE, None)
        )
        far = before > (0.05 if after < 0.8 * before else 0.25) * size
        return far or _evidence(table, table[:, :-_SCALE], self.lit, 3) > _HINT


class _Fit(NamedTuple):
    factors: Array
    residual: Array
    width: float


def _regress(table: Array, lit: Array, rounds: int = 6) -> _Fit:
    """Fit the first column by the others, with a Cauchy loss whose width the `lit` rows set."""
    data, columns, weights = table[:, 0], table[:, 1:], np.ones(len(table))
    for _ in range(rounds):
        weighted = columns.T * weights
        factors = np.linalg.lstsq(weighted @ columns, weighted @ data, rcond=1e-12)[0]
        residual = data - columns @ factors
        width = max(_CAUCHY * median(abs(residual[lit])), _NARROWEST)
        weights = 1 / (width**2 + residual**2)
    return _Fit(factors, residual, width)


def _unchanged(table: Array, lit: Array) -> _Fit:
    """Fit only the runs of rays that can be met within their noise, narrowing down to those."""
    fit = _regress(table, lit)
    noise = max(median(abs(np.diff(fit.residual))), _NARROWEST)
    for width in noise * np.geomspace(4, 1, 8):
        misses = scipy.ndimage.uniform_filter1d(fit.residual, 7) / width
        weighted = table / (1 + misses[:, None] ** 2)
        factors = np.linalg.lstsq(weighted[:, 1:], weighted[:, 0])[0]
        fit = _Fit(factors, table[:, 0] - table[:, 1:] @ factors, width)
    return fit


def _memory(table: Array, lit: Array, rounds: int = 6) -> float:
    """Return how alike neighbouring rays miss: 0 if by noise, and near 1 if by a change."""
    residual = _regress(table, lit, rounds).residual
    size, step = (median(abs(one[lit])) for one in (residual, _whitened(residual, 1)))
    return max(1 - (step / (size or 1)) ** 2 / 2, 0)


def _whitened(table: Array, memory: float) -> Array:
    return np.asarray(table - memory * np.roll(table, 1, axis=0))


def _evidence(table: Array, other: Array, lit: Array, rounds: int = 6) -> float:
    """Return by how many standard deviations the rays favour a `table` over the `other`.

    As in Vuong's test, gains are set against their own scatter. So it does not count for much if
    some rays gain and others lose, as when a move mimics a new feature.
    """
    memory = _memory(table, lit, rounds)
    first, second = (_regress(_whitened(one, memory), lit, rounds) for one in (table, other))
    square = min(first.width, second.width) ** 2
    gains = np.log((square + second.residual**2) / (square + first.residual**2))
    return float(gains.sum() / (norm(gains) or 1))


def _agreeing(table: Array) -> float:
    """Return the share of the rays that the priors meet within their noise."""
    return agreement(table[:, 0], table[:, 1:-1].sum(axis=1))[1]
