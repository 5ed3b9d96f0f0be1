"""Projecting images, and the matrix and right-hand side for those who want to see them."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import Array, choice, finite_array, real_array
from .._errors import InputError, warn
from .._memory import require_memory
from ..measured.angles import radians_warning
from ..solvers.problem import power_of_two
from .base import Geometry
from .parallel import geometry_or_beam

_WORKING = 24  # bytes a bin, while one image is projected


def project(
    image: ArrayLike, angles_or_geometry: ArrayLike | Geometry, *, convention: str | None = None
) -> Any:
    """Compute the line integrals of an image, weighting each pixel by its area in each bin.

    Parameters
    ----------
    image : array
        (rows, columns), or the geometry's shape. A stack has a further axis first.
    angles_or_geometry : array or geometry
        Bare angles, in degrees, mean a `ParallelBeam` with ``max(image.shape)`` bins.
    convention : "skimage", optional
        Give what ``skimage.transform.radon`` does: (bins, views), with the axis at index n // 2.

    Returns
    -------
    array
        (views, bins), or (views, slices, bins). A `PhaseSpace` gives a list of profiles, and
        `Lines` or a `SystemMatrix` one value a row of the matrix.

    Warns
    -----
    DataWarning
        If the angles look like radians, or the detector for bare angles misses some of the image.

    See Also
    --------
    simulate : For test data, which should not come from the solver's own projector.

    Examples
    --------
    >>> import napari_mart as nm
    >>> nm.project([[1, 2], [3, 4]], [0, 90])
    array([[4., 6.],
           [7., 3.]])
    """
    pixels = finite_array("The image", image)
    choice("convention", convention, (None, "skimage"))
    bare = not isinstance(angles_or_geometry, Geometry)
    if bare and (pixels.ndim not in (2, 3) or pixels.size == 0):
        raise InputError(f"An image is (rows, columns) or a stack of those, not {pixels.shape}.")
    shape = pixels.shape[-2:]
    geometry = geometry_or_beam(angles_or_geometry, max(shape, default=0), shape)
    geometry = geometry.for_skimage() if convention else geometry

    images, stacked = geometry.grid.as_batch("The image", pixels)
    data = project_batch(images, geometry, stacked)
    warn_of_radians(geometry)
    if bare:
        warn_of_missed_mass(abs(images).sum(axis=0), geometry)
    return data.T if convention else data


def project_batch(images: Array, geometry: Geometry, stacked: bool) -> Any:
    """Return the data of a batch of `images`, as users hand in that of a stack, or of one image."""
    require_room_for_data(geometry, len(images), "Projecting", 2 * images.itemsize)
    bins = np.array([project_flat(image, geometry) for image in images])
    return geometry.as_stack(bins) if stacked else geometry.as_data(bins[0])


def require_room_for_data(geometry: Geometry, count: int, doing: str, per_bin: int) -> None:
    """Refuse to make the data of `count` images, unless it fits at so many bytes `per_bin`."""
    bins = float(geometry.view_sizes.sum(dtype=float))
    require_memory(
        (per_bin * count + _WORKING) * bins + 24 * math.prod(geometry.shape),
        f"{doing} {count} image(s) of shape {geometry.shape} onto {bins:,.0f} bins",
        "Take fewer views, bins or pixels.",
    )


def project_flat(image: Array, geometry: Geometry) -> Array:
    """Return the flat bins of one `image`, in its own precision."""
    if not np.isfinite(peak := float(abs(image).max())):  # a slice that failed
        return np.full(geometry.view_sizes.sum(), np.nan, image.dtype)
    unit = power_of_two(peak)
    bins = geometry.projector(image != 0).forward(image.ravel() / unit)
    return np.asarray(bins * unit, image.dtype)


def warn_of_radians(geometry: Geometry) -> None:
    """Warn if the geometry turns, by angles that look like radians."""
    if geometry.angles is not None and (message := radians_warning(geometry.angles)):
        warn(message)


def warn_of_missed_mass(mass: Array, geometry: Geometry) -> None:
    """Warn if the parallel beam that bare angles stand for misses some of an image's `mass`."""
    outside = mass * ~geometry.default_support()
    if not outside.any():
        return
    seen = project_flat(outside, geometry).reshape(geometry.n_views, -1).sum(axis=1)
    missed = (outside.sum() - seen.min()) / mass.sum()
    if missed > 1e-3:
        warn(
            f"The detector misses up to {missed:.1%} of the image's mass. To cover the diagonal, "
            f'use ParallelBeam(angles, shape={geometry.shape}), and reconstruct with support="all".'
        )


def ray_matrix(
    geometry: Geometry, *, model: str = "auto", support: ArrayLike | str | None = None
) -> Any:
    """Build the ray-sum matrix A. `reconstruct` does not need it.

    Parameters
    ----------
    geometry : geometry
        The rays and the pixels.
    model : {"auto", "zero-one", "strip"}
        Digital lines, which a `ParallelBeam` has, or the weights of `project`.
    support : array of bool or "all", optional
        The pixels that may be above 0, as in `reconstruct`. The others are empty columns.

    Returns
    -------
    scipy.sparse.csr_array
        Rays × pixels, view by view. Rays that miss the support are left out.

    Notes
    -----
    The zero-one matrix is the unweighted model of [1]_: a pixel lies on a ray, or does not.

    References
    ----------
    .. [1] R. Gordon, R. Bender and G. T. Herman, "Algebraic reconstruction techniques (ART) for
       three-dimensional electron microscopy and x-ray photography", J. Theoret. Biol. 29, 471–481
       (1970).

    Examples
    --------
    >>> import napari_mart as nm
    >>> nm.ray_matrix(nm.ParallelBeam([0], n_bins=2)).toarray()
    array([[1., 0., 1., 0.],
           [0., 1., 0., 1.]])
    """
    need = _require(geometry).matrix_bytes()
    require_memory(need, "This matrix", "reconstruct and project work without it.")
    return geometry.rays(model, support).matrix()


def ray_sums(
    sinogram: Any,
    geometry: Geometry,
    *,
    model: str = "auto",
    support: ArrayLike | str | None = None,
) -> Array:
    """Resample measured bins onto the rays of `ray_matrix`, keeping each view's total.

    Parameters
    ----------
    sinogram : array
        The data of one slice, or of a stack.
    geometry, model, support
        As for `ray_matrix`.

    Returns
    -------
    array
        b, or one b a slice. A ray whose bins are missing is NaN.

    Examples
    --------
    >>> import napari_mart as nm
    >>> geometry = nm.ParallelBeam([0, 90], n_bins=2)
    >>> A, b = nm.ray_matrix(geometry), nm.ray_sums([[4, 4], [6, 2]], geometry)
    >>> nm.solve(A, b).x.reshape(geometry.shape).round(6)
    array([[1., 1.],
           [3., 3.]])
    """
    slices, stacked = _require(geometry).as_slices(sinogram)
    slices, rays = real_array("The data", slices), geometry.rays(model, support)
    sums = np.array([rays.resample(one.ravel()) for one in slices], slices.dtype)
    return sums if stacked else sums[0]


def _require(geometry: object) -> Geometry:
    if not isinstance(geometry, Geometry):
        raise InputError(
            "Expected a geometry such as ParallelBeam(angles, n_bins=…), not "
            f"{type(geometry).__name__}."
        )
    return geometry
