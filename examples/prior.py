"""
A prior, and what changed
=========================

Six views are too few to show a sample, but enough to show what has changed since an earlier image
of it: here a new spot and a new void.
"""

import numpy as np

import napari_mart as nm

before = nm.phantoms.load("before", size=128)
scan = nm.simulate("after", np.linspace(0, 180, 6, endpoint=False), size=128, noise=0.005, rng=0)

for label, settings in [
    ("no prior", {}),
    ("with the prior", {"prior": before}),
    ("and refined", {"prior": before, "refine": "edges"}),
]:
    result = nm.reconstruct(scan, **settings)
    error = np.linalg.norm(result.image - scan.truth) / np.linalg.norm(scan.truth)
    print(f"{label}: error {error:.3f}")
result.plot().savefig("prior.png")
