"""Beam hardening: a thick path absorbs less than its parts, which makes even objects look cupped.

Two things give it away. An object of one material fits its own outline only through a curve. And
any object shows a smaller total in the views that look along its thickest parts.
"""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np
import scipy.ndimage

from .._arguments import Array
from ..geometry.grid import enlarge, shrink
from ..measured.profiles import SIGMAS
from ..model.data_term import DataTerm
from ..solvers.driver import checkpoint
from .base import Repair
from .pilot import Pilot

_TABLE = np.linspace(0, 1, 65)
_LEAST_LOSS, _MOST_LOSS = 0.04, 0.6
_MOST_STEPS = 10
_LEFT = 0.12  # the share of a straight line's excess misfit that a true curve may leave
# Spreads of the totals: one that is not worth a curve, and one that it need not fully explain.
_SLIGHT, _GROSS = 0.005, 0.02
_EXPONENTS = (1.3, 1.7, 2.2, 5)  # of ordinary spectra, and of counts that scatter keeps from 0


@dataclasses.dataclass(frozen=True, eq=False)
class Hardening(Repair):
    """A curve from `measured` sums to `sound` ones, which goes on straight beyond its ends."""

    measured: Array
    sound: Array

    @classmethod
    def of(cls, measured: Array, sound: Array, views: Array) -> "Hardening | None":
        """Return the curve that keeps the sum of these `views`, or None if it does not rise."""
        if not (np.diff([measured, sound]) > 0).all():
            return None
        total = np.nansum(cls(measured, sound).undo(views))
        return cls(measured, sound * np.nansum(views) / total) if total > 0 else None

    @property
    def loss(self) -> float:
        """The share by which the thickest path falls short of the rate of one a tenth as thick."""
        return float(1 - self.measured[-1] / (10 * self.redo(self.sound[-1] / 10)))

    def undo(self, views: Array) -> Array:
        return _along(views, self.measured, self.sound)

    def redo(self, views: Array) -> Array:
        return _along(views, self.sound, self.measured)

    def found(self) -> dict[str, Any]:
        return {"hardening": {"measured": self.measured, "sound": self.sound}}

    def findings(self, numbers: Array) -> dict[str, str]:
        return {
            "hardening": f"the thickest paths read {self.loss:.0%} too low against thin ones, as "
            "from beam hardening or scatter, and were raised to match. An object whose "
            "density really rises towards its surface looks the same."
        }


def _along(values: Array, old: Array, new: Array) -> Array:
    slopes = np.diff(new) / np.diff(old)
    beyond = slopes[0] * np.minimum(values, 0) + slopes[-1] * np.maximum(values - old[-1], 0)
    return np.asarray(np.interp(values, old, new) + beyond)


class _Response(NamedTuple):
    """The ray sums as a cubic of the paths through a shape, and the mean squares that are left."""

    cubic: Array
    by_line: float
    by_curve: float

    @classmethod
    def of(cls, data: DataTerm, shape: Array) -> "_Response":
        widths = data.rays.widths
        paths = data.operator.forward(shape.ravel()) / widths
        paths /= paths.max() or 1
        first, wanted = data.weights * widths * paths, data.weights * (data.sums + data.explained)
        columns = np.array([first, first * paths, first * paths * paths, wanted])
        products = np.einsum("ik,jk->ij", columns, columns) / np.count_nonzero(data.weights)
        cubic = np.linalg.lstsq(products[:3, :3], products[3, :3])[0]
        line = products[3, 0] ** 2 / (products[0, 0] or 1)
        return cls(cubic, products[3, 3] - line, products[3, 3] - cubic @ products[3, :3])


def _plateau(image: Array) -> float:
    """Return the value below which half of the mass lies, or NaN if the image is far from even."""
    values = np.sort(image.ravel()[:: 1 + 2 * (image.size // 4096)]).astype(np.float64)
    mass = np.cumsum(values)
    middle, high = values[np.searchsorted(mass, mass[-1] * np.array([0.5, 0.95]))]
    return float(middle) if 0 < high < 2 * middle else math.nan


def looks_cupped(data: DataTerm, image: Array) -> bool:
    """Tell at little cost whether an entropy `image` may be of one material, in a hard beam."""
    if math.isnan(plateau := _plateau(image)):
        return False
    response = _Response.of(data, (image > plateau / 2).astype(image.dtype))
    bent = response.cubic.sum() < 0.87 * (response.cubic @ [1, 0.1, 0.01])
    return bool(bent and response.by_curve < 0.75 * response.by_line)


def from_evenness(pilot: Pilot) -> Hardening | None:
    """Return the curve through which the views fit an object of one material, if one does."""
    measured, curve = pilot.term(views := pilot.views), None
    first = image = pilot.descend(data := measured).change
    by_line = by_curve = least = math.inf
    for step in range(_MOST_STEPS):
        if math.isnan(plateau := _plateau(image)):
            return None
        response = _Response.of(measured, shape := _above(image, plateau / 2))
        by_line = min(by_line, response.by_line)
        least = min(least, 2 * data.value(image) / np.count_nonzero(data.weights))
        if step > 1 and response.by_curve > 0.99 * by_curve:
            break
        by_curve = response.by_curve
        table = np.polynomial.polynomial.polyval(_TABLE, [0, *response.cubic])
        if step == 0:  # holes that the first image has missed pass for more hardening
            table = 0.6 * table + 0.4 * table[-1] * _TABLE
        if (curve := Hardening.of(table * data.unit, _TABLE, views)) is None:
            return None
        image = pilot.descend(data := pilot.term(curve.undo(views)), image).change
    # An even object does not fit quite as well as the pilot, whose pixels are all free.
    clear = by_curve - 1.3 * least < _LEFT * (by_line - 1.3 * least) and by_line > 1.3 * by_curve
    if not (curve and clear and _LEAST_LOSS < curve.loss < _MOST_LOSS):
        return None
    by_two = _by_two_materials(measured, first, shape)
    return curve if by_two > max(1.2 * by_curve, least + 3 * (by_curve - least)) else None


def _above(image: Array, level: float) -> Array:
    """Return the share of each pixel that lies above a `level`."""
    return shrink(enlarge(image, 3, tuple(3 * size for size in image.shape)) > level, 3)


def _by_two_materials(data: DataTerm, image: Array, shape: Array) -> float:
    """Return the mean square that is left if the `shape` has a denser skin, as in the `image`."""
    low, high = np.quantile(image[shape > 0.99], [0.1, 0.97]) if shape.max() > 0.99 else (0, 0)
    whole, wanted, left = data.project(shape), data.weights * data.sums, []
    deep = scipy.ndimage.binary_erosion(shape > 0.5, iterations=2)
    for level in np.linspace(low, high, 7)[1:-1]:
        checkpoint()
        parts = np.stack([whole, data.project((1 - _above(image, level)) * deep)], axis=1)
        left.append(np.sum((parts @ np.linalg.lstsq(parts, wanted)[0] - wanted) ** 2))
    return float(min(left) / np.count_nonzero(data.weights))


def from_totals(views: Array, noise: float, shares: Array, forced: bool) -> Hardening | None:
    """Return the curve that brings the totals of gap-free `views` in step with their `shares`."""
    peak, spare = float(views.max()), len(views) - 2
    if spare < (0 if forced else 3) or views.sum(axis=1).min() <= 0:
        return None
    totals, heights = views.sum(axis=1) / shares, views.clip(0) / peak

    def fit(exponent: float) -> tuple[float, float, float]:
        bulk = peak * (heights**exponent).sum(axis=1) / shares
        plain, bent = np.linalg.lstsq(np.stack([totals, bulk], axis=1), np.ones_like(bulk))[0]
        slope = bent / plain if min(plain, bent) > 0 else 0.0
        return _unevenness(totals + slope * bulk), slope, exponent

    # Noise and gains raise a view's bulk more than its total, so they cannot feign this.
    left, slope, exponent = min(map(fit, _EXPONENTS))
    before, chance = _unevenness(totals), noise**2 * views.shape[1] / totals.mean() ** 2 + 1e-6
    curve = Hardening.of(peak * _TABLE, _TABLE + slope * _TABLE**exponent, views)
    explained = len(views) * (before - left)
    clear = explained > max(SIGMAS**2 * chance, 16 * left * len(views) / max(spare, 1))
    # One curve does not hold for a small, dense part in a light body, so that needs more proof.
    clear &= before > _SLIGHT**2
    allowed = 0.3 if before > _GROSS**2 else 0.1 if np.mean(heights > 0.5) > 0.2 else 0
    clear &= left < max(2.5 * chance * (spare > 5), allowed * before)  # few may fit it by luck
    clear = clear and curve is not None and _LEAST_LOSS < curve.loss < _MOST_LOSS
    return curve if forced or clear else None


def disagree_grossly(views: Array) -> bool:
    """Tell whether the totals of gap-free `views` are too uneven for an image to show its shape."""
    return _unevenness(views.sum(axis=1)) > _GROSS**2


def _unevenness(totals: Array) -> float:
    return float(totals.var() / totals.mean() ** 2)
