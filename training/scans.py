"""Random scans of the random objects, with the flaws that are left in real data after repairs."""

import numpy as np
from objects import KINDS, Canvas, random_object
from scipy import ndimage

import napari_mart as nm

FINER = 2  # the data comes from a finer grid than the picture's
_SHARES = {
    "rock": 3,
    "bone": 3,
    "wood": 1,
    "foam": 2,
    "tissue": 4,
    "part": 3,
    "grains": 3,
    "cell": 3,
}


def random_angles(c, wedge):
    """Draw 3 to 32 directions and now and then more, over a half turn or a `wedge` of it."""
    if wedge:
        span = c.between(25, 150)
        angles = np.linspace(0, span, int(np.clip(span / c.between(2, 12), 4, 40)) + 1)
    else:
        count = int(c.between(32, 200) if c.chance(0.07) else c.between(3.5, 32))
        angles = (np.arange(count) + c.chance(0.2) * c.rng.normal(0, 0.25, count)) * 180 / count
    return angles + (0 if c.chance(0.3) else c.rng.uniform(0, 180))


def flawed(sinogram, c):
    """Let the views disagree a little, as measured ones do."""
    rng, (views, bins), peak = c.rng, sinogram.shape, sinogram.max()
    if c.chance(0.5):
        shifts = rng.normal(0, c.between(0.04, 0.4), views) + rng.normal(0, 0.12)
        places = np.arange(bins)
        sinogram = np.array(
            [
                np.interp(places + by, places, view)
                for view, by in zip(sinogram, shifts, strict=True)
            ]
        )
    if c.chance(0.5):
        sinogram = sinogram * rng.normal(1, c.between(0.003, 0.03), (views, 1))
    if c.chance(0.7):
        waves = ndimage.gaussian_filter1d(rng.normal(size=(views, bins)), c.between(0.7, 12))
        scale = sinogram if c.chance(0.5) else peak / 3
        sinogram = (
            sinogram
            + c.between(0.003, 0.2 if c.chance(0.3) else 0.03) * scale * waves / waves.std()
        )
    if c.chance(0.3):
        sinogram = sinogram + rng.normal(0, c.between(0.001, 0.008) * peak, bins)
    return sinogram


def random_scan(size, rng, wedge=None):
    """Return the arguments of `reconstruct` for a random scan, and the true image."""
    c, shares = Canvas(2, rng), np.array([_SHARES.get(name, 2) for name in KINDS])
    wedge = c.chance(0.12) if wedge is None else wedge
    kind = rng.choice(list(KINDS), p=shares / sum(shares))
    kind = "part" if wedge and c.chance(0.35) else kind  # which is too wide to be turned in full
    angles, bins, known = random_angles(c, wedge), size, {}
    if c.chance(0.06):  # an object that runs into the corners, and a detector that sees them
        bins, known = size + 2 * (margin := size // 4), {"support": "all", "shape": size}
        middle = slice(FINER * margin, FINER * (margin + size))
        fine = random_object(kind, FINER * bins, rng)[middle, middle]
        fine = fine + (c.chance(0.5) or not fine.any()) * c.between(0.1, 3)
    else:
        fine = random_object(kind, FINER * size, rng)
    truth = fine.reshape(size, FINER, size, FINER).mean(axis=(1, 3))
    source = truth if c.chance(0.07) else fine  # a user's own simulation is often on the one grid
    grid = {"shape": source.shape, "pixel_size": size / len(source), "bin_size": 1}
    sinogram = nm.project(source, nm.ParallelBeam(angles, n_bins=bins, **grid))
    if c.chance(0.35 if wedge else 0.15):  # a hard beam, which a wedge hides from repair
        bent = sinogram * (1 - c.between(0.03, 0.25) * sinogram / sinogram.max())
        sinogram = bent * sinogram.sum() / bent.sum()
    if source is fine and c.chance(0.25 if wedge else 0.5):
        sinogram = flawed(sinogram, c)
    noises = rng.choice([(1e-5, 0.0007), (0.0007, 0.03), (0.03, 0.2)], p=[0.04, 0.88, 0.08])
    noise = c.between(*noises) * sinogram.max()
    if c.chance(0.25):  # which grows with the signal
        noise = noise * np.sqrt(c.between(0.03, 0.5) + abs(sinogram) / sinogram.max())
    if c.chance(0.08):
        gain, known["noise"] = c.between(8, 1000) / sinogram.max(), "poisson"
        sinogram, truth = rng.poisson(gain * sinogram.clip(0)), gain * truth
    else:
        sinogram = rng.normal(sinogram, noise)
    known |= {"sinogram": sinogram.astype(np.float32), "angles": angles, "center": (bins - 1) / 2}
    body = truth > 0.02 * truth.max()
    if c.chance(0.45 if wedge else 0.05):
        known["support"] = ndimage.binary_fill_holes(body)
        for _ in range(rng.choice([0, 0, 1, 2])):
            known["support"] = ndimage.binary_dilation(known["support"])
    if c.chance(0.5 if np.ndim(known.get("support")) else 0.06):
        known["upper"] = float(np.quantile(truth[body], 0.95) * rng.uniform(0.97, 1.06))
    return ({"support": "all"} if c.chance(0.05) else {}) | known, truth
