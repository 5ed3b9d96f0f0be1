"""A small panel for each repair that a reconstruction has made."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes


def draw_repair(axes: Axes, name: str, found: Any, result: Any) -> None:
    """Draw what the repair of this `name` has `found`, in a stack or in one slice's `result`."""
    geometry = result.geometry
    axes.set_title(f"Repaired: {name}", fontsize="medium")
    if name == "outliers":
        *_, bins = places = np.nonzero(found)
        views = places[int(found.ndim == 4)]  # after any frames
        axes.plot(bins, geometry.angles[views], "x", markersize=4)
        axes.set(xlabel="bin", ylabel="angle (°)", xlim=(0, found.shape[-1] - 1))
    elif name == "stripes":
        axes.plot(
            max(found.reshape(-1, found.shape[-1]), key=lambda row: row @ row), linewidth=1
        )  # the worst row
        axes.set(xlabel="bin", ylabel="offset")
    elif name == "levels":
        share = found["background"] / (np.nanmax(result.sinogram) or 1)
        curves = {"gain − 1": 100 * (found["gain"] - 1), "background / peak": 100 * share}
        _by_view(axes, geometry.angles, curves, "%")
    elif name == "shifts":
        curves = dict(zip(("across", "along"), np.atleast_2d(found.T), strict=False))
        _by_view(axes, geometry.angles, curves, "bins")
    elif name == "hardening":
        axes.plot(found["sound"], found["measured"])
        axes.axline((0, 0), (found["sound"][1], found["measured"][1]), color="gray", linestyle=":")
        axes.set(xlabel="repaired", ylabel="measured")
    elif name == "tilt":
        _arrow(axes, math.sin(math.radians(found)), math.cos(math.radians(found)), f"{found:.2f}°")
        axes.set(xlabel="bins", ylabel="rows", xticks=[], yticks=[])
    else:
        down, right = found["shift"]
        _arrow(axes, right, -down, f"turned {found['turn']:.1f}°, size × {found['scale']:.3f}")
        axes.set(xlabel="x (pixels)", ylabel="y (pixels)")


def _by_view(axes: Axes, angles: Any, curves: dict[str, Any], unit: str) -> None:
    for label, values in curves.items():
        axes.plot(angles, values, ".", label=label)
    axes.axhline(0, color="gray", linewidth=0.5)
    axes.set(xlabel="angle (°)", ylabel=unit)
    axes.legend(fontsize="x-small")


def _arrow(axes: Axes, x: float, y: float, label: str) -> None:
    reach = 1.2 * max(abs(x), abs(y), 0.5)
    axes.axvline(0, color="gray", linewidth=0.5)
    axes.plot([0, x], [0, y], "-o", markevery=[1])
    axes.text(0.03, 0.05, label, transform=axes.transAxes, fontsize="small")
    axes.set(xlim=(-2 * reach, 2 * reach), ylim=(-reach, reach), aspect="equal")
