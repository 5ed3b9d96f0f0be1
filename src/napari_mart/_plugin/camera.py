"""The viewer's grid and camera, while the plugin has pictures on display."""

import numpy as np
from napari.components import ViewerModel

from .placement import Placement

_MARGINS = (66, 16)  # screen pixels; the first leaves room for the name
_FROM_ABOVE = (-60, 0, 30)  # degrees


class Camera:
    """Fills each cell of the grid with the image. What it changes, it puts back as it leaves."""

    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer = viewer
        self._place: Placement | None = None
        self._grid_was = self.in_3d = False
        self._fitted: tuple[object, float] = (None, 0)  # the cells, and the zoom that they got
        viewer.canvas.events.size.connect(self._resized)

    def look_at(self, place: Placement, *, in_3d: bool) -> None:
        """Show what lies at this `place`, side by side or `in_3d`. The user's own zoom stays."""
        viewer, before, grid = self._viewer, self._place, self._viewer.canvas.grid
        self._place, turned = place, in_3d != self.in_3d
        if before is None:
            self._grid_was = grid.enabled
        if before is None or turned:
            grid.enabled, self.in_3d = not in_3d, in_3d
        if turned:
            viewer.dims.ndisplay = 3 if in_3d else 2
            if in_3d:
                viewer.scene.camera.angles = _FROM_ABOVE
        moved = before is None or not (before is place or before.covers_the_same(place))
        if moved or turned or self._cells() != self._fitted[0]:
            self._fit()

    def leave(self) -> None:
        """Put the grid and the number of dimensions back as they were."""
        if self._place is not None:
            self._place, self._viewer.canvas.grid.enabled = None, self._grid_was
            if self.in_3d:
                self.in_3d, self._viewer.dims.ndisplay = False, 2

    def unit_ratio(self) -> float:
        """Return the pictures' unit in the viewer's, which is the smallest of all its layers'."""
        units, place = self._viewer.layers.extent.units, self._place
        if not units or place is None or str(units[-1]) == place.unit:
            return 1.0
        return 1 / float((1 * units[-1]).to(place.unit).magnitude)

    def _cells(self) -> object:
        return self._viewer.canvas.grid.actual_shape(self._viewer.layers)

    def _resized(self) -> None:
        if self._viewer.scene.camera.zoom == self._fitted[1]:
            self._fit()

    def _fit(self) -> None:
        """Fit the image alone. napari's own reset would fit all other layers in too."""
        viewer, place, camera = self._viewer, self._place, self._viewer.scene.camera
        if place is not None and (viewer.dims.ndisplay == 2 or self.in_3d):
            room = np.maximum(np.subtract(viewer.canvas.viewbox_size(viewer.layers), _MARGINS), 20)
            middle, size, ratio = place.middle, place.size, self.unit_ratio()
            if self.in_3d:  # with room to turn
                depth = place.translate[0] + (place.lengths[0] - place.scale[0]) / 2
                middle, size = np.append(depth, middle), 1.2 * abs(place.lengths).max()
            camera.center, camera.zoom = tuple(middle * ratio), min(room / size) / ratio
        self._fitted = self._cells(), camera.zoom
