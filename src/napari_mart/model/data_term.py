"""The measurements of one image, as the entropy fit, the refinement and the validation see them."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from .._arguments import Array, elementwise, is_constant, real_array
from .._errors import InputError
from ..geometry.base import Geometry
from ..geometry.grid import shrink
from ..measured.bins import fill_gaps, typical_signal
from ..operators.rays import PLACES, Rays
from ..solvers.operator import Operator
from ..solvers.problem import inner, norm, power_of_two

_NARROW_GAP = 4  # bins, or 1% of the detector if that is more
_FAR_MORE_PRECISE, _MOST_PRECISE = 3.5, 1.4  # times the precision of the bins that hold the mass
_LEAST_SHARE = 0.02  # a ray that only grazes a part says too little of it to be trusted more
_RAYS_AT_ONCE = 2**15
_COARSE_PLACES = 1024  # which err far less than coarse pixels do


@dataclasses.dataclass(frozen=True, eq=False)
class DataTerm:
    """Half the sum of squares of (Ax − b)/s, over the rays that have data.

    Bins and images are all in multiples of `unit`, which brings the mean pixel near 1.
    """

    geometry: Geometry
    rays: Rays
    operator: Operator  # A: that of the rays, or a quicker one with the same entries
    bins: Array  # flat, with NaN where a bin is missing or left out
    noise: Array  # each bin's standard deviation
    deviation: Array  # s: the noise, and what no image of these pixels could explain
    unit: float
    explained: Array | float = 0.0  # a known part of the ray sums, such as a prior's
    blind: Callable[[Array], Array] | None = None  # the part of a residual that the fit ignores
    shares: Array | None = None  # of each bin that the image holds, if the rays cross more than it
    sums: Array = dataclasses.field(init=False)  # b: the rest of them, or 0 for a ray without data
    weights: Array = dataclasses.field(init=False)  # 1/s on the rays, or 0 likewise

    def __post_init__(self) -> None:
        rays, shares = self.rays, self.shares
        sums = rays.resample(self.bins if shares is None else self.bins * shares)
        sums = sums - self.explained if np.any(self.explained) else sums
        weights = elementwise(np.divide, rays.widths, rays.of(self.deviation))
        if shares is not None:  # at which the parts' forces are those on the whole
            weights = weights / np.sqrt(self.owned)
        if not (known := np.isfinite(sums)).all():
            sums, weights = np.where(known, sums, 0), np.where(known, weights, 0)
        vars(self).update(sums=sums, weights=weights)

    @property
    def owned(self) -> Array:
        """The share of each ray that counts as the image's own."""
        if self.shares is None:
            return np.broadcast_to(1.0, len(self.rays.views))
        return self.rays.of(np.maximum(self.shares, _LEAST_SHARE))

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some attributes changed."""
        return dataclasses.replace(self, **changes)

    def remeasured(self, bins: Array, extra_noise: float = 0.0) -> "DataTerm":
        """Return the term of other flat `bins`, with more noise. Both are in its own unit."""
        noise = np.hypot(self.noise, extra_noise)
        spread = deviation(self.geometry, bins, noise, self.geometry.model_error)
        return self.replace(bins=bins, noise=noise, deviation=spread)

    def without(self, views: Array) -> Self:
        """Return the term with no trace of these `views`."""
        left_out = np.isin(self.geometry.view_of_bin, views)
        return self.replace(bins=np.where(left_out, np.nan, self.bins))

    def with_area_weights(self) -> Self:
        """Return the same measurements on the geometry's most accurate rays."""
        rays = _area_weights(self.geometry, self.rays.support, PLACES)
        return self.replace(rays=rays, operator=rays.operator, explained=0.0)

    def bound(self, upper: float | None, dtype: Any) -> float:
        """Return a user's `upper` bound in the term's unit, rounded down to a number of `dtype`."""
        if upper is None:
            return math.inf
        rounded = dtype.type(min(upper / self.unit, 1e15))
        return float(rounded if float(rounded) <= upper / self.unit else np.nextafter(rounded, 0))

    def bridged(self) -> Self:
        """Return the term with narrow gaps within a view interpolated."""
        geometry = self.geometry
        if not (geometry.has_profiles and np.isnan(self.bins).any()):
            return self
        if geometry.detector_axes == 1:
            return self.replace(bins=_bridged(self.bins, geometry.view_sizes))
        views = geometry.as_data(self.bins.copy())
        for picture in (*views, *views.swapaxes(1, 2)):  # along the rows, and then across them
            lines = np.full(len(picture), picture.shape[1])
            picture[...] = _bridged(picture.ravel(), lines).reshape(picture.shape)
        return self.replace(bins=views.ravel())

    def coarsened(self, factor: float) -> Self:
        """Return the term on pixels and bins that are `factor` times wider."""
        geometry, binning = self.geometry.coarsened(factor)
        rays = _area_weights(geometry, shrink(self.rays.support, factor) > 0, _COARSE_PLACES)
        # A bin that two wider ones share counts once between them.
        variances = binning.max() * binning @ np.transpose([self.noise, self.deviation]) ** 2
        noise, deviation = np.sqrt(variances.T)
        explained = self.rays.resampler.T @ np.broadcast_to(self.explained, self.sums.shape)
        explained = rays.resampler @ (binning @ explained)
        bins = binning @ self.bridged().bins
        shares = None if self.shares is None else binning @ self.shares
        parts = geometry, rays, rays.operator, bins, noise, deviation, self.unit, explained
        return type(self)(*parts, shares=shares)

    def measured_views(self) -> Array:
        """Return the indices of the views that have any data."""
        return np.unique(self.rays.views[self.weights > 0])

    def project(self, image: Array) -> Array:
        """Return the weighted ray sums of `image`."""
        return np.asarray(self.weights * self.operator.forward(image.ravel()))

    def backproject(self, sums: Array) -> Array:
        """Apply the transpose of `project`, in float32."""
        image = self.operator.adjoint(self.weights * sums, np.float32)
        image *= self.rays.support.ravel()
        return image.reshape(self.geometry.shape)

    def residual(self, image: Array) -> Array:
        """Return by how many standard deviations `image` misses each ray sum."""
        return self._seen(self.project(image) - self.weights * self.sums)

    def value(self, image: Array) -> float:
        """Return half the squared residual."""
        return norm(self.residual(image)) ** 2 / 2

    def force(self, residual: Array) -> Array:
        """Return the gradient of the value, given the `residual`."""
        return self.backproject(self._seen(residual))

    @functools.cached_property
    def noise_force(self) -> float:
        """The standard deviation of the force that noise puts on a typical pixel."""
        free = self.rays.support.ravel()
        squares = self.operator.diagonal(free.astype(np.float32))
        return math.sqrt(inner(squares, self.weights**2) / free.sum()) or 1.0

    def stiffness(self, image: Array) -> Array:
        """Return a bound on the force that a change as large as `image` could put on each pixel."""
        if self.rays.operator.non_negative:
            return self.backproject(self.project(image))
        return np.asarray(self._largest_eigenvalue * image * self.rays.support)

    @functools.cached_property
    def crowding(self) -> Array:
        """The same bound for the rays: how far a unit force on all could move each."""
        if self.rays.operator.non_negative:
            return self.project(self.backproject(np.ones_like(self.sums)))
        return np.asarray(self._largest_eigenvalue * (self.weights > 0))

    def misfit(self, sums: Array) -> float:
        """Return by how many standard deviations these ray `sums` miss a ray, on average."""
        missed = self.sums - sums
        missed *= self.weights
        per_bin = self.rays.widths.max()  # digital lines count pixels, where bins measure lengths
        return float(norm(missed) / per_bin / math.sqrt(self.owned.sum(where=self.weights > 0)))

    def view_misfit(self, sums: Array) -> Array:
        """Return ‖b − `sums`‖/‖b‖ within each view, or NaN for one without data."""
        known, totals = self.weights > 0, np.zeros((3, self.geometry.n_views))
        for first in range(0, len(sums), _RAYS_AT_ONCE):
            part = slice(first, first + _RAYS_AT_ONCE)
            own, views = self.sums[part], self.rays.views[part]
            terms = (own - sums[part]) ** 2 * known[part], own**2, known[part]
            totals += [np.bincount(views, term, self.geometry.n_views) for term in terms]
        missed, size, count = totals
        return np.where(count, np.sqrt(missed / np.where(size > 0, size, size.mean() or 1)), np.nan)

    def _seen(self, sums: Array) -> Array:
        return sums if self.blind is None else sums - self.blind(sums)

    @functools.cached_property
    def _largest_eigenvalue(self) -> float:
        """A bound on that of the Hessian, by power iteration and a margin."""
        image = np.random.default_rng(0).standard_normal(self.geometry.shape, np.float32)
        for _ in range(20):
            image = self.backproject(self.project(image / (norm(image.ravel()) or 1)))
        return 1.1 * norm(image.ravel())


def _area_weights(geometry: Geometry, support: Array, places: int) -> Rays:
    return geometry.trace("strip", support).quickened(places).seeing(np.float32)


def deviation(geometry: Geometry, bins: Array, noise: Array, model_error: float) -> Array:
    """Combine the `noise` with a `model_error`, which is a share of the typical bin."""
    sensitivity = geometry.sensitivity
    error = model_error * typical_signal(bins / sensitivity) * sensitivity
    error = error if np.any(error) else geometry.gain
    if is_constant(noise) and np.isscalar(error):
        return elementwise(lambda level: np.hypot(level, error), noise)
    spread = np.hypot(noise, error)
    if np.ptp(noise) and geometry.has_profiles:
        # Bins in the air that were far more precise than their view's others would squeeze the
        # object out. So they are held near the precision of the bins that carry its mass.
        views, mass = geometry.view_of_bin, np.where(bins > 0, bins, 0)
        precision = np.bincount(views, mass * (sensitivity / spread) ** 2)
        usual = np.sqrt(np.bincount(views, mass) / np.where(precision > 0, precision, np.inf))
        floor = usual[views] * sensitivity
        if np.mean(floor > _FAR_MORE_PRECISE * spread) > 0.05:
            spread = np.maximum(spread, floor / _MOST_PRECISE)
    return np.asarray(spread)


def usable(data: Array, noise: Any) -> Array:
    """Return the `data` with NaN in each bin that cannot be used."""
    if noise is not None and ((noise := real_array("noise", noise)) < 0).any():
        raise InputError("noise is a standard deviation, so it must not be negative.")
    return np.where(np.isfinite(data) & (noise is None or np.isfinite(noise)), data, np.nan)


def data_term(
    geometry: Geometry, rays: Rays, bins: Array, noise: Array, shares: Array | None = None
) -> DataTerm:
    """Set up the term for `bins` with this `noise`, both in the user's units."""
    bins, noise = bins.ravel(), np.asarray(noise, np.float64).reshape(-1)
    if np.ndim(gains := geometry.calibration(bins)):
        bins, noise = bins * gains, noise * gains
    if noise.min() != noise.max():
        known = np.isfinite(noise)
        noise = np.where(known, noise, noise.max(where=known, initial=0))
        bins = np.where(_hopeless(bins, noise), np.nan, bins)
    unit = power_of_two(rays.mean_pixel(rays.of(np.where(np.isnan(bins), 0, bins))))
    bins, noise = bins / unit, elementwise(lambda level: level / unit, noise)
    spread = deviation(geometry, bins, noise, geometry.model_error)
    return DataTerm(geometry, rays, rays.operator, bins, noise, spread, unit, shares=shares)


def _hopeless(bins: Array, noise: Array) -> Array:
    """Mark the bins whose noise dwarfs both that of the others and the whole signal.

    That is how users switch off an outlier, which should then not set the scale of anything.
    """
    precise = noise <= 10 * np.median(noise)
    signal = np.nanmax(abs(bins), where=precise | (abs(bins) > noise), initial=0)
    return np.asarray(~precise & (noise > 10 * signal) & (signal > 0))


def _bridged(bins: Array, sizes: Array) -> Array:
    """Interpolate the narrow gaps in each run of flat `bins`, which have these `sizes`."""
    filled, distances = fill_gaps(bins, sizes)
    widest = np.repeat(np.maximum(sizes // 100, _NARROW_GAP), sizes)
    return np.where(distances.sum(axis=0) <= widest + 1, filled, np.nan)
