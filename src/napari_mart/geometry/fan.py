"""Rays from a point source onto a flat detector: lab CT."""

import dataclasses
import math

from numpy.typing import ArrayLike

from .._arguments import Array, integer, number
from .._errors import InputError
from ..operators.beam import Beam
from .grid import checked_shape
from .rotating import RotatingBeam, check_angles, directions


@dataclasses.dataclass(frozen=True, init=False, eq=False, repr=False)
class FanBeam(RotatingBeam):
    """A fan of rays onto a flat detector, as in ASTRA's ``fanflat``.

    At 0° the source is below the image, and bins count from left to right. Source and detector
    turn anticlockwise, and far from the source the views are those of `ParallelBeam`.

    Parameters
    ----------
    angles : array
        Degrees, one a view, in any order.
    n_bins : int
        The number of detector pixels.
    source_to_axis, axis_to_detector : float
        Distances, in the unit of `bin_size`.
    bin_size : float, optional
        The width of a bin on the detector. The default is a magnified pixel, or 1.
    pixel_size : float, optional
        The side of an image pixel. The default is a bin's width at the axis.
    shape : (rows, columns), optional
        The size of the image. The default is (n_bins, n_bins).
    center : float, optional
        The bin behind the rotation axis. The default is the middle, (n_bins − 1)/2.
    unit : str, optional
        The name of the length, such as "mm".

    Examples
    --------
    >>> import napari_mart as nm
    >>> nm.FanBeam([0, 90], n_bins=64, source_to_axis=300, axis_to_detector=100).pixel_size
    0.75
    """

    angles: Array
    n_bins: int
    source_to_axis: float
    axis_to_detector: float
    bin_size: float
    pixel_size: float
    shape: tuple[int, int]
    center: float
    unit: str | None

    def __init__(
        self,
        angles: ArrayLike,
        *,
        n_bins: int,
        source_to_axis: float,
        axis_to_detector: float,
        bin_size: float | None = None,
        pixel_size: float | None = None,
        shape: tuple[int, int] | int | None = None,
        center: float | None = None,
        unit: str | None = None,
    ) -> None:
        self._set(
            angles=check_angles(angles),
            n_bins=integer("n_bins", n_bins),
            source_to_axis=number("source_to_axis", source_to_axis, above=0),
            axis_to_detector=number("axis_to_detector", axis_to_detector, least=0),
            shape=checked_shape(n_bins if shape is None else shape),
            center=center,
            unit=unit,
        )
        pixel = None if pixel_size is None else number("pixel_size", pixel_size, above=0)
        if bin_size is None:
            bin_size = 1.0 if pixel is None else pixel * self.magnification
        self._set(bin_size=number("bin_size", bin_size, above=0))
        self._set(pixel_size=pixel or self.bin_size / self.magnification)
        self._check_center()
        radius = math.hypot(*self.shape) / 2 * self.pixel_size
        if self.source_to_axis <= 1.01 * radius:
            raise InputError(
                f"The source, {self.source_to_axis:g} from the axis, would pass through the image, "
                f"whose corners are at {radius:g}. Give the distances in the unit of bin_size "
                "and pixel_size, or choose a smaller shape."
            )

    @property
    def magnification(self) -> float:
        """How much larger something at the axis appears on the detector."""
        return 1 + self.axis_to_detector / self.source_to_axis

    def beam(self) -> Beam:
        rows, columns = self.shape
        zoom = self.magnification * self.pixel_size / self.bin_size
        return Beam(
            *directions(self.angles), self.n_bins, self.center, zoom,
            divergence=self.pixel_size / self.source_to_axis,
            left=-(columns - 1) / 2, top=(rows - 1) / 2, gain=self.pixel_size * zoom,
        )  # fmt: skip
