"""All of refine="auto", its choice included, against one run of svmbir at its defaults.

The data is 16 views of a head with 1% noise, in float32. Both run on one thread unless a line says
otherwise. svmbir finds its system matrix on disk, as we find our kernels.
"""

import tempfile
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import svmbir
from speed import NOISE, angles, in_turns, parallel, show

import napari_mart as nm
from napari_mart.benchmarking import metrics


def heads(size, slices=1, name="shepp-logan"):
    scans = [nm.simulate(name, parallel(size), noise=NOISE, rng=seed) for seed in range(slices)]
    return np.stack([scan.sinogram for scan in scans], axis=1, dtype=np.float32), scans[0].truth


def refine(stack, workers=1, **settings):
    settings = {"refine": "auto", "workers": workers} | settings
    return nm.reconstruct(stack.squeeze(), angles(), **settings).image


def against_svmbir(size, slices):
    (stack, truth), images = heads(size, slices), {}
    with tempfile.TemporaryDirectory() as cache:
        options = {"num_threads": 1, "svmbir_lib_path": cache, "verbose": 0}
        ours, theirs = in_turns(
            lambda: images.update(ours=refine(stack).reshape(-1, size, size)),
            lambda: images.update(
                theirs=svmbir.recon(stack, np.radians(270 - angles()), **options)
            ),
            repeat=2 if size**2 * slices > 10**5 else 9,
        )
    what = f"{slices} slice(s) of {size}²"
    show(what, ours, ours / theirs, "the time of svmbir")
    errors = [metrics.error(images[name][0], truth) for name in ("ours", "theirs")]
    show(what, ours, errors[0] / errors[1], "its error")


def threads():
    stack, _ = heads(512)
    with ThreadPoolExecutor(2) as pool:
        one, two, both = in_turns(
            lambda: refine(stack),
            lambda: refine(stack, 2),
            lambda: [*pool.map(refine, [stack] * 2)],
        )
    show("One slice of 512² on two threads", two, one / two, "faster than on one")
    show("Two such slices, a thread each", both, 2 * one / both, "faster than on one")


def memory():
    for name in ("shepp-logan", "blobs"):
        refine(heads(128, name=name)[0])
        stack, _ = heads(2048, name=name)
        (time,) = in_turns(lambda stack=stack: refine(stack, None), repeat=1)
        tracemalloc.start()
        image = refine(stack, None)
        images = tracemalloc.get_traced_memory()[1] / image.nbytes
        tracemalloc.stop()
        show(f"{name} at 2048², all threads", time, images, "an image, at its peak memory")


if __name__ == "__main__":
    for size, slices in [(512, 1), (128, 1), (128, 24)]:
        against_svmbir(size, slices)
    threads()
    memory()
