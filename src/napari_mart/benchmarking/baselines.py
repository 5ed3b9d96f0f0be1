"""What one gets without this package: FDK, scikit-image's methods, or the prior as it is."""

import numpy as np

from .._arguments import Array
from .._errors import InputError
from ..geometry.base import Geometry
from ..geometry.cone import ConeBeam
from ..geometry.parallel import ParallelBeam
from ..geometry.projection import project
from ..measured.bins import fill_gaps
from .metrics import inscribed_disc

SART_PASSES = 10


def filtered_back_projection(sinogram: Array, geometry: Geometry) -> Array:
    """Reconstruct one slice of a parallel beam with scikit-image's ``iradon`` and a ramp filter."""
    from skimage.transform import iradon

    if not isinstance(geometry, ParallelBeam):
        raise InputError("Filtered back-projection needs a parallel beam.")
    image = iradon(_for_skimage(sinogram, geometry), theta=geometry.angles)
    return np.asarray(image[_window(geometry)])


def fdk(views: Array, geometry: ConeBeam) -> Array:
    """Reconstruct a cone's volume as Feldkamp, Davis and Kress (1984) do, for a full turn."""
    from scipy.signal import fftconvolve

    (rows, bins), width = np.indices(geometry.detector_shape), geometry.detector_shape[1]
    up = (rows - geometry.center_row) * geometry.row_size
    side = (bins - geometry.center) * geometry.bin_size
    distance = geometry.source_to_axis + geometry.axis_to_detector
    cosines = distance / np.sqrt(distance**2 + up**2 + side**2)
    steps = np.arange(1 - width, width)
    ramp = np.where(steps == 0, 1 / 4, -(steps % 2) / (np.pi * np.maximum(abs(steps), 1)) ** 2)
    filtered = fftconvolve(fill_gaps(views)[0] * cosines, ramp[None, None], "same", axes=2)
    # Aᵀ weighs a voxel by its squared magnification, as FDK does, but also by its ray's slant.
    filtered *= cosines / geometry.gain * geometry.magnification / geometry.bin_size
    support = geometry.default_support()
    volume = geometry.projector(support).adjoint(filtered.ravel()).reshape(geometry.shape)
    return np.asarray(volume * support * np.pi / geometry.n_views)


def sart(sinogram: Array, geometry: ParallelBeam, prior: Array | None = None) -> Array:
    """Reconstruct one slice with scikit-image's ``iradon_sart``, non-negative, from the prior."""
    from skimage.transform import iradon_sart

    image = np.zeros((max(geometry.shape),) * 2)
    if prior is not None:
        image[_window(geometry)] = prior_alone(sinogram, geometry, prior)
    views = _for_skimage(sinogram, geometry)
    for _ in range(SART_PASSES):
        image = iradon_sart(views, theta=np.array(geometry.angles), image=image, clip=(0, np.inf))
    return np.asarray(image[_window(geometry)])


def prior_alone(sinogram: Array, geometry: Geometry, prior: Array | None = None) -> Array:
    """Return the prior, or else a uniform disc, scaled to the data's total."""
    shape = geometry.shape
    image = (
        prior if prior is not None else inscribed_disc(shape) if len(shape) > 1 else np.ones(shape)
    )
    measured, own = (
        geometry.as_slices(one)[0] for one in (sinogram, project(image * 1.0, geometry))
    )
    return np.asarray(image * (np.nansum(measured) / own[np.isfinite(measured)].sum()))


def _window(geometry: Geometry) -> tuple[slice, slice]:
    """Return where the image lies in the square that scikit-image reconstructs."""
    rows, columns = geometry.shape
    top, left = ((max(rows, columns) - n) // 2 for n in (rows, columns))
    return slice(top, top + rows), slice(left, left + columns)


def _for_skimage(sinogram: Array, geometry: ParallelBeam) -> Array:
    """Resample the views to (bins, views) in pixels, about scikit-image's central pixel."""
    from scipy.ndimage import map_coordinates

    size = max(geometry.shape)
    rows, columns = _window(geometry)
    down, right = geometry.axis_offset
    x = size // 2 - (columns.start + columns.stop - 1) / 2 - right
    y = (rows.start + rows.stop - 1) / 2 - size // 2 + down
    views = []
    for view, angle in zip(fill_gaps(sinogram)[0], np.radians(geometry.angles), strict=True):
        pixels = np.arange(size) - size // 2 + x * np.cos(angle) + y * np.sin(angle)
        bins = geometry.center + pixels * geometry.pixel_size / geometry.bin_size
        views.append(map_coordinates(view, [bins], order=3, mode="grid-constant"))
    return np.asarray(np.stack(views, axis=1) / geometry.pixel_size)
