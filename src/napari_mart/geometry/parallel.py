"""Parallel rays: synchrotrons, neutron and electron beams."""

import dataclasses
import math
from typing import Any, ClassVar, Self

from numpy.typing import ArrayLike

from .._arguments import Array, integer, number
from .._errors import InputError
from ..operators.beam import Beam
from ..operators.digital_lines import trace_digital_lines
from ..operators.rays import Rays
from .base import Geometry
from .grid import checked_shape
from .rotating import RotatingBeam, check_angles, directions


@dataclasses.dataclass(frozen=True, init=False, eq=False, repr=False)
class ParallelBeam(RotatingBeam):
    """Parallel rays onto a detector that turns about the centre of the image.

    A pixel has x = column − (W − 1)/2 and y = (H − 1)/2 − row. At angle θ it falls on bin
    ``center + (x cos θ + y sin θ)·pixel_size/bin_size``, so 0° sums each column.

    Parameters
    ----------
    angles : array
        Degrees, one a view, in any order.
    n_bins : int, optional
        The number of detector pixels. Give this or `shape`: the default covers its diagonal.
    shape : (rows, columns), optional
        The size of the image. The default is (n_bins, n_bins).
    center : float, optional
        The bin under the rotation axis. The default is the middle, (n_bins − 1)/2.
    pixel_size, bin_size : float
        The widths of an image pixel and of a detector pixel, which by default is as wide.
    unit : str, optional
        The name of the length, such as "mm".
    axis_offset : (float, float)
        How many rows below and columns right of the image's centre the axis lies.

    Examples
    --------
    >>> import napari_mart as nm
    >>> nm.ParallelBeam([0, 60, 120], n_bins=64)
    <ParallelBeam: 3 views of 64 bins, center 31.5, image 64 × 64>
    """

    angles: Array
    n_bins: int
    shape: tuple[int, int]
    center: float
    pixel_size: float
    bin_size: float
    unit: str | None
    axis_offset: tuple[float, float]

    models: ClassVar[tuple[str, ...]] = ("zero-one", "strip")

    def __init__(
        self,
        angles: ArrayLike,
        *,
        n_bins: int | None = None,
        shape: tuple[int, int] | int | None = None,
        center: float | None = None,
        pixel_size: float = 1.0,
        bin_size: float | None = None,
        unit: str | None = None,
        axis_offset: tuple[float, float] = (0.0, 0.0),
    ) -> None:
        if n_bins is None and shape is None:
            raise InputError("Give the detector's n_bins, the image's shape, or both.")
        pixel_size = number("pixel_size", pixel_size, above=0)
        bin_size = pixel_size if bin_size is None else number("bin_size", bin_size, above=0)
        shape = checked_shape(integer("n_bins", n_bins) if shape is None else shape)
        if n_bins is None:
            n_bins = math.ceil(math.hypot(*shape) * pixel_size / bin_size)
            n_bins += (n_bins - shape[1]) % 2  # so that bins line up with columns at 0°
        down, right = (number("axis_offset", offset) for offset in axis_offset)
        self._set(
            angles=check_angles(angles),
            n_bins=integer("n_bins", n_bins),
            shape=shape,
            center=center,
            pixel_size=pixel_size,
            bin_size=bin_size,
            unit=unit,
            axis_offset=(down, right),
        )
        self._check_center()

    def beam(self) -> Beam:
        (rows, columns), (down, right) = self.shape, self.axis_offset
        zoom = self.pixel_size / self.bin_size
        return Beam(
            *directions(self.angles), self.n_bins, self.center, zoom, divergence=0.0,
            left=-(columns - 1) / 2 - right, top=(rows - 1) / 2 + down, gain=self.pixel_size * zoom,
        )  # fmt: skip

    def _with_pixels_of(self, width: float) -> dict[str, Any]:
        offset = tuple(pixels / width for pixels in self.axis_offset)
        return super()._with_pixels_of(width) | {"axis_offset": offset}

    def for_skimage(self) -> Self:
        center = self.n_bins // 2 if self.center == (self.n_bins - 1) / 2 else self.center
        offset = tuple(size // 2 - (size - 1) / 2 for size in self.shape)
        return self.replace(center=center, axis_offset=offset)

    def trace(self, model: str, support: Array) -> Rays:
        if model == "zero-one":
            seen = self.default_support()
            overhanging = support is not seen and bool((support > seen).any())
            return trace_digital_lines(self.beam(), support, overhanging)
        return super().trace(model, support)


def geometry_or_beam(given: Any, n_bins: int, shape: Any) -> Geometry:
    """Return the `given` geometry, or the parallel beam that bare angles stand for."""
    return given if isinstance(given, Geometry) else ParallelBeam(given, n_bins=n_bins, shape=shape)
