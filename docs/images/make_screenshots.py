"""Take the pictures of the napari panel, in a window of 1366 × 768.

Without a screen, put ``xvfb-run -a -s "-screen 0 1600x1000x24"`` before the command.
"""

from pathlib import Path

import napari
from PIL import Image
from qtpy.QtCore import QEventLoop, QTimer

from napari_mart._gui.demo import open_panel

FOLDER = Path(__file__).parent


def settle(panel):
    """Let the panel finish, and the window draw."""
    while True:
        idle, loop = panel.session.idle, QEventLoop()
        QTimer.singleShot(400, loop.quit)
        loop.exec()
        if idle and panel.session.idle:
            return


def save(viewer, panel, name):
    """Write a picture of the window."""
    settle(panel)
    picture = Image.fromarray(viewer.window.screenshot(flash=False)).convert("RGB")
    picture.save(FOLDER / name, optimize=True)
    print(FOLDER / name)


def explore(viewer, panel):
    """Show a phantom from 16 views, after a run with each solver."""
    for method in ("newton-cg", "mart"):
        panel.fit.method.value = method
        settle(panel)
    save(viewer, panel, "widget.png")


def measure(viewer, panel):
    """Show the sample scan from 12 views, with its volume and one view's profile."""
    viewer.open_sample("napari-mart", "scan")
    settle(panel)
    panel.measure.views.value = 12
    panel.plots.setCurrentWidget(panel.plots.profile)
    settle(panel)
    panel.session.run_stack()
    save(viewer, panel, "widget-measure.png")


def main():
    """Take one picture in each theme."""
    for journey, theme in ((explore, "dark"), (measure, "light")):
        viewer = napari.Viewer()
        viewer.theme = theme
        viewer.window.resize(1366, 768)
        journey(viewer, open_panel(viewer))
        viewer.close()


if __name__ == "__main__":
    main()
