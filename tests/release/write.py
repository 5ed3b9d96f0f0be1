"""Write the files that pin a release: `python tests/release/write.py FOLDER`, with it installed.

A folder is named after its commit, and is never written again.
"""

import contextlib
import dataclasses
import json
import shutil
import sys
import tempfile
import warnings
import zlib
from pathlib import Path

import numpy as np

import napari_mart as nm
from napari_mart.cli import main

ANGLES = np.arange(6) * 30.0 + 7
SQUARE = {"extent": ((-1, 1), (-1, 1)), "shape": (14, 16)}
TURNS = np.radians(ANGLES)
ENDS = 1.4 * np.exp(2j * np.pi * np.arange(120).reshape(60, 2) ** 2 / 137)
GEOMETRIES = {
    "parallel": nm.ParallelBeam(ANGLES, n_bins=26, shape=22, center=12.25, pixel_size=2, unit="µm"),
    "fan": nm.FanBeam(ANGLES, n_bins=28, source_to_axis=60, axis_to_detector=20, shape=(20, 22)),
    "phase-space": nm.PhaseSpace(
        [[[np.cos(t), np.sin(t)], [-np.sin(t), np.cos(t)]] for t in TURNS],
        [np.linspace(-1.5, 1.5, 20 + view) for view in range(6)],
        **SQUARE,
    ),
    "lines": nm.Lines(
        *(np.c_[end.real, end.imag] for end in ENDS.T), weights=np.linspace(1, 2, 60), **SQUARE
    ),
}

# A geometry and the keywords besides noise and tol. True stands for the prior or the support.
PROBLEMS = {
    "zero-one": ("parallel", {"model": "zero-one"}),
    "strip": ("parallel", {"model": "strip"}),
    "newton": ("parallel", {"model": "zero-one", "method": "newton-cg"}),
    "prior": ("parallel", {"model": "zero-one", "prior": True}),
    "bound": ("parallel", {"model": "strip", "upper": 0.9, "support": True}),
    "views": ("parallel", {"model": "zero-one", "views": [0, 2, 5]}),
    "fan": ("fan", {"model": "strip"}),
    "phase-space": ("phase-space", {"model": "strip"}),
    "lines": ("lines", {"model": "strip", "prior": True}),
}

# The flags of each store, and how many of its six slices are left to do.
STORES = {
    "finished": ([], 0),
    "unfinished": ([], 3),
    "unfinished-stated": (["--prior", "prior.npy", "--noise", "noise.npy", "--upper", "3"], 2),
    "finished-unconverged": (["--max-iter", "1"], 0),
    "finished-refined": (["--refine", "edges", "--strength", "2"], 0),
    "unfinished-refined": (["--refine", "edges", "--strength", "2"], 3),
}

SUITE = """\
version = 1
description = "Every key that a suite may have"
size = 24
methods = ["mart", "newton-cg+smooth"]

[[cases]]
phantoms = ["after"]
priors = ["none", "before"]
views = [5]
angular_ranges = [150]
noise = [0.01]
"""


def solve(name, bins):
    """Solve a problem from the flat `bins` of its geometry."""
    kind, keywords = PROBLEMS[name]
    geometry = GEOMETRIES[kind]
    data = np.split(bins, np.cumsum(geometry.view_sizes)[:-1])
    y, x = np.meshgrid(*(np.linspace(-1, 1, n) for n in geometry.shape), indexing="ij")
    given = {"prior": np.exp(-2 * (x * x + y * y)), "support": np.hypot(x, y) < 0.95}
    keywords = {key: given[key] if value is True else value for key, value in keywords.items()}
    stated = {"noise": 0.01 * bins.max(), "tol": 1e-7, "max_iter": 100_000}
    return nm.reconstruct(bins if kind == "lines" else data, geometry, **stated, **keywords)


def command(store):
    """Return the command that writes a store, from the folder that holds the scan."""
    flags = STORES[store][0]
    return ["reconstruct", "scan.npy", "-o", f"{store}.zarr", "--angles", "7:+30", *flags]


def summary(value, path=""):
    """Flatten a result into the path of each value in it, and its text or checksum."""
    if dataclasses.is_dataclass(value):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        value = fields | {"class": type(value).__name__}
    if isinstance(value, list | tuple):
        value = dict(enumerate(value)) | {"length": len(value)}
    if isinstance(value, dict):
        parts = (summary(item, f"{path}/{key}") for key, item in value.items())
        return {key: text for part in parts for key, text in part.items()}
    if isinstance(value, np.ndarray):
        return {path: f"{value.dtype} {value.shape} {zlib.crc32(value.tobytes())}"}
    return {path: repr(value.item() if isinstance(value, np.generic) else value)}


def write_stores(folder, stack):
    import zarr

    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        np.save("scan.npy", stack)
        np.save("prior.npy", np.broadcast_to(nm.phantoms.load("blobs", 24) + 0.2, (6, 24, 24)))
        np.save("noise.npy", np.random.default_rng(1).uniform(0.05, 0.1, stack.shape))
        for store, (_, left) in STORES.items():
            write = zarr.Array.__setitem__

            def until_full(array, index, image, write=write, stop=6 - left):
                if index >= stop:
                    raise OSError(28, "No space left on device")
                write(array, index, image)

            zarr.Array.__setitem__ = until_full
            assert (main([*command(store), "--workers", "1"]) == 2) == (left > 0)
            zarr.Array.__setitem__ = write
        shutil.make_archive(str(folder / "stores"), "gztar")


def write(folder):
    scans = {
        kind: nm.simulate("blobs", geometry, noise=0.01, rng=0)
        for kind, geometry in GEOMETRIES.items()
    }
    bins = {kind: np.hstack(scan.sinogram) for kind, scan in scans.items()}
    images = {name: solve(name, bins[kind]).image for name, (kind, _) in PROBLEMS.items()}
    np.savez_compressed(folder / "data.npz", **bins)
    np.savez_compressed(folder / "images.npz", **images)

    one = nm.simulate("blobs", ANGLES, size=24).sinogram
    noise = np.random.default_rng(0).normal(0, 0.05, (6, 6, 24))
    stack = np.float32(one[:, None] * np.linspace(1, 1.5, 6)[:, None] + noise)
    spoilt = stack[:, :3] * np.float32([[1], [np.nan], [1]])
    results = {kind: nm.reconstruct(scan) for kind, scan in scans.items()} | {
        "stack": nm.reconstruct(spoilt, ANGLES, prior=nm.phantoms.load("blobs", 24)),
        "refined": nm.reconstruct(stack[:, 0], ANGLES, refine="auto"),
    }
    for name, result in results.items():
        result.save(folder / f"{name}.h5")
    summaries = {name: summary(result) for name, result in results.items()}
    (folder / "results.json").write_text(json.dumps(summaries, indent=0) + "\n")
    (folder / "suite.toml").write_text(SUITE)
    write_stores(folder, stack)


if __name__ == "__main__":
    warnings.simplefilter("ignore", nm.DataWarning)
    write(Path(sys.argv[1]).resolve())
