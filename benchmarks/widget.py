"""How quickly the napari panel answers, in a real window of 1366 × 768.

Without a screen, run it as ``xvfb-run -a -s "-screen 0 1600x1000x24" python benchmarks/widget.py``.
Kernels are compiled afresh, into a temporary folder, so that the first row includes that.
"""

import contextlib
import os
import tempfile
import time

import numpy as np
from qtpy.QtCore import QEventLoop, Qt, QTimer
from qtpy.QtOpenGLWidgets import QOpenGLWidget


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
    wait_until(lambda: panel.session.idle, poll_ms=10)
    pause(0.4)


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
        panel.transport.run.native.click()
        wait_until(lambda: ready, poll_ms=10)
    finish(panel)
    before_layers = np.cumsum(gaps) < ready[0] - start
    return np.array(gaps)[before_layers], [max(np.array(gaps)[~before_layers])], ready[0] - start


def following(panel, canvas):
    """Time from moving the Views slider to new layers, and to the first and final picture drawn."""
    drawn, filled, layers, first, final = [], [], [], [], []

    def note():
        drawn.append((time.perf_counter(), panel.session.frame))

    canvas.frameSwapped.connect(note)
    panel.session.shown.connect(lambda: filled.append(time.perf_counter()))
    for views in [7, 8, 9, 8] * 5:
        earlier = panel.session.frame.run
        drawn.clear()
        start = time.perf_counter()
        panel.explore.views.value = views
        finish(panel)
        layers.append(next(at for at in filled if at > start) - start)
        first.append(next(at for at, frame in drawn if frame.run is not earlier) - start)
        final.append(
            next(at for at, frame in drawn if frame.run is not earlier and frame.is_final) - start
        )
    canvas.frameSwapped.disconnect(note)
    return layers, first, final


def stopping(panel, method):
    """Stalls in endless runs at 1024², and the time from Stop until the last iterate is shown."""
    panel.fit.method.value = method
    all_gaps, delays, shown = [], [], []

    def note():
        shown.append((time.perf_counter(), panel.session.frame))

    panel.session.shown.connect(note)
    for _ in range(4):
        earlier = panel.session.frame
        with stalls() as gaps:
            panel.transport.run.native.click()
            wait_until(lambda earlier=earlier: panel.session.frame is not earlier, poll_ms=10)
            pause(1.5)
            start = time.perf_counter()
            panel.transport.stop.native.click()
            wait_until(lambda: panel.session.idle, poll_ms=10)
        last = panel.session.frame.result
        delays.append(max(next(at for at, frame in shown if frame.result is last) - start, 0))
        shown.clear()
        all_gaps += gaps
        assert np.array_equal(
            panel.viewer.layers["Reconstruction"].data, panel.session.frame.result.image
        )
        finish(panel)
    panel.session.shown.disconnect(note)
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
    stages = "new layer data, 256², 8 views", "picture on screen", "converged picture"
    for stage, seconds in zip(stages, following(panel, canvas), strict=True):
        rows[f"Slider to {stage}"] = seconds

    panel.transport.live.value = False
    panel.explore.size.value = 1024
    panel.fit.entries["tol"].value, panel.fit.entries["max_iter"].value = "0", "100000"
    for method in ("mart", "newton-cg"):
        gaps, delays = stopping(panel, method)
        rows[f"Event-loop gap, 1024², {method}"] = gaps
        rows[f"Stop to last iterate, {method}"] = delays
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
