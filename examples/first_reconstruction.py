"""
A first reconstruction
======================

Eight noisy views of a drilled disc are too few for filtered back-projection. Maximum entropy finds
the holes, and a refinement gives them their edges.
"""

import matplotlib.pyplot as plt
import numpy as np
from skimage.transform import iradon

import napari_mart as nm

angles = np.linspace(0, 180, 8, endpoint=False)  # degrees
scan = nm.simulate("holes", angles, size=129, noise=0.01, rng=0)

images = {
    "Object": scan.truth,
    "Filtered back-projection": iradon(scan.sinogram.T, angles),
    "Maximum entropy": nm.reconstruct(scan.sinogram, angles).image,
    'refine="auto"': nm.reconstruct(scan.sinogram, angles, refine="auto").image,
}

figure, panels = plt.subplots(2, 2, figsize=(7.5, 7.5), layout="constrained")
for panel, (name, image) in zip(panels.flat, images.items(), strict=True):
    error = np.linalg.norm(image - scan.truth) / np.linalg.norm(scan.truth)
    panel.imshow(image, cmap="gray", vmin=0, vmax=1.2)
    panel.set(title=f"{name}: error {error:.0%}" if error else name, xticks=[], yticks=[])
figure.savefig("first_reconstruction.png")
