"""Reconstruct a volume four times larger than a cap on the command's memory.

    python benchmarks/volume.py [CAP_IN_MIB]

Linux only. The kernel enforces the cap on all that the command allocates (RLIMIT_DATA). The peak
reported is the resident set, which also counts libraries and the mapped scan. As a control, the
same command is asked for an .npy, which it must build in memory. The temporary folder needs room
for the volume.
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

import napari_mart as nm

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


def run_capped(scan, output, cap):
    """Return the command's exit status, its peak resident bytes, and its seconds."""
    command = [sys.executable, "-m", "napari_mart", "reconstruct", scan, "-o", output]
    command += ["--angles", f"0:+{ANGLES[1]}", "--center", f"{(SIZE - 1) / 2}"]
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


def main(cap_in_mib=512):
    cap = int(cap_in_mib) * MIB
    slices = -(-4 * cap // (4 * SIZE**2))
    with tempfile.TemporaryDirectory() as name:
        scan, store, control = (Path(name, n) for n in ("scan.npy", "volume.zarr", "volume.npy"))
        write_scan(scan, slices)
        print(f"{slices} × {SIZE} × {SIZE} float32 from {VIEWS} views, on {THREADS} threads")
        print(f"volume {slices * 4 * SIZE**2 / MIB:.0f} MiB, cap {cap / MIB:.0f} MiB\n")
        print(f"{'output':12} {'exit status':>11} {'peak MiB':>9} {'seconds':>8}", flush=True)
        for output in (store, control):
            status, peak, seconds = run_capped(scan, output, cap)
            print(f"{output.name:12} {status:11} {peak / MIB:9.0f} {seconds:8.1f}", flush=True)
        print(f"\nThe store equals the result in memory: {matches_memory(scan, store)}")


if __name__ == "__main__":
    main(*sys.argv[1:])
