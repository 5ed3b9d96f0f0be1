"""Look for a prior that is misplaced, or empty where the object is not.

A prior is meant to differ from the object, so its misfit alone says nothing. What counts is a
simple repair that fits the data much better. Repairs are tried on a coarse grid, for speed.
"""

from collections.abc import Callable

import numpy as np

from .._arguments import Array
from .._errors import warn
from ..geometry.grid import shrink
from ..measured.profiles import SIGMAS, spread
from .data_term import DataTerm

_COARSE = 64
_MOST_VIEWS = 8
_MUCH_BETTER = 0.6  # of the prior's own misfit
_GOOD = 0.3  # the relative misfit above which a repair is no match either

_TURNS: dict[str, tuple[str, Callable[[Array], Array]]] = {
    "flipped top to bottom": ("prior[::-1]", np.flipud),
    "flipped left to right": ("prior[:, ::-1]", np.fliplr),
    "flipped both ways": ("prior[::-1, ::-1]", np.flip),
    "transposed": ("prior.T", np.transpose),
    "flipped about its other diagonal": ("prior[::-1, ::-1].T", lambda image: np.flip(image).T),
    "turned 90° anticlockwise": ("numpy.rot90(prior)", np.rot90),
    "turned 90° clockwise": ("numpy.rot90(prior, -1)", lambda image: np.rot90(image, -1)),
}


def check_prior(prior: Array | None, data: DataTerm) -> bool:
    """Warn about what looks wrong with a prior of two axes, and return whether anything did."""
    if prior is None or prior.ndim != 2 or max(prior.shape) < 8 or prior.max() <= 0:
        return False
    trial = _Trial(data)
    if trial.data.sum() <= SIGMAS * trial.noise * np.sqrt(trial.data.size):
        return False
    prior = shrink(prior.astype(np.float64) / prior.max(), trial.factor / trial.step)
    message = _misplaced(prior, trial) or (_empty(prior, trial) if trial.thorough else None)
    if message is not None:
        warn(message)
    return message is not None


class _Trial:
    """A coarse copy of the scan, against which images are tried."""

    def __init__(self, data: DataTerm) -> None:
        geometry = data.geometry
        # Single rays can tell a mirror image, but cannot place anything.
        self.thorough = geometry.has_profiles and min(*geometry.view_sizes, *geometry.shape) >= 8
        self.factor = max(max(geometry.shape) / _COARSE, 1.0)
        self.step = min(self.factor, 2.0)  # shifts and zeros are sought on a grid this much finer
        if self.thorough:
            order = np.argsort(geometry.directions())
            data = data.without(np.delete(order, spread(len(order), _MOST_VIEWS)))
        data = data.coarsened(self.factor)
        rays = data.rays.select(data.weights > 0)
        self.operator, self.support, self.gain = rays.operator, rays.support, rays.gain
        sums = data.sums[data.weights > 0]
        scale = float(abs(sums).max(initial=0)) or 1.0
        self.data, self.noise = sums / scale, float(np.median(data.noise)) / scale

    def coarse(self, image: Array, shift: Array | None = None) -> Array:
        return shrink(image, self.step, shift)

    def project(self, coarse: Array) -> Array:
        return np.asarray(self.operator.forward((coarse * self.support).ravel()) / self.gain)

    def fit(self, *images: Array) -> tuple[Array, float]:
        """Return the best weights for a sum of coarse images, and its relative misfit."""
        columns = np.stack([self.project(image) for image in images], axis=1)
        weights = np.linalg.lstsq(columns, self.data)[0]
        misfit = np.linalg.norm(columns @ weights - self.data) / np.linalg.norm(self.data)
        return weights, float(misfit)

    def much_better(self, misfit: float, own: float) -> bool:
        """Compare two misfits, without the part that noise explains."""
        floor = self.noise**2 * self.data.size / float(self.data @ self.data)
        excess, own_excess = max(misfit**2 - floor, 0), own**2 - floor
        return bool(
            excess < min(_MUCH_BETTER**2 * own_excess, _GOOD**2)
            and own**2 - misfit**2 > max(0.015**2, 2 * SIGMAS**2 * floor / self.data.size)
        )


def _misplaced(prior: Array, trial: _Trial) -> str | None:
    coarse = trial.coarse(prior)
    own = trial.fit(coarse)[1]
    if not trial.much_better(0, own):
        return None
    repairs = [
        (trial.fit(turn(coarse))[1], words, code)
        for words, (code, turn) in _TURNS.items()
        if turn(prior).shape == prior.shape
    ]
    shift = _best_shift(prior, trial) if trial.thorough else np.zeros(2)
    down, right = shift * trial.factor / trial.step
    if np.hypot(down, right) >= 0.75:
        words = f"shifted by {down:.1f} rows and {right:.1f} columns"
        code = f"scipy.ndimage.shift(prior, ({down:.1f}, {right:.1f}), order=1)"
        repairs.append((trial.fit(trial.coarse(prior, shift))[1], words, code))
    misfit, words, code = min(repairs)
    if not trial.much_better(misfit, own):
        return None
    return (
        f"The prior fits the data much better when {words}: the misfit falls from {own:.1%} to "
        f"{misfit:.1%}. Unless the object really moved so, pass {code}."
    )


def _best_shift(prior: Array, trial: _Trial) -> Array:
    """Fit a shift in rows and columns by Gauss-Newton steps, from a blurred prior to a sharp."""
    from scipy.ndimage import gaussian_filter

    shift = np.zeros(2)
    for blur in (6, 3, 1.5, 0, 0):
        moved = gaussian_filter(trial.coarse(prior, shift), blur, mode="constant")
        (gain, *slopes), _ = trial.fit(moved, *np.gradient(moved))
        if gain <= 0:
            break
        shift -= np.array(slopes) / gain * trial.step
    return shift


def _empty(prior: Array, trial: _Trial) -> str | None:
    empty = prior < 1e-6
    if not empty.any():
        return None
    share = _unreached(empty, trial) or _in_holes(prior, empty, trial)
    if not share:
        return None
    return (
        f"The prior is zero where the data shows mass, about {share:.0%} of the total or more. "
        "It holds back what lies there. If that is not intended, fill in the prior or add a "
        "constant to it; for true zeros use support=."
    )


def _unreached(empty: Array, trial: _Trial) -> float:
    """Return the share of the data on rays that meet only zeros, or 0 if that is slight."""
    stray = trial.data[trial.project(trial.coarse(~empty)) <= 0]
    clear = stray[stray > max(3 * trial.noise, 0.05 * trial.data.max())]
    share = min(clear.sum(), stray.sum()) / trial.data.sum()
    return float(share) if share > 0.01 and stray.max() > SIGMAS * trial.noise else 0.0


def _in_holes(prior: Array, empty: Array, trial: _Trial) -> float:
    """Return the share of the mass in an empty region whose filling fits much better, or 0."""
    from scipy.ndimage import label

    coarse = trial.coarse(prior)
    own = trial.fit(coarse)[1]
    if not trial.much_better(0, own):
        return 0.0
    regions = label(empty)[0]
    areas = np.bincount(regions.ravel())
    areas[[0, regions[0, 0]]] = 0  # neither the prior itself nor the air around it is a hole
    for region in np.argsort(-areas)[: min(np.count_nonzero(areas), 8)]:
        filling = trial.coarse(regions == region)
        weights, misfit = trial.fit(coarse, filling)
        masses = weights * [coarse.sum(), filling.sum()]
        if masses.min() > 0.01 * abs(masses.sum()) and trial.much_better(misfit, own):
            return float(masses[1] / masses.sum())
    return 0.0
