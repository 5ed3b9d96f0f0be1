"""What happens when a control is used: it starts and stops runs, and shows what they report."""

import contextlib
import functools
from typing import Any

from qtpy.QtCore import QObject, Signal

from .._errors import InputError
from .._progress import COMPILER, COMPILING
from .controls import single_shot
from .outputs import Outputs
from .pictures import RAYS, Wishes
from .placement import Placement
from .recipe import Recipe
from .runner import Runner, explain
from .runs import Frame, SliceRun, StackRun

_SLOW = 300  # ms
_Plan = tuple[Recipe, Placement]


class Session(QObject):
    """The `panel`'s present run, and the `frame` of it that is on display."""

    shown = Signal()

    def __init__(self, panel: Any) -> None:
        super().__init__(panel)
        self._panel, self._outputs = panel, Outputs(panel.viewer)
        self._run: SliceRun | StackRun | None = None
        self._preview: _Plan | None = None  # what the controls described when a stack began
        self._running = False  # as opposed to idle, or fetching an iterate
        self._notices: tuple[str, ...] = ()
        self.frame: Frame | None = None
        self.runner = Runner(self)
        self.runner.reported.connect(self._show)
        self.runner.failed.connect(self.complain)
        self.runner.busy_changed.connect(self._settle)
        self._live = single_shot(self, self._run_live)  # several changes at once start one run
        self._slow = single_shot(self, self._announce)
        self._pulse = single_shot(self, self._follow)

    @property
    def idle(self) -> bool:
        """Whether nothing is under way, or about to be."""
        busy = any(runner.busy for runner in self._panel.findChildren(Runner))
        return not (busy or self._live.isActive())

    def run(self) -> None:
        """Reconstruct one image."""
        self._begin(SliceRun)

    def run_stack(self) -> None:
        """Reconstruct the stack."""
        self._begin(StackRun)

    def step(self) -> None:
        """Take the next iteration, or the first if the run is over or the settings have changed."""
        if (plan := self._plan(SliceRun)) is not None:
            goes_on = self._is_present(SliceRun, plan) and self._run and not self._run.finished
            self._advance(self._run if goes_on else SliceRun(*plan), steps=1)

    def resume(self) -> None:
        """Go on with the run that was stopped."""
        self._advance(self._run)

    def stop(self, *, abandon: bool = False) -> None:
        """End the run. What it has reached is still shown, unless it is abandoned."""
        self._live.stop()
        self.runner.stop(abandon=abandon)
        if self._running:
            self._set_running(False)
            self._panel.messages.say("Stopped.")

    def settings_changed(self) -> None:
        """Run again soon, if Live is on."""
        if self._panel.transport.live.value:
            self._live.start(0)

    def look_back(self, index: int) -> None:
        """Show an earlier iterate."""
        on_display = self.frame is not None and self.frame.run is self._run
        if isinstance(self._run, SliceRun) and on_display and not self._running:
            self._run.wishes = self._wishes()
            self.runner.start(functools.partial(self._run.show, index=index))

    def wishes_changed(self) -> None:
        """Show the same iterate with other pictures."""
        if isinstance(self._run, SliceRun):
            self._run.wishes = self._wishes()
            slider = self._panel.transport.iterate
            self.look_back(-1 if slider.value == slider.max else slider.value)

    def report(self, status: str) -> None:
        """Say that something has worked, in place of any earlier complaint."""
        self._panel.messages.say(status, notes=self._notes())

    def notice(self, message: str) -> None:
        """Tell the user something, until the next run starts."""
        self._notices = (*self._notices[-1:], message)
        self.report(self._panel.messages.status.value)

    def complain(self, message: str) -> None:
        """Say why something could not be done."""
        self._panel.messages.complain(message, self._panel.journey.warnings)

    def _begin(self, kind: type[SliceRun | StackRun]) -> None:
        if (plan := self._plan(kind)) is None:
            return
        if self._running and (isinstance(self._run, StackRun) or self._is_present(kind, plan)):
            self.notice("A run is under way already. Wait for it, or press Stop.")
            return
        if kind is StackRun:
            with contextlib.suppress(InputError):  # as when this slice of the prior is empty
                self._preview = self._panel.plan(stack=False)
        self._advance(kind(*plan))

    def _run_live(self) -> None:
        if self._running and isinstance(self._run, StackRun):
            return
        if (plan := self._plan(SliceRun)) is None:
            return
        # Leafing through a volume makes Labels layers signal too, and must not put it aside.
        stacked = isinstance(self._run, StackRun)
        unchanged = plan == self._preview if stacked else self._is_present(SliceRun, plan)
        if self._panel.messages.complaining or not unchanged:
            self._advance(SliceRun(*plan), quietly=True)

    def _plan(self, kind: type[SliceRun | StackRun]) -> _Plan | None:
        self._live.stop()
        try:
            plan: _Plan = self._panel.plan(stack=kind is StackRun)
            return plan
        except Exception as error:
            if not isinstance(self._run, StackRun):  # its next report would bury the message
                self.stop(abandon=True)
            self.complain(explain(error))
            return None

    def _is_present(self, kind: type, plan: _Plan) -> bool:
        run = self._run
        return run is not None and isinstance(run, kind) and (run.recipe, run.placement) == plan

    def _advance(
        self, run: SliceRun | StackRun | None, *, quietly: bool = False, **limit: Any
    ) -> None:
        """Start or continue `run`. A quiet one leaves the buttons alone unless it proves slow."""
        if run is None:
            return
        self._run, self._notices, run.wishes = run, (), self._wishes()
        self._running = True
        self.runner.start(functools.partial(run.advance, **limit))
        if not quietly:
            self._announce()
        elif not self._slow.isActive():
            self._slow.start(_SLOW)

    def _announce(self) -> None:
        if self._running:
            messages = self._panel.messages
            messages.say(self._activity(), notes=() if messages.complaining else None)
            self._set_running(True)
            self._pulse.start(_SLOW)

    def _follow(self) -> None:
        """Keep saying how far the run is, since its reports can be seconds apart."""
        if self._running:
            if not self._panel.messages.complaining:
                self._panel.messages.say(self._activity())
            self._pulse.start(_SLOW)

    def _activity(self) -> str:
        doing = COMPILING if COMPILER.busy else self._run.activity() if self._run else ""
        return f"Running… {doing}".strip()

    def _wishes(self) -> Wishes:
        plots = self._panel.plots
        rays = {RAYS} if plots.profile.rays.value else set()
        return Wishes(self._panel.extras.wanted() | rays, plots.view)

    def _show(self, frame: Frame) -> None:
        panel, self.frame = self._panel, frame
        self._outputs.show(frame)
        panel.transport.show_frame(frame)
        panel.plots.show_frame(frame)
        panel.messages.say(self._status(frame), score=frame.gallery.score, notes=self._notes())
        self.shown.emit()

    def _status(self, frame: Frame) -> str:
        if frame.result is None or (self._running and not frame.is_final):
            return self._activity()
        if not frame.is_latest:
            return f"The residual was {frame.result.history['residual'][-1]:.2g} at this iteration."
        if frame.is_final:
            warned = frame.result.reason in frame.warnings
            return "Not converged: see above." if warned else frame.result.reason
        if not frame.count:
            return "Stopped before the refinement began. Continue goes on from here."
        unit = "slice" if isinstance(frame.run, StackRun) else "iteration"
        return f"Stopped after {unit} {frame.count}. Continue goes on from here."

    def _notes(self) -> tuple[str, ...]:
        frame = self.frame
        of_run = () if frame is None else (*frame.warnings, *frame.gallery.notes)
        return tuple(dict.fromkeys((*self._notices, *self._panel.journey.warnings, *of_run)))

    def _settle(self, busy: bool) -> None:
        if busy:
            return
        was_running, frame = self._running, self.frame
        self._set_running(False)
        if was_running and frame is not None and frame.run is self._run:
            self._panel.messages.say(self._status(frame))

    def _set_running(self, running: bool) -> None:
        self._running = running
        self._slow.stop()
        self._panel.transport.show_state(self._run, running)
