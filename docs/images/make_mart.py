"""Draw MART at work, for the page on maximum entropy."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import napari_mart as nm

COLUMN_SUMS, ROW_SUMS = np.array([3, 12, 3]), np.array([6, 9, 3])


def draw_table(axes, image, title):
    """Show the pixels' values, and beside them each present sum against the measured one."""
    axes.imshow(image, cmap="Blues", vmin=0, vmax=10)
    for (row, column), value in np.ndenumerate(image):
        axes.text(column, row, f"{value:g}", ha="center", va="center", fontsize="x-large")
    for axis, ticks, measured in ((0, axes.xaxis, COLUMN_SUMS), (1, axes.yaxis, ROW_SUMS)):
        sums = list(zip(image.sum(axis), measured, strict=True))
        labels = [f"{now:g} {'=' if now == wanted else '≠'} {wanted}" for now, wanted in sums]
        for label, (now, wanted) in zip(ticks.set_ticks(range(3), labels), sums, strict=True):
            label.label1.set_color("darkgreen" if now == wanted else "firebrick")
    axes.tick_params(length=0, labelsize="large")
    axes.set(title=title, xlabel="present sum, and measured sum")


def draw_tables(panels):
    """Fit the columns of a uniform table, and then its rows."""
    start = np.ones((3, 3))
    by_columns = start * COLUMN_SUMS / start.sum(axis=0)
    by_rows = by_columns * (ROW_SUMS / by_columns.sum(axis=1))[:, None]
    draw_table(panels[0], start, "Start uniform")
    draw_table(panels[1], by_columns, "Multiply the columns by 1, 4 and 1")
    draw_table(panels[2], by_rows, "Multiply the rows by 1, 1.5 and 0.5")


def draw_disc(panels):
    """Take the first sweep over a phantom's views in stages, and then run to the end."""
    scan = nm.simulate("holes", [0, 90, 45, 135, 22.5, 112.5, 67.5, 157.5], size=128)
    images = {
        title: nm.reconstruct(scan, views=range(count), noise=0, tol=0, max_iter=1).image
        for title, count in (("After 1 view", 1), ("After 2 views", 2), ("After all 8: a sweep", 8))
    }
    images |= {"Converged": nm.reconstruct(scan).image, "The object": scan.truth}
    for axes, (title, image) in zip(panels, images.items(), strict=True):
        axes.imshow(image, cmap="gray", vmin=0, vmax=1.3)
        axes.set(title=title, xticks=[], yticks=[])


if __name__ == "__main__":
    figure = plt.figure(figsize=(11, 6.4), layout="constrained")
    above, below = figure.subfigures(2, height_ratios=[3, 2])
    draw_tables(above.subplots(1, 3))
    draw_disc(below.subplots(1, 5))
    figure.savefig(Path(__file__).with_name("mart.png"), dpi=100)
