"""The desks of one viewer: which there are, which layers are theirs, and what a desk shows."""

from typing import Any, TypeAlias

from napari.components import ViewerModel
from napari.layers import Image, Layer

from .desk import Desk
from .explore import Explore
from .form import by_name
from .measure import File, Measure
from .notes import is_picture, shows_a_scan
from .runs import StackRun
from .stage import Scene, Stage

Subject: TypeAlias = Layer | File


class Shelf:
    """The desk of the Explore tab, and one for each scan, of which `measure` is in front."""

    def __init__(self, viewer: ViewerModel, stage: Stage) -> None:
        self._viewer, self._stage = viewer, stage
        self._scans: dict[Subject, Measure] = {}
        self.loose: set[Layer] = set()  # volumes of scans that were deleted
        self.explore = Explore(viewer, self._with_layers)
        self.measure = Measure(viewer, self._with_layers)

    @property
    def desks(self) -> list[Desk]:
        """All that hold anything."""
        return [self.explore, *self._scans.values()]

    def scan_options(self) -> dict[str, Any]:
        """Return the scans that were opened, and the layers that could be one, by name."""
        images = [one for one in self._users(Image) if not is_picture(one)]
        fixed = {} if self.measure.subject else {"none": None}
        return by_name(fixed, dict.fromkeys([*self._scans, *images]))

    def desk_of(self, subject: Any) -> Measure | None:
        """Return the desk of a scan, if it has one."""
        return self._scans.get(subject)

    def choose(self, subject: Subject | None, *, afresh: bool = False) -> None:
        """Put a scan in front. A new one takes over nothing but the solver and the refinement."""
        before = self.measure
        if pending := isinstance(before.subject, File) and before.origin is None:
            self._scans.pop(before.subject, None)  # it is a layer by now, or could not be read
        if subject is not None and subject in self._scans and not afresh:
            self.measure = self._scans[subject]
            return
        self.measure = desk = Measure(self._viewer, self._with_layers, subject)
        if pending and isinstance(subject, Layer) and desk.path == before.path:
            desk.queued = before.queued  # since the user has been at work on this very scan
            desk.values = desk.values if desk.kind == "saved" else before.values
        elif desk.kind != "saved" and before.kind != "saved":
            desk.values["refine"] = before.values["refine"]
            desk.put(f"method:{before.method}", True)
        if subject is not None:
            self._scans[subject] = desk

    def drop(self, layer: Layer) -> None:
        """Forget a `layer` that was deleted, and any scan of it."""
        self.loose.discard(layer)
        if self._scans.pop(layer, None) is self.measure:
            self.choose(None)

    def scene_of(self, desk: Desk) -> Scene:
        """Return what the viewer is to show of a `desk`, and what it is not."""
        frame, scan = desk.frame, desk.subject if isinstance(desk, Measure) else None
        others = [one for one in self._scans if isinstance(one, Layer) and one is not scan]
        theirs = {layer for one in self.desks for layer in one.belongings} | {*others}
        theirs |= self.loose if desk.name else set()
        if frame and frame.is_volume and isinstance(scan, Layer) and not shows_a_scan(scan):
            theirs.add(scan)  # whose views would share a slider with the slices
        elif isinstance(scan, Layer):
            theirs.discard(scan)
        place = desk.scan_place() if isinstance(desk, Measure) else None
        notes: dict[str, Any] = {}
        if frame and (result := frame.result):
            notes = {"settings": result.settings, "inputs": frame.run.inputs, "result": result}
        return Scene(
            desk.pictures,
            notes,
            desk.turn,
            depth=self._depth(desk),
            places={scan: place} if place else {},
            scan=scan if shows_a_scan(scan) else None,
            shelved=[one for one in others if shows_a_scan(one)],
            belongings=desk.belongings,
            aside=[*theirs - desk.belongings],
        )

    def shows_slices(self, desk: Desk) -> bool:
        """Tell whether the viewer's slider runs through the slices of a `desk`'s scan."""
        if not isinstance(desk, Measure) or desk.n_slices < 2:
            return False
        if desk.frame is not None and isinstance(desk.frame.run, StackRun):
            return True
        return desk.kind == "saved" or getattr(desk.subject, "axis_labels", "-")[0] == "slice"

    def _depth(self, desk: Any) -> float | None:
        frame = desk.frame
        if frame and frame.result is None:  # follow the slices as they come
            place = frame.gallery.main.placement
            return float(place.translate[0] + (frame.count - 1) * place.scale[0])
        if self.shows_slices(desk):
            depth = desk.index * desk.origin.slice_spacing
            if not (frame and isinstance(frame.run, StackRun)):
                return float(depth)
            place = frame.gallery.main.placement
            first = place.translate[0]
            return float(min(max(depth, first), first + (frame.count - 1) * place.scale[0]))
        if frame and desk.solid and len((place := frame.gallery.main.placement).shape) == 3:
            return float(place.translate[0] + place.shape[0] // 2 * place.scale[0])
        return None

    def _users(self, *kinds: type[Layer]) -> list[Layer]:
        own = self._stage.layers.values()
        return [one for one in self._viewer.layers if isinstance(one, kinds) and one not in own]

    def _with_layers(self, fixed: dict[str, Any], kinds: tuple[type[Layer], ...]) -> dict[str, Any]:
        return by_name(fixed, (one for one in self._users(*kinds) if not shows_a_scan(one)))
