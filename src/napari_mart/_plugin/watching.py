"""Following what the user does to the viewer's layers and sliders."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from napari.components import ViewerModel
from napari.layers import Labels, Layer

from .stage import Stage

_EDITS = ("data", "scale", "units", "translate")
_STROKES = ("labels_update", "paint", "set_data")  # an undo emits only the last


class News(NamedTuple):
    """What has happened to the layers."""

    added: list[Layer]
    edited: dict[Layer, set[str]]  # and the names of the events
    slid: bool


class Watcher:
    """Collects `News`, and calls `alert` as it comes. A deletion cannot wait, and goes to `lose`.

    napari is in the midst of its own work at each event, so others should act on it later. What
    the `stage` does is no news.
    """

    def __init__(
        self,
        viewer: ViewerModel,
        stage: Stage,
        alert: Callable[[], None],
        lose: Callable[[Layer], None],
    ) -> None:
        self._stage, self._alert, self._lose = stage, alert, lose
        self._news = News([*viewer.layers], {}, False)
        self._followed: set[Layer] = set()
        layers, dims = viewer.layers.events, viewer.dims.events
        for emitter in (layers.inserted, layers.removed, layers.renamed, dims.point, dims.ndisplay):
            emitter.connect(self._hear)

    def take(self) -> News:
        """Return what has happened since the last call."""
        news, self._news = self._news, News([], {}, False)
        return news

    def follow(self, layers: Iterable[Layer]) -> None:
        """Listen for edits of these `layers`, and of no others."""
        wanted = set(layers)
        for layer in wanted ^ self._followed:
            for name in _EDITS + _STROKES * isinstance(layer, Labels):
                emitter = getattr(layer.events, name)
                (emitter.connect if layer in wanted else emitter.disconnect)(self._hear)
        self._followed = wanted

    def _hear(self, event: Any) -> None:
        if self._stage.busy:
            return
        if event.type == "inserted":
            self._news.added.append(event.value)
        elif event.type == "removed":
            self._news.added[:] = [one for one in self._news.added if one is not event.value]
            self._news.edited.pop(event.value, None)
            self._lose(event.value)
        elif event.type == "point":
            self._news = self._news._replace(slid=True)
        elif isinstance(event.source, Layer):
            self._news.edited.setdefault(event.source, set()).add(event.type)
        self._alert()
