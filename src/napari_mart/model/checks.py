"""Checks of the data against the rays that will be fitted, for every geometry."""

import math

import numpy as np

from .._arguments import Array
from .._errors import warn
from ..measured.bins import typical_signal
from ..solvers.problem import norm
from .data_term import DataTerm


def check_signs(data: DataTerm) -> bool:
    """Warn if bins lie further below 0 than noise explains, and tell whether they do."""
    if not data.rays.operator.non_negative:
        return False
    low, size = data.bins[data.bins < -3 * data.deviation], np.nansum(abs(data.bins))
    if len(low) <= 0.03 * len(data.bins) or -low.sum() <= 0.05 * size:
        return False
    warn(
        f"{len(low)} of {len(data.bins)} bins are negative beyond their noise, but the image "
        "cannot be. Check the data's sign and background, or give its true level as noise=.",
        cause="signs",
    )
    return True


def check_unseen_bins(data: DataTerm) -> bool:
    """Warn if bins that no free pixel falls on carry more than noise, and tell whether they do."""
    bins, noise = data.bins, data.noise
    unseen = np.isfinite(bins) & data.rays.unseen
    if data.shares is not None or not unseen.any():  # the surroundings explain them
        return False
    lost, spread = bins[unseen].sum(), math.sqrt((noise[unseen] ** 2).sum())
    share = lost / (np.nansum(abs(bins)) or 1)
    stands_out = (bins[unseen] > 3 * noise[unseen] + 0.03 * np.nanmax(bins)).any()
    if not (lost > 4 * spread and share > 0.005 and stands_out):
        return False
    warn(
        f"{share:.1%} of the signal lies on rays that miss the support, and was left out. "
        "Widen the support, shape or extent, or check the data's order against the geometry, and "
        "its centre and units.",
        cause="unseen",
    )
    return True


def check_bound(data: DataTerm, upper: float | None) -> bool:
    """Warn if some rays cannot be met even with all their pixels at `upper`."""
    rays = data.rays
    if upper is None or not rays.operator.non_negative:
        return False
    needed = (data.sums - 4 * rays.of(data.noise)) / rays.lengths * data.unit
    highest = needed.max(where=rays.lengths > rays.lengths.max() / 4, initial=0)
    if highest <= 1.05 * upper:
        return False
    warn(
        f"upper={upper:.3g} is too low for the data: some rays need pixels of "
        f"{highest:.3g} on average. Raise it, or check its units.",
        cause="bound",
    )
    return True


def check_edge(data: DataTerm, x: Array) -> bool:
    """Warn if a flat image runs into its edge, and tell whether it does."""
    if not data.geometry.cuts_off(x.reshape(data.geometry.shape)):
        return False
    warn(
        "The image is bright at its edge. Widen the extent or the shape to hold all that the views "
        "see, or check them for a background and hot bins.",
        cause="edge",
    )
    return True


def check_fit(data: DataTerm, x: Array, sums: Array) -> None:
    """Warn if a converged flat image, which has these ray `sums`, cannot be right."""
    size = norm(data.weights * data.sums) or math.inf
    misfit = norm(data.weights * (data.sums - sums)) / size
    expected = norm(data.weights * data.rays.of(data.noise) * data.owned) / size
    image = x.reshape(data.geometry.shape)
    if check_edge(data, x) or data.geometry.check_moments(image, data.bins):
        return
    if misfit > 0.15 + 3 * expected or (misfit > 0.03 and data.misfit(sums) > 4):
        warn(
            f"The best image still misses the data by {misfit:.0%}, where noise explains "
            f"{expected:.0%}. The views contradict each other: check their order, angles and "
            "gains, the support, and any stated noise.",
            cause="misfit",
        )
    elif data.rays.operator.non_negative and (lost := _lost_share(data, sums)) > 0.5:
        warn(
            f"The image lacks {lost:.0%} of the data's total, since the bins that hold the object "
            "have far more noise than the others. Check the noise that was stated.",
            cause="lost mass",
        )


def _lost_share(data: DataTerm, sums: Array) -> float:
    """Return the share of the data's total that these ray `sums` lack, if it is beyond chance."""
    known = data.weights > 0
    total, chance = data.sums.sum(), norm(data.rays.widths[known] / data.weights[known])
    gap = total - sums.sum()
    return float(gap / total) if total > gap > 5 * chance else 0.0


def check_agreement(data: DataTerm, extra_noise: float) -> bool:
    """Warn if the views' disagreement raises the noise a great deal, and tell whether it does."""
    signal, noise = typical_signal(data.bins) or 1, float(np.median(data.noise))
    # A volume has so many unknowns to spare that it hides most of what its views disagree on.
    share, deviations = (0.025, 1.5) if data.geometry.detector_axes == 2 else (0.08, 3)
    if extra_noise < max(share * signal, deviations * noise):
        return False
    warn(
        f"The views disagree with each other, far beyond their noise of {noise / signal:.1%} of "
        f"the signal. The noise was raised to {extra_noise / signal:.0%}, which softens the image "
        "and keeps out speckle. Check the angles and their order, the centre, any support, and "
        "whether the sample changed. To fit more closely all the same, give noise=.",
        cause="disagreement",
    )
    return True
