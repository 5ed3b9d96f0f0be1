"""
A cone beam
===========

A cast part from 11 views on a lab CT, solved as one volume. The rotation axis is off centre and
leans by 3°, and both are found from the data.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np

import napari_mart as nm

lengths = {"source_to_axis": 60, "axis_to_detector": 120, "bin_size": 2, "unit": "mm"}
cone = nm.ConeBeam(np.arange(11) * 360 / 11, detector_shape=(48, 48), **lengths)
scan = nm.simulate("casting", cone.replace(center=24.7, tilt=3), noise=0.01, rng=0)

with warnings.catch_warnings(action="ignore", category=nm.DataWarning):  # the result has them too
    result = nm.reconstruct(scan.sinogram, cone, center="auto", refine="edges", strength=1)
print(*result.warnings, sep="\n")
error = np.linalg.norm(result.image - scan.truth) / np.linalg.norm(scan.truth)
print(f"centre {result.geometry.center:.2f}, tilt {result.repairs['tilt']:.1f}°, error {error:.3f}")

figure, panels = plt.subplots(2, 3, figsize=(9, 6.4), layout="constrained")
for row, (name, volume) in enumerate({"Object": scan.truth, "Result": result.image}.items()):
    for axis, panel in enumerate(panels[row]):
        panel.imshow(volume.take(24, axis), cmap="gray", vmin=0, vmax=1)
        panel.set(title=f"{name}, cut across {'zyx'[axis]}", xticks=[], yticks=[])
figure.savefig("cone_beam.png")
