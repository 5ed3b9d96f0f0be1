"""The result of a reconstruction."""

import dataclasses
import functools
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arguments import Array
from .._errors import InputError
from ..geometry.base import Geometry
from ..geometry.phase_space import PhaseSpace, Twiss
from ..geometry.projection import project_batch
from ..geometry.rotating import RotatingBeam
from ..repairs.mender import with_faults
from ..repairs.registration import moved
from ..solvers.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Reconstruction(Result):
    """An image, how it was reached, and how far to trust it.

    It has all the fields of a `Result`: ``x`` is the flat image, and ``dual`` has one value for
    each row of `ray_matrix`. With a refinement ``dual`` is None, and ``history`` also holds the
    ``"objective"``. For a stack the arrays gain a first axis of slices, ``converged``
    covers all slices, and a slice that failed is NaN.

    Attributes
    ----------
    image : array
        In the geometry's shape, such as (rows, columns), or (slices, rows, columns).
    view_misfit : array
        ‖b − Ax‖/‖b‖ within each view used, or NaN for one with no data.
    spread : array or None
        With a refinement, the root mean square error that each pixel is expected to have.
    estimated_error : float or None
        With a refinement, an estimate of ‖image − truth‖/‖truth‖. Like the spread, it cannot see
        a wrong geometry, or an object that is unlike any other.
    validation_error : float or None
        With a refinement, the relative error in predicting left-out views.
    slices : list of Reconstruction or None
        Each slice's own result, for a stack.
    geometry : geometry
        Of the views used, with the centre resolved.
    sinogram : array
        The data of those views.
    prior : array or None
        The prior as it was given. Any ``repairs["prior"]`` puts it in place, and
        ``settings["prior_scale"]`` takes it to the image's units.
    support : array of bool
        The pixels that were allowed to be above 0.
    repairs : dict
        What each of the `REPAIRS` that was made has found, by its name.

    Examples
    --------
    >>> import napari_mart as nm
    >>> result = nm.reconstruct(nm.simulate("blobs", [0, 45, 90, 135], size=64))
    >>> result.image.shape, result.view_misfit.shape, result.repairs
    ((64, 64), (4,), {})
    """

    image: Array
    view_misfit: Array
    spread: Array | None = None
    estimated_error: float | None = None
    validation_error: float | None = None
    slices: "list[Reconstruction] | None" = None
    geometry: Geometry
    sinogram: Any
    prior: Array | None
    support: Array
    repairs: dict[str, Any] = dataclasses.field(default_factory=dict)

    @functools.cached_property
    def fitted(self) -> Any:
        """The projection of the image, with the repaired faults, to compare with `sinogram`."""
        images, stacked = self.geometry.grid.as_batch("The image", self.image)
        sound = project_batch(images, self.geometry, stacked)
        beam = self.geometry.rows or self.geometry
        if not (self.repairs and isinstance(beam, RotatingBeam)):
            return sound
        if sound.ndim == 4:  # frames, whose rows have their own stripes
            return np.array([frame.fitted for frame in self.slices or ()])
        return with_faults(sound.swapaxes(0, -2), self.repairs, beam).swapaxes(0, -2)

    @functools.cached_property
    def change(self) -> Array | None:
        """The image less the prior, as registered and scaled, or None without a prior."""
        if self.prior is None:
            return None
        scales = np.array(self.settings.get("prior_scale", np.nan), float)  # NaN if a slice failed
        scales = scales.reshape(scales.shape + (1,) * len(self.geometry.shape))
        placed = moved(self.prior, self.repairs.get("prior"))
        return np.asarray(self.image - scales * placed, self.image.dtype)

    @property
    def twiss(self) -> Twiss | None:
        """The ``emittance``, ``alpha``, ``beta`` and ``gamma`` of a `PhaseSpace`, else None."""
        return self.geometry.twiss(self.image) if isinstance(self.geometry, PhaseSpace) else None

    @property
    def covariance(self) -> Array | None:
        """The (d, d) second moments of a `PhaseSpace`, in x, x′ and any y, y′, else None."""
        beam = self.geometry
        return beam.covariance(self.image) if isinstance(beam, PhaseSpace) else None

    def sample(self, n: int, rng: Any = None) -> Array:
        """Draw particles from the beam of a `PhaseSpace`, as a tracking code takes them.

        Parameters
        ----------
        n : int
            How many.
        rng : int or Generator, optional
            The seed.

        Returns
        -------
        (n, d) array
            Each one's x and x′, and any y and y′.
        """
        if not isinstance(self.geometry, PhaseSpace):
            raise InputError(
                f"Only a PhaseSpace has particles, not a {type(self.geometry).__name__}."
            )
        return self.geometry.sample(self.image, n, rng)

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the image as .tif, .mrc or .npy, or the whole result as .h5, which `load` reads.

        Parameters
        ----------
        path : path
            Its suffix chooses the format.
        overwrite : bool
            Whether an existing file may be replaced.
        """
        from .storage import save

        save(self, path, overwrite=overwrite)

    def plot(self) -> "Figure":
        """Draw the image, the data, the convergence, the misfit by view, change and spread.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from .plot import plot

        return plot(self)


def load(path: str | PathLike[str]) -> Reconstruction:
    """Read a result that was saved as ``.h5``.

    Parameters
    ----------
    path : path
        A file from `Reconstruction.save`, or from the command with ``-o result.h5``.

    Returns
    -------
    Reconstruction
        With its data, geometry, settings, history and duals, so that it can be passed to
        ``resume=``.

    Examples
    --------
    >>> import napari_mart as nm
    >>> scan = nm.simulate("blobs", [0, 45, 90, 135], size=64)
    >>> nm.reconstruct(scan).save("result.h5")
    >>> earlier = nm.load("result.h5")
    >>> nm.reconstruct(earlier.sinogram, earlier.geometry, resume=earlier).converged
    True
    """
    from .storage import read

    result: Reconstruction = read(path, Reconstruction)
    return result
