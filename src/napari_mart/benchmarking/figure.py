"""A benchmark's figure: a row of pictures and a panel of curves for each phantom."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FormatStrFormatter, LogLocator

from .._arguments import Array
from .._figures import Picture, literal, show_image
from .layouts import EVEN
from .methods import BASELINES
from .suite import Case, Score

_PANEL = 1.9  # inches


def draw(rows: list[Score], pictures: dict[Case, list[Array]]) -> Picture:
    """Draw the truth and each method's image of the pictured cases, beside their series."""
    methods = list(dict.fromkeys(row.method for row in rows))
    widths = [1.0] * (len(methods) + 1) + [1.6]
    figure = Picture(_PANEL * sum(widths), _PANEL * 1.15 * len(pictures) + 0.4)
    grid = figure.subplots(len(pictures), len(widths), width_ratios=widths, squeeze=False)
    for panels, (case, (truth, *images)) in zip(grid, pictures.items(), strict=True):
        show_image(panels[0], truth, "truth", peak=truth.max())
        panels[0].set_ylabel(_caption(case), fontsize="small")
        scores = [row for row in rows if row.case == case]
        for panel, image, score in zip(panels[1:-1], images, scores, strict=True):
            show_image(
                panel, image, f"{literal(score.method)}: {score.error:.3f}", peak=truth.max()
            )
        _curves(panels[-1], [row for row in rows if row.series == case.series], methods)
    grid[-1, -1].set_xlabel("views")
    labels = [literal(method) for method in methods]
    figure.legend(grid[0, -1].lines, labels, loc="outside upper right", ncols=8, frameon=False)
    return figure


def _caption(case: Case) -> str:
    prior = "" if case.prior == "none" else f", prior: {case.prior}"
    return (
        f"{case.label}{prior}\n"
        f"{case.views} views, {literal(case.coverage)}, {100 * case.noise:g}% noise"
    )


def _curves(axes: Axes, series: list[Score], methods: list[str]) -> None:
    """Draw the error against the views, or against the lists of angles if the series has such."""
    lists = list(dict.fromkeys(row.angles for row in series if row.angles != EVEN))
    for method in methods:
        points = sorted(
            (lists.index(row.angles) if lists else row.views, row.error)
            for row in series
            if row.method == method
        )
        axes.plot(*np.transpose(points), ".--" if method in BASELINES else ".-")
    axes.set(xscale="linear" if lists else "log", yscale="log", ylabel="error")
    if lists:
        axes.set_xticks(range(len(lists)), map(literal, lists), rotation=15, fontsize="small")
    else:
        axes.set_xticks(views := sorted({row.views for row in series}), map(str, views))
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.yaxis.set_major_formatter(FormatStrFormatter("%g"))
    axes.minorticks_off()
    axes.grid(alpha=0.3)
