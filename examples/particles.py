"""
Particles in a flow
===================

Four calibrated cameras see 600 tracers, as in tomographic PIV. The quality Q is the cosine between
the volume and the truth.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.spatial.transform import Rotation

import napari_mart as nm

LENS = [[1200, 0, 55.5], [0, 1200, 55.5], [0, 0, 1]]  # the focal length and the centre, in pixels
DISTANCE = 300  # mm

turns = Rotation.from_euler("xy", [(-28, 5), (30, -8), (3, 31), (-6, -27)], degrees=True)
cameras = nm.Cameras(
    [LENS @ np.c_[turn, [0, 0, DISTANCE]] for turn in turns.as_matrix()],
    detector_shape=(112, 112),
    shape=(64, 64, 64),
    extent=[(-8, 8)] * 3,
    unit="mm",
)
scan = nm.simulate("particles", cameras, noise=0.005, rng=0)

# Where the background is exactly 0, the voxels along its rays are dropped, which saves time.
images = np.where(scan.sinogram > 0.015 * scan.sinogram.max(), scan.sinogram, 0)
result = nm.reconstruct(images, cameras)
volume, truth = result.image.ravel(), scan.truth.ravel()
quality = volume @ truth / np.linalg.norm(volume) / np.linalg.norm(truth)
print(f"Q = {quality:.2f}, and {np.mean(volume == 0):.0%} of the voxels were ruled out.")

pictures = {
    "One of the four cameras": images[0],
    "The true tracers in 8 slices": scan.truth[28:36].max(axis=0),
    "Their reconstruction": result.image[28:36].max(axis=0),
}
figure, panels = plt.subplots(1, 3, figsize=(11, 4), layout="constrained")
for panel, (title, picture) in zip(panels, pictures.items(), strict=True):
    panel.imshow(picture, cmap="gray")
    panel.set(title=title, xticks=[], yticks=[])
figure.savefig("particles.png")
