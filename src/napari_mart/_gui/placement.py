"""Where a picture lies in the viewer."""

import dataclasses
import functools
from typing import Any

import numpy as np
import pint

from .._arguments import Array
from ..geometry.base import Geometry


@dataclasses.dataclass(frozen=True)
class Placement:
    """A grid of pixels in the viewer's coordinates. `translate` is the middle of its first."""

    shape: tuple[int, ...]
    scale: tuple[float, ...] = (1.0, 1.0)
    translate: tuple[float, ...] = (0.0, 0.0)
    unit: str = "pixel"

    @classmethod
    def of_geometry(cls, geometry: Geometry) -> "Placement":
        """Return the grid of a geometry's image."""
        origin = (0.0,) * len(geometry.shape)
        return cls(geometry.shape, geometry.pixel_spacing, origin, _length_or_pixel(geometry.unit))

    @classmethod
    def of_layer(cls, layer: Any) -> "Placement":
        """Return the grid of a layer's last two axes."""
        scale, translate = (tuple(map(float, v[-2:])) for v in (layer.scale, layer.translate))
        shape = tuple(map(int, layer.level_shapes[0][: layer.ndim][-2:]))
        return cls(shape, scale, translate, str(layer.units[-1]))

    @property
    def size(self) -> Array:
        """The height and the width of the area."""
        return np.multiply(self.scale, self.shape)[-2:]

    @property
    def middle(self) -> Array:
        """The middle of the area."""
        return np.asarray(self.translate[-2:] + (self.size - self.scale[-2:]) / 2)

    def covers_the_same(self, other: "Placement") -> bool:
        """Tell whether both grids lie over one area."""
        mine, theirs = ([one.size, one.middle] for one in (self, other))
        leeway = 1e-6 * abs(self.size).min()  # a mirrored layer's size is negative
        return self.unit == other.unit and np.allclose(mine, theirs, atol=leeway)

    def stretched(self, shape: tuple[int, ...]) -> "Placement":
        """Return a grid of another `shape` over the same area.

        The cells of napari's grid share one camera, so a few views would otherwise be a hairline.
        """
        scale = self.size / shape
        translate = self.translate + (scale - self.scale) / 2
        return Placement(shape, tuple(scale.tolist()), tuple(translate.tolist()), self.unit)

    def stacked(self, count: int, spacing: float, first: float = 0.0) -> "Placement":
        """Return `count` such grids, one behind the other."""
        return Placement(
            (count, *self.shape), (spacing, *self.scale), (first, *self.translate), self.unit
        )

    def keywords(self) -> dict[str, Any]:
        """Return the arguments that put a layer here."""
        units = (self.unit,) * len(self.shape)
        return {"scale": self.scale, "translate": self.translate, "units": units}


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
