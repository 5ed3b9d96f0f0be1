"""Notice angles that are in radians, were never recorded, or run one step too far."""

import numpy as np
import scipy.ndimage

from .._arguments import Array
from .profiles import SIGMAS, Profiles, Rotation

CONVERT = (
    "Convert them with numpy.degrees, or give a file of angles under the heading 'angle (rad)'."
)
_GOLDEN = [turn * np.pi / ((1 + 5**0.5) / 2) ** power for turn in (1, 2) for power in (1, 2)]


def angles_warning(profiles: Profiles, geometry: Rotation) -> str | None:
    """Return a message if the angles are probably radians, or placeholders."""
    angles = geometry.angles
    span = float(np.ptp(angles))
    if span == 0 and angles.size >= 8:
        return (
            f"All {angles.size} views have the angle {angles[0]:g}°, as if it was never recorded, "
            "and one direction cannot give an image. Give each view's own angle."
        )
    return radians_warning(angles, profiles)


def radians_warning(angles: Array, profiles: Profiles | None = None) -> str | None:
    """Return a message if the angles are probably radians. Their views can settle a close case."""
    span = float(angles.max() - angles.min())
    if span == 0:
        return None
    if span <= 2.01 * np.pi and np.abs(angles).max() <= 4.01 * np.pi:
        # A wedge that someone chose in degrees has a round width, with or without its last step.
        # Only 3 is more often a rounded π.
        halves = 2 * span * np.array([1, angles.size / (angles.size - 1)])
        chosen = span < 1 or (abs(halves - np.rint(halves)).min() < 1e-4 and abs(span - 3) > 0.2)
        if chosen and not (profiles and _outruns_the_angles(profiles, angles)):
            return None
        sign = f"run only from {angles.min():.3g} to {angles.max():.3g}"
    elif _is_golden(step := span / (angles.size - 1)) and np.ptp(np.diff(np.sort(angles))) < 0.02:
        sign = f"advance by {step:.5g}, a golden angle"
    else:
        return None
    return f"The angles {sign}, so they look like radians, but angles are degrees. {CONVERT}"


def _is_golden(step: float) -> bool:
    """Whether a step is nearer to a golden angle in radians than to any round number of degrees."""
    return any(abs(step - one) < min(5e-4, abs(step - round(step, 2))) for one in _GOLDEN)


def closure_warning(profiles: Profiles, geometry: Rotation) -> str | None:
    """Return a message if the last view should repeat the first, but looks like its neighbour."""
    angles = geometry.angles[profiles.views]
    span = abs(angles[-1] - angles[0])
    mirrored = abs(span - 180) < 1e-3 and geometry.source_distance == np.inf
    if len(angles) < 3 or not (mirrored or abs(span - 360) < 1e-3):
        return None
    # Views are compared about their centres of mass, and blurred, so that no shift plays a part.
    blur = max(profiles.n_bins / 100, 1)
    views = scipy.ndimage.gaussian_filter1d(profiles.values, blur)
    damping = np.sqrt(3.5 * blur)  # of white noise, by that blur
    mass = np.maximum(views - 0.05 - 3 * profiles.noise / damping, 0)
    bins = np.arange(profiles.n_bins)
    if not mass.any(axis=1).all():
        return None
    centroids = mass @ bins / mass.sum(axis=1)
    offsets = np.arange(-profiles.n_bins, profiles.n_bins + 1)
    views = np.array(
        [np.interp(offsets, bins - c, v, 0, 0) for c, v in zip(centroids, views, strict=True)]
    )
    last = views[-1, ::-1] if mirrored else views[-1]
    slips = range(-profiles.n_bins // 8, profiles.n_bins // 8 + 1)  # noise moves the centroids
    gap = min(np.linalg.norm(views[0] - np.roll(last, slip)) for slip in slips)
    steps = np.linalg.norm(np.diff(views, axis=0), axis=1)
    noise = np.sqrt(profiles.variance[[0, -1]].sum()) / damping
    if gap < max(0.4 * np.median(steps), 2 * noise + 0.03 * np.linalg.norm(views[0])):
        return None
    if gap > 2.5 * steps.max():  # more than a step explains, as from an uneven background
        return None
    pitch = span / len(geometry.angles)
    return (
        f"The first and the last view are {span:.0f}° apart, and should match, but differ "
        f"as neighbours do. If the scan stopped one step short, the step is {pitch:g}°: use "
        "endpoint=False in numpy.linspace, or angles like "
        f"'{angles[0]:g}:{np.copysign(pitch, angles[-1] - angles[0]):+g}' for a file."
    )


def _outruns_the_angles(profiles: Profiles, angles: Array) -> bool:
    """Whether mass moves further between two views than so small a turn could carry it."""
    order = np.argsort(angles[profiles.views])
    turns = np.radians(np.diff(angles[profiles.views][order]))
    running = np.cumsum(profiles.values[order], axis=1)
    if turns.size == 0 or running[:, -1].min() <= 0:
        return False
    moved = np.abs(np.diff(running / running[:, -1:], axis=0)).sum(axis=1)
    noise = np.sqrt(profiles.variance.sum(axis=1).max()) / running[:, -1].min()
    return bool(np.mean(moved / profiles.n_bins - turns / 2) > SIGMAS * noise / 4)
