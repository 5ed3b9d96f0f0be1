"""The picture that ``napari-mart demo`` writes."""

import numpy as np

from .._figures import Picture, show_image
from ..phantoms import load
from ..phantoms.simulate import simulate
from ..tomography.reconstruct import reconstruct
from .baselines import filtered_back_projection
from .metrics import error

_SIZE = 128
_NOISE = 0.005
_ROWS = [  # caption, phantom, views, prior
    ("A smooth object", "blobs", 8, None),
    ("A part with holes", "holes", 8, None),
    ("A change, with the\nearlier scan as prior", "after", 6, "before"),
]


def showcase() -> Picture:
    """Reconstruct three phantoms from a few views, beside filtered back-projection."""
    figure = Picture(13, 8.6)
    figure.suptitle("Maximum-entropy reconstruction from a few views", fontsize="x-large")
    for panels, (caption, name, views, earlier) in zip(figure.subplots(3, 5), _ROWS, strict=True):
        angles = np.linspace(0, 180, views, endpoint=False)
        scan = simulate(name, angles, size=_SIZE, noise=_NOISE, rng=0)
        truth, prior = load(name, _SIZE), load(earlier, _SIZE) if earlier else None
        show_image(panels[0], truth, "Phantom", peak=truth.max())
        panels[0].set_ylabel(caption, fontsize="large")
        sinogram = show_image(
            panels[1], scan.sinogram, f"Measured: {views} views\n{_NOISE:.1%} noise"
        )
        sinogram.set_interpolation("nearest")
        panels[1].set_aspect(_SIZE / views)
        images = {
            "Filtered back-projection": filtered_back_projection(scan.sinogram, scan.geometry),
            "MART": reconstruct(scan, prior=prior).image,
            'MART, refine="auto"': reconstruct(scan, prior=prior, refine="auto").image,
        }
        for panel, (method, image) in zip(panels[2:], images.items(), strict=True):
            show_image(panel, image, f"{method}\nerror {error(image, truth):.1%}", peak=truth.max())
    return figure
