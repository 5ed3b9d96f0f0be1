"""Cheap signs that views disagree in their levels or places, which make a fit worth its time."""

from typing import NamedTuple

import numpy as np

from .._arguments import Array
from .bins import median
from .orbit import Orbit
from .profiles import SIGMAS, Profiles, Rotation


class Symptoms(NamedTuple):
    """What the checks make of a scan."""

    wrong: bool = False  # whether they have warned
    names: frozenset[str] = frozenset()  # of the repairs that may be needed
    mendable: bool = False  # unless the set-up is wrong, which a repair would only hide
    contained: bool = True  # whether every view shows the whole object. If not, nothing is a sign.
    orbit: Orbit | None = None

    def __bool__(self) -> bool:
        return self.wrong


def fan_shares(angles: Array, centroids: Array, distance: float) -> Array:
    """Return each view's share of the total: what is nearer to a source looks larger."""
    if distance == np.inf:
        return np.ones(len(angles))
    cos, sin = np.cos(np.radians(angles)), np.sin(np.radians(angles))
    _, x, y = np.linalg.lstsq(np.stack([np.ones_like(cos), cos, sin], axis=1), centroids)[0]
    return np.asarray(1 / (1 + np.clip((y * cos - x * sin) / distance, -0.5, 0.5)))


def uneven_totals(
    profiles: Profiles, geometry: Rotation, orbit: Orbit | None
) -> tuple[Array, Array]:
    """Return by what share each view's total leaves the median, and by how much it usually may."""
    totals, distance, slack = profiles.values.sum(axis=1), geometry.source_distance, 0.001
    if orbit is not None and distance < np.inf:
        totals = totals / fan_shares(geometry.angles[profiles.views], orbit.centroids, distance)
        slack += (abs(orbit.centroids - geometry.center).max() ** 2 + orbit.width**2) / distance**2
        slack += orbit.width / distance * (orbit.error > 1)  # a wedge leaves the depth open
    if (usual := median(totals)) <= 0:
        return 0 * totals, np.ones_like(totals)
    variance = np.maximum(profiles.variance.sum(axis=1), profiles.roughness**2 * profiles.n_bins)
    return totals / usual - 1, np.sqrt(variance) / usual + slack


def signs_of(profiles: Profiles, geometry: Rotation, orbit: Orbit | None) -> frozenset[str]:
    """Name the repairs that the views' totals, ends and centres of mass call for."""
    gaps, usual = uneven_totals(profiles, geometry, orbit)
    left, right = profiles.ends.T
    raised = np.where(left * right > 0, np.minimum(abs(left), abs(right)), 0)
    levels = _beyond(gaps / usual, 1) or _beyond(raised / (profiles.end_noise[:, 0] + 0.003), 0)
    levels |= profiles.flat_ends and abs(profiles.level) > 0.004 + SIGMAS * np.sqrt(
        np.mean(profiles.end_noise**2) / profiles.ends.size
    )
    shifts = orbit is not None and _beyond(orbit.residuals / (orbit.scatter + 0.04), 3)
    return frozenset(name for name, sign in (("levels", levels), ("shifts", shifts)) if sign)


def _beyond(deviations: Array, fitted: int) -> bool:
    """Whether standard `deviations`, after so many values were `fitted`, are beyond chance."""
    spare = len(deviations) - fitted
    return spare > 0 and bool(deviations @ deviations > spare + 3 * (2 * spare) ** 0.5 + 4)
