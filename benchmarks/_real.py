"""Slices of real scans, for quality.py. Their truth is SIRT on all views."""

from collections import deque
from itertools import islice
from pathlib import Path

import numpy as np
from _tuned import sirt

import napari_mart as nm

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
SCANS = {
    "neutron": ("neutron/sinogram_360_neutron_image.tif", {"angles": "0:360", "binning": 4}),
    "savu": ("savu-mrc/projections.mrc", {"angles": "0:180", "slices": 100}),
    "too-wide": ("savu-mrc/projections.mrc", {"angles": "0:180", "slices": 60}),  # for the detector
    "hl60": ("hl60/phase.tif", {"angles": DATA / "hl60" / "angles.txt", "slices": 50}),
}
SIRT_ITERATIONS = 300


def real_cases(counts):
    """Yield a name and a case for each scan and each count of views."""
    for name, (file, options) in SCANS.items():
        scan = nm.read_scan(DATA / file, **options)
        sinogram = np.nan_to_num(scan.sinogram.squeeze()).astype(np.float32)
        whole = {"sinogram": sinogram, "angles": scan.angles}
        whole["center"] = nm.find_center(sinogram, scan.angles)
        (truth,) = deque(islice(sirt(whole), SIRT_ITERATIONS), 1)
        for count in counts:
            wanted = (np.arange(count) + 0.3) * 180 / count
            views = abs(scan.angles % 180 - wanted[:, None]).argmin(axis=1)
            chosen = {"sinogram": sinogram[views], "angles": scan.angles[views], "truth": truth}
            yield f"{name}-{count}", whole | chosen
