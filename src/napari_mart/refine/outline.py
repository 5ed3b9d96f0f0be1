"""An object's outline from a wedge of views, where the edges of its shadows determine it.

Each edge is a tangent. A wedge has them on two arcs alone, and says nothing of the rest unless
they follow a curve closely enough to continue it. Cores, rods, tubes and fibres, cut at any slant,
are ellipses, so that is the curve that is tried. Most objects fail the test, and are left alone.
"""

import numpy as np

from .._arguments import Array
from ..geometry.rotating import RotatingBeam
from ..geometry.views import widest_gap
from ..measured.bins import typical_signal
from ..model.data_term import DataTerm
from ..solvers.problem import norm

_WEDGE = 75  # degrees without a view, from which an outline is smeared
_FEWEST_VIEWS = 6
_RIM = 4  # bins within an edge, over which a round body's squared profile is straight
_SCATTER = 0.12  # bins, by which the edges may miss the ellipse. Real ones do by 0.04 to 0.09.
_DOUBT = 0.03  # the standard error of its reach where no view sees it, as a share of its radius
_BESIDE = 0.003  # of the mass, which may lie outside its shadows
_MARGIN = 0.7  # pixels, so that it holds all those that it touches
_AROUND = np.linspace(0, 2 * np.pi, 180, endpoint=False)


def outlined(data: DataTerm) -> DataTerm | None:
    """Return the `data` on the pixels within the object's outline, if it needs one and tells it."""
    geometry, free = data.geometry, data.rays.support
    if not isinstance(geometry, RotatingBeam) or widest_gap(geometry.angles, 180) < _WEDGE:
        return None
    if (reaches := _ellipse(*_tangents(geometry, data), geometry.beam().zoom)) is None:
        return None
    rows, columns = np.ogrid[: free.shape[0], : free.shape[1]]
    x, y = geometry.beam().left + columns, geometry.beam().top - rows
    for normal, reach in zip(_AROUND, reaches, strict=True):
        free = free & (x * np.cos(normal) + y * np.sin(normal) < reach)
    if not free.any():
        return None
    rays = geometry.rays(data.rays.model, free).quickened()
    beside = np.nan_to_num(data.bins[rays.unseen])
    if beside.sum() > _BESIDE * np.nansum(data.bins) + 3 * norm(data.noise[rays.unseen]):
        return None
    return data.replace(rays=rays, operator=rays.operator)


def _ellipse(normals: Array, offsets: Array, zoom: float) -> Array | None:
    """Return how far the ellipse with these tangents may reach all `_AROUND`, if there is one."""
    from scipy.optimize import approx_fprime, least_squares

    if len(offsets) < 2 * _FEWEST_VIEWS:
        return None
    guess = [0, 0, offsets.mean() ** 2, 0, 0]
    fit = least_squares(lambda one: _reach(one, normals) - offsets, guess)
    scatter = np.sqrt(2 * fit.cost / (len(offsets) - len(guess)))
    slopes = approx_fprime(fit.x, lambda one: _reach(one, _AROUND), 1e-4)
    doubt = scatter * np.linalg.norm(slopes @ np.linalg.pinv(fit.jac), axis=1)
    reaches, (mean, *wave) = _reach(fit.x, _AROUND), fit.x[2:]
    if (
        scatter * zoom > _SCATTER
        or mean <= np.hypot(*wave)
        or doubt.max() > _DOUBT * reaches.mean()
    ):
        return None
    return np.asarray(reaches + _MARGIN + 2 * doubt)


def _reach(ellipse: Array, normals: Array) -> Array:
    """Return how far from the axis an `ellipse` reaches along the angles of some `normals`."""
    x, y, mean, cos, sin = ellipse
    squares = mean + cos * np.cos(2 * normals) + sin * np.sin(2 * normals)
    return np.asarray(
        x * np.cos(normals) + y * np.sin(normals) + np.sqrt(np.maximum(squares, 1e-6))
    )


def _tangents(geometry: RotatingBeam, data: DataTerm) -> tuple[Array, Array]:
    """Return the outward normal of each shadow's edges, and their pixels from the axis."""
    views, beam = geometry.as_data(data.bins), geometry.beam()
    level = max(5 * float(np.median(data.noise)), 0.08 * typical_signal(data.bins))
    normals, offsets = [], []
    for angle, view in zip(np.radians(geometry.angles), views, strict=True):
        for side in (-1, 1):
            profile = view[::-side]
            first = int(np.argmax(profile > level))
            rim = profile[first + 1 : first + 1 + _RIM] ** 2
            if first == 0 or len(rim) < _RIM or not np.isfinite(rim).all():
                continue
            slope, start = np.polyfit(first + 1 + np.arange(_RIM), rim, 1)
            depth = -start / slope if slope > 0 else first
            fan, offset = beam.ray_at(depth if side < 0 else len(view) - 1 - depth)
            normals.append(angle - fan + np.pi * (side < 0))
            offsets.append(side * offset)
    return np.array(normals), np.array(offsets)
