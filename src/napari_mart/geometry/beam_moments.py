"""The Gaussian that has the same centres and widths as a beam's profiles."""

from collections.abc import Sequence

import numpy as np

from .._arguments import Array

_WINDOW = 3.5  # standard deviations; further out a profile adds more noise than beam
_TAIL = 1e-6  # of the peak, so that a halo or a second beam can still grow


def gaussian_fit(
    points: Array, rows: Array, edges: Sequence[Array], profiles: Sequence[Array]
) -> Array | None:
    """Evaluate the Gaussian at `points`, a (2, ...) array, or return None if there is none.

    View k measures ``rows[k] @ point``, so its variance is linear in the beam's three second
    moments. That takes three different views.
    """
    if len(rows) < 3:
        return None
    centres, widths = np.transpose([_moments(*view) for view in zip(edges, profiles, strict=True)])
    span = np.ptp(points.reshape(2, -1), axis=1)  # x and x′ may differ by many powers of ten
    scaled = rows * span / widths[:, None]
    x, slope = scaled.T
    design = np.stack([x * x, 2 * x * slope, slope * slope], axis=1)
    (xx, xs, ss), _, rank, _ = np.linalg.lstsq(design, np.ones(len(rows)), rcond=1e-6)
    if rank < 3 or xx <= 0 or xx * ss <= xs * xs:
        return None
    offset = np.moveaxis(points, 0, -1) / span - np.linalg.lstsq(scaled, centres / widths)[0]
    distance = np.einsum("...i,ij,...j", offset, np.linalg.inv([[xx, xs], [xs, ss]]), offset)
    return np.asarray(np.exp(-distance / 2) + _TAIL)


def _moments(edges: Array, profile: Array) -> tuple[float, float]:
    """Return a profile's centre and standard deviation, within a window that follows them."""
    position, least = (edges[1:] + edges[:-1]) / 2, np.diff(edges).min() / 2
    weights = np.where(profile > 0.2 * profile.max(), profile, 0)
    for _ in range(6):
        centre = np.average(position, weights=weights)
        width = np.sqrt(max(np.average((position - centre) ** 2, weights=weights), least**2))
        windowed = np.where(abs(position - centre) < _WINDOW * width, profile, 0)
        weights = windowed if windowed.sum() > 0 else weights
    return float(centre), float(width)
