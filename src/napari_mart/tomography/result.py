"""The result of a reconstruction."""

import dataclasses
import functools
from os import PathLike
from typing import TYPE_CHECKING, Any

from .._arguments import Array
from ..geometry.base import Geometry
from ..geometry.phase_space import PhaseSpace, Twiss
from ..geometry.projection import project_batch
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
        With a refinement, how much each pixel varies when views are left out.
    validation_error : float or None
        With a refinement, the relative error in predicting left-out views.
    slices : list of Reconstruction or None
        Each slice's own result, for a stack.
    geometry : geometry
        Of the views used, with the centre resolved.
    sinogram : array
        The data of those views.
    prior : array or None
        The prior as it was given. ``settings["prior_scale"]`` takes it to the image's units.
    support : array of bool
        The free pixels.
    """

    image: Array
    view_misfit: Array
    spread: Array | None = None
    validation_error: float | None = None
    slices: "list[Reconstruction] | None" = None
    geometry: Geometry
    sinogram: Any
    prior: Array | None
    support: Array

    @functools.cached_property
    def fitted(self) -> Any:
        """The projection of the image, to compare with `sinogram`."""
        images, stacked = self.geometry.grid.as_batch("The image", self.image)
        return project_batch(images, self.geometry, stacked)

    @property
    def twiss(self) -> Twiss | None:
        """The ``emittance``, ``alpha``, ``beta`` and ``gamma`` of a `PhaseSpace`, else None."""
        return self.geometry.twiss(self.image) if isinstance(self.geometry, PhaseSpace) else None

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the image as .tif, .mrc or .npy, or the whole result as .h5, which `load` reads.

        Parameters
        ----------
        path : path
        overwrite : bool
            Whether an existing file may be replaced.
        """
        from .storage import save

        save(self, path, overwrite=overwrite)

    def plot(self) -> "Figure":
        """Draw the image, the data, the convergence, the misfit by view and the spread.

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

    Returns
    -------
    Reconstruction
        With its data, geometry, settings, history and duals, so that it can be passed to
        ``resume=``.

    Examples
    --------
    >>> earlier = nm.load("tooth.h5")  # doctest: +SKIP
    >>> nm.reconstruct(earlier.sinogram, earlier.geometry, resume=earlier)  # doctest: +SKIP
    """
    from .storage import read

    result: Reconstruction = read(path, Reconstruction)
    return result
