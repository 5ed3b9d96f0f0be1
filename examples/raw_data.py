"""
Raw data and its repairs
========================

A beamline's file holds counts, flats and darks. This one also has an axis that is off centre, a
stuck pixel, a beam that flickers and a stage that drifts. Nothing needs to be set: the centre and
the faults are found from the data, and each repair says what it did.
"""

import tempfile
import warnings
from pathlib import Path

import h5py
import matplotlib.pyplot as plt
import numpy as np

import napari_mart as nm


def write_scan(path):
    """Write one detector row in the Data Exchange format."""
    beam = nm.ParallelBeam(np.arange(16) * 11.25, n_bins=128, center=66.3, pixel_size=0.02)
    sample = nm.simulate("before", beam, faults={"shifts": 1}, rng=0)
    rng = np.random.default_rng(0)
    open_beam, flicker = rng.normal(20_000, 500, (1, 128)), rng.normal(1, 0.05, (16, 1, 1))
    counts = rng.poisson(flicker * open_beam * np.exp(-sample.sinogram[:, None]) + 100)
    counts[..., 40] = 65_535
    with h5py.File(path, "w") as file:
        file["exchange/data"], file["exchange/theta"] = counts, beam.angles
        file["exchange/data_white"] = rng.poisson(open_beam + 100, (20, 1, 128))
        file["exchange/data_dark"] = rng.poisson(100, (20, 1, 128))


with tempfile.TemporaryDirectory() as folder:
    write_scan(Path(folder, "scan.h5"))
    scan = nm.read_scan(Path(folder, "scan.h5"))

with warnings.catch_warnings(action="ignore", category=nm.DataWarning):  # the result has them too
    untouched = nm.reconstruct(scan, refine="auto", repair=False)
    repaired = nm.reconstruct(scan, refine="auto")
print(*repaired.warnings, sep="\n")

figure, panels = plt.subplots(1, 3, figsize=(11, 4), layout="constrained")
panels[0].imshow(scan.sinogram, cmap="gray", aspect="auto", vmin=0)
panels[0].set(title="Line integrals", xlabel="bin", ylabel="view")
results = {"repair=False": untouched, f"Repaired: {', '.join(repaired.repairs)}": repaired}
for panel, (title, result) in zip(panels[1:], results.items(), strict=True):
    panel.imshow(result.image, cmap="gray", vmin=0, vmax=repaired.image.max())
    panel.set(title=title, xticks=[], yticks=[])
figure.savefig("raw_data.png")
