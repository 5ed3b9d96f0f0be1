"""Notice a small part of the object that only some views see, as the axis is off centre.

It is too faint at the detector's ends for the object to look wide, or passes them between views.
"""

import numpy as np

from .._arguments import Array
from .orbit import Orbit
from .profiles import Profiles, Rotation, off_centre


def partial_warning(
    profiles: Profiles, geometry: Rotation, orbit: Orbit, unseen: Array | None
) -> str | None:
    """Return a message if there is such a part. No free pixel falls on the flat bins `unseen`."""
    if not off_centre(geometry):
        return None
    beyond = unseen is not None and _lies_beyond(profiles, unseen.reshape(-1, profiles.n_bins))
    if not (beyond or _leaves(profiles, geometry, orbit)):
        return None
    reach = max(geometry.center + 0.5, geometry.n_bins - 0.5 - geometry.center)
    return (
        "The axis is off centre, and a part of the object lies where only some views see it, so it "
        f"would be cut off. Give a shape= that holds it, such as {2 * int(np.ceil(reach))} bins "
        'across, with support="all".'
    )


def _lies_beyond(profiles: Profiles, unseen: Array) -> bool:
    """Whether something shows on rays that miss the image, and moves, as no stripe does."""
    excess = profiles.values - np.maximum(np.quantile(profiles.values, 0.25, axis=0), 0)
    excess -= np.maximum(np.quantile(excess, 0.25, axis=1, keepdims=True), 0)  # a view's own level
    bright = (excess > 0.015 + 3 * np.sqrt(profiles.variance)) & unseen[profiles.views]
    return bool((bright[:, 2:] & bright[:, 1:-1] & bright[:, :-2]).any())


def _leaves(profiles: Profiles, geometry: Rotation, orbit: Orbit) -> bool:
    """Whether the mass that some views lack is missing from beyond the detector's nearer end.

    Its loss moves their centroids away from that end, which a weaker beam would not.
    """
    totals = profiles.values.sum(axis=1)
    noise = np.sqrt(profiles.variance.sum(axis=1).mean())
    if len(totals) < 6 or totals.min() <= 0 or np.ptp(totals) < max(3 * noise, 0.003 * totals[0]):
        return False
    if np.diff(totals[np.argsort(geometry.angles[profiles.views])]).std() > 1.25 * totals.std():
        return False  # flicker, whereas a part stays away for a while
    # The orbit's own windows may leave the part out. What it corrected for a fan still holds.
    moments = (profiles.values / totals[:, None] - orbit.shares) @ np.arange(profiles.n_bins)
    centroids, angles = orbit.centroids + moments, np.radians(geometry.angles[profiles.views])
    lost = 1 - totals / totals.max()
    design = np.stack([lost, np.ones_like(angles), np.cos(angles), np.sin(angles)], axis=1)
    fit, plain = (np.linalg.lstsq(terms, centroids)[0] for terms in (design, design[:, 1:]))
    left = np.sum((centroids - design @ fit) ** 2)
    explained = np.sum((centroids - design[:, 1:] @ plain) ** 2) - left
    end = -0.5 if 2 * geometry.center < geometry.n_bins else geometry.n_bins - 0.5
    clear = explained > max(2, 16 / (len(lost) - 4)) * left + len(lost) * orbit.bias**2 / 4
    return bool(clear and 0.8 < fit[0] / (centroids.mean() - end) < 2.5)
