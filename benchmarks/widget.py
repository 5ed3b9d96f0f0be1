"""How quickly the napari panel answers, in a real window of 1366 × 768.

Without a screen, run it as ``xvfb-run -a -s "-screen 0 1600x1000x24" python benchmarks/widget.py``.
Kernels are compiled afresh, into a temporary folder, so that the first row includes that.
"""

import contextlib
import os
import tempfile
import time
from unittest import mock

import numpy as np
from qtpy.QtCore import QEventLoop, Qt, QTimer
from qtpy.QtOpenGLWidgets import QOpenGLWidget

STOPPED = {  # each goes on from the settings before
    "MART": {"size": 1024},
    "Newton-CG": {"method:newton-cg": True},
    "edges": {"method:mart": True, "refine": "edges"},
    "auto, 512²": {"size": 512, "refine": "auto"},
    "auto with a prior, 512²": {"object": "after", "prior": "before"},
    "a cone of 64³, edges": {"object": "casting", "refine": "edges"},
}


def wait_until(condition, poll_ms=1):
    loop, timer = QEventLoop(), QTimer()
    timer.timeout.connect(lambda: condition() and loop.quit())
    timer.start(poll_ms)
    loop.exec()


def pause(seconds):
    end = time.perf_counter() + seconds
    wait_until(lambda: time.perf_counter() > end, poll_ms=20)


@contextlib.contextmanager
def stalls():
    """Collect the gaps between the ticks of a 5 ms timer."""
    ticks, gaps, timer = [time.perf_counter()], [], QTimer()
    timer.setTimerType(Qt.TimerType.PreciseTimer)
    timer.timeout.connect(lambda: ticks.append(time.perf_counter()))
    timer.start(5)
    yield gaps
    gaps.extend(np.diff([*ticks, time.perf_counter()]))


def finish(panel):
    wait_until(lambda: panel.model.idle, poll_ms=10)
    pause(0.4)


@contextlib.contextmanager
def time_in_napari():
    """Collect the spells in which napari takes a layer's new data or place, or moves a slider."""
    from napari.components import Dims
    from napari.layers import Image
    from napari.utils.events import EventEmitter

    spells, depth = [], 0

    def timed(function):
        def call(*arguments, **keywords):
            nonlocal depth
            start, depth = time.perf_counter(), depth + 1
            try:
                return function(*arguments, **keywords)
            finally:
                if not (depth := depth - 1):
                    spells.append((start, time.perf_counter()))

        return call

    with contextlib.ExitStack() as patches:
        for name in ("data", "scale", "translate"):
            timer = getattr(Image, name).setter(timed(getattr(Image, name).fset))
            patches.enter_context(mock.patch.object(Image, name, timer))
        for kind, name in ((Dims, "set_point"), (EventEmitter, "__call__")):
            patches.enter_context(mock.patch.object(kind, name, timed(getattr(kind, name))))
        yield spells


def bare_redraws(canvas):
    """Time napari alone in drawing the same four layers, which no plugin can undercut."""
    times = []
    for _ in range(10):
        start = time.perf_counter()
        loop = QEventLoop()
        canvas.frameSwapped.connect(loop.quit)
        canvas.update()
        loop.exec()
        times.append(time.perf_counter() - start)
    return times


def compiling(panel):
    """Stalls from pressing Run on a cold start until the first iterate is ready."""
    ready = []
    layers = panel.viewer.layers
    layers.events.begin_batch.connect(lambda: ready.append(time.perf_counter()))
    with stalls() as gaps:
        start = time.perf_counter()
        panel.control("run").click()
        wait_until(lambda: ready, poll_ms=10)
    finish(panel)
    before_layers = np.cumsum(gaps) < ready[0] - start
    return np.array(gaps)[before_layers], [max(np.array(gaps)[~before_layers])], ready[0] - start


def following(panel, canvas):
    """Time from moving the Views slider to new layers, less napari's share, and to the screen."""
    model, drawn, filled, rows = panel.model, [], [], []

    def draws():
        drawn.append((time.perf_counter(), model.desk.frame))

    def fills():
        filled.append((time.perf_counter(), model.desk.frame))

    canvas.frameSwapped.connect(draws)
    model.listeners.insert(0, fills)
    for views in [7, 8, 9, 8] * 8:
        earlier = model.desk.frame.run
        with time_in_napari() as spells:
            start = time.perf_counter()
            panel.control("views").slider.setValue(views)
            finish(panel)
        layers, screen = (
            next(at for at, frame in times if at > start and frame.run is not earlier)
            for times in (filled, drawn)
        )
        final = next(at for at, f in drawn if at > start and f.run is not earlier and f.is_final)
        theirs = sum(end - begin for begin, end in spells if end < layers)
        rows += [np.subtract([layers - theirs, layers, screen, final], start)] * (views == 8)
    canvas.frameSwapped.disconnect(draws)
    model.listeners.remove(fills)
    return np.transpose(rows)


def stopping(panel, waits):
    """Stalls in long runs, and the time from Stop until their last iterate is in the layers."""
    model, all_gaps, delays, shown = panel.model, [], [], []
    model.listeners.insert(0, lambda: shown.append((time.perf_counter(), model.desk.frame)))
    for seconds in waits:
        with stalls() as gaps:
            panel.control("run").click()
            pause(seconds)
            assert model.running, "The run is too short to be stopped."
            start, before = time.perf_counter(), model.desk.frame.result
            panel.control("stop").click()
            wait_until(lambda: model.idle)
        # A run that has nothing new to show counts until its thread has ended.
        last = model.desk.frame.result
        ends = [at for at, frame in shown if frame.result is last is not before]
        delays.append(min([*ends, time.perf_counter()]) - start)
        all_gaps += gaps
        shown.clear()
        finish(panel)
    del model.listeners[0]
    return all_gaps, delays


def measure():
    import napari

    from napari_mart._gui.demo import open_panel

    viewer = napari.Viewer()
    viewer.window.resize(1366, 768)
    panel = open_panel(viewer)
    canvas = panel.window().findChild(QOpenGLWidget)
    pause(1)
    rows = {}
    while_compiling, adding, seconds = compiling(panel)
    rows[f"Event-loop gap while compiling ({seconds:.0f} s)"] = while_compiling
    rows["napari adding the four layers, once"] = adding
    rows["napari redrawing them, for reference"] = bare_redraws(canvas)
    stages = "layers, our share", "layers, in all", "picture on screen", "converged picture"
    for stage, seconds in zip(stages, following(panel, canvas), strict=True):
        rows[f"Slider to {stage}"] = seconds

    for name, value in {"live": False, "views": 16, "tol": "0", "max_iter": "100000"}.items():
        panel.model.set(name, value)
    for label, settings in STOPPED.items():
        for name, value in settings.items():
            panel.model.set(name, value)
        panel.model.set("step")  # which compiles what is needed
        finish(panel)
        gaps, rows[f"Stop, {label}"] = stopping(panel, np.linspace(0.1, 2.5, 7))
        if label == "MART":
            rows["Event-loop gap during a run"] = gaps
    viewer.close()
    return rows


def main():
    with tempfile.TemporaryDirectory() as cache:
        os.environ.setdefault("NUMBA_CACHE_DIR", cache)
        rows = measure()
    print(f"{'Milliseconds':44}{'median':>8}{'longest':>9}")
    for name, seconds in rows.items():
        print(f"{name:44}{1e3 * np.median(seconds):8.0f}{1e3 * max(seconds):9.0f}")


if __name__ == "__main__":
    main()
