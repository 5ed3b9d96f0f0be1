"""Take the pictures of the napari plugin, and the README's animation, in a window of 1366 × 768.

Without a screen, put ``xvfb-run -a -s "-screen 0 1600x1000x24"`` before the command.
"""

from pathlib import Path

import napari
from PIL import Image
from qtpy.QtCore import QEventLoop, QTimer

FOLDER = Path(__file__).parent


def picture(widget):
    """Let the widget finish and the window draw, and return what it shows."""
    while True:
        idle, loop = widget.model.idle, QEventLoop()
        QTimer.singleShot(400, loop.quit)
        loop.exec()
        if idle and widget.model.idle:
            return Image.fromarray(widget.viewer.window.screenshot(flash=False)).convert("RGB")


def after(widget, *steps):
    """Press or set some controls, one after the other, and return the picture."""
    for step in steps:
        picture(widget)
        widget.model.set(*step)
    return picture(widget)


def film(panel):
    """Play MART's iterates, from the uniform start."""
    after(panel, ["run"])
    dims, frames = panel.viewer.dims, []
    for iteration in range(dims.nsteps[0]):
        dims.set_current_step(0, iteration)
        frames.append(picture(panel))
    # One palette for all frames, so that each stores only what has changed.
    palette = frames[1].quantize(255, Image.Quantize.MAXCOVERAGE, kmeans=3)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    pauses = [700, 700, 500, *[250] * (len(rest) - 3), 2500]
    first.save(FOLDER / "iterates.gif", save_all=True, append_images=rest, duration=pauses, loop=0)


def explore(panel):
    """Show a phantom from 16 views, beside an earlier run from 6."""
    shown = after(panel, ["views", 6], ["keep"], ["views", 16], ["faults", "stuck"])
    shown.save(FOLDER / "widget.png", optimize=True)


def measure(panel):
    """Show the sample scan from 12 views, with its volume."""
    panel.viewer.open_sample("napari-mart", "scan")
    after(panel, ["views", 12], ["run_stack"]).save(FOLDER / "widget-measure.png", optimize=True)


def ray_matrix(widget):
    """Show the lesson in the midst of its second view."""
    shown = after(widget, ["view"], *[["ray"]] * 5).crop(_area(widget))
    shown.save(FOLDER / "ray-matrix.png", optimize=True)


def benchmark(widget):
    """Show the first benchmark, with a refinement too."""
    after(widget, ["method:mart+auto"], ["run"])
    widget.table.selectRow(7)
    picture(widget).crop(_area(widget)).save(FOLDER / "benchmark.png", optimize=True)


def _area(widget):
    return widget.parent().geometry().getCoords()


def main():
    """Take each picture in a window of its own."""
    for journey, name, theme in (
        (film, "Reconstruct", "dark"),
        (explore, "Reconstruct", "dark"),
        (measure, "Reconstruct", "light"),
        (ray_matrix, "Ray matrix", "dark"),
        (benchmark, "Benchmark", "light"),
    ):
        viewer = napari.Viewer()
        viewer.theme = theme
        viewer.window.resize(1366, 768)
        journey(viewer.window.add_plugin_dock_widget("napari-mart", name)[1])
        viewer.close()


if __name__ == "__main__":
    main()
