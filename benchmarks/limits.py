"""Oversized inputs under a 2 GiB cap, the growth of a table's cost, and how soon Ctrl-C acts.

Run as ``python benchmarks/limits.py [oversized | tables | stopping]``, on Linux.
"""

import io
import os
import resource
import signal
import struct
import subprocess
import sys
import tempfile
import time
import tracemalloc
import zipfile
from pathlib import Path

import h5py
import mrcfile
import numpy as np
import scipy.sparse
import tifffile

import napari_mart as nm
from napari_mart.io.images import read_image
from napari_mart.io.tables import read_table, read_vector
from napari_mart.matrices.market import read_market

CAP = 2**31
ANGLES = np.arange(0, 180, 15)


def npy_header(shape):
    header = io.BytesIO()
    fields = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(header, fields)
    return header.getvalue()


def write_oversized():
    """Write files that take no room on the disk, but would in memory."""
    Path("cut.npy").write_bytes(npy_header((9999,) * 3) + bytes(99))
    Path("large.npy").write_bytes(npy_header((12, 9000, 9000)))
    os.truncate("large.npy", 128 + 8 * 12 * 9000**2)
    with zipfile.ZipFile("cut.npz", "w") as archive:
        archive.writestr("data.npy", npy_header((9999,) * 3))
    mrcfile.write("cut.mrc", np.ones((2, 2, 2), "f4"))
    Path("cut.mrc").write_bytes(
        struct.pack("<3i", *[99999] * 3) + Path("cut.mrc").read_bytes()[12:]
    )
    tifffile.imwrite("large.tif", np.ones((8, 8), "f4"), compression="zlib", metadata=None)
    with tifffile.TiffFile("large.tif", mode="r+") as file:
        for tag in ("ImageWidth", "ImageLength", "RowsPerStrip"):
            file.pages.first.tags[tag].overwrite(60000)
    for name, shape in {"large": (12, 9000, 9000), "long": (10**12, 4, 4)}.items():
        with h5py.File(f"{name}.h5", "w") as file:
            file.create_dataset("data", shape, "f4", chunks=True)
    nm.reconstruct(nm.simulate("holes", ANGLES, size=16)).save("result.h5")
    with h5py.File("result.h5", "a") as file:
        del file["image"]
        file.create_dataset("image", (10**5, 10**5), "f8", chunks=True)
    for name, sizes in {"full": "9 9 9999999999", "wide": "999999999 999999999 1"}.items():
        banner = "%%MatrixMarket matrix coordinate real general"
        Path(f"{name}.mtx").write_text(f"{banner}\n{sizes}\n1 1 1\n")
    Path("large.csv").write_bytes(b"1,2\n" * 2**23)
    Path("large.toml").write_text(
        'version = 1\nsize = 99999\n[[cases]]\nphantoms = "holes"\nviews = 4'
    )


def oversized_jobs():
    small, zones, wide = np.ones((8, 8)), np.ones(10**5), np.zeros((12, 10**5))
    cone = {"source_to_axis": 1e4, "axis_to_detector": 1e4, "bin_size": 1}
    spread = scipy.sparse.coo_array(([1.0], ([0], [0])), shape=(10**9, 10**9))
    jobs = {
        name: lambda name=name: nm.read_scan(name, "0:165")
        for name in (
            "cut.npy",
            "cut.npz",
            "cut.mrc",
            "large.npy",
            "large.tif",
            "large.h5",
            "long.h5",
        )
    }
    return jobs | {
        "a prior": lambda: read_image("large.npy"),
        "large.csv": lambda: read_table("large.csv"),
        "full.mtx": lambda: read_market(Path("full.mtx")),
        "wide.mtx": lambda: read_market(Path("wide.mtx")),
        "load": lambda: nm.load("result.h5"),
        "phantoms.load": lambda: nm.phantoms.load("holes", 20000),
        "phantoms.load, solid": lambda: nm.phantoms.load("plume", 2000),
        "simulate": lambda: nm.simulate("holes", ANGLES, size=10**9),
        "simulate, views": lambda: nm.simulate("holes", np.linspace(0, 180, 10**6), size=512),
        "simulate, bins": lambda: nm.simulate(
            small, nm.ParallelBeam(ANGLES, n_bins=10**9, shape=8)
        ),
        "project, bins": lambda: nm.project(small, nm.ParallelBeam(ANGLES, n_bins=10**9, shape=8)),
        "project, views": lambda: nm.project(np.ones((512, 512)), np.linspace(0, 180, 10**6)),
        "project, image": lambda: nm.project(np.broadcast_to(1.0, (10**5,) * 2), ANGLES),
        "project, cone": lambda: nm.project(
            np.ones((8,) * 3), nm.ConeBeam(ANGLES, detector_shape=(10**5,) * 2, shape=8, **cone)
        ),
        "ray_matrix": lambda: nm.ray_matrix(nm.ParallelBeam(ANGLES, n_bins=10**5)),
        "reconstruct": lambda: nm.reconstruct(wide, ANGLES),
        "reconstruct, refined": lambda: nm.reconstruct(wide[:, :3800], ANGLES, refine="auto"),
        "reconstruct, data": lambda: nm.reconstruct(np.broadcast_to(1, (12, 10**6, 512)), ANGLES),
        "benchmark": lambda: nm.benchmark("large.toml"),
        "distribute_trips": lambda: nm.distribute_trips(zones, zones),
        "scale_matrix": lambda: nm.scale_matrix(np.broadcast_to(1.0, (10**5,) * 2)),
        "scale_matrix, sparse": lambda: nm.scale_matrix(spread),
        "balance_matrix": lambda: nm.balance_matrix(spread),
        "solve": lambda: nm.solve(scipy.sparse.coo_array(([1.0], ([0], [0])), (1, 10**9)), [1]),
    }


def oversized():
    write_oversized()
    jobs = oversized_jobs()
    for name in dir(nm):  # so that no job is charged for an import
        getattr(nm, name)
    resource.setrlimit(resource.RLIMIT_AS, (CAP, resource.RLIM_INFINITY))
    for name, job in jobs.items():
        start = time.perf_counter()
        try:
            outcome = f"NOT REFUSED: {type(job()).__name__}"
        except nm.InputError as error:
            outcome = str(error).replace(str(Path.cwd()), ".")
        except MemoryError as error:
            outcome = f"NOT REFUSED: {error!r}"
        print(f"{name:22}{time.perf_counter() - start:6.2f} s  {outcome[:110]}", flush=True)
    resource.setrlimit(resource.RLIMIT_AS, (resource.RLIM_INFINITY,) * 2)


def write_table(rows, columns, delimiter, mark):
    values = np.random.default_rng(0).uniform(0, 999, (rows, columns))
    lines = [["zone", *(f"to {i}" for i in range(columns))]]
    lines += [
        [f"from {i}", *(f"{v:.2f}".replace(".", mark) for v in row)] for i, row in enumerate(values)
    ]
    Path("table.csv").write_text("\n".join(map(delimiter.join, lines)))


def cost(read):
    times = []
    for _ in range(3):
        start = time.perf_counter()
        read("table.csv")
        times.append(time.perf_counter() - start)
    tracemalloc.start()
    read("table.csv")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([min(times), peak])


def tables():
    def peer(path):
        return np.genfromtxt(path, delimiter=delimiter, skip_header=1)

    def angles(path):
        return read_vector(path, heading="to 0")

    print("ten times the cells: time, memory; against numpy.genfromtxt: time, memory")
    for name, read, usual, larger, delimiter, mark in [
        ("square", read_table, (300, 300), (949, 949), ",", "."),
        ("decimal commas", read_table, (300, 300), (949, 949), ";", ","),
        ("wide", read_table, (16, 2048), (16, 20480), "\t", "."),
        ("tall", read_table, (2048, 16), (20480, 16), ",", "."),
        ("list of angles", angles, (3600, 2), (36000, 2), ",", "."),
    ]:
        write_table(*usual, delimiter, mark)
        small = cost(read)
        write_table(*larger, delimiter, mark)
        large = cost(read)
        ratios = " ".join(f"{ratio:6.1f}" for ratio in (*large / small, *large / cost(peer)))
        print(f"{name:16}{ratios}   {large[0]:.2f} s, {large[1] / 2**20:.0f} MiB", flush=True)


def stopping():
    np.save("stack.npy", nm.simulate("casting", ANGLES, size=192, noise=0.01, rng=0).sinogram)
    base = [sys.executable, "-m", "napari_mart", "reconstruct", "stack.npy", "--angles", "0:165"]
    base += ["--refine", "auto", "--overwrite", "-o"]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    subprocess.run([*base, "out.tif", "--slices", "90:98", "--couple", "true"], **quiet)  # compiles
    for output in ("out.tif", "out.zarr"):
        for couple in ("false", "true"):
            waits = []
            for delay in (4, 7, 12, 18):
                process = subprocess.Popen([*base, output, "--couple", couple], **quiet)
                time.sleep(delay)
                process.send_signal(signal.SIGINT)
                start, status = time.perf_counter(), process.wait()
                waits.append(f"{time.perf_counter() - start:.2f} s (exit {status})")
            print(f"{output}, --couple {couple}: {', '.join(waits)}", flush=True)


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)  # which a background job lacks
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for part in (oversized, tables, stopping):
            if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
                part()
