"""Random objects, and their scans.

The network of refine="learned" has never met the drawn `KINDS`. The `MATERIALS` come from the
generator that it was trained on.
"""

import sys
from pathlib import Path

import numpy as np
from scipy import ndimage

import napari_mart as nm

sys.path.append(str(Path(__file__).resolve().parents[1] / "training"))
import objects

MATERIALS = ("rock", "bone", "wood", "foam", "tissue")
FINER = 4  # data comes from a finer grid than any method's


def squared_radius(z, center, a, b, turn):
    """Return 1 on the outline of an ellipse. Points are complex numbers within the unit square."""
    w = (z - center) * np.exp(-1j * turn)
    return (w.real / a) ** 2 + (w.imag / b) ** 2


def spots(rng, count, reach, smallest, largest):
    """Return the centres and radii of discs that do not touch."""
    found = []
    for _ in range(1000):
        center, radius = complex(*rng.uniform(-reach, reach, 2)), rng.uniform(smallest, largest)
        clear = all(abs(center - other) > radius + size + 0.02 for other, size in found)
        if clear and abs(center) + radius < reach:
            found.append((center, radius))
    return found[:count]


def head(z, rng):
    a, b, turn, skull, brain = rng.uniform([0.6, 0.8, 0, 0.03, 0.15], [0.8, 0.93, 3, 0.07, 0.35])
    image = 1.0 * (squared_radius(z, 0, a, b, turn) < 1)
    image[squared_radius(z, 0.012j, a - skull, b - skull, turn) < 1] = brain
    for center, radius in spots(rng, 7, 0.5, 0.04, 0.22):
        inside = squared_radius(z, center, radius, radius * rng.uniform(0.4, 1), rng.uniform(0, 3))
        image[inside < 1] += rng.choice([-brain, 0.1, 0.25])
    return image


def holes(z, rng):
    outer = rng.uniform(0.7, 0.9)
    drilled = sum(abs(z - c) < r for c, r in spots(rng, 7, outer - 0.05, 0.05, 0.17))
    return 1.0 * (abs(z) < outer) - drilled


def beads(z, rng):
    return sum(rng.uniform(0.5, 1) * (abs(z - c) < r) for c, r in spots(rng, 14, 0.85, 0.03, 0.08))


def grainy(z, rng):
    def field(width):
        values = ndimage.zoom(
            ndimage.gaussian_filter(rng.normal(size=(64, 64)), width), len(z) / 64
        )
        return values / values.std()

    body = abs(z) + 0.06 * field(7) < 0.7
    return body * (0.6 + 0.3 * (field(5) > 0.3) + 0.06 * field(1.5))


def blobs(z, rng):
    image = np.zeros(z.shape)
    for _ in range(rng.integers(3, 7)):
        x, y, a, b, turn = rng.uniform([-0.35, -0.35, 0.07, 0.06, 0], [0.35, 0.35, 0.18, 0.14, 3])
        image += rng.uniform(0.4, 1) * np.exp(-squared_radius(z, complex(x, y), a, b, turn) / 2)
    return image


def spiral(z, rng):
    twist, turn, a, b = rng.uniform([3, 0, 0.2, 0.06], [7, 3, 0.3, 0.12])
    return np.exp(-squared_radius(z, 0, a, b, turn + twist * abs(z)) / 2)


def cell(z, rng):
    radius = np.sqrt(squared_radius(z, 0.03, 0.68, rng.uniform(0.55, 0.68), rng.uniform(0, 3)))
    return (1 + 0.4 * (blobs(z, rng) - blobs(z, rng))).clip(0) / (1 + np.exp((radius - 1) / 0.06))


KINDS = {kind.__name__: kind for kind in (head, holes, beads, grainy, blobs, spiral, cell)}


def plane(size, finer=FINER):
    """Return the places x + iy of a grid that is `finer` than an image of this `size`."""
    axis = np.linspace(-1, 1, size * finer)
    return axis - 1j * axis[:, None]


def binned(image, finer=FINER):
    size = len(image) // finer
    return image.reshape(size, finer, size, finer).mean(axis=(1, 3))


def scanned(image, views, rng, noise=0.01, span=180):
    """Return the noisy data of a fine `image`, and its angles."""
    angles, size = (np.arange(views) + rng.random()) * span / views, len(image) // FINER
    beam = nm.ParallelBeam(angles, n_bins=size, shape=image.shape, pixel_size=1 / FINER, bin_size=1)
    sinogram = nm.project(image, beam)
    return rng.normal(sinogram, noise * sinogram.max()), angles


def random_case(kind, views, noise, rng, size=128, span=180):
    """Scan one of the `KINDS` or `MATERIALS`, or for "change" a head with two new discs."""
    z = plane(size)
    real_looking, case = kind in MATERIALS, {}
    image = (
        objects.random_object(kind, len(z), rng) if real_looking else KINDS.get(kind, head)(z, rng)
    )
    if kind == "change":
        case["prior"] = binned(image)
        image = image + 0.3 * sum(abs(z - c) < r for c, r in spots(rng, 2, 0.5, 0.05, 0.12))
    sinogram, angles = scanned(image * (abs(z) < 0.99), views, rng, noise, span)
    sinogram, center = sinogram.astype(np.float32), (size - 1) / 2
    return case | {"sinogram": sinogram, "angles": angles, "center": center, "truth": binned(image)}
