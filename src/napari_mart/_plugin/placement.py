"""Where a picture lies in the viewer."""

import dataclasses
import functools
from typing import Any

import numpy as np
import pint

from .._arguments import Array
from ..geometry.base import Geometry
from ..geometry.phase_space import PhaseSpace


@dataclasses.dataclass(frozen=True)
class Placement:
    """A grid of pixels in the viewer's coordinates. `translate` is the middle of its first."""

    shape: tuple[int, ...]
    scale: tuple[float, ...] = (1.0, 1.0)
    translate: tuple[float, ...] = (0.0, 0.0)
    unit: str = "pixel"
    skew: tuple[tuple[float, ...], ...] = (
        (1.0, 0.0),
        (0.0, 1.0),
    )  # of the last two axes, after all

    @classmethod
    def of_shape(cls, shape: tuple[int, ...]) -> "Placement":
        """Return a grid of plain pixels."""
        return cls(shape, (1.0,) * len(shape), (0.0,) * len(shape))

    @classmethod
    def of_geometry(cls, geometry: Geometry) -> "Placement":
        """Return the grid of a geometry's image."""
        plain = cls.of_shape(geometry.shape)
        if not isinstance(geometry, PhaseSpace):
            unit = _length_or_pixel(geometry.unit)
            return dataclasses.replace(plain, scale=geometry.pixel_spacing, unit=unit)
        if len(geometry.shape) != 2:
            return plain
        # x runs to the right and x′ up. They have no common unit, so both get the same room.
        steps = geometry.lattice[1][::-1] * [[-1], [1]]
        steps *= max(geometry.shape) / (abs(steps) @ geometry.shape)[:, None]
        return dataclasses.replace(plain, skew=tuple(map(tuple, steps.tolist())))

    @classmethod
    def of_layer(cls, layer: Any, ndim: int = 2) -> "Placement":
        """Return the grid of a layer's last axes."""
        scale, translate = (tuple(map(float, v[-ndim:])) for v in (layer.scale, layer.translate))
        shape = tuple(map(int, layer.level_shapes[0][: layer.ndim][-ndim:]))
        return cls(shape, scale, translate, str(layer.units[-1]))

    @property
    def lengths(self) -> Array:
        """How far the grid reaches along each of its axes."""
        return np.multiply(self.scale, self.shape)

    @property
    def size(self) -> Array:
        """The height and the width of the area."""
        return np.asarray(np.abs(self.skew) @ abs(self.lengths[-2:]))

    @property
    def middle(self) -> Array:
        """The middle of the area."""
        return np.asarray(self.skew @ (self.translate + (self.lengths - self.scale) / 2)[-2:])

    @property
    def plane(self) -> "Placement":
        """The grid of the last two axes."""
        shape, scale, translate = self.shape[-2:], self.scale[-2:], self.translate[-2:]
        return Placement(shape, scale, translate, self.unit, self.skew)

    def covers_the_same(self, other: "Placement") -> bool:
        """Tell whether both grids lie over one area."""
        mine, theirs = ([one.size, one.middle] for one in (self, other))
        return self.unit == other.unit and np.allclose(mine, theirs, 0, 1e-6 * self.size.min())

    def to_pixels(self, points: Array) -> Array:
        """Return the rows and columns of these `points` of the viewer."""
        upright = np.linalg.solve(self.skew, points.T).T
        return np.asarray((upright - self.translate[-2:]) / self.scale[-2:])

    def stretched(self, shape: tuple[int, ...]) -> "Placement":
        """Return an upright grid of another `shape` over the same area or volume.

        The cells of napari's grid share one camera, so a few views would otherwise be a hairline.
        """
        area = np.copysign(self.size, self.scale[-2:])
        scale = np.append(self.lengths[:-2], area) / shape
        corner = np.append(
            np.subtract(self.translate, np.divide(self.scale, 2))[:-2], self.middle - area / 2
        )
        return Placement(
            shape, tuple(scale.tolist()), tuple((corner + scale / 2).tolist()), self.unit
        )

    def stacked(self, count: int, spacing: float, first: float = 0.0) -> "Placement":
        """Return `count` such grids, one behind the other."""
        shape, scale = (count, *self.shape), (spacing, *self.scale)
        return Placement(shape, scale, (first, *self.translate), self.unit, self.skew)

    def keywords(self) -> dict[str, Any]:
        """Return the arguments that put a layer here."""
        affine = np.eye(len(self.shape) + 1)
        affine[-3:-1, -3:-1] = self.skew
        units = (self.unit,) * len(self.shape)
        place = {"scale": self.scale, "translate": self.translate, "units": units}
        return place | {"affine": affine.tolist()}


def scan_placement(shape: tuple[int, ...], first_axis: str, volume: Placement) -> Placement:
    """Return where a scan's layer of this `shape` lies, to share a camera with its `volume`.

    It holds one sinogram, or has the slices or the views along its `first_axis`.
    """
    if len(shape) == 2:
        return volume.plane.stretched(shape)
    depth, (count, rows, bins) = float(volume.lengths[0]), shape
    if first_axis == "slice":
        return volume.plane.stretched((rows, bins)).stacked(count, depth / count)
    scale = depth / rows, float(volume.size[1]) / bins
    first = volume.middle - np.multiply(scale, (rows - 1, bins - 1)) / 2
    view = Placement((rows, bins), scale, tuple(first.tolist()), volume.unit)
    return view.stacked(count, (depth - volume.scale[0] or 1.0) / max(count - 1, 1))


@functools.cache
def _length_or_pixel(unit: str | None) -> str:
    """Return `unit` as napari spells it, unless it is one that napari would refuse."""
    if not (unit and unit.isalpha()):  # pint would work out arithmetic, however long that takes
        return "pixel"
    registry: Any = pint.get_application_registry()  # type: ignore[no-untyped-call]
    try:
        parsed = registry.Unit(unit)
    except Exception:  # pint's parser raises errors of many kinds
        return "pixel"
    return str(parsed) if parsed.is_compatible_with("m") else "pixel"
