"""The Measure tab: a real scan, the views to use, the slice to preview, and the centre."""

import dataclasses
from typing import Any

import napari
from magicgui.widgets import FloatSpinBox, Slider
from napari.layers import Image
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QFileDialog, QWidget

from .._arguments import Array
from .._errors import InputError
from ..geometry.views import choose_views, distinct_directions
from ..io.frames import pick
from ..measured.profiles import spread
from .controls import Entry, Form, LayerChoice, button, column, plain_label, row
from .origins import Findings, Origin, look_at
from .outputs import notes_of
from .placement import Placement
from .readers import read
from .reading import ReadingForm
from .recipe import Recipe, given
from .runner import Runner

_NO_SCAN = "Drop a scan on the viewer, or press Open."


class MeasureForm(Form):
    """The scan and its angles. It looks at each new scan in the background."""

    hint = _NO_SCAN
    looked = Signal()

    def __init__(self, viewer: napari.Viewer) -> None:
        super().__init__()
        self._viewer = viewer
        self._findings: Findings | None = None
        self._obstacle = _NO_SCAN
        self._own_center = False
        self.runner = Runner(self)
        self._build()
        self.watch(self.scan, then=self._new_scan)
        self.watch(self.angles, self.reading, then=self._look)
        self.watch(self.center, then=self._nudged)
        self.watch(self.views, self.slice, self.angle_range)
        self.slice.changed.connect(self._show_sinogram)
        self.scan.noticed.connect(lambda: self._forget() if self.scan.value is None else None)
        self.runner.reported.connect(self._found)
        self.runner.failed.connect(self._refused)
        self._adapt()

    def _build(self) -> None:
        self.scan = LayerChoice(self._viewer, {"none": None}, (Image,), "The layer of projections.")
        self.open = button("Open…", "Open any scan, TIFF and NPY included.", self._ask_for_scan)
        self.summary = plain_label()
        self.angles = Entry(
            "FIRST:LAST or FIRST:+STEP",
            "Degrees: FIRST:LAST with both ends included, FIRST:+STEP, or a file.",
            numeric=False,
        )
        self.angle_file = button("File…", "Read the angles from a file.", self._ask_for_angles)
        self.views = Slider(value=1, min=1, max=1, tooltip="How many views to use, spread evenly.")
        self.slice = Slider(value=0, min=0, max=0, tooltip="The slice that Run previews.")
        self.center = FloatSpinBox(
            min=0,
            max=1e6,
            step=0.25,
            tooltip="The bin under the rotation axis. Nudge it and watch.",
        )
        self.center.native.setKeyboardTracking(False)
        self.find = button(
            "Find", "Find the centre from the data.", lambda: self._look(search=True)
        )
        self.angle_range = Entry("FIRST:LAST", "Use only the angles in this range.", numeric=False)
        self.slices = Entry("START:STOP", "The slices that Run stack takes.", numeric=False)
        self.reading = ReadingForm(row("Range (°)", self.angle_range), row("Slices", self.slices))
        self._slice_row = row("Slice", self.slice)
        self._common = column(
            row("Scan", self.scan.box, self.open),
            self.summary,
            row("Angles (°)", self.angles, self.angle_file),
            row("Views", self.views),
            self._slice_row,
            row("Centre", self.center, self.find),
        )
        self.common: QWidget = self._common.native
        self.folds = self.reading.folds

    @property
    def warnings(self) -> tuple[str, ...]:
        """What opening the scan warned of."""
        return () if self._findings is None else self._findings.warnings

    @property
    def n_slices(self) -> int:
        """How many slices the scan has."""
        return 0 if self._findings is None else self._findings.origin.shape[1]

    def plan(self, slices: slice | None = None) -> tuple[Recipe, Placement]:
        """Describe the slice to preview, or else these `slices`, and where their image lies."""
        origin, place = self._origin(), self.placement()
        choice, center = {}, {}
        if origin.angles is not None:
            views = _views(origin.angles, self.views.value, self._range())
            choice = given({"views": views, "angle_range": self._range()})
            center = {"center": self.center.value}
        recipe = origin.recipe(self.slice.value if slices is None else slices, choice)
        if slices is not None:
            spacing = origin.slice_spacing
            place = place.stacked(slices.stop - slices.start, spacing, slices.start * spacing)
        return dataclasses.replace(recipe, settings=recipe.settings | center), place

    def placement(self) -> Placement:
        """Return where a slice's image lies."""
        geometry = self._origin().geometry
        assert geometry is not None
        return Placement.of_geometry(geometry)

    def stack_slices(self) -> slice:
        """Return the slices of a stack run."""
        picked = pick("Slices", self.slices.setting, self._origin().shape[1])
        if picked[-1] - picked[0] + 1 != len(picked):
            raise InputError("Slices must be a range without a step, as in 10:20.")
        return slice(int(picked[0]), int(picked[-1]) + 1)

    def _origin(self) -> Origin:
        if self.scan.value is None or self._findings is None or self._obstacle:
            raise InputError(_NO_SCAN if self.scan.value is None else self._obstacle)
        return self._findings.origin

    def _range(self) -> tuple[float, float] | None:
        if (text := self.angle_range.setting) is None:
            return None
        try:
            first, last = map(float, str(text).split(":"))
        except ValueError:
            raise InputError(f"Range must be FIRST:LAST in degrees, not {text!r}.") from None
        return first, last

    def _options(self) -> dict[str, Any]:
        return given({"angles": self.angles.setting}) | self.reading.options()

    def _forget(self) -> None:
        self.runner.stop(abandon=True)
        self._findings, self._own_center, self.summary.value = None, False, ""
        self._adapt()

    def _new_scan(self) -> None:
        options = {} if self.scan.value is None else notes_of(self.scan.value).get("options", {})
        self._forget()
        self.angles.value = options.get("angles", "")
        self.angle_range.value = self.slices.value = ""
        self.reading.reset(options)
        self._look()

    def _look(self, *, search: bool = False) -> None:
        layer, options = self.scan.value, self._options()
        self._own_center &= not search
        self.runner.stop(abandon=True)
        if layer is None:
            self._refused(_NO_SCAN)
        elif self.reading.lacks_distances:
            self._refused("A fan beam needs the distances of its source and its detector.")
        else:
            self._obstacle = "The scan is still being read."
            self.summary.value = "Reading…"
            self.runner.start(lambda link: link.report(look_at(layer, options, search=search)))

    def _found(self, findings: Findings) -> None:
        before = (0, 0, 0) if self._findings is None else self._findings.origin.shape
        self._findings, origin = findings, findings.origin
        views, slices, bins = origin.shape
        self.blockSignals(True)
        if before[0] != views:  # binning and cropping keep the choice of views
            self.views.max = self.views.value = views
        if before[1] != slices:
            self.slice.max, self.slice.value = slices - 1, slices // 2
        if origin.center is not None and not (self._own_center and before == origin.shape):
            self.center.value = round(origin.center, 2)
            self._own_center = False
        self.blockSignals(False)
        self.summary.value = (
            f"{views} views of {f'{slices} × ' * (slices > 1)}{bins} bins, {origin.kind}"
        )
        self.reading.describe(origin.geometry)
        self._adapt()
        if origin.geometry is None:
            self._obstacle = (
                f"This scan gives no angles for its {views} views. Type their range under Angles, "
                f"such as 0:180 or 0:+{180 / views:.6g}, or choose a file."
            )
            self.angles.native.setFocus()
            self.failed.emit(self._obstacle)
        else:
            self._obstacle = ""
            self.looked.emit()

    def _refused(self, message: str) -> None:
        self._obstacle, self.summary.value = message, ""
        self.failed.emit(message)

    def _adapt(self) -> None:
        angles = None if self._findings is None else self._findings.origin.angles
        placeholder = "FIRST:LAST or FIRST:+STEP"
        if angles is not None:
            placeholder = f"{angles.min():.4g} to {angles.max():.4g}, from the file"
        self.angles.native.setPlaceholderText(placeholder)
        for control in (self.views, self.center, self.find, self.angle_range):
            control.enabled = angles is not None
        self._slice_row.visible = self.slices.enabled = self.n_slices > 1

    def _show_sinogram(self, index: int) -> None:
        """Turn a layer of sinograms to the slice that is previewed."""
        layer = self.scan.value
        if layer is not None and layer.axis_labels[0] == "slice":
            self._viewer.dims.set_point(-3, index * self.reading.binning.value * layer.scale[0])

    def _nudged(self) -> None:
        self._own_center = True
        self.changed.emit()

    def _ask_for_scan(self) -> None:
        path, _ = QFileDialog.getOpenFileName(self.common, "Open a scan")
        if not path:
            return
        with self.reporting():
            try:
                [(data, keywords, _)] = read(path)
            except InputError:  # perhaps it needs what the user has set since the last attempt
                if not self._options():
                    raise
                [(data, keywords, _)] = read(path, self._options())
            self._viewer.add_image(data, **keywords)

    def _ask_for_angles(self) -> None:
        path, _ = QFileDialog.getOpenFileName(self.common, "Open a list of angles")
        if path:
            self.angles.value = path
            self._look()


def _views(angles: Array, count: int, limits: tuple[float, float] | None) -> int | list[int] | None:
    """Return ``views=`` for the slider's `count`, which may exceed the distinct directions."""
    allowed = choose_views(angles, None, limits)
    if count >= len(allowed):
        return None
    directions, _ = distinct_directions(angles[allowed])
    if count <= len(directions):
        return count
    return [int(view) for view in allowed[spread(len(allowed), count)]]
