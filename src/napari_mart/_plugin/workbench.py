"""The one state behind the Reconstruct panel, its plots and its layers.

Only what the user and the workers have done is stored. Pictures, messages and buttons are worked
out from that each time, so that none can be left over from another state.
"""

import functools
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, cast

from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer

from .._errors import collect_warnings
from .._progress import COMPILER, COMPILING
from .commands import EXTRAS, OUTCOME, PLOTS, SOURCE, TRANSPORT
from .desk import Desk, label_of
from .export import save_frame, script_of
from .form import Changes, Control, Model, Report
from .measure import File, Measure
from .messages import STALE, means_of, standing_of, with_controls
from .notes import is_film, notes_of, shows_a_scan
from .origins import Origin
from .painting import paintable
from .pictures import RAYS, Wishes
from .runs import Frame, ImageRun, Run, StackRun
from .shelf import Shelf
from .stage import Scene, Stage
from .tasks import Link, Loop, Runner
from .watching import Watcher
from .work import Work

_STARTS = ("run", "run_stack", "step", "continue")


class Workbench(Model):
    """A viewer's desks, and the work on the one in front."""

    CONTROLS = SOURCE | EXTRAS | TRANSPORT | OUTCOME | PLOTS

    def __init__(self, viewer: ViewerModel, loop: Loop) -> None:
        super().__init__(viewer, loop)
        self.stage = Stage(viewer)
        self.shelf = Shelf(viewer, self.stage)
        self.clipboard: Callable[[str], object] = len
        self._work = Work(loop, self._worker, self._spare_the_volume, self._complain)
        self._watcher = Watcher(viewer, self.stage, self._soon, self._lose)
        self._reader, self._painter, self._writer = Runner(loop), Runner(loop), Runner(loop)
        # Scans that were deleted, whose volume is to be kept unless its own layer goes too.
        self._orphans: list[tuple[Desk, Layer | None]] = []
        self._due = self._was_open = False

    # What there is to see

    @property
    def desk(self) -> Desk:
        """The one in front."""
        return self.shelf.explore if self.values["tab"] == "explore" else self.shelf.measure

    @property
    def running(self) -> Run | None:
        """The run that is under way."""
        return self._work.running

    @property
    def idle(self) -> bool:
        runners = self._worker, self._reader, self._painter, self._writer
        return not (self._due or any(runner.busy for runner in runners))

    @property
    def can_continue(self) -> bool:
        """Whether the run that the controls describe has begun, and stands short of its end."""
        run, frame = self.desk.run, self.desk.frame
        ended = frame is not None and frame.run is run and frame.ended
        return not self.running and not ended and self.desk.is_current(run)

    @property
    def in_3d(self) -> bool:
        """Whether a volume has the canvas."""
        frame = self.desk.frame
        return bool(self.values["in_3d"] and frame and frame.is_volume)

    def controls(self) -> dict[str, Control]:
        return self.desk.controls() | super().controls()

    def changes(self) -> Changes:
        desk, frame, values = self.desk, self.desk.frame, self.values
        scan, result = desk if isinstance(desk, Measure) else None, frame and frame.result
        ready = desk.reading or not isinstance(desk.task(), str)
        stacking = isinstance(self.running, StackRun)
        done = bool(frame and result and (frame.count or frame.is_final) and not self.running)
        volume = frame is not None and frame.is_volume
        views = result.geometry.n_views if result and result.slices is None else 0
        stack = scan is not None and scan.n_slices > 1
        name = re.sub(r"[^\w.+-]+", "_", desk.name).strip("._")
        offers = {
            "run": ready and not stacking and not desk.is_current(self.running),
            "run_stack": stack and not stacking and bool(scan and (desk.reading or scan.is_read)),
            "step": ready and not self.running,
            "continue": self.can_continue,
            "stop": bool(self.running or desk.queued in _STARTS),
            "live": self._may_follow,
            "keep": done and not desk.is_kept,
            "copy": done,
            "save": done and not self._writer.busy,
            "in_3d": volume,
            "rays": bool(views) and not volume,
        }
        changes: Changes = {name: {"enabled": offered} for name, offered in offers.items()}
        changes["run_stack"]["visible"] = stack
        changes["live"]["value"] = values["live"] and self._may_follow
        changes["in_3d"]["value"] = self.in_3d
        changes["save"] |= {
            "text": "Save volume…" if volume else "Save image…",
            "value": (desk.folder or Path()) / f"{name}_mart.tif",
        }
        changes["plot:error"] = {"visible": scan is None or bool(frame and "error" in frame.curves)}
        changes["view"] = {
            "visible": views > 1 and self._wishes().view is not None,
            "limits": (0, max(views - 1, 0), 1),
            "value": min(values["view"], max(views - 1, 0)),
        }
        folder = self.shelf.measure.folder
        changes |= {
            name: {"visible": bool(scan), "value": folder} for name in SOURCE if ":" in name
        }
        changes["scan"] = {"visible": False}
        if scan is not None:
            changes["scan"] = {"options": self.shelf.scan_options(), "value": scan.subject}
        return changes

    def report(self) -> Report:
        desk, frame, task = self.desk, self.desk.frame, self.desk.task()
        notes = [self._notice, *desk.notes]
        notes += [*map(desk.reworded, frame.warnings), *frame.gallery.notes] if frame else []
        problem = self._problem or desk.failure or (task if isinstance(task, str) else "")
        explained = functools.partial(with_controls, controls=desk.controls())
        share, doing = self.running.standing() if self.running else (None, "")
        return Report(
            self._status(COMPILING if COMPILER.busy else doing),
            frame.gallery.score if frame else "",
            tuple(map(explained, dict.fromkeys(filter(None, notes)))),
            explained(problem),
            share,
        )

    def _status(self, doing: str) -> str:
        desk, frame = self.desk, self.desk.frame
        if self.running:
            return f"Running… {doing}".strip()
        if desk.reading:
            return "Reading the scan…" + " The run starts after that." * (desk.queued in _STARTS)
        if self.can_continue and not (frame and frame.run is desk.run):
            return "Stopped before its first picture. Continue goes on from here."
        if frame is None:
            return desk.hint if not isinstance(desk.task(), str) or not desk.name else ""
        if not desk.is_current(frame.run):
            return STALE
        parts = standing_of(frame, can_continue=self.can_continue), means_of(frame), desk.verdict()
        return " ".join(filter(None, parts))

    def scene(self) -> Scene:
        """Return what the viewer is to show."""
        frame, iterate = self.desk.frame, None
        if frame and frame.iterates:
            shown = self._work.looking if self._work.looking in frame.iterates else frame.count
            iterate = frame.iterates.index(shown)
        return self.shelf.scene_of(self.desk)._replace(
            growing=self._worker.busy, iterate=iterate, in_3d=self.in_3d
        )

    def publish(self) -> None:
        if self.is_open and not self._due:  # or the viewer has news that is yet to be heard
            self.stage.show(self.scene())
        super().publish()

    # What the user does in the panel

    def open(self) -> None:
        super().open()
        active, explore = self.viewer.layers.selection.active, self.shelf.explore
        if not self._was_open and isinstance(active, Image) and not notes_of(active):
            explore.put("object", active)
        self._hear(live=False)  # opening the panel changes nothing in the viewer, scans aside
        self._was_open = True
        self._take_up(self.desk)
        self.publish()

    def close(self, *, tidy: bool = True) -> None:
        """End the work. If it is to `tidy` the viewer, only the main picture stays in sight."""
        self._stop()
        self._reader.stop()
        if self.is_open and tidy:
            self.stage.show(self.scene()._replace(parting=True, in_3d=False, growing=False))
        super().close()

    def _take(self, name: str, value: Any) -> None:
        desk, (group, _, member) = self.desk, name.partition(":")
        if name == "tab":
            self._turn_to(value)
        elif name == "scan" or group == "open":
            self._choose(File(Path(value), member) if member else value, afresh=bool(member))
        elif name in _STARTS:
            desk.queued = name
        elif group == "paint":
            self._paint(member)
        elif name in ("stop", "keep", "copy", "reset"):
            getattr(self, f"_{name}")()
        elif name == "save":
            self._save(*value)
        elif name in self.CONTROLS:
            self._wish(name, value)
        else:
            desk.put(name, value)
            self._follow(read=isinstance(desk, Measure) and desk.rereads(name))
        self._start_queued()

    def _wish(self, name: str, value: Any) -> None:
        before = self._wishes()
        self.put(name, value)
        if name == "live" and value:
            self.desk.queued = self.desk.queued or "live"
        elif self._wishes() != before:
            self._work.look(self.desk, self._wishes(), self._work.looking)

    def _turn_to(self, tab: str) -> None:
        self._work.stop()
        self.values["tab"], self._work.looking, self._problem, self._notice = tab, None, "", ""
        self._take_up(self.desk)

    def _take_up(self, desk: Desk) -> None:
        """Catch up on what has happened while a `desk` was out of sight."""
        desk.reconsider()
        if desk.reading:
            self._read()
        if desk.frame and desk.frame.run.wishes != self._wishes():
            self._work.look(self.desk, self._wishes())

    def _choose(self, subject: Any, *, afresh: bool = False) -> None:
        self.shelf.choose(subject, afresh=afresh)
        self._turn_to("measure")

    def _reset(self) -> None:
        self._stop()
        self.values = self.defaults() | {"tab": self.values["tab"]}
        self.desk.reset()
        self._work.look(self.desk, self._wishes())
        self._follow(read=self.desk.reading)

    def _stop(self) -> None:
        self._work.stop()
        self.desk.queued = ""

    def _keep(self, desk: Desk | None = None) -> Layer:
        desk = desk or self.desk
        frame = cast(Frame, desk.frame)
        notes = self.shelf.scene_of(desk).notes
        early = bool(frame.iterates) and not frame.is_final
        name = label_of(frame) + f", iterate {frame.count}" * early
        layer = self.stage.add_copy(frame.gallery.main, name, desk.colour, notes)
        desk.keep(layer, frame)
        return layer

    def _copy(self) -> None:
        frame = cast(Frame, self.desk.frame)
        script = script_of(frame)
        self.clipboard(script.text)
        files = "".join(f" It reads {path}: keep that with it." for path in script.files)
        self._notice = f"The script is on the clipboard.{files}"

    def _save(self, name: str, suffix: str) -> None:
        frame = cast(Frame, self.desk.frame)

        def write(link: Link) -> None:
            with collect_warnings() as said:
                path = save_frame(frame, name, suffix)
            link.report(" ".join([f"Saved {path}.", *map(str, said)]))

        def end(problem: str) -> None:
            self._problem, self._notice = problem, "" if problem else self._notice
            self.publish()

        self._notice = f"Saving {Path(name).name}…"
        self._writer.start(write, functools.partial(setattr, self, "_notice"), end)

    def _paint(self, role: str) -> None:
        desk = self.desk

        def brush(layer: Labels) -> None:
            if desk is not self.desk or not self.is_open:
                return
            if layer not in self.viewer.layers:  # the object takes the phantom's place in the grid
                self.viewer.layers.insert(0 if role == "object" else len(self.viewer.layers), layer)
                desk.put(role, layer)
            self.viewer.layers.selection.active, layer.mode = layer, "paint"

        if isinstance(chosen := desk.values[role], Labels):
            brush(chosen)
        else:  # in the background, since napari compiles for seconds at its first such colour map
            make = functools.partial(paintable, role, *desk.template(role))
            self._painter.start(lambda link: link.report(make()), brush, self._complain)

    # What the user does in the viewer

    def _soon(self) -> None:
        if self.is_open and not self._due:
            self._due = True
            self._loop.post(self._catch_up)

    def _catch_up(self) -> None:
        self._due = False
        if self.is_open:
            self._hear(live=True)
            self._start_queued()
            self.publish()

    def _hear(self, *, live: bool) -> None:
        news, layers = self._watcher.take(), self.viewer.layers
        while self._orphans:
            orphan, shown = self._orphans.pop()
            if shown is None or shown in layers:
                self.shelf.loose.add(self._keep(orphan))
        if news.slid and not news.added:
            self._follow_sliders()
        for layer, events in news.edited.items():
            if (desk := self.shelf.desk_of(layer)) and events - {"translate"}:
                self.stage.unplace(layer)
                desk.follow_layer(events)
        for layer in news.added:
            self._adopt(layer)
        if self.values["in_3d"] and self.viewer.dims.ndisplay == 2 and self.stage.in_3d:
            self.values["in_3d"] = False
        subject = getattr(self.desk, "subject", None)
        self._follow(live=live, read=self.desk.reading and subject in news.edited)

    def _follow_sliders(self) -> None:
        desk, point = self.desk, self.viewer.dims.point
        frame, film = desk.frame, self.stage.main
        if isinstance(self.running, StackRun) or len(point) < 3:
            return
        if frame and frame.iterates and film is not None and is_film(film) and not self.running:
            index = min(max(round(point[-film.ndim]), 0), len(frame.iterates) - 1)
            if index != self.scene().iterate:
                self._work.look(desk, self._wishes(), frame.iterates[index])
        if isinstance(desk, Measure) and desk.origin and self.shelf.shows_slices(desk):
            depth, spacing = self.stage.depth(), desk.origin.slice_spacing
            if abs(depth - (self.scene().depth or 0)) > spacing / 2:
                desk.values["slice"] = min(max(round(depth / spacing), 0), desk.n_slices - 1)

    def _adopt(self, layer: Layer) -> None:
        """Put a scan or a sample to use as soon as it arrives."""
        notes = notes_of(layer)
        layer.name_overlay.visible |= bool(notes)
        if layer.source.parent:  # a duplicate, which of a film is the iterate on display
            if is_film(layer) and "result" in notes:
                layer.data = notes["result"].image
        elif shows_a_scan(layer) or "saved" in notes:
            self._choose(layer)
        elif "phantom" in notes:
            self._turn_to("explore")
            self.desk.put("beam", "parallel" if self.desk.solid else self.desk.values["beam"])
            self.desk.put("prior" if "role" in notes else "object", layer)

    def _lose(self, layer: Layer) -> None:
        desk, self._notice = self.desk, ""
        if self.stage.lost(layer):
            if self.stage.layers:
                self._notice = f"“{layer.name}” was deleted. The next run brings it back."
            else:
                self._stop()
                desk.clear()
        for one in self.shelf.desks:
            if one.forget(layer) and one is desk:
                desk.reconsider()  # now, so that no run follows
                self._notice = f"“{layer.name}” was deleted, and is no longer used."
        if (scan := self.shelf.desk_of(layer)) is desk:
            self._stop()
        if scan and scan.has_a_volume_to_lose and (scan is not desk or self.stage.main):
            self._orphans.append((scan, self.stage.main if scan is desk else None))
        self.shelf.drop(layer)

    # The work

    @property
    def _may_follow(self) -> bool:
        """Whether Live applies. A measured cone is too much to solve at each change."""
        return not (self.desk.solid and isinstance(self.desk, Measure))

    def _wishes(self) -> Wishes:
        rays, extras = self.values["rays"], frozenset(self.ticked("extra"))
        view = self.values["view"] if rays or self.values["plot:profile"] else None
        return Wishes(extras | {RAYS} if rays else extras, view)

    def _follow(self, *, live: bool = True, read: bool = False) -> None:
        """Take in a change of the controls or the layers."""
        self._reconsider(desk := self.desk, live=live)
        if read:
            self._read()
        subjects = [getattr(one, "subject", None) for one in self.shelf.desks]
        self._watcher.follow(one for one in [*desk.inputs, *subjects] if isinstance(one, Layer))

    def _reconsider(self, desk: Desk, *, live: bool = True) -> None:
        if desk.reconsider() and live and self.values["live"]:
            desk.queued = desk.queued or "live"

    def _read(self) -> None:
        desk, look = self.shelf.measure, self.shelf.measure.request()
        found: list[Any] = []

        def end(problem: str) -> None:
            if not (problem or found) or not self.is_open:  # it is read again when its turn comes
                return
            if problem or isinstance(found[0], Origin):
                desk.has_read(found[0] if found else None, problem)
                self._reconsider(desk)
            elif desk is self.desk:
                self.viewer.add_image(found[0][0], **found[0][1])
            self._catch_up()

        self._reader.start(lambda link: link.report(look()), found.append, end)

    def _start_queued(self) -> None:
        desk = self.desk
        if desk.reading or not desk.queued:
            return
        wish, desk.queued = desk.queued, ""
        if wish == "live":
            follows = self.values["live"] and self._may_follow
            if not follows or isinstance(self.running, StackRun) or desk.is_current(desk.run):
                return
        kind: Any = StackRun if wish == "run_stack" else ImageRun
        goes_on = wish == "continue" or (wish == "step" and isinstance(desk.run, ImageRun))
        if goes_on and self.can_continue:
            run = cast(Run, desk.run)
        elif isinstance(task := desk.task(kind), str):
            self._problem = task if kind is StackRun else self._problem
            return
        else:
            run = kind(task)
        self._work.advance(desk, run, self._wishes(), 1 if wish == "step" else math.inf)

    def _spare_the_volume(self, desk: Desk, frame: Frame) -> None:
        """Keep a stack's volume before the `frame` of a preview replaces it."""
        stacked = desk.frame is not None and isinstance(desk.frame.run, StackRun)
        in_sight = desk is not self.desk or self.stage.main is not None
        if stacked and isinstance(frame.run, ImageRun) and in_sight and desk.has_a_volume_to_lose:
            self._keep(desk)
