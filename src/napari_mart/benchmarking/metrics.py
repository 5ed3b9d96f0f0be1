"""How close an image is to the truth."""

import numpy as np

from .._arguments import Array


def inscribed_disc(shape: tuple[int, ...]) -> Array:
    """Mark the pixels whose centres lie in the largest disc about the middle of any slice."""
    y, x = (np.arange(n) - (n - 1) / 2 for n in shape[-2:])
    return np.broadcast_to(np.hypot(y[:, None], x) <= min(shape[-2:]) / 2, shape).copy()


def error(image: Array, truth: Array, *, mask: Array | None = None) -> float:
    """Return ‖image − truth‖ / ‖truth‖ over a mask, by default the inscribed disc."""
    mask = inscribed_disc(truth.shape) if mask is None else mask
    wanted = truth[mask].astype(np.float64)
    norm = np.linalg.norm(wanted)
    return float(np.linalg.norm(image[mask] - wanted) / norm) if norm else np.nan


def ssim(image: Array, truth: Array, *, mask: Array | None = None) -> float:
    """Return the mean structural similarity over a mask, by default the inscribed disc.

    It is scikit-image's, with a window of 7 pixels and the range from 0 to the truth's peak.
    """
    from skimage.metrics import structural_similarity

    mask = inscribed_disc(truth.shape) if mask is None else mask
    span = float(truth.max()) - min(float(truth.min()), 0)
    if span <= 0 or min(truth.shape) < 7:
        return np.nan
    scaled = (np.asarray(array, dtype=np.float64) / span for array in (image, truth))
    return float(structural_similarity(*scaled, data_range=1, full=True)[1][mask].mean())
