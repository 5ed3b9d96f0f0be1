"""Whatever users do, in whatever order, all that is shown belongs to one state.

The workbench runs without Qt here. Its tasks and their reports wait in queues, so that the
machine decides when each has its turn.
"""

import collections

import numpy as np
import pytest
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)
from napari.components import ViewerModel

import napari_mart as nm
from napari_mart._plugin import explore, readers
from napari_mart._plugin.messages import STALE
from napari_mart._plugin.notes import is_film, notes_of
from napari_mart._plugin.pictures import RECONSTRUCTION
from napari_mart._plugin.runs import StackRun
from napari_mart._plugin.workbench import Workbench

EXAMPLES, SLICES = 14, 3
SCANS = {"wide": (24, 12, 1.0), "narrow": (20, 9, 0.5)}  # bins, views and the size of a pixel
TYPED = {
    "explore": {
        "views": [3, 5], "angles": ["", "0, 50, 100", "no"], "object": ["holes", "blobs"],
        "prior": [None, "before"], "omega": ["", "0.7", "9"], "method:newton-cg": [True],
        "method:mart": [True],
    },
    "measure": {
        "views": [4, 6], "slice": [0, 2], "background": ["", "0.001", "no"], "find": [True],
        "slices": ["", "1:3"], "omega": ["", "0.7", "9"], "angle_range": ["", "0:120"],
        "angles": ["", "0,5 30,5"],
    },
}  # fmt: skip
PRESSED = ["run", "run_stack", "step", "continue", "stop", "keep", "reset"]
TICKED = ["live", "in_3d", "plot:profile", "extra:Filtered back-projection"]


class Queues:
    pause = 0

    def __init__(self):
        self.posted, self.spawned = collections.deque(), collections.deque()
        self.post, self.spawn = self.posted.append, self.spawned.append


def write_scans(folder):
    for name, (bins, views, _) in SCANS.items():
        angles = np.arange(views) * 180 / views
        one = nm.simulate("blobs", angles, size=bins, noise=0.01, rng=0).sinogram / bins
        stack = one[:, None] * np.arange(1, 1 + SLICES)[:, None]
        np.savez(folder / f"{name}.npz", sinogram=stack, angles=angles)


def image_of(layer, viewer):
    """Return what a layer holds at the iteration slider's place."""
    values = layer.data[round(viewer.dims.point[-layer.ndim])] if is_film(layer) else layer.data
    return values.squeeze()


class Machine(RuleBasedStateMachine):
    folder, seen = None, collections.Counter()

    def __init__(self):
        super().__init__()
        self.viewer, self.queues = ViewerModel(), Queues()
        self.model = Workbench(self.viewer, self.queues)
        self.model.open()
        self.mine, self.colours, self.typed, self.checked = {}, {}, {}, None

    def offers(self, name):
        control = self.model.controls().get(name)
        return bool(control and control.enabled and control.visible)

    def deliver(self):
        while self.queues.posted:
            self.queues.posted.popleft()()

    @initialize(measuring=st.booleans(), live=st.booleans())
    def begin(self, measuring, live):
        self.drop_a_scan("wide", 2) if measuring else self.press("run", 2)
        self.model.set("live", live)

    def then(self, patience):
        """Let no time pass, or some, or enough for all to finish."""
        if patience == 1:
            self.let_a_task_run()
            self.let_the_window_hear()
        while patience == 2 and (self.queues.posted or self.queues.spawned):
            self.deliver()
            self.let_a_task_run()

    patience = st.sampled_from([2, 0, 1])

    @rule()
    def let_a_task_run(self):
        if self.queues.spawned:
            self.queues.spawned.popleft()()

    @rule()
    def let_the_window_hear(self):
        for _ in range(min(2, len(self.queues.posted))):
            self.queues.posted.popleft()()

    @precondition(lambda self: self.model.is_open)
    @rule(data=st.data(), patience=patience)
    def change_a_setting(self, data, patience):
        choices = TYPED[self.model.values["tab"]]
        name = data.draw(st.sampled_from([*choices]))
        value, desk = data.draw(st.sampled_from(choices[name])), self.model.desk
        if self.offers(name) and name in ("views", "omega", "background"):
            self.typed[desk, name] = value
        self.model.set(name, value)
        self.then(patience)

    @precondition(lambda self: self.model.is_open)
    @rule(name=st.sampled_from(PRESSED), patience=patience)
    def press(self, name, patience):
        model, offered = self.model, self.offers(name)
        if name == "reset":
            self.typed = {key: value for key, value in self.typed.items() if key[0] != model.desk}
        model.set(name)
        if offered and name in ("run", "run_stack", "step", "continue"):  # never dropped in silence
            assert model.running or "run starts after" in model.report().status
            if patience == 2 and not model._due:
                before = model.desk.frame
                self.then(patience)
                assert model.desk.frame is not before or model.report().problem
        self.then(patience)

    @precondition(lambda self: self.offers("views") and self.model.is_open)
    @rule(views=st.integers(4, 6), patience=patience)
    def drag_the_views(self, views, patience):
        self.typed[self.model.desk, "views"] = views
        self.model.set("views", views)
        self.then(patience)

    @precondition(lambda self: self.offers("run_stack") and self.model.is_open)
    @rule(patience=patience)
    def run_the_stack(self, patience):
        self.press("run_stack", patience)

    @precondition(lambda self: self.model.is_open)
    @rule(name=st.sampled_from(TICKED), patience=patience)
    def tick(self, name, patience):
        self.model.set(name, not self.model.values[name])
        self.then(patience)

    @precondition(lambda self: self.model.is_open)
    @rule(data=st.data(), patience=patience)
    def change_the_tab_or_the_scan(self, data, patience):
        name = data.draw(st.sampled_from(["tab", "scan"] if self.offers("scan") else ["tab"]))
        options = [*self.model.controls()[name].options.values()]
        self.model.set(name, options[data.draw(st.integers(0, len(options) - 1))])
        self.then(patience)

    @rule(name=st.sampled_from([*SCANS]), patience=patience)
    def drop_a_scan(self, name, patience):
        [(data, keywords, _)] = readers.read(
            str(self.folder / f"{name}.npz"), {"pixel_size": SCANS[name][2]}
        )
        self.viewer.add_image(data, **keywords)
        self.then(patience)

    @precondition(lambda self: self.offers("open:scan") and self.model.is_open)
    @rule(name=st.sampled_from([*SCANS]), patience=patience)
    def open_a_scan(self, name, patience):
        self.model.set("open:scan", str(self.folder / f"{name}.npz"))
        self.then(patience)

    @precondition(lambda self: self.viewer.layers)
    @rule(place=st.integers(0, 9), deleted=st.booleans(), patience=patience)
    def delete_or_rename_a_layer(self, place, deleted, patience):
        layer = self.viewer.layers[place % len(self.viewer.layers)]
        if deleted:
            self.viewer.layers.remove(layer)
        else:
            layer.name += "'"
        self.then(patience)

    @precondition(lambda self: self.viewer.dims.ndim > 2)
    @rule(axis=st.integers(0, 1), step=st.integers(0, 3), patience=patience)
    def move_a_slider(self, axis, step, patience):
        self.viewer.dims.set_current_step(axis % (self.viewer.dims.ndim - 2), step)
        self.then(patience)

    @rule(patience=patience)
    def close_or_open_the_dock(self, patience):
        if self.model.is_open:
            self.model.close()
            assert not self.viewer.canvas.grid.enabled
        else:
            self.model.open()
        self.then(patience)

    @invariant()
    def buttons_and_messages_fit_the_work(self):
        model, report, frame = self.model, self.model.report(), self.model.desk.frame
        running = report.status.startswith("Running")
        assert running == (report.progress is not None)
        assert self.offers("stop") == (running or "run starts after" in report.status)
        assert (
            self.offers("continue") == ("Continue goes on" in report.status)
            or "Iterate" in report.status
        )
        assert "failed with" not in report.problem
        if not (self.queues.posted or self.queues.spawned):
            assert model.idle
            assert not running
            assert "Reading" not in report.status or not model.is_open
        if frame is None:
            assert not any(map(self.offers, ("save", "keep", "copy", "in_3d")))
            assert not report.score
        if model.values["tab"] == "measure":
            assert ("Drop a scan" in report.status) == (model.desk.subject is None)
            assert "Error " not in report.score  # which only a phantom has

    @invariant()
    def the_layers_are_those_of_the_frame(self):
        model, viewer, desk = self.model, self.viewer, self.model.desk
        if not model.is_open or not model.idle:
            return
        own, pictures = model.stage.layers, {one.name: one for one in desk.pictures}
        assert own.keys() <= pictures.keys()
        for name, layer in own.items():
            np.testing.assert_array_equal(image_of(layer, viewer), pictures[name].data.squeeze())
        scans = [layer for layer in viewer.layers if "scan" in notes_of(layer)]
        assert scans == [*filter(None, [getattr(desk, "subject", None)])]
        assert viewer.canvas.grid.enabled == (bool(own) and viewer.dims.ndisplay == 2)
        for layer, kept in desk.kept.items():
            assert self.colours.setdefault(layer, kept.colour) == kept.colour
            assert self.mine.setdefault(layer, layer.data) is layer.data
        controls = model.controls()
        for (owner, name), value in self.typed.items():
            if owner is desk and controls[name].visible:
                assert controls[name].value == value
        if scans and RECONSTRUCTION in own:  # the scan shows the slice that is previewed
            assert (
                round(scans[0].world_to_data(viewer.dims.point)[0]) == controls["slice"].value
                or not desk.origin
            )
        for other in model.shelf.desks:
            assert other is desk or not any(layer.visible for layer in other.kept)

    @invariant()
    def a_picture_that_is_called_current_is_what_the_controls_describe(self):
        model, frame = self.model, self.model.desk.frame
        status = model.report().status
        if not (model.is_open and model.idle and frame):
            return
        self.seen[type(frame.run).__name__, status.split()[0]] += 1
        if status == STALE or "its first picture" in status or not frame.count:
            return
        if (key := (frame, repr(model.desk.values))) != self.checked:
            self.checked = key
            np.testing.assert_allclose(frame.result.image, self.expected(frame), atol=1e-7)
        if status.startswith("Converged: all"):
            assert f"all {len(frame.gallery.main.data)} slices" in status

    def expected(self, frame):
        """Ask the library for what the controls show."""
        shown = {name: control.value for name, control in self.model.controls().items()}
        newton, stacked = shown["method:newton-cg"], isinstance(frame.run, StackRun)
        how = {"method": "newton-cg"} if newton else {"omega": float(shown["omega"] or 0) or None}
        if shown["tab"] == "explore":
            angles = (
                [0, 50, 100]
                if shown["angles"]
                else np.arange(shown["views"]) * 180 / shown["views"]
            )
            scan = nm.simulate(shown["object"], angles, size=shown["size"], noise=0.005, rng=0)
            how["prior"] = shown["prior"] and nm.phantoms.load(shown["prior"], shown["size"])
        else:
            notes, limits = notes_of(shown["scan"]), (0, 120) if shown["angle_range"] else None
            options = {"pixel_size": notes["options"].get("pixel_size"), "angle_range": limits}
            options["background"] = float(shown["background"]) if shown["background"] else None
            slices = (shown["slices"] or None) if stacked else shown["slice"]
            scan = nm.read_scan(notes["scan"], slices=slices, **options)
            how |= {"center": shown["center"], "views": min(shown["views"], len(scan.angles))}
        if stacked:
            return nm.reconstruct(scan, **how).image[: frame.count]
        return next(one for one in nm.iterate(scan, **how) if one.iterations == frame.count).image


@pytest.mark.filterwarnings("ignore::napari_mart.DataWarning")
def test_random_sequences_of_actions_leave_nothing_of_another_state(monkeypatch, tmp_path):
    monkeypatch.setitem(explore.FIRST_SIZES, 2, 16)
    monkeypatch.setattr(Machine, "folder", tmp_path)
    write_scans(tmp_path)
    limits = settings(
        max_examples=EXAMPLES,
        stateful_step_count=40,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
        phases=["generate"],
    )
    run_state_machine_as_test(Machine, settings=limits)
    met = ("ImageRun", "Converged:"), ("StackRun", "Converged:"), ("ImageRun", STALE.split()[0])
    assert all(Machine.seen[state] for state in met)  # or the checks have had nothing to check
