"""Look for a prior that is flipped, unlike the object, or empty where the object is not.

A prior is meant to differ from the object, so its misfit alone says nothing. What counts is a
simple alternative that fits the data much better. These are tried on a coarse grid, for speed.
"""

from collections.abc import Callable

import numpy as np
import scipy.ndimage

from .._arguments import Array
from .._errors import warn
from ..geometry.grid import shrink
from ..measured.profiles import SIGMAS
from .data_term import DataTerm
from .trial import Trial, can_place

_MUCH_BETTER = 0.6  # of the prior's own misfit
_GOOD = 0.3  # the relative misfit above which an alternative is no match either
_UNLIKE = (
    1.15  # times what an image without detail misses of the profiles' slopes. Chance gives √2.
)

FLIPS: dict[str, tuple[str, Callable[[Array], Array]]] = {
    "flipped top to bottom": ("prior[::-1]", np.flipud),
    "flipped left to right": ("prior[:, ::-1]", np.fliplr),
    "flipped both ways": ("prior[::-1, ::-1]", np.flip),
    "transposed": ("prior.T", np.transpose),
    "flipped about its other diagonal": ("prior[::-1, ::-1].T", lambda image: np.flip(image).T),
    "turned 90° anticlockwise": ("numpy.rot90(prior)", np.rot90),
    "turned 90° clockwise": ("numpy.rot90(prior, -1)", lambda image: np.rot90(image, -1)),
}
_SOLID_FLIPS: dict[str, tuple[str, Callable[[Array], Array]]] = {
    "its slices are reversed": ("prior[::-1]", np.flipud),
    "its rows are reversed": ("prior[:, ::-1]", np.fliplr),
    "its columns are reversed": ("prior[:, :, ::-1]", lambda image: np.flip(image, 2)),
    "turned 180° about z": ("prior[:, ::-1, ::-1]", lambda image: np.flip(image, (1, 2))),
    "its rows and columns are swapped": (
        "prior.swapaxes(1, 2)",
        lambda image: image.swapaxes(1, 2),
    ),
    "transposed": ("prior.T", np.transpose),
}


def check_prior(prior: Array | None, data: DataTerm, weighed: bool = False) -> bool:
    """Warn about what looks wrong with a prior of two or three axes, and tell if anything did.

    If it will be `weighed` by a refinement, that has the last word on whether it misleads.
    """
    if prior is None or prior.ndim not in (2, 3) or max(prior.shape) < 8 or prior.max() <= 0:
        return False
    if (trial := _Trial(data, 64 if prior.ndim == 2 else 32)).is_blank:
        return False
    prior = shrink(prior.astype(np.float64) / prior.max(), trial.factor / trial.step)
    coarse = trial.coarse(prior)
    message = _flipped(coarse, trial)
    if message is None and can_place(data.geometry):
        findings = None if weighed else _unlike(coarse, trial), _empty(prior, trial)
        message = " ".join(filter(None, findings)) or None
    if message is not None:
        warn(message)
    return message is not None


class _Trial(Trial):
    """Fits sums of images to the data by least squares."""

    @property
    def step(self) -> float:
        """How much finer the grid is on which zeros are sought."""
        return min(self.factor, 2.0)

    def coarse(self, image: Array) -> Array:
        return shrink(image, self.step)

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


def _flipped(coarse: Array, trial: _Trial) -> str | None:
    own = trial.fit(coarse)[1]
    if not trial.much_better(0, own):
        return None
    misfit, words, code = min(
        (trial.fit(flip(coarse))[1], words, code)
        for words, (code, flip) in (FLIPS if coarse.ndim == 2 else _SOLID_FLIPS).items()
        if flip(coarse).shape == coarse.shape
    )
    if not trial.much_better(misfit, own):
        return None
    return (
        f"The prior fits the data much better when {words}: the misfit falls from {own:.1%} to "
        f"{misfit:.1%}. Unless the object really moved so, pass {code}."
    )


def _unlike(coarse: Array, trial: _Trial) -> str | None:
    """Compare the prior with images that lack its detail, by the slopes of the profiles."""
    misses = []
    for image in (coarse, scipy.ndimage.uniform_filter(coarse, 13), np.ones_like(coarse)):
        sums = trial.project(image)
        scaled = sums * (trial.data.sum() / (sums.sum() or 1))
        misses.append(np.linalg.norm(np.diff(scaled - trial.data)))
    if misses[0] <= _UNLIKE * min(misses):
        return None
    return (
        "The prior's detail is not in the data: an image without it matches them better. It "
        "may show in the image all the same. Check that the prior is of this object and in its "
        "place, or leave it out."
    )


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
    coarse = trial.coarse(prior)
    own = trial.fit(coarse)[1]
    if not trial.much_better(0, own):
        return 0.0
    regions = scipy.ndimage.label(empty)[0]
    areas = np.bincount(regions.ravel())
    areas[[0, regions.flat[0]]] = 0  # neither the prior itself nor the air around it is a hole
    for region in np.argsort(-areas)[: min(np.count_nonzero(areas), 8)]:
        filling = trial.coarse(regions == region)
        weights, misfit = trial.fit(coarse, filling)
        masses = weights * [coarse.sum(), filling.sum()]
        if masses.min() > 0.01 * abs(masses.sum()) and trial.much_better(misfit, own):
            return float(masses[1] / masses.sum())
    return 0.0
