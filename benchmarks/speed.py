"""Sweeps, whole reconstructions, scaling and start-up, against peers in the same run.

Unless a line says otherwise: 512² pixels, 16 views, float32, one thread, kernels compiled.
Each time is the best of several runs.
"""

import os
import runpy
import subprocess
import sys
import tempfile
import timeit
import tracemalloc
from pathlib import Path

import astra
import numpy as np
from skimage.transform import iradon

import napari_mart as nm
from napari_mart.solvers.operator import aligned_empty

SIZE, VIEWS, NOISE = 512, 16, 0.01
FAN = {"source_to_axis": 3 * SIZE, "axis_to_detector": 1.5 * SIZE, "bin_size": 1.5}
ROOT = Path(__file__).resolve().parents[1]
CHORDS = ROOT.parent / "shared" / "data" / "isttok"
TOOTH = CHORDS.parent / "tooth" / "tooth.h5"


def best(function, repeat=9):
    function()
    return min(timeit.repeat(function, number=1, repeat=repeat))


def in_turns(*functions, repeat=9):
    """Return the best time of each function. Taking turns spreads a busy spell over them all."""
    times = [[timeit.timeit(one, number=1) for one in functions] for _ in range(repeat + 1)]
    return np.min(times[1:], axis=0)


def show(what, ours, ratio, against):
    print(f"{what:52}{ours * 1e3:10.2f} ms {ratio:8.2f} × {against}", flush=True)


def angles(views=VIEWS):
    return np.linspace(0, 180, views, endpoint=False)


def head(geometry):
    scan = nm.simulate("shepp-logan", geometry, noise=NOISE, rng=0)
    return scan.sinogram.astype(np.float32), scan.truth


def parallel(size=SIZE, views=VIEWS):
    return nm.ParallelBeam(angles(views), n_bins=size)


def sweep_time(geometry, sweeps=50, slices=None, peers=(), **settings):
    """Time a sweep as users get it: a longer run less a shorter one, so set-up cancels.

    Given some of ASTRA's projectors as `peers`, also return how much slower their fastest pass is.
    """
    sinogram = head(geometry)[0]
    if slices:
        sinogram = np.repeat(sinogram[:, None], slices, axis=1)

    def run(count):
        keywords = {"workers": 1, "tol": 0, "max_iter": count} | settings
        return lambda: nm.reconstruct(sinogram, geometry, **keywords)

    long, short, *theirs = in_turns(run(sweeps + 2), run(2), *map(astra_pass, peers))
    ours = (long - short) / sweeps
    return (ours, min(theirs) / ours) if peers else ours


def astra_pass(kernel):
    """Return a function that takes one pass of ASTRA's CPU SART over all views."""
    volume, radians = astra.create_vol_geom(SIZE, SIZE), np.radians(angles())
    rays = astra.create_proj_geom("parallel", 1, SIZE, radians)
    if "fan" in kernel:
        distances = FAN["source_to_axis"], FAN["axis_to_detector"]
        rays = astra.create_proj_geom("fanflat", FAN["bin_size"], SIZE, radians, *distances)
    projector = astra.create_projector(kernel, rays, volume)
    settings = astra.astra_dict("SART") | {
        "ProjectorId": projector,
        "ProjectionDataId": astra.create_sino(head(parallel())[1], projector)[0],
        "ReconstructionDataId": astra.data2d.create("-vol", volume),
    }
    algorithm = astra.algorithm.create(settings)
    return lambda: astra.algorithm.run(algorithm, VIEWS)


def sweeps():
    sweep, ratio = sweep_time(parallel(), 100, peers=["line", "linear"])
    show("A sweep", sweep, ratio, "faster than ASTRA's fastest SART pass")
    image = aligned_empty((SIZE, SIZE), np.float32)
    image.fill(1)
    limit = VIEWS * best(lambda: np.multiply(image, np.float32(1), out=image), 500)
    show("A sweep", sweep, sweep / limit, "the time of one in-place multiply a view")

    strips = sweep_time(parallel(), model="strip", peers=["strip"])
    show("A strip sweep", *strips, "faster than ASTRA's strip")
    fans = sweep_time(nm.FanBeam(angles(), n_bins=SIZE, **FAN), 10, peers=["strip_fanflat"])
    show("A fan sweep", *fans, "faster than strip_fanflat")

    operator = parallel().rays().operator
    vector = np.ones(operator.shape[0])
    product = best(
        lambda: operator.forward(operator.adjoint(vector, np.float32) * image.ravel()), 99
    )
    show("Newton-CG's product with AXAᵀ", product, product / sweep, "a sweep")
    return sweep


def whole_reconstruction():
    sinogram, truth = head(parallel())
    degrees = angles()
    ours = best(lambda: nm.reconstruct(sinogram, degrees, workers=1), 25)
    theirs = best(lambda: iradon(sinogram.T, degrees))
    result = nm.reconstruct(sinogram, degrees, workers=1)
    assert result.converged
    what = f"A default reconstruct, {NOISE:.0%} noise, {result.iterations} sweeps"
    show(what, ours, ours / theirs, "the time of iradon")
    errors = [
        np.linalg.norm(image - truth) for image in (result.image, iradon(sinogram.T, degrees))
    ]
    show(what, ours, errors[0] / errors[1], "the error of iradon")


def growth(sweep):
    for what, time in [
        ("10 × the pixels", sweep_time(parallel(size=round(SIZE * 10**0.5)))),
        ("10 × the views", sweep_time(parallel(views=10 * VIEWS))),
        ("10 × the slices", sweep_time(parallel(), slices=10)),
    ]:
        show(f"A sweep with {what}", time, time / sweep, "a sweep")

    geometry = parallel(size=4096)
    sinogram = head(geometry)[0]
    for method in ("mart", "newton-cg"):
        tracemalloc.start()
        time = timeit.timeit(
            lambda m=method: nm.reconstruct(sinogram, geometry, method=m), number=1
        )
        images = tracemalloc.get_traced_memory()[1] / (4 * 4096**2)
        tracemalloc.stop()
        show(
            f"A 4096² slice by {method}, all threads", time, images, "an image, at its peak memory"
        )


def threads():
    stack = np.repeat(head(parallel())[0][:, None], 64, axis=1)

    def run(data, workers, **settings):
        return lambda: nm.reconstruct(data, angles(), workers=workers, **settings)

    sweeps = (run(stack[:, :2], n, tol=0, max_iter=200) for n in (1, 2))
    one, two, *bare = in_turns(run(stack, 1), run(stack, 2), *sweeps, repeat=25)
    show("64 slices on two threads", two, one / two, "faster than on one")
    show("Sweeps alone, a slice a thread", bare[1], bare[0] / bare[1], "faster than on one")
    one, two = (sweep_time(parallel(size=2048), 20, workers=n) for n in (1, 2))
    show("A sweep of one 2048² slice on two threads", two, one / two, "faster than on one")


def chords():
    if not CHORDS.is_dir():
        print(f"Skipping the tokamak: {CHORDS} is absent.")
        return
    example = runpy.run_path(str(ROOT / "examples" / "tokamak_chords.py"))
    lines, signals = example["measured"](CHORDS)
    for what, reconstruct in [
        ("as in the example", lambda: example["reconstruct"](lines, signals)),
        ("with no noise or prior given", lambda: nm.reconstruct(signals, lines)),
    ]:
        time = best(reconstruct, 2)
        show(f"{len(signals)} ISTTOK frames, {what}", time, time / 5, "a budget of 5 s")


def start_up():
    def process(*arguments):
        return best(
            lambda: subprocess.run([sys.executable, *arguments], check=True, capture_output=True), 3
        )

    numpy = process("-c", "import numpy")
    for what, arguments in [
        ("import napari_mart", ["-c", "import napari_mart"]),
        ("napari-mart --help", ["-m", "napari_mart", "--help"]),
        (
            "A first reconstruct in a later process",
            ["-c", "import napari_mart as nm; nm.reconstruct([[0, 1, 0]], [0])"],
        ),
    ]:
        time = process(*arguments)
        show(what, time, time / numpy, "import numpy")


def first_run():
    if not TOOTH.is_file():
        print(f"Skipping the first run: {TOOTH} is absent.")
        return

    def command(folder, *flags):
        words = ["reconstruct", TOOTH, "--views", "8", "-o", f"{folder}/out.tif", "--overwrite"]
        words = [sys.executable, "-m", "napari_mart", *words, *flags]
        options = {"env": os.environ | {"NUMBA_CACHE_DIR": folder}, "capture_output": True}
        return timeit.timeit(lambda: subprocess.run(words, check=True, **options), number=1)

    for flags in ([], ["--refine", "auto"]):
        times = []
        for _ in range(3):
            with tempfile.TemporaryDirectory() as folder:
                times.append([command(folder, *flags) for _ in range(2)])
        first, later = np.min(times, axis=0)
        show(
            " ".join(["The tooth with an empty cache", *flags]), first, first / later, "a later run"
        )


def main():
    print(f"{os.cpu_count()} cores")
    sweep = sweeps()
    whole_reconstruction()
    growth(sweep)
    threads()
    chords()
    start_up()
    first_run()


if __name__ == "__main__":
    main()
