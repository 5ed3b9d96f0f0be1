"""Any pinhole or parallel views of a volume: particle images, flames, laminography."""

import dataclasses
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import Array
from .._errors import InputError
from .base import frozen_array, image_extent
from .grid import checked_shape
from .pinholes import Pinholes, checked_detector
from .views import view_indices


@dataclasses.dataclass(frozen=True, init=False, eq=False, repr=False)
class Cameras(Pinholes):
    """Views of a volume, each given by its projection matrix.

    The volume is (slices, rows, columns). z rises with the slice and x with the column, and y
    falls with the row. The data is (views, rows, bins) of line integrals, or has frames first.

    Parameters
    ----------
    matrices : (views, 3, 4) array
        Each takes (x, y, z, 1) to w·(bin, row, 1), where pixel centres are whole numbers. Its
        scale and sign do not matter. A last row of (0, 0, 0, 1) means parallel rays.
    detector_shape : (rows, bins)
        The size of each view, in pixels.
    shape : (slices, rows, columns)
        The size of the volume, in voxels.
    extent : ((x0, x1), (y0, y1), (z0, z1)), optional
        The outer faces of the volume. The default is unit voxels about the origin.
    unit : str, optional
        The name of the length, such as "mm".

    Notes
    -----
    With calibrated cameras and MART, this is the reconstruction of tomographic PIV [1]_.

    References
    ----------
    .. [1] G. E. Elsinga, F. Scarano, B. Wieneke and B. W. van Oudheusden, "Tomographic particle
       image velocimetry", Exp. Fluids 41, 933–947 (2006).

    Examples
    --------
    >>> import numpy as np
    >>> import napari_mart as nm
    >>> from_above = [[1, 0, 0, 0.5], [0, -1, 0, 0.5], [0, 0, 0, 1]]
    >>> camera = nm.Cameras([from_above], detector_shape=(2, 2), shape=(3, 2, 2))
    >>> nm.project(np.ones((3, 2, 2)), camera)
    array([[[3., 3.],
            [3., 3.]]])
    """

    matrices: Array
    detector_shape: tuple[int, int]
    shape: tuple[int, int, int]
    extent: tuple[tuple[float, float], ...]
    unit: str | None

    def __init__(
        self,
        matrices: ArrayLike,
        *,
        detector_shape: tuple[int, int],
        shape: tuple[int, int, int] | int,
        extent: ArrayLike | None = None,
        unit: str | None = None,
    ) -> None:
        given, shape = frozen_array("matrices", matrices), checked_shape(shape, ndim=3)
        if given.shape[1:] != (3, 4) or not len(given):
            raise InputError(
                f"matrices must be (views, 3, 4), but is {given.shape}. From a calibration's "
                "camera matrix K, rotation R and translation t, each is K @ numpy.c_[R, t]."
            )
        box = [(-size / 2, size / 2) for size in shape[::-1]] if extent is None else extent
        self._set(
            matrices=given,
            detector_shape=checked_detector(detector_shape),
            shape=shape,
            extent=image_extent(box, ndim=3),
            unit=unit,
        )
        self._check_views("Check its matrix, and that extent is in the same unit and frame.")

    def select(self, views: ArrayLike) -> Self:
        return self.replace(matrices=self.matrices[view_indices(views, self.n_views)])

    def refined(self, factor: int) -> Self:
        return self.replace(shape=np.multiply(self.shape, factor))
