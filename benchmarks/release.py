"""Time this checkout side by side with a release: python benchmarks/release.py [COMMIT].

Each version lives in a process of its own, and the two take turns. Times are the best of many.
"""

import functools
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
TURNS = 20


def jobs():
    """Return the calls to time, by name."""
    import napari_mart as nm

    def call(size, slices=None, **keywords):
        scan = nm.simulate("shepp-logan", np.arange(16) * 11.25, size=size, noise=0.01, rng=0)
        data = np.float32(np.stack([scan.sinogram] * slices, 1) if slices else scan.sinogram)
        return functools.partial(nm.reconstruct, data, scan.angles, workers=1, **keywords)

    return {
        "default, 512²": call(512),
        "default, 128²": call(128),
        "default, 16 slices of 128²": call(128, 16),
        "with a prior, 512²": call(512, prior=nm.phantoms.load("shepp-logan", 512)),
        "100 sweeps, 512²": call(512, tol=0, max_iter=100),
        "10 sweeps on strips, 512²": call(512, tol=0, max_iter=10, model="strip"),
        'refine="auto", 128²': call(128, refine="auto"),
    }


def serve():
    """Answer each name on standard input with the least time that its call takes."""
    calls = jobs()
    print(*calls, sep="|", flush=True)
    for line in sys.stdin:
        times = []
        while sum(times) < 0.2:
            start = time.perf_counter()
            calls[line.strip()]()
            times.append(time.perf_counter() - start)
        print(min(times), flush=True)


def start(root):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "encoding": "utf-8"}
    environment = os.environ | {"PYTHONPATH": str(root / "src"), "PYTHONUTF8": "1"}
    return subprocess.Popen([sys.executable, __file__, "serve"], env=environment, **pipes)


def ask(process, name):
    print(name, file=process.stdin, flush=True)
    return float(process.stdout.readline())


def main(commit="f62fd40"):
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        with start(Path(folder)) as then, start(ROOT) as now:
            names, _ = (one.stdout.readline().strip().split("|") for one in (then, now))
            for name in names:
                turns = range(TURNS // 4 if "refine" in name else TURNS)
                old, new = np.min([(ask(then, name), ask(now, name)) for _ in turns], axis=0)
                print(f"{name:30}{1e3 * new:9.1f} ms, {new / old:.2f} × {commit}", flush=True)


if __name__ == "__main__":
    serve() if sys.argv[1:] == ["serve"] else main(*sys.argv[1:])
