"""
Laminography
============

A flat board is seen by parallel rays that meet its normal at 55° as it turns. Each view is
described by a projection matrix.
"""

import numpy as np

import napari_mart as nm

PIXELS, SLANT = 56, np.radians(55)


def view(turn):
    """Return the matrix whose rows say which way the detector's bins and rows run."""
    bins = [np.cos(turn), np.sin(turn), 0]
    rows = [-np.sin(turn) * np.cos(SLANT), np.cos(turn) * np.cos(SLANT), np.sin(SLANT)]
    middle = (PIXELS - 1) / 2
    return [[*bins, middle], [*rows, middle], [0, 0, 0, 1]]


turns = np.linspace(0, 2 * np.pi, 12, endpoint=False)
cameras = nm.Cameras([view(turn) for turn in turns], detector_shape=(56, 56), shape=(16, 56, 56))
scan = nm.simulate("plate", cameras, noise=0.01, rng=0)

for label, settings in [("entropy alone", {}), ("with edges", {"refine": "edges", "strength": 1})]:
    result = nm.reconstruct(scan, **settings)
    error = np.linalg.norm(result.image - scan.truth) / np.linalg.norm(scan.truth)
    print(f"{label}: error {error:.3f}")
result.plot().savefig("laminography.png")
