"""The dock widget. It lays the parts out, and connects them to each other and to the viewer."""

import dataclasses
from typing import Any

import napari
from napari.layers import Image, Layer
from napari.utils.notifications import show_info
from napari.utils.theme import get_theme
from qtpy.QtCore import QEvent, QSize, Qt
from qtpy.QtWidgets import QFrame, QScrollArea, QSizePolicy, QTabBar, QWidget

from .._arguments import Array
from .._errors import InputError
from .controls import Fold, stack
from .explore import ExploreForm
from .export import ExportForm
from .fitting import ExtrasForm, FitForm, StackPart
from .measure import MeasureForm
from .outputs import is_output, let_go, notes_of
from .placement import Placement
from .plots import Plots
from .recipe import Recipe
from .runner import Runner
from .session import Session
from .status import Messages, Transport

_WIDTH = 370


class Panel(QWidget):
    """Reconstruct a phantom or a scan from a few views."""

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__()
        # napari's proxy wraps each layer anew, and we tell layers apart by identity.
        self.viewer: napari.Viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self.session = Session(self)
        self.explore, self.measure = ExploreForm(self.viewer), MeasureForm(self.viewer)
        self.fit, self.extras = FitForm(self.viewer, self._template), ExtrasForm()
        self.export = ExportForm(lambda: self.session.frame)
        self.transport, self.messages, self.plots = Transport(self.session), Messages(), Plots()
        self._choices = (self.explore.object, self.measure.scan, self.fit.prior, self.fit.support)
        paint_buttons = (self.explore.paint, self.fit.paint_prior, self.fit.paint_support)
        forms = (self.explore, self.measure, self.fit, self.extras, self.export, *paint_buttons)
        for form in forms:
            form.failed.connect(self.session.complain)
        for part in (*forms, *self._choices):
            part.setParent(self)
        self._lay_out()
        self._switch()
        self._follow_theme()
        self.transport.show_state(None, running=False)
        self._connect()
        for layer in self.viewer.layers:
            self._adopt(layer)
        active = self.viewer.layers.selection.active
        if isinstance(active, Image) and not notes_of(active):
            self.explore.object.choose(active)
        self.session.stop()  # opening the panel changes nothing in the viewer, scans aside

    @property
    def journey(self) -> ExploreForm | MeasureForm:
        """The form of the tab in front."""
        return self.measure if self.tabs.currentIndex() else self.explore

    def plan(self, *, stack: bool) -> tuple[Recipe, Placement]:
        """Describe the run that the controls ask for, and where its image lies."""
        measure = self.measure
        slices = measure.stack_slices() if stack else None
        recipe, place = measure.plan(slices) if stack else self.journey.plan()
        part = None
        if self.journey is measure and measure.n_slices > 1:
            part = StackPart(slices or measure.slice.value, measure.n_slices)
        settings = self.fit.settings(self.journey.placement(), part)
        return dataclasses.replace(recipe, settings=recipe.settings | settings), place

    def sizeHint(self) -> QSize:
        return QSize(_WIDTH, 640)

    def event(self, event: QEvent) -> bool:
        """End the run when the dock or the window is closed. napari would leave it running."""
        undocked = event.type() == QEvent.Type.ParentChange and self.parent() is None
        if undocked or (event.type() == QEvent.Type.Hide and not _outermost(self).isVisible()):
            self._shut()
        elif event.type() == QEvent.Type.Show:
            self._listen(True)
        return bool(super().event(event))

    def _lay_out(self) -> None:
        self.tabs = QTabBar()
        self.tabs.setDrawBase(False)
        self.tabs.setStyleSheet("QTabBar::tab { height: 18px; }")
        self.tabs.setTabToolTip(self.tabs.addTab("Explore"), "Simulate a scan of a known object.")
        self.tabs.setTabToolTip(self.tabs.addTab("Measure"), "Reconstruct a real scan.")
        common = [form.common for form in (self.explore, self.measure, self.fit)]
        forms = (self.explore, self.measure, self.fit, self.extras)
        layout = stack(controls := QWidget(), *common, *(f for one in forms for f in one.folds))
        for fold in controls.findChildren(Fold):  # queued, so that it has its new height by then
            fold.unfolded.connect(self._scroll_to_fold, Qt.ConnectionType.QueuedConnection)
        layout.setContentsMargins(0, 2, 2, 0)
        layout.addStretch()
        self.scroller = QScrollArea()
        self.scroller.setWidgetResizable(True)
        self.scroller.setFrameShape(QFrame.Shape.NoFrame)
        self.scroller.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.scroller.setWidget(controls)
        below = (self.messages.box, self.transport, self.messages, self.plots, self.export.common)
        layout = stack(self, self.tabs, self.scroller, *below)
        layout.setContentsMargins(6, 4, 6, 4)
        layout.setStretchFactor(self.scroller, 1)
        self.setMinimumWidth(_WIDTH)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)

    def _scroll_to_fold(self) -> None:
        fold = self.sender()
        self.scroller.ensureVisible(0, fold.geometry().bottom(), 0, 0)
        self.scroller.ensureVisible(0, fold.geometry().top(), 0, 0)

    def _connect(self) -> None:
        session = self.session
        for form in (self.explore, self.measure, self.fit):
            form.changed.connect(session.settings_changed)
        for layers in self._choices:
            layers.noticed.connect(session.notice)
        self.tabs.currentChanged.connect(self._switch)
        self.transport.live.changed.connect(lambda: session.settings_changed())
        self.measure.looked.connect(self._scan_is_ready)
        self.extras.changed.connect(session.wishes_changed)
        self.plots.changed.connect(session.wishes_changed)
        self.export.done.connect(session.report)
        session.shown.connect(self.export.adapt)
        self._listen(True)

    def _listen(self, listening: bool) -> None:
        layers = self.viewer.layers.events
        for emitter, slot in (
            (layers.inserted, self._layer_added),
            (layers.removed, self._layer_removed),
            (layers.renamed, self._layer_renamed),
            (self.viewer.events.theme, self._follow_theme),
        ):
            (emitter.connect if listening else emitter.disconnect)(slot)
        for form in (self.explore, self.measure, self.fit):
            form.blockSignals(not listening)

    def _shut(self) -> None:
        if self.transport.stop.enabled and self.parent() is None:
            show_info("Closing the panel has stopped its run. The last picture stays.")
        self.session.stop(abandon=True)
        for runner in self.findChildren(Runner):
            runner.stop(abandon=True)
        self._listen(False)

    def _switch(self) -> None:
        for form in (self.explore, self.measure):
            for widget in (form.common, *form.folds):
                widget.setVisible(form is self.journey)
        self._offer_stack()
        self.messages.say(self.journey.hint, score="", notes=())

    def _offer_stack(self) -> None:
        self.transport.run_stack.visible = self.journey is self.measure
        self.transport.run_stack.enabled = self.measure.n_slices > 1

    def _scan_is_ready(self) -> None:
        self._offer_stack()
        if self.journey is self.measure:
            self.messages.say("Run previews the slice.", score="", notes=self.measure.warnings)
            self.session.settings_changed()

    def _adopt(self, layer: Layer) -> None:
        """Put a scan or a sample to use as soon as it arrives."""
        notes = notes_of(layer)
        layer.name_overlay.visible |= bool(notes)
        if "options" in notes or "saved" in notes:
            self.tabs.setCurrentIndex(1)
            self.measure.scan.choose(layer)
        elif "phantom" in notes:
            self.tabs.setCurrentIndex(0)
            (self.fit.prior if "role" in notes else self.explore.object).choose(layer)

    def _layer_added(self, event: Any) -> None:
        self._list_layers()
        self._adopt(event.value)

    def _layer_removed(self, event: Any) -> None:
        self._list_layers()
        if is_output(event.value):
            self.session.notice(f"“{event.value.name}” was deleted. The next run brings it back.")

    def _layer_renamed(self, event: Any) -> None:
        self._list_layers()
        layer = self.viewer.layers[event.index]
        if not is_output(layer) and let_go(layer):
            self.session.notice(f"“{layer.name}” now stays as it is. The next run adds a layer.")

    def _list_layers(self) -> None:
        for layers in self._choices:
            layers.refresh()

    def _follow_theme(self) -> None:
        self.plots.set_ink(get_theme(self.viewer.theme).text.as_hex())

    def _template(self) -> tuple[Array, Placement]:
        """Return the picture that a painted prior or support starts from."""
        if self.journey is self.explore:
            return self.explore.template()
        place, frame = self.measure.placement(), self.session.frame
        if frame is None or frame.result is None or frame.result.image.shape != place.shape:
            raise InputError("Press Run first. Painting starts from the slice's preview.")
        return frame.result.image, place


def _outermost(widget: QWidget) -> QWidget:
    """Return the main window, even of a dock that floats."""
    return widget if widget.parent() is None else _outermost(widget.parent())
