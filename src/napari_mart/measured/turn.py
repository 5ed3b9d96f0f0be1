"""Notice angles that turn too far, not far enough, or the wrong way round.

Views of one object obey laws that need no image. Other faults break those laws for any angles, so
other angles are only proposed where they fit far better than the given ones.
"""

import numpy as np

from .._arguments import Array
from .angles import CONVERT
from .orbit import Orbit
from .profiles import Profiles, Rotation, spread

_MOST_VIEWS = 15  # of a fan, whose pairs are all compared
_GAIN = 0.02  # by which views may differ without breaking a law


def turn_warning(profiles: Profiles, geometry: Rotation, orbit: Orbit) -> str | None:
    """Return a message if the views fit far better with their angles stretched or negated."""
    angles = geometry.angles[profiles.views]
    if len(angles) < 5:
        return None
    return _negated(angles, geometry.source_distance, orbit) or _stretched(angles, orbit)


def _far_better(misfit: float, than: float, freedom: float) -> bool:
    """Compare two sums of squares. The fewer their degrees of `freedom`, the more chance can do."""
    return than > misfit * max(4, 10 ** (8 / freedom))


def _stretched(angles: Array, orbit: Orbit) -> str | None:
    """Test other spans: a view's moment of order k holds only the harmonics k, k − 2, etc."""
    spreads = _off_harmonics(orbit.variances / orbit.width, angles, 2) / 2
    if np.sum(spreads**2 + orbit.residuals**2) < 2 * np.sum(orbit.scatter**2):
        return None
    moments = _moments(orbit)

    def misfit(factor: float) -> float:
        parts = (_off_harmonics(one, factor * angles, k) for k, one in enumerate(moments, 1))
        return sum(float(np.sum(part**2)) for part in parts)

    others = _other_spans(angles)
    if not others or (given := misfit(1)) < 4 * len(angles):
        return None
    best = min(others, key=misfit)
    return others[best] if _far_better(misfit(best), given, len(angles) - 3) else None


def _other_spans(angles: Array) -> dict[float, str]:
    """Return the factors that undo common mistakes, each with its message."""
    span, count = float(np.ptp(angles)), len(angles)
    others = {}
    if 2 * np.pi < span < 4 * count:  # no more than about a half turn a view
        others[180 / np.pi] = (
            "The views fit far better if their angles are radians, but angles are degrees. "
            + CONVERT
        )
    for given, true in ((180, 360), (360, 180)):
        if 0.75 * given <= span <= 1.02 * given:
            message = (
                f"The angles cover {given}°, but the views fit far better over {true}°. Check how "
                f"far the scan turned, and give angles that cover {true}°."
            )
            factors = true / given, true / span, true / span * (1 - 1 / count)
            others |= dict.fromkeys(factors, message)
    return others


def _moments(orbit: Orbit) -> list[Array]:
    """Return the centroids and the next central moments, in units of their usual errors.

    Neither a view's gain nor its shift changes a central moment.
    """
    bins = np.arange(orbit.shares.shape[1])
    arms = (bins - (orbit.shares @ bins)[:, None]) / orbit.width
    moments = [orbit.centroids / orbit.scatter.mean()]
    for order in (2, 3):
        levers = arms**order - (order == 3) * 3 * arms
        noise = np.sqrt(np.mean(np.sum(orbit.doubts * levers**2, axis=1)))
        error = np.hypot(noise, 5 * orbit.bias / orbit.width)
        moments.append(np.sum(orbit.shares * arms**order, axis=1) / error)
    return moments


def _off_harmonics(values: Array, angles: Array, order: int) -> Array:
    """Return what is left of `values` by the harmonics that a moment of this `order` may hold."""
    phases = np.radians(angles)[:, None] * (range(order, -1, -2) if order > 1 else (1, 0))
    design = np.concatenate([np.cos(phases), np.sin(phases)], axis=1)
    return np.asarray(values - design @ np.linalg.lstsq(design, values, rcond=1e-6)[0])


def _negated(angles: Array, distance: float, orbit: Orbit) -> str | None:
    """Test a fan's sense of rotation. Only parallel rays fit the mirror image just as well."""
    if distance == np.inf:
        return None
    chosen = np.argsort(angles)[spread(len(angles), _MOST_VIEWS)]
    given = _fan_misfit(angles[chosen], distance, orbit, chosen)
    if given < 20 + 2 * len(chosen):
        return None
    negated = _fan_misfit(-angles[chosen], distance, orbit, chosen)
    if not _far_better(negated, given, 2 * len(chosen) - 4):
        return None
    return (
        "The views fit far better with their angles negated, so the fan turns the other way, or "
        "its bins are numbered from the other end. Change the sign of the angles."
    )


def _fan_misfit(angles: Array, distance: float, orbit: Orbit, chosen: Array) -> float:
    """Return the χ² of a law that holds for each two views of a fan.

    Both can tell the object's mass over its distance from the line through their two sources, as
    long as that line passes it by.
    """
    seen = orbit.shares[chosen].any(axis=0)
    places, masses = np.flatnonzero(seen) - orbit.center, orbit.masses[chosen, None]
    views = orbit.shares[chosen][:, seen] * masses
    noise = np.sqrt(orbit.doubts[chosen][:, seen]) * masses
    # The line to source j meets the detector of view i at 1/slopes[i, j].
    slopes = np.tan(np.radians(angles - angles[:, None]) / 2) / distance
    valid = (abs(slopes) * abs(places).max() < 0.9) & (abs(slopes) * distance > 1e-3)
    first, second = np.nonzero(np.triu(valid & valid.T))
    if (count := len(first)) == 0:
        return 0.0
    kernels = 1 / (1 - (slopes * valid)[..., None] * places) / np.hypot(1, places / distance)
    kernels *= np.sign(np.arange(len(angles)) - np.arange(len(angles))[:, None])[..., None]
    told, shifted = (
        np.einsum("ijb,ib->ij", kernels, v) for v in (views, np.gradient(views, axis=1))
    )
    gaps, slips = (one[first, second] + one[second, first] for one in (told, shifted))

    # Pairs that share a view share its noise and its gain, and all share an error of the centre.
    pair = np.full(valid.shape, count)
    pair[first, second] = pair[second, first] = np.arange(count)
    kernels *= noise[:, None]
    shared = kernels @ kernels.swapaxes(1, 2)
    ridge = 1e-7 * shared.max() + 1e-12 * np.max(told**2)
    shared += _GAIN**2 * told[:, :, None] * told[:, None]
    covariance = np.zeros((count + 1, count + 1))
    np.add.at(covariance, (pair[:, :, None], pair[:, None]), shared)
    covariance = covariance[:-1, :-1] + np.outer(slips, slips) + ridge * np.eye(count)
    return float(gaps @ np.linalg.solve(covariance, gaps))
