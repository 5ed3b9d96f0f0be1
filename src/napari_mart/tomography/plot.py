"""One figure that shows a reconstruction and how far to trust it."""

import itertools
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from .._arguments import Array
from .._figures import Picture, literal
from .plot_repairs import draw_repair

_DIVERGING = "RdBu_r"


def plot(result: Any) -> Picture:
    """Draw a `Reconstruction`'s image, any change and spread, data, convergence and misfit by view.

    Of a stack, the solved slice nearest the middle is drawn.
    """
    title, repairs = result.reason, result.repairs
    if result.slices is not None:
        solved = [index for index, one in enumerate(result.slices) if np.isfinite(one.image).all()]
        index = min(solved, key=lambda index: abs(index - len(result.image) // 2), default=0)
        title = f"Slice {index}, of 0 to {len(result.slices) - 1}. {result.slices[index].reason}"
        result = result.slices[index]

    pictures = [name for name in ("image", "change", "spread") if getattr(result, name) is not None]
    figure = Picture(5.2 * len(pictures) + 4.6, 5.6 + 2.2 * bool(repairs))
    top: Any = figure
    if repairs:
        top, strip = top.subfigures(2, height_ratios=[5.6, 2.2])
        row = strip.subplots(1, max(len(repairs), 3))
        for axes, name in itertools.zip_longest(row, repairs):
            if name:
                draw_repair(axes, name, repairs[name], result)
            else:
                axes.remove()
    panels = top.subplot_mosaic(
        [[*pictures, name] for name in ("data", "misfit", "convergence")],
        width_ratios=[5.2] * len(pictures) + [4.2],
    )
    _draw_map(panels["image"], result, result.image, "Image", "gray")
    if result.change is not None:
        _draw_map(panels["change"], result, result.change, "Change from the prior", _DIVERGING)
    if result.spread is not None:
        label = "Spread when views are left out"
        if result.validation_error is not None:
            label += f" (they are predicted to {result.validation_error:.1%})"
        _draw_map(panels["spread"], result, result.spread, label, "magma")
    draw = _draw_curves if result.geometry.angles is None else _draw_sinogram
    draw(panels["data"], panels["misfit"], result)
    panels["data"].set_xlabel(result.geometry.bin_name)
    _draw_convergence(panels["convergence"], result)
    figure.suptitle(literal(title), fontsize="medium", wrap=True)
    return figure


def _draw_map(axes: Axes, result: Any, image: Array, title: str, colours: str) -> None:
    """Draw a line of pixels as a curve, and of three or more axes the cut through the middle."""
    grid, geometry = result.geometry.grid, result.geometry
    cut = tuple(size // 2 for size in grid.shape[:-2])
    places = "".join(f", {name} = {index}" for name, index in zip(grid.axes, cut, strict=False))
    axes.set_title(title + places, fontsize="medium")
    unit = f" ({literal(geometry.unit)})" if geometry.unit else ""
    axes.set_xlabel(grid.axes[-1] + unit)
    if (image := image[cut]).ndim == 1:
        axes.plot(grid.centers()[0], image)
        return
    (top, bottom), (left, right) = grid.limits[-2:]
    # A few hot pixels must not leave the rest of the picture black.
    signed, top_value = colours == _DIVERGING, abs(image).max()
    peak = min(top_value, 1.5 * np.quantile(abs(image), 0.999)) or top_value or 1
    shown = axes.imshow(
        image,
        cmap=colours,
        vmin=-peak if signed else 0,
        vmax=peak,
        extent=(left, right, bottom, top),
        aspect="equal" if grid.isotropic else "auto",
    )
    axes.set_ylabel(grid.axes[-2] + unit * grid.isotropic)
    axes.ticklabel_format(scilimits=(-2, 4))
    axes.locator_params(nbins=6)
    beyond = "both" if signed else "max"
    axes.figure.colorbar(shown, shrink=0.8, extend=beyond if peak < top_value else "neither")


def _draw_sinogram(data: Axes, misfit: Axes, result: Any) -> None:
    angles = result.geometry.angles
    order = np.argsort(angles)
    data.imshow(result.sinogram[order], aspect="auto", cmap="gray", interpolation="nearest")
    ticks = np.arange(0, order.size, -(-order.size // 4))
    data.set_yticks(ticks, [f"{angle:.0f}°" for angle in angles[order[ticks]]])
    data.set_title("Sinogram", fontsize="medium")
    _draw_misfit(misfit, angles, result.view_misfit, "angle (°)")


def _draw_curves(data: Axes, misfit: Axes, result: Any) -> None:
    geometry = result.geometry
    several = isinstance(result.sinogram, list)
    curves = (one if several else [one] for one in (result.sinogram, result.fitted))
    for measured, fitted in zip(*curves, strict=True):
        (dots,) = data.plot(measured, ".", markersize=3)
        data.plot(fitted, color=dots.get_color(), linewidth=1)
    data.set_title("Data (dots) and fit", fontsize="medium")
    label = "view" if geometry.view_sizes.max() > 1 else geometry.bin_name
    _draw_misfit(
        misfit, result.settings.get("views", range(geometry.n_views)), result.view_misfit, label
    )
    misfit.xaxis.set_major_locator(MaxNLocator(integer=True))


def _draw_misfit(axes: Axes, places: Any, misfit: Array, label: str) -> None:
    axes.stem(np.asarray(places), 100 * misfit, markerfmt=".", basefmt=" ")
    top = min(axes.get_ylim()[1], 105)  # a view of nearly nothing may miss by any share
    axes.set(xlabel=label, ylabel="misfit (%)", ylim=(0, top))


def _draw_convergence(axes: Axes, result: Any) -> None:
    residual = result.history["residual"]
    axes.plot(np.arange(1, len(residual) + 1), residual, ".-" if len(residual) < 40 else "-")
    if np.any(residual > 0):
        axes.set_yscale("log", nonpositive="mask")
        if residual.max() > 10 * residual.min():  # so a power of ten is labelled
            axes.tick_params(which="minor", labelleft=False)
    axes.set(xlabel="iteration", ylabel="residual")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
