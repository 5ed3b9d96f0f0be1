"""Makes the viewer show a scene. It changes the values of its own layers alone."""

import contextlib
import dataclasses
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer
from napari.utils.colormaps import Colormap

from .._arguments import Array
from .camera import Camera
from .notes import ITERATION, KEY, is_film, notes_of
from .pictures import RECONSTRUCTION, VOLUME, Picture
from .placement import Placement

DIFFERENCE = ("#8fd3ff", "#1f6fd0", "#000000", "#d0451f", "#ffd08f")
"""The colours from too dark to too bright."""

_MAIN = (RECONSTRUCTION, VOLUME)


class Scene(NamedTuple):
    """All that the viewer is to show."""

    pictures: Sequence[Picture] = ()
    notes: Mapping[str, Any] = {}  # for the layers' metadata. Only the main one gets the result.
    turn: object = None  # a layer that was deleted or renamed stays away until this changes
    growing: bool = False  # whether more is to come in this turn
    iterate: int | None = None  # which of the film to show
    depth: float | None = None  # where the slice to show lies
    places: Mapping[Layer, Placement] = {}  # of layers that follow the pictures
    scan: Layer | None = None  # which comes back if it was put away
    shelved: Sequence[Layer] = ()  # other scans, which leave the viewer
    aside: Sequence[Layer] = ()  # and what else belongs to them, which is hidden
    belongings: set[Layer] | None = None  # of its desk, which gets the layers that are renamed
    in_3d: bool = False  # with the main picture alone
    parting: bool = False  # whether the grid is to go, so that it would cover the main picture


@dataclasses.dataclass
class _Record:
    """The name that a layer was given, and what was last put there."""

    name: str
    picture: Picture
    limits: tuple[float, float]
    keywords: dict[str, Any]


class Stage:
    """Keeps one layer for each picture of the scene."""

    def __init__(self, viewer: ViewerModel) -> None:
        self.busy = False  # with changes of its own, whose events mean nothing
        self._viewer, self._camera, self._scene = viewer, Camera(viewer), Scene()
        self._records: dict[Layer, _Record] = {}  # not in the metadata, which copies inherit
        self._away: set[str] = set()
        self._hidden: set[Layer] = set()
        self._placed: dict[Layer, Placement] = {}

    @property
    def layers(self) -> dict[str, Layer]:
        """Its own, by the names of their pictures."""
        return {record.picture.name: layer for layer, record in self._records.items()}

    @property
    def main(self) -> Layer | None:
        """The layer of the result itself."""
        return next((layer for name, layer in self.layers.items() if name in _MAIN), None)

    @property
    def in_3d(self) -> bool:
        """Whether it has turned the viewer to three dimensions."""
        return self._camera.in_3d

    def depth(self) -> float:
        """Return where the viewer's slider through the slices stands."""
        return float(self._viewer.dims.point[-3] / self._camera.unit_ratio())

    def show(self, scene: Scene) -> None:
        """Bring the viewer up to date."""
        with self._working():
            if scene.turn is not self._scene.turn:
                self._release_renamed()
                self._away.clear()
            before, self._scene = self._scene, scene
            self._away &= {picture.name for picture in scene.pictures}
            self._fill([one for one in scene.pictures if one.name not in self._away])
            if not scene.growing:
                self._release_renamed()
            self._turn_to(scene, before)

    def lost(self, layer: Layer) -> bool:
        """Note that the user has deleted a `layer`, and tell whether it was the stage's own."""
        self._hidden.discard(layer)
        self._placed.pop(layer, None)
        if (record := self._records.pop(layer, None)) is not None:
            self._away.add(record.picture.name)
        if not self._records:  # at once, since napari can crash if a grid is emptied and refilled
            self._camera.leave()
        return record is not None

    def add_copy(self, picture: Picture, name: str, colour: str, notes: Mapping[str, Any]) -> Layer:
        """Give the user a layer with one `picture`, under a `name` in this `colour`."""
        layer = self._new(picture, *_contents(dataclasses.replace(picture, film=None), []), name)
        layer.name_overlay.color, layer.metadata[KEY] = colour, notes
        with self._working(), self._keeping_the_selection():
            self._viewer.add_layer(layer)
        return layer

    @contextlib.contextmanager
    def _working(self) -> Iterator[None]:
        was, self.busy = self.busy, True
        try:
            yield
        finally:
            self.busy = was

    @contextlib.contextmanager
    def _keeping_the_selection(self) -> Iterator[None]:
        layers, active = self._viewer.layers, self._viewer.layers.selection.active
        yield
        if active is not None and active in layers and active.mode != "pan_zoom":
            layers.selection.active = active  # someone is painting on it
        elif self.main is not None:
            layers.selection.active = self.main

    def _release_renamed(self) -> None:
        """Leave those layers to the user for good. Of a film it keeps the iterate on display."""
        for layer in [one for one, record in self._records.items() if one.name != record.name]:
            picture = self._records.pop(layer).picture
            self._away.add(picture.name)
            if self._scene.belongings is not None:
                self._scene.belongings.add(layer)
            if picture.film is not None:
                layer.data = picture.data

    def _fill(self, pictures: list[Picture]) -> None:
        scene, layers, own = self._scene, self._viewer.layers, self.layers
        returning = [scene.scan] if scene.scan is not None and scene.scan not in layers else []
        leaving = [layer for layer in scene.shelved if layer in layers]
        others = [one for one in [*layers, *returning] if one not in (*self._records, *leaving)]
        self._place(scene.places)
        contents = {one.name: _contents(one, others) for one in pictures}
        for name, layer in own.items():
            if name not in contents or layer.ndim != len(contents[name][1]["scale"]):
                leaving.append(layer)
                del self._records[layer]
        kept = self.layers
        grown = [
            self._update(kept[p.name], p, *contents[p.name]) for p in pictures if p.name in kept
        ]
        if leaving or returning or len(kept) < len(pictures):
            if not kept:
                self._camera.leave()
            # In a batch, or napari would lay out the grid anew for each.
            with self._keeping_the_selection(), layers.batched_update():
                for layer in leaving:
                    layers.remove(layer)
                for layer in returning:
                    layers.insert(0, layer)
                self._add(pictures, contents)
        elif any(grown):  # once for all that `_update` held back
            layer = next(iter(kept.values()))
            layer.events.data(value=layer.data)
        slim = {name: value for name, value in scene.notes.items() if name != "result"}
        for name, layer in self.layers.items():
            layer.metadata[KEY] = scene.notes if name in _MAIN else slim

    def _place(self, places: Mapping[Layer, Placement]) -> None:
        for layer, place in places.items():
            if self._placed.get(layer) != place and len(place.shape) == layer.ndim:
                self._placed[layer], keywords = place, place.keywords()
                for name in ("scale", "translate", "units"):
                    setattr(layer, name, keywords[name])

    def unplace(self, layer: Layer) -> None:
        """Note that the user has moved a `layer`, so that it is put in place again."""
        self._placed.pop(layer, None)

    def _add(self, pictures: list[Picture], contents: dict[str, Any]) -> None:
        """Add the layers that are missing, each after that of the picture before."""
        layers, own = self._viewer.layers, self.layers
        index = min(map(layers.index, own.values()), default=len(layers))
        for picture in pictures:
            if picture.name not in own:
                data, keywords = contents[picture.name]
                own[picture.name] = layer = self._new(picture, data, keywords, picture.name)
                self._records[layer] = _Record(layer.name, picture, picture.limits, keywords)
                layers.insert(index, layer)
            index = layers.index(own[picture.name]) + 1

    def _new(self, picture: Picture, data: Array, keywords: dict[str, Any], name: str) -> Layer:
        taken = {one.name for one in self._viewer.layers}
        names = itertools.chain([name], (f"{name} [{count}]" for count in itertools.count(1)))
        difference = picture.colormap == "difference"
        layer = Image(
            data,
            name=next(one for one in names if one not in taken),
            rgb=picture.data.ndim > len(picture.placement.shape),
            colormap=Colormap(DIFFERENCE, name="blue-black-red")
            if difference
            else picture.colormap,
            contrast_limits=picture.limits,
            **keywords,
        )
        layer.name_overlay.visible = True
        if picture.colormap != "gray":
            layer.colorbar.update(
                {
                    "visible": True,
                    "size": (6, 56),
                    "font_size": 7,
                    "box": False,
                    "position": "bottom_right",
                }
            )
        return layer

    def _update(
        self, layer: Layer, picture: Picture, data: Array, keywords: dict[str, Any]
    ) -> bool:
        """Put `picture` into `layer`, and tell whether the viewer's sliders may have to follow."""
        record, events = self._records[layer], layer.events
        old, shape = record.picture, layer.data.shape
        moved = [name for name, value in keywords.items() if value != record.keywords[name]]
        # At each of these events napari works out all layers' extents anew, which takes as long
        # as a small reconstruction. It redraws the layer without them.
        with events.data.blocker(), events.scale.blocker(), events.translate.blocker():
            for name in moved:
                setattr(layer, name, keywords[name])
            if not _same_values(old, picture):
                layer.data = data
        record.picture, record.keywords = picture, keywords
        _follow_contrast(layer, record, picture.limits)
        sliders = layer.ndim > 2 and (bool(moved) or shape[0] != len(data))
        return sliders or not (old is picture or old.placement.covers_the_same(picture.placement))

    def _turn_to(self, scene: Scene, before: Scene) -> None:
        """Hide what does not belong, and set the sliders and the camera."""
        layers, own, dims = self._viewer.layers, self.layers, self._viewer.dims
        main = self.main
        aside, in_3d = {*scene.aside} & {*layers}, scene.in_3d and main is not None
        if main is not None and (in_3d or scene.parting):
            ours = [one for one in layers if in_3d or notes_of(one) or one in self._records]
            aside = {*aside, *ours} - {main}
        if changing := self._hidden ^ aside:
            with layers.batched_update():
                for layer in changing & {*layers}:
                    if layer.visible or layer in self._hidden:
                        layer.visible = layer not in aside
                    else:  # the user has hidden it, and it is to stay so
                        aside.discard(layer)
        self._hidden = aside
        if own and not scene.parting:
            place = self._records[main or next(iter(own.values()))].picture.placement
            self._camera.look_at(place, in_3d=in_3d)
        else:
            self._camera.leave()
        plays = main is not None and is_film(main) and scene.iterate is not None
        if main is not None and plays and dims.point[-main.ndim] != scene.iterate:
            dims.set_point(-main.ndim, scene.iterate)
        elsewhere = scene.depth != before.depth or scene.belongings is not before.belongings
        if scene.depth is not None and elsewhere and dims.ndim > 2:
            dims.set_point(-3, scene.depth * self._camera.unit_ratio())


def _contents(picture: Picture, others: list[Layer]) -> tuple[Array, dict[str, Any]]:
    """Return a layer's data and where it lies.

    A film gets an axis that no other layer has. Along each axis that only those have, it is one
    plane, so thick that it shows wherever their sliders stand.
    """
    place, own = picture.placement, len(picture.placement.shape)
    labels = ("slice", "-2", "-1")[-own:]
    if picture.film is None:
        return picture.data, place.keywords() | {"axis_labels": labels}
    extents = [layer.extent.world[:, is_film(layer) :] for layer in others if layer.ndim > own]
    for axis in range(own + 1, 1 + max((one.shape[1] for one in extents), default=0)):
        ends = np.nan_to_num([one[:, -axis] for one in extents if one.shape[1] >= axis])
        place = place.stacked(1, float(4 * np.ptp(ends) or 1), float(ends.min()))
    place = place.stacked(len(picture.film), 1.0)
    keywords = place.keywords()
    keywords["units"] = ("pixel", *keywords["units"][1:])
    keywords["axis_labels"] = (ITERATION, *map(str, range(1 - len(place.shape), -own)), *labels)
    return picture.film.reshape(place.shape), keywords


def _same_values(old: Picture, new: Picture) -> bool:
    if old.film is not None or new.film is not None:
        return old.film is new.film
    return old.data is new.data or (old.data.ndim == 2 and np.array_equal(old.data, new.data))


def _follow_contrast(layer: Any, record: _Record, limits: tuple[float, float]) -> None:
    """Move to the new `limits`, unless the user has set others that still suit the values."""
    if limits == record.limits:
        return
    old_span, new_span = np.ptp(record.limits), np.ptp(limits)
    untouched = np.allclose(layer.contrast_limits, record.limits, atol=0)
    leeway = 1.05 if untouched else 3
    if not old_span / leeway < new_span < old_span * leeway:
        layer.contrast_limits_range = (limits[0] - new_span / 2, limits[1] + new_span)
        layer.contrast_limits = record.limits = limits
