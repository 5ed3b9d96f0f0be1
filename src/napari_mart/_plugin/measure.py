"""The Measure tab: a real scan, the views to use, the slice to preview, and the centre."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer

from .._errors import InputError, collect_warnings
from ..geometry.lines import Lines
from ..io.frames import pick
from ..repairs.axis import FEWEST_ROWS
from .desk import Desk
from .fitter import Lister, StackPart, phantom_options
from .fitting import FINE_POINTS, FITTING
from .form import Changes, Control, button, entry, folded, slider
from .notes import notes_of, shows_a_scan
from .origins import Origin, origin_of
from .pictures import Picture, chords_over
from .placement import Placement, scan_placement
from .readers import LayerData, read
from .reading import BEAM, DISTANCES, FILE, TEXT, WINDOW
from .recipe import Recipe, given
from .runs import Task
from .saved import SAVED, SavedOrigin, saved_values
from .tables import BeamOrigin, ChordOrigin
from .views import chosen_views, with_listed_angles

_TABLES = {"chords": ChordOrigin, "matrices": BeamOrigin}
_BARE_CHORDS = (
    "Chords show no noise of their own, so they are fitted almost exactly, which can put hot spots "
    "near a camera. Give noise= to cover their errors, and a prior= that is dark at the wall."
)
_READS = {
    "layer": {"angles", *BEAM},
    "scan": {"angles", *BEAM, *FILE},
    "saved": set(),
    "none": set(),
    "chords": {"data", "unit", *WINDOW},
    "matrices": {"data", "unit", *WINDOW},
}


class File(NamedTuple):
    """A table of chords or of matrices, or a scan that has yet to become a layer."""

    path: Path
    kind: str

    @property
    def name(self) -> str:
        """What a list calls it."""
        return self.path.name


class Measure(Desk):
    """A `subject`, how to read it, and the `origin` that reading it has given."""

    CONTROLS = {  # noqa: RUF012
        "angles": entry(
            "Angles (°)",
            "a list, FIRST:LAST or FIRST:+STEP",
            "Each view's angle: a typed or pasted list, FIRST:LAST with both ends "
            "included, FIRST:+STEP, or a file.",
        ),
        "file:angles": button("File…", "Read the angles from a file.", kind="open"),
        "data": entry("Data", "a table, or .npy", "The signals of the chords, or the profiles."),
        "file:data": button("File…", "Choose the data.", kind="open"),
        **WINDOW,
        "views": slider("Views", 1, (1, 1, 1), "How many views to use, spread evenly."),
        "slice": slider("Slice", 0, (0, 0, 1), "The one that Run previews."),
        "center": Control(
            "spin",
            "The bin under the rotation axis. Nudge it and watch.",
            "Centre",
            limits=(-1e6, 1e6, 0.25),
        ),
        "find": button("Find", "Find the centre from the data."),
        **FITTING,
        **folded(
            "Which views and slices",
            {
                "angle_range": entry(
                    "Use (°)",
                    "all, FIRST:LAST, or a list",
                    "Use only the views in this range, or those nearest to a list.",
                ),
                "slices": entry(
                    "Slices", "all, or START:STOP", "Those of a stack, or a cone's rows."
                ),
            },
        ),
        **BEAM,
        **FILE,
        **FINE_POINTS,
    }

    def __init__(
        self, viewer: ViewerModel, with_layers: Lister, subject: Layer | File | None = None
    ) -> None:
        self.subject, self._notes = subject, notes_of(subject) if isinstance(subject, Layer) else {}
        self._saved = saved_values(self._notes["result"]) if "saved" in self._notes else {}
        super().__init__(viewer, with_layers)
        self.origin: Origin | None = None
        self.reading = subject is not None
        self._refusal, self._search = "", False
        self._sizes: dict[str, int] = {}  # of the last reading that worked

    @property
    def kind(self) -> str:
        """Which of the ways to read it applies."""
        if not isinstance(self.subject, Layer):
            return self.subject.kind if self.subject else "none"
        if "saved" in self._notes:
            return "saved"
        return "scan" if "scan" in self._notes or self.subject.source.path else "layer"

    def defaults(self) -> dict[str, Any]:
        values = super().defaults() | dict.fromkeys(("views", "slice", "center"))
        if self._saved:
            return values | self._saved
        for name, value in self._notes.get("options", {}).items():
            values[name] = str(value) if self.CONTROLS[name].kind == "entry" else value
        if isinstance(layer := self.subject, Layer) and not shows_a_scan(layer):
            values |= _lengths(layer)
        return values

    @property
    def name(self) -> str:
        return Path(self.subject.name).stem if self.subject else ""

    @property
    def hint(self) -> str:
        if self.subject is None:
            return "Drop a scan on the viewer, or open one above."
        return "Run solves the whole volume." if self.solid else "Run previews one slice."

    @property
    def solid(self) -> bool:
        return self.origin is not None and self.origin.solid

    @property
    def notes(self) -> tuple[str, ...]:
        if self.origin is None:
            return ()
        bare = self.values["prior"] is None and not self.values["noise"].strip()
        chords = isinstance(self.origin.geometry, Lines) and self.is_read
        return (*self.origin.warnings, *[_BARE_CHORDS] * (chords and bare))

    @property
    def summary(self) -> str:
        return self.origin.summary if self.origin else ""

    @property
    def path(self) -> Path | None:
        """The file that it came from."""
        if not isinstance(self.subject, Layer):
            return self.subject and self.subject.path.absolute()
        own = self._notes.get("scan") or self._notes.get("saved") or self.subject.source.path
        return Path(own) if own else None

    @property
    def folder(self) -> Path | None:
        return self.path and self.path.parent

    @property
    def pictures(self) -> list[Picture]:
        return super().pictures or self._chords

    @functools.cached_property
    def _chords(self) -> list[Picture]:
        chords = self.origin and self.origin.geometry
        if not isinstance(chords, Lines) or self.solid:
            return []
        return [chords_over(np.zeros(chords.shape), chords, 1)]

    @property
    def n_slices(self) -> int:
        """How many slices or frames the scan has."""
        return self.origin.n_slices if self.origin else 0

    @property
    def is_read(self) -> bool:
        """Whether reading it has given all that a run needs."""
        return not self.reading and self.origin is not None and not self.origin.lacks

    @property
    def index(self) -> int:
        """The slice that is previewed."""
        own: int | None = self.values["slice"]
        return own if own is not None else self.origin.first_slice if self.origin else 0

    def put(self, name: str, value: Any) -> None:
        if name.startswith("file:"):
            name, value = name.removeprefix("file:"), str(value)
        if name == "find":
            self.values["center"], self._search = None, True
        else:
            super().put(name, value)
        self.reading |= self.rereads(name)
        if name == "crop":  # which renumbers the bins
            self.values["center"] = None

    def rereads(self, name: str) -> bool:
        """Tell whether a change of this control means that the scan has to be read again."""
        return name == "find" or name.removeprefix("file:") in self._read

    def reset(self) -> None:
        self.values, self._search, self.reading = self.defaults(), False, bool(self.subject)

    def follow_layer(self, events: set[str]) -> None:
        """Note that the scan's layer has changed: in its values, or by `events` in its size."""
        layer: Any = self.subject
        lengths, place, self.reading = _lengths(layer), self.scan_place(), True
        if place and self.origin:  # whose scale is stretched, so that only its change counts
            width = getattr(self.origin.geometry, "bin_size", 1) / self.values["binning"]
            lengths["bin_size"] = f"{width * abs(layer.scale[-1] / place.scale[-1]):.9g}"
        for event, name in (("scale", "bin_size"), ("units", "unit")):
            if event in events and name in self._read:
                self.values[name] = lengths[name]

    def request(self) -> Callable[[], Origin | LayerData]:
        """Return the work of reading it as the controls now say, for the background."""
        subject, typed, search = self.subject, self._options(), self._search

        def look() -> Origin | LayerData:
            options = with_listed_angles(typed)
            with collect_warnings() as said:
                if isinstance(subject, File) and subject.kind == "scan":
                    return read(str(subject.path), options)[0]
                origin = self._open(subject, options)
                if origin.angles is not None and (search or origin.center is None):
                    origin.center = round(origin.find_center(), 2)
            origin.warnings = tuple(dict.fromkeys(map(str, said)))
            return origin

        return look

    def _open(self, subject: Any, options: dict[str, Any]) -> Origin:
        if isinstance(subject, File):
            return _TABLES[subject.kind](subject.path, options)
        if "saved" in self._notes:
            return SavedOrigin(self._notes["saved"], self._notes["result"])
        return origin_of(subject, options)

    def has_read(self, origin: Origin | None, refusal: str = "") -> None:
        """Take what reading it has given. A choice within the data goes if its size has changed."""
        self.origin, self._refusal, self.reading = origin, refusal, False
        vars(self).pop("_chords", None)
        if origin and origin.geometry:
            bins, before = int(origin.geometry.view_sizes[0]), self._sizes
            self._sizes = {"views": origin.n_views, "slice": origin.n_slices, "center": bins}
            self.values |= {name: None for name in before if before[name] != self._sizes[name]}
            if self.values["prior"] in phantom_options(2 if self.solid else 3).values():
                self.values["prior"] = None

    @property
    def _read(self) -> set[str]:
        """The controls that say how it is read."""
        cone = self.values["beam"] == "cone"
        moot = {*DISTANCES} if self.values["beam"] is None else set()
        names = _READS[self.kind] - moot - (set() if cone else {"center_row"})
        return names | ({"slices"} if cone and self.kind == "scan" else set())

    def _options(self) -> dict[str, Any]:
        options: dict[str, Any] = {}
        for name in sorted(self._read):
            value, control = self.values[name], self.CONTROLS[name]
            if control.kind == "entry":
                options[name] = value.strip() or None if name in TEXT else self.setting(name)
            elif value != control.value:
                options[name] = value
        return given(options)

    def changes(self) -> Changes:
        changes, origin, values, read = super().changes(), self.origin, self.values, self._read
        angles, geometry = (origin.angles, origin.geometry) if origin else (None, None)
        for name in ("angles", "data", *WINDOW, *BEAM, *FILE):
            changes[name] = {"visible": name in _READS[self.kind], "enabled": name in read}
            if name in BEAM and (stated := getattr(geometry, name, None)) and name != "beam":
                if isinstance(stated, float):  # the entries take sizes before binning
                    stated /= values["binning"] if name.endswith("size") else 1
                changes[name]["text"] = stated if isinstance(stated, str) else f"{stated:.6g}"
        changes["center_row"].pop("text", None)
        for name in ("angles", "data"):
            changes[f"file:{name}"] = {"visible": name in read, "value": self.folder}
        turns = {"visible": angles is not None}
        changes |= {"center": turns, "find": turns, "views": turns, "angle_range": turns}
        if origin and angles is not None:
            changes["angles"]["text"] = f"{angles.min():.4g} to {angles.max():.4g}, from the file"
            changes["center"] = {"value": self._center(origin)}
            listed = bool(values["angle_range"].strip()) and ":" not in values["angle_range"]
            views = values["views"] or len(angles)
            changes["views"] = {
                "value": views,
                "limits": (1, len(angles), 1),
                "enabled": not listed,
            }
        title = "Frame" if geometry and geometry.series else "Slice"
        limits = (0, max(self.n_slices - 1, 0), 1)
        several = {"visible": self.n_slices > 1}
        changes["slice"] = several | {"value": self.index, "limits": limits, "title": title}
        changes["slices"] = {"visible": self.n_slices > 1 or "slices" in read, "title": f"{title}s"}
        changes["couple"] = changes.get("couple", {}) | several
        for name in ("prior", "support"):
            if self._saved.get(name) == SAVED:
                changes[name]["options"] = {SAVED: SAVED} | changes[name]["options"]
        return changes

    def place(self) -> Placement:
        return self._ready().place()

    def scan_place(self) -> Placement | None:
        """Return where the scan's own layer belongs, if it is ours to move."""
        origin, layer = self.origin, self.subject
        if not (origin and origin.geometry and isinstance(layer, Image) and shows_a_scan(layer)):
            return None
        volume = origin.place()
        volume = volume if self.solid else volume.stacked(self.n_slices, origin.slice_spacing)
        return scan_placement(layer.data.shape, layer.axis_labels[0], volume)

    def verdict(self) -> str:
        frame, turns = self.frame, self.origin is not None and self.origin.angles is not None
        preview = frame is not None and not frame.is_volume and self.n_slices >= FEWEST_ROWS
        tilts = preview and turns and (self.values["repair"] or self.values["repair:tilt"])
        parts = self._against_the_saved(), "Only Run stack can repair a tilt." * bool(tilts)
        return " ".join(filter(None, parts))

    def _against_the_saved(self) -> str:
        origin, frame = self.origin, self.frame
        if not (isinstance(origin, SavedOrigin) and frame and frame.result and frame.is_final):
            return ""
        saved = origin.part(self.index if frame.result.slices is None else slice(None))
        images = frame.result.image, saved.image
        new, old = (np.nan_to_num(one.ravel()[:: one.size // 2**16 | 1]) for one in images)
        return f"{np.linalg.norm(new - old) / (np.linalg.norm(old) or 1):.1%} from the saved image."

    def _ready(self) -> Origin:
        if self.origin is not None and self.is_read:
            return self.origin
        lack = self.origin.lacks if self.origin else self._refusal
        raise InputError("" if self.reading else lack)

    def _center(self, origin: Origin) -> float | None:
        own: float | None = self.values["center"]
        return origin.center if own is None else own

    def _describe(self, stack: bool) -> Task:
        origin = self._ready()
        slices = self._stack_slices() if stack else self.index
        wanted = self.values["angle_range"].strip(), self.values["views"] or origin.n_views
        choice = {} if origin.angles is None else chosen_views(origin.geometry, *wanted)
        recipe = origin.recipe(slices, choice)
        settings = self._settings(StackPart(slices, self.n_slices) if self.n_slices > 1 else None)
        if self.n_slices > 1 and not stack and settings.get("repair"):
            settings["repair"] = [name for name in settings["repair"] if name != "tilt"] or False
        if isinstance(origin, SavedOrigin):
            saved = [name for name, value in settings.items() if value == SAVED]
            settings |= {name: origin.array(name, slices) for name in saved}
        settings = recipe.settings | given({"center": self._center(origin)}) | settings
        place = None
        if isinstance(slices, slice):
            spacing = origin.slice_spacing
            place = self.place().stacked(
                slices.stop - slices.start, spacing, slices.start * spacing
            )
        return Task(Recipe(recipe.scan, settings), place)

    def _stack_slices(self) -> slice:
        picked = pick("Slices", self.values["slices"].strip() or None, self.n_slices)
        if picked[-1] - picked[0] + 1 != len(picked):
            raise InputError("Slices must be a range without a step, as in 10:20.")
        return slice(int(picked[0]), int(picked[-1]) + 1)


def _lengths(layer: Any) -> dict[str, str]:
    """Return what the scale of a scan's `layer` says of its detector, if it says anything."""
    width, unit = abs(float(layer.scale[-1])), str(layer.units[-1])
    plain = unit == "pixel"
    return {"bin_size": "" if plain and width == 1 else repr(width), "unit": "" if plain else unit}
