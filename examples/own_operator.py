"""Deblur a volume with your own operator, and refine it with your own denoiser."""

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
for name, image in images.items():
    print(f"{name:9} error {np.linalg.norm(image - truth) / np.linalg.norm(truth):.1%}")
