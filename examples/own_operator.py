"""
Your own operator and denoiser
==============================

Any linear measurement will do. Here a SciPy operator blurs a volume as a microscope does, and one
of scikit-image's denoisers refines the result.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.sparse.linalg import LinearOperator
from skimage.restoration import denoise_tv_chambolle

import napari_mart as nm

SHAPE = (12, 32, 32)


def blur(flat):
    """Blur most along the first axis, as a microscope does. This is its own transpose."""
    return gaussian_filter(flat.reshape(SHAPE), (1.5, 1, 1), mode="constant").ravel()


truth = np.zeros(SHAPE)
truth[3:9] = nm.phantoms.load("holes", size=32)
microscope = nm.SystemMatrix(LinearOperator((truth.size,) * 2, blur, blur), shape=SHAPE)
scan = nm.simulate(truth, microscope, noise=0.01, rng=0)

images = {"measured": scan.sinogram.reshape(SHAPE)}
images["entropy"] = nm.reconstruct(scan, method="newton-cg").image
for name, refine in {"edges": "edges", "denoiser": denoise_tv_chambolle}.items():
    images[name] = nm.reconstruct(scan, method="newton-cg", refine=refine, strength=1).image

figure, panels = plt.subplots(2, 4, figsize=(11, 4.2), height_ratios=[8, 3], layout="constrained")
for (top, side), (name, image) in zip(panels.T, images.items(), strict=True):
    error = np.linalg.norm(image - truth) / np.linalg.norm(truth)
    top.set(title=f"{name}: error {error:.0%}", xticks=[], yticks=[])
    side.set(xlabel="from the side", xticks=[], yticks=[])
    top.imshow(image[6], cmap="gray", vmin=0, vmax=1.2)
    side.imshow(image[:, 16], cmap="gray", vmin=0, vmax=1.2)
figure.savefig("own_operator.png")
