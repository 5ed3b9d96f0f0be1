"""Measure a phantom or an image, without the projector that will reconstruct it."""

from collections.abc import Collection, Mapping

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import Array, finite_array, integer, number, random_generator
from .._errors import InputError
from .._memory import require_memory
from ..geometry.base import Geometry
from ..geometry.grid import enlarge
from ..geometry.parallel import geometry_or_beam
from ..geometry.pinholes import Pinholes
from ..geometry.projection import (
    project_flat,
    require_room_for_data,
    warn_of_missed_mass,
    warn_of_radians,
)
from ..geometry.rotating import RotatingBeam
from ..geometry.scan import Scan
from .catalogue import draw, ndim_of, shapes, solids
from .faults import fault_sizes, measure_badly, remounted
from .solids import project_solids

_FINER = 2
_SHAPES, _PIXELS = 72, 32  # bytes a bin, to project either and add noise
_OPTICAL_DEPTH = 2.0  # of the thickest ray, near the best for counting statistics


def simulate(
    phantom: str | Array,
    angles_or_geometry: ArrayLike | Geometry,
    *,
    size: int = 256,
    noise: float = 0,
    photons: float | None = None,
    faults: str | Collection[str] | Mapping[str, float] | None = None,
    rng: int | np.random.Generator | None = None,
) -> Scan:
    """Simulate a scan of a phantom or an image.

    A phantom is projected analytically by beams and cameras, and anything else from a finer grid.
    So the data is never just what the solver's own model gives, which would flatter it.
    Only a `SystemMatrix` has no finer grid.

    Parameters
    ----------
    phantom : str or array_like
        One of `napari_mart.phantoms.names`, an image, or a volume of (slices, rows, columns).
    angles_or_geometry : array_like or geometry
        Angles in degrees, for a parallel beam as wide as the image, or any geometry.
    size : int
        The width of a named phantom in pixels. A geometry's own shape takes its place.
        In a parallel or fan beam, a solid phantom is a stack of as many slices as rows.
    noise : float
        The standard deviation of Gaussian noise, as a fraction of the sinogram's peak.
    photons : float, optional
        Adds the Poisson noise of a transmission scan with this many photons for each bin in the
        open beam, in which the thickest ray lets e⁻² of them through.
    faults : str, list of str or dict, optional
        Any of `REPAIRS` and "stuck", or a mapping from these to their sizes. "prior" moves the
        object, as if it was mounted again. The same seed gives the same noise without them.
    rng : int or numpy.random.Generator, optional
        The seed of the noise.

    Returns
    -------
    Scan
        With the `sinogram`, its `geometry`, and the image as `truth`.

    Examples
    --------
    >>> import napari_mart as nm
    >>> scan = nm.simulate("holes", [0, 60, 120], size=64, noise=0.01, rng=0)
    >>> scan.sinogram.shape, scan.truth.shape
    ((3, 64), (64, 64))
    """
    noise = number("noise", noise, least=0)
    if photons is not None:
        photons = number("photons", photons, above=0, below=1e18)
    generator = random_generator(rng)
    sizes = fault_sizes(faults)
    if isinstance(phantom, str):
        geometry = geometry_or_beam(angles_or_geometry, integer("size", size), None)
        stacked = ndim_of(phantom) == 3 and isinstance(geometry, RotatingBeam)
        shape = (min(geometry.shape),) * stacked + geometry.shape
        require_room_for_data(
            geometry, shape[0] if stacked else 1, "Simulating", _PIXELS if stacked else _SHAPES
        )
        truth = draw(phantom, shape)
        phantom = truth if stacked else phantom
    else:
        bare = not isinstance(angles_or_geometry, Geometry)
        truth = as_image(phantom, any_shape=not bare or _is_volume(phantom))
        geometry = geometry_or_beam(angles_or_geometry, max(truth.shape[-2:]), truth.shape[-2:])
        stacked = truth.ndim == len(geometry.shape) + 1
        require_room_for_data(geometry, len(truth) if stacked else 1, "Simulating", _PIXELS)
        if bare:
            warn_of_missed_mass(abs(truth).reshape(-1, *geometry.shape).sum(axis=0), geometry)
    warn_of_radians(geometry)
    if sizes.get("prior"):
        phantom = truth = remounted(truth, sizes["prior"], generator.spawn(1)[0])

    def measure(geometry: Geometry) -> Array:
        if isinstance(phantom, str):
            return _project_phantom(phantom, geometry)[None]
        return np.array([_project_image(one, geometry) for one in (truth if stacked else [truth])])

    data = _add_noise(clean := measure(geometry), noise, photons, generator)
    if sizes and geometry.angles is None:
        raise InputError("Only parallel, fan and cone beams can have faults. Leave them out.")
    if sizes and geometry.rows:  # which then stand where a stack has its slices
        if stacked:
            raise InputError("Faults are simulated for one volume at a time. Pass a single frame.")
        errors = geometry.as_data(data - clean).swapaxes(0, 1)
        data = measure_badly(measure, geometry, sizes, errors, generator).swapaxes(0, 1)
    elif sizes:
        errors = (data - clean).reshape(len(data), -1, geometry.view_sizes[0])
        data = measure_badly(measure, geometry, sizes, errors, generator)
    sinogram = geometry.as_stack(data) if stacked else geometry.as_data(data.ravel())
    return Scan(sinogram, geometry, truth=truth)


def _is_volume(values: object) -> bool:
    """Tell a volume from an image with colour channels."""
    shape = finite_array("The image", values).shape
    return len(shape) == 3 and shape[-1] > 4


def as_image(values: object, *, any_shape: bool = False) -> Array:
    """Return a float64 copy of a user's image."""
    image = finite_array("The image", values).astype(np.float64)
    if (image.ndim != 2 and not any_shape) or image.size == 0:
        raise InputError(
            f"The image must have rows and columns, but its shape is {image.shape}. "
            "Take one slice or one colour channel."
        )
    return image


def _project_phantom(name: str, geometry: Geometry) -> Array:
    if isinstance(geometry, Pinholes):
        return np.maximum(project_solids(solids(name), geometry), 0).ravel()
    if not isinstance(geometry, RotatingBeam):
        return _project_fine(draw(name, geometry.refined(_FINER).shape), geometry)
    radius = min(geometry.shape) / 2
    normal, offset, width = _strips(geometry)
    strips = np.cos(normal), np.sin(normal), offset / radius, width / radius
    sums = np.maximum(sum(part.project(*strips) for part in shapes(name)), 0)
    return np.ravel(sums * radius * geometry.pixel_size)


def _strips(geometry: RotatingBeam) -> tuple[Array, Array, Array]:
    """Return each ray's normal as an angle, and its offset from the middle and width in pixels."""
    beam, (rows, columns) = geometry.beam(), geometry.shape
    fan, edges = beam.ray_at(np.arange(beam.n_bins + 1) - 0.5)
    normal = np.radians(geometry.angles)[:, None] - (fan[1:] + fan[:-1]) / 2
    x, y = beam.left + (columns - 1) / 2, beam.top - (rows - 1) / 2  # of the middle
    offset = (edges[1:] + edges[:-1]) / 2 - x * np.cos(normal) - y * np.sin(normal)
    return normal, offset, np.diff(edges)


def _project_image(image: Array, geometry: Geometry) -> Array:
    if image.shape != geometry.shape:
        raise InputError(
            f"The image has shape {image.shape}, but the geometry's is {geometry.shape}. "
            f"Make the geometry with shape={image.shape}."
        )
    if geometry.refined(_FINER) is geometry:
        return project_flat(image, geometry)
    job = f"Simulating an image of shape {image.shape}"
    require_memory(3 * _FINER**image.ndim * image.nbytes, job, "Use project, with no finer grid.")
    fine = _subdivide(np.maximum(image, 0))
    if image.min() < 0:
        fine -= _subdivide(np.maximum(-image, 0))
    return _project_fine(fine, geometry)


def _project_fine(fine: Array, geometry: Geometry) -> Array:
    bins = project_flat(fine, geometry.refined(_FINER))
    return bins / _FINER**2 if geometry.holds_shares else bins


def _subdivide(image: Array) -> Array:
    """Halve the pixels of a non-negative image, leaning each one's mass to its neighbours'."""
    fine = enlarge(image, _FINER, tuple(_FINER * size for size in image.shape))
    parts = fine.reshape([count for size in image.shape for count in (size, _FINER)])
    within = tuple(range(1, parts.ndim, 2))
    share = np.divide(image, parts.mean(within), out=np.zeros_like(image), where=image > 0)
    return np.reshape(parts * np.expand_dims(share, within), fine.shape)


def _add_noise(
    clean: Array, noise: float, photons: float | None, rng: np.random.Generator
) -> Array:
    peak = np.abs(clean).max()
    sinogram = clean
    if photons is not None and peak > 0:
        attenuation = _OPTICAL_DEPTH / peak
        counts = rng.poisson(photons * np.exp(-attenuation * clean))
        sinogram = -np.log(np.maximum(counts, 0.5) / photons) / attenuation  # no log of 0
    if noise > 0:
        sinogram = sinogram + rng.normal(0, noise * peak, clean.shape)
    return sinogram
