"""What ``napari-mart demo`` opens."""

import napari

from .panel import Panel


def open_panel(viewer: napari.Viewer) -> Panel:
    """Dock the panel, as the Plugins menu does."""
    _, panel = viewer.window.add_plugin_dock_widget("napari-mart", "Reconstruct")
    assert isinstance(panel, Panel)
    return panel


def launch() -> None:
    """Open napari with a phantom being reconstructed, and return when the window is closed."""
    viewer = napari.Viewer(title="napari-mart")
    open_panel(viewer).model.set("run")
    napari.run()
