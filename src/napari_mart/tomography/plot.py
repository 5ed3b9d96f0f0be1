"""One figure that shows a reconstruction and how far to trust it."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from .._arguments import Array
from ..geometry.lines import Lines
from ..geometry.phase_space import PhaseSpace
from ..geometry.rotating import RotatingBeam
from .figures import Picture, literal
from .result import Reconstruction


def plot(result: Reconstruction) -> Picture:
    """Draw the image, any spread, the data, the convergence and the misfit by view.

    Of a stack, the solved slice nearest the middle is drawn.
    """
    title = result.reason
    if result.slices is not None:
        solved = [index for index, one in enumerate(result.slices) if np.isfinite(one.image).all()]
        index = min(solved, key=lambda index: abs(index - len(result.image) // 2), default=0)
        title = f"Slice {index}, of 0 to {len(result.slices) - 1}. {result.slices[index].reason}"
        result = result.slices[index]

    pictures = ["image"] if result.spread is None else ["image", "spread"]
    figure = Picture(5.2 * len(pictures) + 4.6, 5.6)
    panels = figure.subplot_mosaic(
        [[*pictures, name] for name in ("data", "misfit", "convergence")],
        width_ratios=[5.2] * len(pictures) + [4.2],
    )
    _draw_map(panels["image"], result, result.image, "Image", "gray")
    if result.spread is not None:
        label = "Spread when views are left out"
        if result.validation_error is not None:
            label += f" (they are predicted to {result.validation_error:.1%})"
        _draw_map(panels["spread"], result, result.spread, label, "magma")
    _draw_data(panels["data"], result)
    _draw_misfit(panels["misfit"], result)
    _draw_convergence(panels["convergence"], result)
    figure.suptitle(literal(title), fontsize="medium", wrap=True)
    return figure


def _draw_map(axes: Axes, result: Reconstruction, image: Array, title: str, colours: str) -> None:
    geometry = result.geometry
    if isinstance(geometry, Lines | PhaseSpace):
        (left, right), (bottom, top) = geometry.extent
    else:
        top, right = np.multiply(geometry.shape, geometry.pixel_spacing) / 2
        bottom, left = -top, -right
    unit = f" ({literal(geometry.unit)})" if geometry.unit else ""
    beam = isinstance(geometry, PhaseSpace)
    # A few hot pixels must not leave the rest of the picture black.
    peak = min(image.max(), 1.5 * np.quantile(image, 0.999)) or image.max() or 1
    shown = axes.imshow(
        image,
        cmap=colours,
        vmin=0,
        vmax=peak,
        extent=(left, right, bottom, top),
        aspect="auto" if beam else "equal",
    )
    axes.set(xlabel=f"x{unit}", ylabel="x′" if beam else f"y{unit}")
    axes.ticklabel_format(scilimits=(-2, 4))
    axes.locator_params(nbins=6)
    axes.set_title(title, fontsize="medium")
    axes.figure.colorbar(shown, shrink=0.8, extend="max" if peak < image.max() else "neither")


def _draw_data(axes: Axes, result: Reconstruction) -> None:
    geometry = result.geometry
    if isinstance(geometry, RotatingBeam):
        order = np.argsort(geometry.angles)
        axes.imshow(result.sinogram[order], aspect="auto", cmap="gray", interpolation="nearest")
        ticks = np.arange(0, order.size, -(-order.size // 4))
        axes.set_yticks(ticks, [f"{angle:.0f}°" for angle in geometry.angles[order[ticks]]])
        axes.set_title("Sinogram", fontsize="medium")
        axes.set_xlabel("bin")
        return
    profiles = isinstance(geometry, PhaseSpace)
    pairs = [(result.sinogram, result.fitted)]
    if profiles:
        pairs = list(zip(result.sinogram, result.fitted, strict=True))
    for measured, fitted in pairs:
        (dots,) = axes.plot(measured, ".", markersize=3)
        axes.plot(fitted, color=dots.get_color(), linewidth=1)
    axes.set_title("Data (dots) and fit", fontsize="medium")
    axes.set_xlabel("bin" if profiles else "line")


def _draw_misfit(axes: Axes, result: Reconstruction) -> None:
    geometry = result.geometry
    if isinstance(geometry, RotatingBeam):
        places, label = geometry.angles, "angle (°)"
    else:
        places = np.asarray(result.settings.get("views", np.arange(geometry.n_views)))
        label = "line" if isinstance(geometry, Lines) else "view"
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.stem(places, 100 * result.view_misfit, markerfmt=".", basefmt=" ")
    axes.set(xlabel=label, ylabel="misfit (%)", ylim=(0, None))


def _draw_convergence(axes: Axes, result: Reconstruction) -> None:
    residual = result.history["residual"]
    axes.plot(np.arange(1, len(residual) + 1), residual, ".-" if len(residual) < 40 else "-")
    if np.any(residual > 0):
        axes.set_yscale("log", nonpositive="mask")
        if residual.max() > 10 * residual.min():  # so a power of ten is labelled
            axes.tick_params(which="minor", labelleft=False)
    axes.set(xlabel="iteration", ylabel="residual")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
