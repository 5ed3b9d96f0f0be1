"""The shapes that phantoms are sums of. Each knows its picture and its exact projections.

Lengths are in radii of the image's inscribed disc, with x to the right and y up.
"""

import math
from dataclasses import dataclass

import numpy as np

from .._arguments import Array
from .._errors import InputError

_SUBROWS = 8
_LONGEST = 100_000


@dataclass(frozen=True)
class Shape:
    """An elliptical shape, turned anticlockwise by `angle` degrees."""

    value: float
    center: tuple[float, float]
    radii: tuple[float, float]
    angle: float = 0.0

    def draw(self, x: Array, y: Array, pixel: float) -> Array:
        """Return the mean over each pixel, given the centres of the columns and rows."""
        raise NotImplementedError

    def project(self, cos: Array, sin: Array, offset: Array, width: Array) -> Array:
        """Return the mean line integral over each strip about ``x cos + y sin = offset``."""
        raise NotImplementedError

    def _moments(self) -> tuple[float, float, float]:
        """Return xx, xy and yy of the matrix whose eigenvalues are the squared radii."""
        cos, sin = math.cos(math.radians(self.angle)), math.sin(math.radians(self.angle))
        a, b = self.radii[0] ** 2, self.radii[1] ** 2
        return a * cos**2 + b * sin**2, (a - b) * cos * sin, a * sin**2 + b * cos**2

    def _shadow(self, cos: Array, sin: Array) -> tuple[Array, Array]:
        """Return the middle and the squared radius of the shape's shadow on a direction."""
        xx, xy, yy = self._moments()
        middle = self.center[0] * cos + self.center[1] * sin
        return middle, xx * cos**2 + 2 * xy * cos * sin + yy * sin**2


class Ellipse(Shape):
    """`value` inside an ellipse with the semi-axes `radii`."""

    def draw(self, x: Array, y: Array, pixel: float) -> Array:
        _, xy, yy = self._moments()
        x, y = x - self.center[0], y - self.center[1]
        image = np.zeros((y.size, x.size))
        rows = np.abs(y) < math.sqrt(yy) + pixel
        # Each chord is exact along x, so only y needs samples within the pixel.
        for subrow in (np.arange(_SUBROWS) + 0.5) / _SUBROWS - 0.5:
            height = y[rows, None] + subrow * pixel
            half = math.prod(self.radii) / yy * np.sqrt(np.maximum(yy - height**2, 0))
            start = (height * xy / yy - x) / pixel + 0.5
            image[rows] += np.clip(start + half / pixel, 0, 1) - np.clip(start - half / pixel, 0, 1)
        return image * (self.value / _SUBROWS)

    def project(self, cos: Array, sin: Array, offset: Array, width: Array) -> Array:
        middle, squared = self._shadow(cos, sin)

        def area_up_to(edge: Array) -> Array:
            t = np.clip((edge - middle) / np.sqrt(squared), -1, 1)
            return np.asarray(math.prod(self.radii) * (np.arcsin(t) + t * np.sqrt(1 - t**2)))

        area = area_up_to(offset + width / 2) - area_up_to(offset - width / 2)
        return np.asarray(self.value * area / width)


class Gaussian(Shape):
    """A Gaussian with the peak `value` and the standard deviations `radii`.

    The mean over a pixel or strip of width w is taken by adding w²/12 to the variance.
    """

    def draw(self, x: Array, y: Array, pixel: float) -> Array:
        xx, xy, yy = self._moments()
        xx, yy = xx + pixel**2 / 12, yy + pixel**2 / 12
        determinant = xx * yy - xy**2
        x, y = x - self.center[0], y[:, None] - self.center[1]
        peak = self.value * math.prod(self.radii) / math.sqrt(determinant)
        if xy == 0:  # separable, which matters for the many Gaussians of a spiral
            return np.asarray(peak * _bell(x**2 / xx) * _bell(y**2 / yy))
        return peak * _bell((yy * x**2 - 2 * xy * x * y + xx * y**2) / determinant)

    def project(self, cos: Array, sin: Array, offset: Array, width: Array) -> Array:
        middle, squared = self._shadow(cos, sin)
        variance = squared + width**2 / 12
        peak = self.value * math.prod(self.radii) * np.sqrt(2 * np.pi / variance)
        return np.asarray(peak * _bell((offset - middle) ** 2 / variance))


def _bell(squared: Array) -> Array:
    """Return exp(−z²/2), cut to 0 beyond 8 deviations so that no value is denormal."""
    return np.where(squared < 64, np.exp(-0.5 * np.minimum(squared, 64)), 0.0)


def spiral(
    value: tuple[float, float],
    radius: tuple[float, float],
    angle: tuple[float, float],
    width: float,
) -> list[Shape]:
    """Return a smooth filament as a chain of Gaussians. Pairs run from its start to its end."""
    turn = math.radians(angle[1] - angle[0])
    rise = radius[1] - radius[0]
    count = math.ceil(math.hypot(max(radius) * turn, rise) / (1.5 * width)) + 1
    if not 0 < count <= _LONGEST:
        raise InputError(f"A spiral may be {_LONGEST:,} widths long. Make it wider, or shorter.")
    radii = np.linspace(*radius, count)
    angles = np.radians(np.linspace(*angle, count))
    # Links crowd where the spiral is tight, so each is weighted by the length it stands for.
    lengths = np.hypot(radii * turn, rise) / count
    peaks = np.linspace(*value, count) * lengths / (width * math.sqrt(2 * math.pi))
    return [
        Gaussian(peak, (r * math.cos(a), r * math.sin(a)), (width, width))
        for peak, r, a in zip(peaks, radii, angles, strict=True)
    ]
