"""Checks of the data against the rays that will be fitted, for every geometry."""

import math

import numpy as np

from ..._arguments import Array
from ..._errors import warn
from ...geometry.rays import Rays
from ...solvers.problem import inner, norm


def check_unseen_bins(bins: Array, noise: Array, rays: Rays) -> bool:
    """Warn if bins that no free pixel falls on carry more than noise, and tell whether they do."""
    unseen = np.isfinite(bins) & (rays.resampler.T @ np.ones(len(rays.views)) == 0)
    if not unseen.any():
        return False
    lost, spread = bins[unseen].sum(), math.sqrt((noise[unseen] ** 2).sum())
    share = lost / (np.nansum(abs(bins)) or 1)
    stands_out = (bins[unseen] > 3 * noise[unseen] + 0.03 * np.nanmax(bins)).any()
    if not (lost > 4 * spread and share > 0.005 and stands_out):
        return False
    warn(
        f"{share:.1%} of the signal lies on rays that cross no free pixel, and was left out. "
        "Widen the support, shape or extent, or check the centre and the units of the geometry."
    )
    return True


def check_bound(sums: Array, noise: Array, rays: Rays, upper: float, unit: float) -> bool:
    """Warn if some rays cannot be met even with all their pixels at `upper`."""
    if upper == math.inf:
        return False
    needed = (sums - 4 * (rays.resampler @ noise)) / rays.lengths
    highest = needed.max(where=rays.lengths > rays.lengths.max() / 4, initial=0)
    if highest <= 1.05 * upper:
        return False
    warn(
        f"upper={upper * unit:.3g} is too low for the data: some rays need pixels of "
        f"{highest * unit:.3g} on average. Raise it, or check its units."
    )
    return True


def check_flips(prior: Array, sums: Array, rays: Rays) -> bool:
    """Warn if a mirror image of the `prior` explains the ray `sums` much better than it does."""
    known = np.isfinite(sums)

    def misfit(image: Array) -> float:
        expected = rays.operator.forward((image * rays.support).ravel() / (image.max() or 1))[known]
        return norm(
            sums[known] - expected * inner(expected, sums[known]) / (norm(expected) ** 2 or 1)
        )

    flips = {
        "prior[::-1]": prior[::-1],
        "prior[:, ::-1]": prior[:, ::-1],
        "prior[::-1, ::-1]": np.flip(prior),
    }
    misfits, own = {name: misfit(image) for name, image in flips.items()}, misfit(prior)
    best = min(misfits, key=misfits.__getitem__)
    if own < 0.05 * norm(sums[known]) or misfits[best] >= own / 3:
        return False
    warn(
        f"The prior looks flipped: {best} fits the data far better. Row 0 of an image is the top "
        "of the extent."
    )
    return True


def check_misfit(misfit: float, expected: float) -> None:
    """Warn if a converged fit is still far from the data. Both are relative to the data."""
    if misfit > 0.15 + 3 * expected:
        warn(
            f"The best image still misses the data by {misfit:.0%}, where noise explains "
            f"{expected:.0%}. The views contradict each other: check their order, angles and "
            "gains, and the support."
        )
