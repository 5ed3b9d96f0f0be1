"""Rays from a point source onto a flat panel that circles the object: lab CT of a volume."""

import dataclasses
import functools
import math
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import Array, number
from .fan import FanBeam
from .grid import checked_shape
from .pinholes import Pinholes, Unchecked, checked_detector
from .rotating import directions
from .views import view_indices


@dataclasses.dataclass(frozen=True, init=False, eq=False, repr=False)
class ConeBeam(Pinholes):
    """A cone of rays on a circular orbit about z, onto a flat detector.

    The volume is (slices, rows, columns), with z = slice − (S − 1)/2. The data is (views, rows,
    bins), and the detector's row rises with z. The plane z = 0 is the `FanBeam` with the same
    arguments.

    Parameters
    ----------
    angles : array
        Degrees, one a view, in any order.
    detector_shape : (rows, bins)
        The size of each view, in pixels.
    source_to_axis, axis_to_detector : float
        Distances, in the unit of `bin_size`.
    bin_size : float, optional
        The width of a detector pixel. The default is a magnified voxel, or 1.
    row_size : float, optional
        Its height. The default is its width.
    pixel_size : float, optional
        The side of a voxel. The default is a bin's width at the axis.
    shape : (slices, rows, columns), optional
        The size of the volume. The default is (rows, bins, bins), for square detector pixels.
    center, center_row : float, optional
        The bin and the row behind the origin. The default is the middle of the detector.
    tilt : float
        Degrees by which the axis leans on the detector, towards higher bins in higher rows.
    elevation : float
        How far the middle of the volume lies above the source's plane.
    unit : str, optional
        The name of the length, such as "mm".

    Attributes
    ----------
    matrices : (views, 3, 4) array
        Each view's projection matrix.
    extent : ((x0, x1), (y0, y1), (z0, z1))
        The volume's outer faces. With these two, `Cameras` gives the same views.

    Examples
    --------
    >>> import napari_mart as nm
    >>> lengths = {"source_to_axis": 300, "axis_to_detector": 100}
    >>> nm.ConeBeam([0, 120, 240], detector_shape=(48, 64), **lengths)
    <ConeBeam: 3 views of 48 × 64, image 48 × 64 × 64>
    """

    angles: Array
    detector_shape: tuple[int, int]
    source_to_axis: float
    axis_to_detector: float
    bin_size: float
    row_size: float
    pixel_size: float
    shape: tuple[int, int, int]
    center: float
    center_row: float
    tilt: float
    elevation: float
    unit: str | None

    def __init__(
        self,
        angles: ArrayLike,
        *,
        detector_shape: tuple[int, int],
        source_to_axis: float,
        axis_to_detector: float,
        bin_size: float | None = None,
        row_size: float | None = None,
        pixel_size: float | None = None,
        shape: tuple[int, int, int] | int | None = None,
        center: float | None = None,
        center_row: float | None = None,
        tilt: float = 0,
        elevation: float = 0,
        unit: str | None = None,
    ) -> None:
        rows, bins = checked_detector(detector_shape)
        fan = FanBeam(
            angles, n_bins=bins, source_to_axis=source_to_axis, axis_to_detector=axis_to_detector,
            bin_size=bin_size, pixel_size=pixel_size, shape=1, center=center, unit=unit,
        )  # fmt: skip
        height = fan.bin_size if row_size is None else number("row_size", row_size, above=0)
        if shape is None:
            shape = max(round(rows * height / fan.bin_size), 1), bins, bins
        self._set(**{name: getattr(fan, name) for name in _AS_IN_A_FAN})
        self._set(
            detector_shape=(rows, bins),
            row_size=height,
            shape=checked_shape(shape, ndim=3),
            center_row=(rows - 1) / 2 if center_row is None else number("center_row", center_row),
            tilt=number("tilt", tilt, above=-45, below=45),
            elevation=number("elevation", elevation),
        )
        self._check_views(
            "Give the distances in the unit of bin_size and pixel_size, or choose a smaller shape."
        )

    @functools.cached_property
    def rows(self) -> FanBeam:
        """The middle plane."""
        fan = object.__new__(FanBeam)
        fan._set(**{name: getattr(self, name) for name in _AS_IN_A_FAN})
        fan._set(n_bins=self.detector_shape[1], shape=self.shape[1:])
        return fan

    @property
    def magnification(self) -> float:
        """How much larger something at the axis appears on the detector."""
        return self.rows.magnification

    @functools.cached_property
    def matrices(self) -> Array:  # type: ignore[override]
        (cos, sin), lean = directions(self.angles), math.radians(self.tilt)
        frames = np.zeros((len(cos), 3, 4))  # to the side, up, and away from the source
        frames[:, 0, :2], frames[:, 2, :2] = np.c_[cos, sin], np.c_[-sin, cos]
        frames[:, 1, 2], frames[:, 2, 3] = 1, self.source_to_axis
        turn = np.array([[math.cos(lean), math.sin(lean)], [-math.sin(lean), math.cos(lean)]])
        distance, lens = self.source_to_axis + self.axis_to_detector, np.eye(3)
        lens[:2, :2] = turn * distance / [[self.bin_size], [self.row_size]]
        lens[:2, 2] = self.center, self.center_row
        matrices: Array = lens @ frames
        matrices.flags.writeable = False
        return matrices

    @property
    def extent(self) -> tuple[tuple[float, float], ...]:  # type: ignore[override]
        z, y, x = (size * self.pixel_size / 2 for size in self.shape)
        return (-x, x), (-y, y), (self.elevation - z, self.elevation + z)

    def directions(self) -> Array:
        return self.rows.directions()

    def choose_views(self, views: Any, angle_range: Any) -> Array:
        return self.rows.choose_views(views, angle_range)

    def select(self, views: ArrayLike) -> Self:
        return self.replace(angles=self.angles[view_indices(views, self.n_views)])

    def refined(self, factor: int) -> Self:
        shape = np.multiply(self.shape, factor)
        return self.replace(shape=shape, pixel_size=self.pixel_size / factor)

    def heightened(self) -> Self:
        """Return it with as many more slices as it takes to hold all that the detector sees."""
        (rows, bins), lean = self.detector_shape, abs(math.tan(math.radians(self.tilt)))
        rises = (np.array([-0.5, rows - 0.5]) - self.center_row) * self.row_size
        rises += np.array([-1, 1]) * lean * bins / 2 * self.bin_size
        depth = self.pixel_size * max(self.shape[1:]) / 2 / self.source_to_axis
        heights = np.outer(rises / self.magnification, [1 - depth, 1 + depth])
        half = abs(heights - self.elevation).max() / self.pixel_size
        more = max(math.ceil(half - self.shape[0] / 2), 0)
        return self.replace(shape=(self.shape[0] + 2 * more, *self.shape[1:]))

    def part(self, slices: range, plane: Array) -> tuple[Pinholes, range]:
        """Return the geometry of some `slices`, and its rows: those that see their free `plane`."""
        y, x = np.nonzero(plane)
        first = np.flatnonzero(np.diff(y, prepend=-1))
        ends = np.r_[first, first - 1]  # of each line
        corners = [
            np.c_[np.full(len(ends), z), y[ends], x[ends], np.ones(len(ends))]
            for z in (slices.start - 0.5, slices.stop - 0.5)
        ]
        seen = self.voxel_matrices @ np.concatenate(corners).T
        places, count = seen[:, 1] / seen[:, 2], self.detector_shape[0]
        start = int(np.clip(places.min() - 1, 0, count - 1))
        rows = range(start, int(np.clip(places.max() + 3, start + 1, count)))
        matrices = self.matrices - [[0], [rows.start], [0]] * self.matrices[:, 2:]
        heights = self.extent[2][0] + np.array([slices.start, slices.stop]) * self.pixel_size
        detector, shape = (len(rows), self.detector_shape[1]), (len(slices), *self.shape[1:])
        return Unchecked(matrices, detector, shape, (*self.extent[:2], heights)), rows

    def most_rows(self, slices: int, width: float) -> int:
        """Return a bound on the rows of a `part` with so many `slices`, and `width` in voxels."""
        (count, bins), near = self.detector_shape, width / 2 * self.pixel_size / self.source_to_axis
        farthest = max(self.center_row, count - self.center_row)
        own = slices * self.pixel_size * self.magnification / self.row_size / (1 + near)
        lean = bins * self.bin_size / self.row_size * abs(np.tan(np.radians(self.tilt)))
        return min(int(farthest * 2 * near / (1 + near) + own + lean) + 6, count)

    def default_support(self) -> Array:
        """Return the cylinder that every view covers from side to side, as far as any sees it."""
        return self.seen(range(self.shape[0])) & self.rows.default_support()

    def seen(self, slices: range) -> Array:
        """Return the voxels of these `slices` that lie within the rows of some view."""
        low, high = self._heights_seen
        heights = np.array(slices, np.float32)[:, None, None]
        return np.asarray((low <= heights) & (heights <= high))

    @functools.cached_property
    def _heights_seen(self) -> tuple[Array, Array]:
        y, x = np.ogrid[: self.shape[1], : self.shape[2]]
        low, high = np.full(self.shape[1:], np.inf), np.full(self.shape[1:], -np.inf)
        for planes in self._sides()[:, 2:]:
            bottom, top = (
                -(by_y * y + by_x * x + rest) / by_z for by_z, by_y, by_x, rest in planes
            )
            low, high = np.minimum(low, bottom), np.maximum(high, top)
        return low.astype(np.float32), high.astype(np.float32)


_AS_IN_A_FAN = (
    "angles", "source_to_axis", "axis_to_detector", "bin_size", "pixel_size", "center", "unit",
)  # fmt: skip
