"""Tell angles in radians, or never recorded, from a very narrow wedge in degrees."""

import numpy as np

from ...geometry.rotating import RotatingBeam
from .profiles import SIGMAS, Profiles


def angles_warning(profiles: Profiles, geometry: RotatingBeam) -> str | None:
    """Return a message if the angles are probably radians, or placeholders."""
    angles = geometry.angles
    span = float(np.ptp(angles))
    if span == 0 and angles.size >= 8:
        return (
            f"All {angles.size} views have the angle {angles[0]:g}°, as if it was never recorded, "
            "and one direction cannot give an image. Give each view's own angle."
        )
    if not 0 < span <= 2.01 * np.pi or np.abs(angles).max() > 4.01 * np.pi:
        return None
    # A wedge that someone chose in degrees has a round width, with or without its last step.
    # Only 3 is more often a rounded π.
    halves = 2 * span * np.array([1, angles.size / (angles.size - 1)])
    chosen = span < 1 or (np.abs(halves - np.rint(halves)).min() < 1e-4 and abs(span - 3) > 0.2)
    if chosen and not _outruns_the_angles(profiles, geometry):
        return None
    return (
        f"The angles run only from {angles.min():.3g} to {angles.max():.3g}, so they look like "
        "radians, but angles are degrees. Convert them with numpy.degrees, or give a file of "
        "angles under the heading 'angle (rad)'."
    )


def _outruns_the_angles(profiles: Profiles, geometry: RotatingBeam) -> bool:
    """Whether mass moves further between two views than so small a turn could carry it."""
    order = np.argsort(geometry.angles[profiles.views])
    turns = np.radians(np.diff(geometry.angles[profiles.views][order]))
    running = np.cumsum(profiles.values[order], axis=1)
    if turns.size == 0 or running[:, -1].min() <= 0:
        return False
    moved = np.abs(np.diff(running / running[:, -1:], axis=0)).sum(axis=1)
    noise = np.sqrt(profiles.variance.sum(axis=1).max()) / running[:, -1].min()
    return bool(np.mean(moved / profiles.n_bins - turns / 2) > SIGMAS * noise / 4)
