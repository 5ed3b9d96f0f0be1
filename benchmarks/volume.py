"""Reconstruct volumes four times larger than a cap on the command's memory.

    python benchmarks/volume.py [stack] [cone] [CAP_IN_MIB]

Linux only. The kernel enforces the cap on all that the command allocates (RLIMIT_DATA). The peak
reported is the resident set, which also counts libraries and the mapped scan. As a control, the
same command is asked for an .npy, which it must build in memory. The temporary folder needs room
for the volume, and the cone is also solved whole, with no cap, which takes five times its size.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import zarr
from _solids import cone, porous

import napari_mart as nm
from napari_mart.phantoms.solids import project_solids

MIB = 2**20
SIZE, VIEWS, THREADS = 1024, 16, 2
ANGLES = np.arange(VIEWS) * 180 / VIEWS


def write_scan(path, slices):
    """Write noisy views of a head whose density changes from slice to slice."""
    head = nm.simulate("shepp-logan", ANGLES, size=SIZE).sinogram
    rng = np.random.default_rng(0)
    with path.open("wb") as file:
        header = {"descr": "<f4", "fortran_order": False, "shape": (VIEWS, slices, SIZE)}
        np.lib.format.write_array_header_1_0(file, header)
        for view in head:
            clean = np.linspace(1, 2, slices)[:, None] * view
            file.write(rng.normal(clean, 0.01 * head.max()).astype("<f4").tobytes())


def run_capped(scan, output, cap, flags):
    """Return the command's exit status, its peak resident bytes, and its seconds."""
    command = [sys.executable, "-m", "napari_mart", "reconstruct", scan, "-o", output, *flags]
    start = time.perf_counter()
    with subprocess.Popen(
        [*command, "--workers", str(THREADS)],
        stdout=subprocess.DEVNULL,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},  # it reserves buffers for every core
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (cap, cap)),
    ) as process:
        _, status, usage = os.wait4(process.pid, 0)
    return os.waitstatus_to_exitcode(status), usage.ru_maxrss * 1024, time.perf_counter() - start


def matches_memory(scan, store):
    """Tell whether no slice is missing, and the first, middle and last are what an array gives."""
    volume, data = zarr.open_array(store / "0", mode="r"), np.load(scan, mmap_mode="r")
    chosen = [0, data.shape[1] // 2, data.shape[1] - 1]
    whole = all(np.isfinite(volume[index]).all() for index in range(data.shape[1]))
    return whole and np.array_equal(volume[chosen], nm.reconstruct(data[:, chosen], ANGLES).image)


def compare(scan, shape, cap, *flags):
    """Print how the command fares under the `cap`, and return the store that it wrote."""
    store, control = (scan.with_name(name) for name in ("volume.zarr", "volume.npy"))
    print(f"\n{' × '.join(map(str, shape))} float32 from {VIEWS} views, on {THREADS} threads")
    print(f"volume {4 * np.prod(shape) / MIB:.0f} MiB, cap {cap / MIB:.0f} MiB\n")
    print(f"{'output':12} {'exit status':>11} {'peak MiB':>9} {'seconds':>8}", flush=True)
    for output in (store, control):
        status, peak, seconds = run_capped(scan, output, cap, flags)
        print(f"{output.name:12} {status:11} {peak / MIB:9.0f} {seconds:8.1f}", flush=True)
    return store


def stack(scan, cap):
    write_scan(scan, slices := -(-4 * cap // (4 * SIZE**2)))
    flags = "--angles", f"0:+{ANGLES[1]}", "--center", f"{(SIZE - 1) / 2}"
    store = compare(scan, (slices, SIZE, SIZE), cap, *flags)
    print(f"\nThe store equals the result in memory: {matches_memory(scan, store)}")


def cone_beam(scan, cap, half_angle=5):
    size, rng = int(np.ceil(cap ** (1 / 3))), np.random.default_rng(0)
    geometry, parts = cone(VIEWS, size, half_angle), porous(rng)
    views = np.array([project_solids(parts, geometry.select([v]))[0] for v in range(VIEWS)])
    np.save(scan, views := rng.normal(views, 0.01 * views.max()).astype(np.float32))
    flags = ["--beam", "cone", "--angles", f"0:+{ANGLES[1]}", "--center", f"{geometry.center}"]
    for name in ("source_to_axis", "axis_to_detector", "bin_size"):
        flags += [f"--{name.replace('_', '-')}", str(getattr(geometry, name))]
    volume = zarr.open_array(compare(scan, geometry.shape, cap, *flags) / "0", mode="r")
    start, whole = time.perf_counter(), nm.reconstruct(views, geometry).image
    print(f"\nSolved whole, it takes {time.perf_counter() - start:.0f} s.")
    squares = np.sum(
        [[np.sum(x**2) for x in (volume[z] - one, one)] for z, one in enumerate(whole)], 0
    )
    print(f"The store differs from that by {np.sqrt(squares[0] / squares[1]):.2%}.")


if __name__ == "__main__":
    parts = {"stack": (stack, 512), "cone": (cone_beam, 640)}
    caps = [int(word) for word in sys.argv[1:] if word.isdigit()]
    for name in [word for word in sys.argv[1:] if not word.isdigit()] or parts:
        part, usual_cap = parts[name]
        with tempfile.TemporaryDirectory() as folder:
            part(Path(folder, "scan.npy"), (caps[0] if caps else usual_cap) * MIB)
