"""One figure that shows a reconstruction and how far to trust it."""

import itertools
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from .._arguments import Array
from .._figures import Picture, literal
from ..geometry.phase_space import PhaseSpace
from .plot_beam import draw_corner, unshear
from .plot_repairs import draw_repair

_COLOURS = {"image": "gray", "change": "RdBu_r", "spread": "magma"}


def plot(result: Any) -> Picture:
    """Draw a `Reconstruction`'s image, any change and spread, data, convergence and misfit by view.

    Of a stack, the solved slice nearest the middle is drawn, of a volume three cuts, and of a beam
    in four dimensions each pair of them.
    """
    title, repairs = result.reason, result.repairs
    if result.slices is not None:
        solved = [index for index, one in enumerate(result.slices) if np.isfinite(one.image).all()]
        index = min(solved, key=lambda index: abs(index - len(result.image) // 2), default=0)
        title = f"Slice {index}, of 0 to {len(result.slices) - 1}. {result.slices[index].reason}"
        result = result.slices[index]

    pictures = [name for name in ("image", "change", "spread") if getattr(result, name) is not None]
    is_volume = result.image.ndim == 3
    columns, height = (3, max(4.4 * len(pictures), 5.6)) if is_volume else (len(pictures), 5.6)
    width = 4.4 if is_volume else 5.2
    if corner := isinstance(result.geometry, PhaseSpace) and result.image.ndim == 4:
        columns, width, height = 1, 8, 8
    figure = Picture(width * columns + 4.6, height + 2.2 * bool(repairs))
    top: Any = figure
    if repairs:
        top, strip = top.subfigures(2, height_ratios=[height, 2.2])
        row = strip.subplots(1, max(len(repairs), 3))
        for axes, name in itertools.zip_longest(row, repairs):
            if name:
                draw_repair(axes, name, repairs[name], result)
            else:
                axes.remove()
    left, right = top.subfigures(1, 2, width_ratios=[width * columns, 4.6])
    labels = {"image": "Image", "change": "Change from the prior"}
    labels["spread"] = "Spread"
    if result.estimated_error is not None:
        labels["spread"] = f"Spread: the picture's error is about {result.estimated_error:.1%}"
    if corner:
        draw_corner(left, result.geometry, result.image)
    else:
        layout = (len(pictures), 3) if is_volume else (1, len(pictures))
        maps = left.subplots(*layout, squeeze=False).reshape(len(pictures), -1)
        for cuts, name in zip(maps, pictures, strict=True):
            _draw_cuts(cuts, result, getattr(result, name), labels[name], _COLOURS[name])
    panels = right.subplot_mosaic([["data"], ["misfit"], ["convergence"]])
    draw = _draw_curves if result.geometry.angles is None else _draw_sinogram
    draw = _draw_view if result.geometry.detector_axes == 2 else draw
    draw(panels["data"], panels["misfit"], result)
    panels["data"].set_xlabel(result.geometry.bin_name)
    _draw_convergence(panels["convergence"], result)
    figure.suptitle(literal(title), fontsize="medium", wrap=True)
    return figure


def _draw_cuts(panels: Any, result: Any, image: Array, title: str, colours: str) -> None:
    """Draw a line of pixels as a curve, and of three or more axes cuts through the middle."""
    grid, geometry = result.geometry.grid, result.geometry
    unit = f" ({literal(geometry.unit)})" if geometry.unit else ""
    if image.ndim == 1:
        panels[0].plot(grid.centers()[0], image)
        panels[0].set_title(title, fontsize="medium")
        panels[0].set_xlabel(grid.axes[-1] + unit)
        return
    planes = [(image.ndim - 2, image.ndim - 1), (0, 2), (0, 1)][: len(panels)]
    middles = [
        tuple(slice(None) if axis in plane else size // 2 for axis, size in enumerate(image.shape))
        for plane in planes
    ]
    # A few hot pixels must not leave the rest of the picture black.
    values = np.concatenate([abs(image[middle]) for middle in middles], axis=None)
    signed, top_value = colours == _COLOURS["change"], values.max()
    peak = min(top_value, 1.5 * np.quantile(values, 0.999)) or top_value or 1
    for axes, (down, across), middle in zip(panels, planes, middles, strict=True):
        names = zip(grid.axes, middle, strict=True)
        places = [f"{name} index {index}" for name, index in names if isinstance(index, int)]
        axes.set_title(
            ", ".join([title] * (axes is panels[0]) + places), fontsize="medium", wrap=True
        )
        shown = axes.imshow(
            image[middle],
            cmap=colours,
            vmin=-peak if signed else 0,
            vmax=peak,
            extent=(*grid.limits[across], *grid.limits[down][::-1]),
            aspect="equal" if grid.isotropic else "auto",
        )
        if isinstance(geometry, PhaseSpace):
            unshear(axes, shown, geometry)
        if grid.axes[down] == "z":  # which points up
            axes.set(xlim=sorted(grid.limits[across]), ylim=grid.limits[down])
        axes.set(xlabel=grid.axes[across] + unit, ylabel=grid.axes[down] + unit * grid.isotropic)
        axes.ticklabel_format(scilimits=(-2, 4))
        axes.locator_params(nbins=6)
    beyond = "both" if signed else "max"
    extend = beyond if peak < top_value else "neither"
    panels[0].figure.colorbar(shown, ax=panels[-1], shrink=0.8, extend=extend)


def _show_data(axes: Axes, result: Any, views: Any, **style: Any) -> None:
    """Show some `views` in greys that span the sound bins, which an outlier would leave flat."""
    wild = np.broadcast_to(result.repairs.get("outliers", False), result.sinogram.shape)
    shown = result.sinogram[views]
    sound = shown[np.isfinite(shown) & ~wild[views]]
    low, high = (sound.min(), sound.max()) if sound.size else (None, None)
    axes.imshow(shown, cmap="gray", vmin=low, vmax=high, **style)


def _draw_view(data: Axes, misfit: Axes, result: Any) -> None:
    views, angles = result.settings["views"], result.geometry.angles
    _show_data(data, result, 0, origin="lower")
    data.set_title(f"View {views[0]}", fontsize="medium")
    data.set_ylabel("row")
    places, label = (views, "view") if angles is None else (angles, "angle (°)")
    _draw_misfit(misfit, places, result.view_misfit, label)
    misfit.xaxis.set_major_locator(MaxNLocator(6, integer=True))


def _draw_sinogram(data: Axes, misfit: Axes, result: Any) -> None:
    angles = result.geometry.angles
    order = np.argsort(angles)
    _show_data(data, result, order, aspect="auto", interpolation="nearest")
    ticks = np.arange(0, order.size, -(-order.size // 4))
    data.set_yticks(ticks, [f"{angle:.0f}°" for angle in angles[order[ticks]]])
    data.set_title("Sinogram", fontsize="medium")
    _draw_misfit(misfit, angles, result.view_misfit, "angle (°)")


def _draw_curves(data: Axes, misfit: Axes, result: Any) -> None:
    geometry = result.geometry
    several = isinstance(result.sinogram, list)
    curves = (one if several else [one] for one in (result.sinogram, result.fitted))
    for both in zip(*curves, strict=True):
        measured, fitted = (one.reshape(len(one), -1).sum(axis=1) for one in both)  # a screen's x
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
