"""
A fan beam
==========

Twelve views of a drilled disc on a lab CT, with lengths in millimetres. The disc is of one
material, so its density is an upper bound, which sharpens the image without any refinement.
"""

import numpy as np

import napari_mart as nm

geometry = nm.FanBeam(
    np.linspace(0, 180, 12, endpoint=False),
    n_bins=128,
    source_to_axis=400,
    axis_to_detector=150,
    bin_size=0.8,
    unit="mm",
)
scan = nm.simulate("holes", geometry, noise=0.01, rng=0)

for label, settings in [("entropy alone", {}), ("with a bound", {"upper": scan.truth.max()})]:
    result = nm.reconstruct(scan, **settings)
    error = np.linalg.norm(result.image - scan.truth) / np.linalg.norm(scan.truth)
    print(f"{label}: error {error:.3f}. {result.reason}")
result.plot().savefig("fan_beam.png")
