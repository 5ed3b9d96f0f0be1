"""The state behind the Benchmark widget: what to compare, and the scores so far."""

import itertools
import re
import time
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer

from .._arguments import Array, integer, number
from .._errors import InputError
from .._memory import require_memory
from .._progress import COMPILER, COMPILING
from ..benchmarking.methods import BASELINES, Runner, resolve
from ..benchmarking.report import TABLES, Benchmark
from ..benchmarking.run import trials
from ..benchmarking.suite import Case, Score, Suite
from ..io.angles import as_list
from ..io.guard import protecting
from .desk import COLOURS
from .export import target
from .fitter import phantom_options
from .form import (
    HELP,
    Changes,
    Model,
    Report,
    beside,
    button,
    by_name,
    choice,
    entry,
    in_rows,
    tick,
)
from .inputs import plane_of
from .notes import files_of, shows_a_scan
from .tasks import Link, Loop

_METHODS = {
    "FBP": "scikit-image's filtered back-projection.",
    "SART": "scikit-image's SART, kept non-negative.",
    "mart": "Pure maximum entropy, by MART.",
    "newton-cg": "The same, by Newton-CG.",
    "mart+smooth": "Refined for a smooth object.",
    "mart+edges": "Refined for sharp edges.",
    "mart+auto": "The best picture that there is without tuning.",
}
_BETWEEN = 3  # of the window's pauses, from one batch of rows to the next
_FIRST = ("shepp-logan", "holes", "FBP", "SART", "mart")
_METHOD_TICKS = {name: tick(name, tip, name in _FIRST) for name, tip in _METHODS.items()}
_PHANTOM_TICKS = {
    name: tick(name, "Scan this phantom.", name in _FIRST) for name in phantom_options(2).values()
}
_SIZES = {f"{size}²": size for size in (32, 64, 128, 256, 512)}


class Entry(NamedTuple):
    """One row of the table, and its pictures."""

    score: Score
    truth: Array
    image: Array


class Contest(Model):
    """The `entries` of the last benchmark, of which one is `picked`."""

    CONTROLS = {  # noqa: RUF012
        **in_rows("phantom", _PHANTOM_TICKS, 7, "Phantoms"),
        "layer": choice("Or a layer", {"none": None}, "Scan this image, in place of the phantoms."),
        "size": beside(choice("Size", _SIZES, "The pixels of a phantom."))._replace(value=128),
        "views": beside(entry("Views", "a list", "The counts of views to try.", "4, 8, 16, 32")),
        "noise": beside(entry("Noise (%)", "none", "The levels to try, in % of the peak.", "1")),
        **in_rows("method", _METHOD_TICKS, 7, "Methods"),
        "others": entry(
            "And", "such as smart, newton-cg+edges", "More solvers, with any refinement after a +."
        ),
        "run": button("Run", "Run each method on each scan.", ""),
        "stop": button("Stop", "End the benchmark, and keep its rows so far."),
        "export": button("Export CSV…", "Save the table.", kind="save")._replace(
            options={"Table (*.csv)": ".csv", "Table with tabs (*.tsv)": ".tsv"}
        ),
        "reset": button("Reset", "Go back to the first settings."),
        "help": HELP,
    }

    def __init__(self, viewer: ViewerModel, loop: Loop) -> None:
        super().__init__(viewer, loop)
        self.entries: list[Entry] = []
        self.picked: Entry | None = None
        self.running = False
        self._total, self._asked = 0, dict[str, Any]()
        self._files: frozenset[Path] = frozenset()

    def pick(self, index: int) -> None:
        """Show the pictures and the curves of one of the entries."""
        self.picked = self.entries[index]
        self.publish()

    def curves(self) -> list[tuple[str, str, Array, Array]]:
        """Return each method's label, colour, views and errors, on the picked object and noise."""
        scores = [entry.score for entry in self.entries]
        methods = dict.fromkeys(score.method for score in scores)
        series = self.picked and self.picked.score.series
        curves = []
        for method, colour in zip(methods, itertools.cycle(COLOURS)):
            points = [
                (s.views, s.error) for s in scores if (s.method, s.series) == (method, series)
            ]
            views, errors = np.reshape(sorted(points), (-1, 2)).T
            curves.append((method, colour, views, errors))
        return curves

    def changes(self) -> Changes:
        unused = {"enabled": self._layer is None}
        folder = next((path.parent for path in self._files), Path())
        return {name: unused for name in self.CONTROLS if name.startswith(("phantom:", "size"))} | {
            "layer": {"options": by_name({"none": None}, self._layers()), "value": self._layer},
            "run": {"enabled": not self.running},
            "stop": {"enabled": self.running},
            "export": {"enabled": bool(self.entries), "value": folder / "benchmark.csv"},
        }

    def report(self) -> Report:
        done, total, score = len(self.entries), self._total, self.picked and self.picked.score
        status = f"{done} of {total} runs."
        if self.running:
            status = f"Running… {COMPILING if COMPILER.busy else status}"
        elif not total:
            status = "Press Run to compare the methods."
        else:
            status = f"All {total} runs are done." if done == total else f"Stopped after {status}"
            status += " The settings have changed since." * (self._asked != self._settings())
        notes = (self._notice, f"{score.method}: {score.note}" if score and score.note else "")
        share = done / total if self.running else None
        return Report(status, "", tuple(filter(None, notes)), self._problem, share)

    def close(self) -> None:
        self.running = False
        super().close()

    def _layers_changed(self) -> None:
        if self.is_open:
            self._loop.post(self.publish)

    def _layers(self) -> list[Layer]:
        layers = self.viewer.layers
        return [one for one in layers if isinstance(one, Image | Labels) and not shows_a_scan(one)]

    @property
    def _layer(self) -> Layer | None:
        return self.values["layer"] if self.values["layer"] in self._layers() else None

    def _settings(self) -> dict[str, Any]:
        return {
            name: self.values[name]
            for name, one in self.CONTROLS.items()
            if one.kind in ("tick", "choice", "entry")
        }

    def _take(self, name: str, value: Any) -> None:
        if name == "run":
            self._run()
        elif name == "stop":
            self.running = False
            self._worker.stop()
        elif name == "export":
            path, asked = target(value[0], value[1], TABLES)
            with protecting(self._files):
                Benchmark([entry.score for entry in self.entries]).save(path, overwrite=asked)
            self._notice = f"Saved {path}."
        elif name == "reset":
            self.values = self.defaults()
        else:
            self.put(name, value)

    def _run(self) -> None:
        layer, suite, runners = self._layer, self._suite(), self._runners()
        total, names = len(suite.cases) * len(runners), {"phantom": layer.name} if layer else {}
        require_memory(4 * total * suite.size**2, f"Keeping {total} pictures", "Ask for fewer.")
        entries: list[Entry] = []
        self.entries, self.picked, self.running = entries, None, True
        self._total, self._asked = total, self._settings()
        self._files = files_of(layer) if layer else frozenset()

        def work(link: Link) -> None:
            fresh, last = list[Entry](), 0.0
            try:
                for score, truth, image in trials(suite, runners, 0):
                    fresh.append(Entry(replace(score, **names), truth, image.astype(np.float32)))
                    if time.monotonic() - last >= _BETWEEN * link.pause:
                        link.report(fresh)
                        link.stop.wait(link.pause)  # or drawing would count in the next one's time
                        fresh, last = [], time.monotonic()
            finally:
                link.report(fresh)

        def take(fresh: list[Entry]) -> None:
            entries.extend(fresh)
            self.picked = self.picked or next(iter(self.entries), None)
            self.publish()

        def end(problem: str) -> None:
            self.running = False
            self._complain(problem)

        self._worker.start(work, take, end)

    def _suite(self) -> Suite:
        layer = self._layer
        if not (objects := ["shepp-logan"] if layer else self.ticked("phantom")):
            raise InputError("Tick a phantom, or choose a layer.")
        views = [
            integer("Each count of views", int(n) if n % 1 == 0 else n)
            for n in self._numbers("views")
        ]
        levels = [number("Noise", level, least=0) / 100 for level in self._numbers("noise", "0")]
        cases = [
            Case(name, "none", 180, *rest)
            for name in objects
            for rest in itertools.product(levels, views)
        ]
        suite = Suite(self.values["size"], [], cases)
        return suite.on_image(plane_of(layer, self.viewer)) if layer else suite

    def _numbers(self, name: str, otherwise: str = "") -> list[float]:
        text = self.values[name].replace("%", "").strip() or otherwise
        if name == "noise" and re.fullmatch(r"\d+,\d+", text):
            raise InputError(f"{text!r} could be one level or two. Use a point, or a space.")
        if (listed := as_list(text)) is None or listed.unit:
            title = self.CONTROLS[name].title
            raise InputError(f"{title} must be a list of numbers, as in 4, 8, 16, not {text!r}.")
        return list(dict.fromkeys(listed.values.tolist()))

    def _runners(self) -> dict[str, Runner]:
        typed = self.values["others"].lower().replace(",", " ").split()
        names = list(dict.fromkeys([*self.ticked("method"), *typed]))
        runners = {
            label: runner
            for label, runner in resolve(names, []).items()
            if label not in BASELINES or label.lower() in map(str.lower, names)
        }
        if not runners:
            raise InputError("Tick a method.")
        return runners
