import types

import numpy as np
import pytest

import napari_mart as nm
from napari_mart.cli import main

ANGLES = np.arange(8) * 22.5
SIZE, SLICES = 32, 50  # 16 slabs of 3 slices, and one of 2


@pytest.fixture(scope="session")
def stack():
    """Noisy slices that all differ, about an axis that is off the middle. The first 3 are empty."""
    beam = nm.ParallelBeam(ANGLES, n_bins=SIZE, center=16.75)
    one = nm.project(np.pad(nm.phantoms.load("blobs", SIZE - 8), 4), beam)
    rng = np.random.default_rng(0)
    clean = one[:, None] * rng.uniform(1, 2, (SLICES, 1))
    noisy = (clean + rng.normal(0, 0.01 * one.max(), clean.shape)).astype(np.float32)
    noisy[:, :3] = 0
    noisy.flags.writeable = False
    return noisy


@pytest.fixture(scope="session")
def expected(stack):
    """The volume, from the same data in memory."""
    return nm.reconstruct(stack, ANGLES, center="auto").image


@pytest.fixture
def job(stack, tmp_path):
    """A scan in a file, and the command that reconstructs it."""
    zarr = pytest.importorskip("zarr")
    scan, store = tmp_path / "scan.npy", tmp_path / "volume.zarr"
    np.save(scan, stack)
    command = ["reconstruct", str(scan), "-o", str(store), "--angles", "0:+22.5"]
    return types.SimpleNamespace(
        scan=scan,
        store=store,
        angles=ANGLES,
        command=command,
        run=lambda *flags: main([*command, *map(str, flags)]),
        volume=lambda: zarr.open_array(store / "0", mode="r")[...],
        attributes=lambda: zarr.open_group(store, mode="r").attrs.asdict(),
        marked=lambda: sorted(int(f.parent.name) for f in store.glob("slabs/*/zarr.json")),
        # Zarr replaces a file to write it, and so gives it a new date.
        files=lambda part="": {
            file: file.stat().st_mtime_ns for file in (store / part).rglob("*") if file.is_file()
        },
    )
