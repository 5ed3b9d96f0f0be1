"""Give a simulated scan the faults of a real one.

None of this shares code with the repairs, which it is there to test.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import scipy.ndimage

from .._arguments import Array, choice, number
from .._errors import InputError

FAULTS = {
    "outliers": 0.003, "stuck": 3, "stripes": 0.03, "levels": 0.1, "shifts": 1.5, "tilt": 5.0,
    "hardening": 0.3, "prior": 3.0,
}  # fmt: skip
"""Each fault, and its usual size."""

_SOFT_SHARE, _CONTRAST = 0.5, 4  # of the beam, and how much more strongly it is absorbed


def fault_sizes(faults: Any) -> dict[str, float]:
    """Read ``faults=``: a name, several, or a mapping from names to sizes."""
    names = [faults] if isinstance(faults, str) else faults or []
    if not isinstance(names, Mapping | list | tuple | set):
        raise InputError(f"faults must be names, or map names to sizes, not {faults!r}.")
    for name in names:
        choice("Each fault", name, FAULTS)
    sizes = names if isinstance(names, Mapping) else {name: FAULTS[name] for name in names}
    limits: dict[str, Any] = {"tilt": {}, "hardening": {"least": 0, "below": 0.55}}
    return {n: number(n, size, **limits.get(n, {"least": 0})) for n, size in sizes.items()}


def remounted(image: Array, size: float, rng: Any) -> Array:
    """Move an image or a volume by `size` pixels, and turn it by as many degrees."""
    way = rng.uniform(0, 2 * np.pi)
    shift = [0] * (image.ndim - 2) + [size * np.sin(way), size * np.cos(way)]
    turned = scipy.ndimage.rotate(image, size * rng.choice([-1, 1]), (-2, -1), False, order=1)
    return np.asarray(scipy.ndimage.shift(turned, shift, order=1))


def measure_badly(
    measure: Callable[[Any], Array], geometry: Any, sizes: dict[str, float], noise: Array, rng: Any
) -> Array:
    """Return (slices, views, bins) with faults and `noise`. `measure` projects for a geometry."""
    size, (slices, views, bins) = dict.fromkeys(FAULTS, 0.0) | sizes, noise.shape
    if size["tilt"] and slices == 1:
        raise InputError("A tilted axis needs a volume. Pass (slices, rows, columns) as phantom.")

    across, along = rng.normal(0, size["shifts"], (2, views))
    radians = np.radians(geometry.angles)
    harmless = np.stack([np.ones(views), np.cos(radians), np.sin(radians)], axis=1)
    across -= harmless @ np.linalg.lstsq(harmless, across)[0]
    moved = [geometry.select([v]).replace(center=geometry.center + across[v]) for v in range(views)]
    data = np.stack([measure(one).reshape(slices, bins) for one in moved], axis=1)
    if slices > 1:
        for view, (one, rise) in enumerate(zip(moved, along - along.mean(), strict=True)):
            data[:, view] = _leaning(data[:, view], one.center, rise, size["tilt"])

    peak = abs(data).max()
    if size["hardening"] and peak:
        data = peak * _hardened(data / peak, size["hardening"])
    gains = np.exp(rng.normal(0, size["levels"], (views, 1)))
    background = peak * size["levels"] * rng.uniform(0, 0.5, (views, 1))
    data = data * gains / np.exp(np.log(gains).mean()) + background + noise
    data += rng.normal(0, size["stripes"] * peak, (slices, 1, bins))
    wild = rng.choice(data.size, min(int(np.ceil(size["outliers"] * data.size)), data.size), False)
    data.flat[wild] += peak * rng.uniform(0.4, 1.5, len(wild)) * rng.choice([-1, 1], len(wild))
    for row in data:
        stuck = rng.choice(bins, min(round(size["stuck"]), bins), replace=False)
        row[:, stuck] = peak * np.resize([2.0, 0.0], len(stuck))
    return np.asarray(data)


def _leaning(view: Array, center: float, rise: float, tilt: float) -> Array:
    """Raise a view of (slices, bins), and lean its axis towards higher bins in higher slices."""
    cos, sin = np.cos(np.radians(tilt)), np.sin(np.radians(tilt))
    back, pivot = np.array([[cos, sin], [-sin, cos]]), np.array([(len(view) - 1) / 2, center])
    offset = pivot - back @ (pivot + np.array([rise, 0]))
    return np.asarray(scipy.ndimage.affine_transform(view, back, offset, order=5, mode="nearest"))


def _hardened(sums: Array, loss: float) -> Array:
    """Pass a beam of two energies, in which a sum of 1 falls short by `loss`."""
    from scipy.optimize import brentq

    def seen(depth: float, sums: Any) -> Any:
        soft, hard = np.exp(-_CONTRAST * depth * sums), np.exp(-depth * sums)
        slope = depth * (1 + _SOFT_SHARE * (_CONTRAST - 1))
        return -np.log(hard + _SOFT_SHARE * (soft - hard)) / slope

    return np.asarray(seen(brentq(lambda depth: seen(depth, 1) - 1 + loss, 1e-9, 50), sums))
