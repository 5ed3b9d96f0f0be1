"""Projecting images, and the matrix and right-hand side for those who want to see them."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import Array, choice, finite_array
from .._errors import InputError, warn
from .._memory import require_memory
from ..solvers.problem import power_of_two
from .base import Geometry
from .parallel import ParallelBeam, skimage_beam


def project(
    image: ArrayLike, angles_or_geometry: ArrayLike | Geometry, *, convention: str | None = None
) -> Any:
    """Compute the line integrals of an image, weighting each pixel by its area in each bin.

    Parameters
    ----------
    image : (rows, columns) or (slices, rows, columns) array
    angles_or_geometry : array or geometry
        Bare angles, in degrees, mean a `ParallelBeam` with ``max(image.shape)`` bins.
    convention : "skimage", optional
        Give what ``skimage.transform.radon`` does: (bins, views), with the axis at index n // 2.

    Returns
    -------
    array
        (views, bins), or (views, slices, bins). A `PhaseSpace` gives a list of profiles, and
        `Lines` one value a line.

    Warns
    -----
    DataWarning
        If the detector for bare angles misses some of the image.

    Examples
    --------
    >>> project([[1, 2], [3, 4]], [0, 90])
    array([[4., 6.],
           [7., 3.]])
    """
    pixels = finite_array("The image", image)
    if pixels.ndim not in (2, 3) or pixels.size == 0:
        raise InputError(f"An image is (rows, columns) or a stack of those, not {pixels.shape}.")
    shape = pixels.shape[-2], pixels.shape[-1]
    geometry = beam_for(angles_or_geometry, max(shape), shape, convention)
    if geometry.shape != shape:
        raise InputError(f"The image is {shape}, but the geometry's shape is {geometry.shape}.")

    images = pixels.reshape(-1, *shape)
    bins = np.array([project_flat(one, geometry) for one in images])
    if not isinstance(angles_or_geometry, Geometry):
        _warn_of_missed_mass(abs(images).sum(axis=0), geometry)
    data = geometry.as_data(bins[0]) if pixels.ndim == 2 else geometry.as_stack(bins)
    return data.T if convention else data


def project_flat(image: Array, geometry: Geometry) -> Array:
    """Return the flat bins of one finite `image`, in its own precision."""
    unit = power_of_two(float(abs(image).max()))
    bins = geometry.projector(image != 0).forward(image.ravel() / unit)
    return np.asarray(bins * unit, image.dtype)


def beam_for(
    angles_or_geometry: Any, n_bins: int, shape: tuple[int, int], convention: str | None
) -> Geometry:
    """Return the given geometry, or the parallel beam that bare angles stand for."""
    choice("convention", convention, (None, "skimage"))
    if not isinstance(angles_or_geometry, Geometry):
        if convention:
            return skimage_beam(angles_or_geometry, n_bins, shape)
        return ParallelBeam(angles_or_geometry, n_bins=n_bins, shape=shape)
    if convention is None:
        return angles_or_geometry
    if not isinstance(angles_or_geometry, ParallelBeam):
        raise InputError('convention="skimage" describes parallel beams only. Leave it out.')
    given = angles_or_geometry
    center = None if given.center == (given.n_bins - 1) / 2 else given.center
    theirs = skimage_beam(given.angles, given.n_bins, given.shape, center)
    return given.replace(center=theirs.center, axis_offset=theirs.axis_offset)


def _warn_of_missed_mass(mass: Array, geometry: Geometry) -> None:
    outside = mass * ~geometry.default_support()
    if not outside.any():
        return
    seen = project_flat(outside, geometry).reshape(geometry.n_views, -1).sum(axis=1)
    missed = (outside.sum() - seen.min()) / mass.sum()
    if missed > 1e-3:
        warn(
            f"The detector misses up to {missed:.1%} of the image's mass. To cover the corners, "
            f"project with ParallelBeam(angles, shape={geometry.shape})."
        )


def ray_matrix(
    geometry: Geometry, *, model: str = "auto", support: ArrayLike | str | None = None
) -> Any:
    """Build the ray-sum matrix A. `reconstruct` does not need it.

    Parameters
    ----------
    geometry : geometry
    model : {"auto", "zero-one", "strip"}
        Digital lines, which a `ParallelBeam` has, or the weights of `project`.
    support : array of bool or "all", optional
        The free pixels, as in `reconstruct`. The others are empty columns.

    Returns
    -------
    scipy.sparse.csr_array
        Rays × pixels, view by view. Rays with no free pixel are left out.

    Examples
    --------
    >>> from napari_mart import ParallelBeam
    >>> ray_matrix(ParallelBeam([0], n_bins=2)).toarray()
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
    """
    slices, stacked = _require(geometry).as_slices(sinogram)
    rays = geometry.rays(model, support)
    sums = np.array([rays.resample(one.ravel()) for one in slices], slices.dtype)
    return sums if stacked else sums[0]


def _require(geometry: object) -> Geometry:
    if not isinstance(geometry, Geometry):
        raise InputError(
            "Expected a geometry such as ParallelBeam(angles, n_bins=…), not "
            f"{type(geometry).__name__}."
        )
    return geometry
