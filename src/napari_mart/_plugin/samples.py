"""The entries of File → Open Sample."""

import functools

import numpy as np

from .. import phantoms
from ..geometry.parallel import ParallelBeam
from ..phantoms.simulate import simulate
from .notes import KEY
from .readers import LayerData

_SIZE = 256


def _phantom(name: str, **notes: str) -> list[LayerData]:
    keywords = {"name": name, "metadata": {KEY: {"phantom": name} | notes}}
    return [(phantoms.load(name, _SIZE), keywords, "image")]


shepp_logan = functools.partial(_phantom, "shepp-logan")
blobs = functools.partial(_phantom, "blobs")
beads = functools.partial(_phantom, "beads")
holes = functools.partial(_phantom, "holes")
beam = functools.partial(_phantom, "beam")


def before_and_after() -> list[LayerData]:
    """Return an object that has changed, and its earlier state to serve as the prior."""
    return _phantom("before", role="prior") + _phantom("after")


def scan() -> list[LayerData]:
    """Return 60 noisy views of an egg with a shell and inclusions, off the detector's middle."""
    geometry = ParallelBeam(np.arange(0, 180, 3), n_bins=128, center=66.25)
    widths = 0.95 * np.sqrt(1 - np.linspace(-0.9, 0.9, 128) ** 2)
    slices = [simulate("after", geometry.replace(pixel_size=width)).sinogram for width in widths]
    clean = np.stack(slices, axis=1)
    keywords = {
        "name": "simulated scan",
        "axis_labels": ("view", "-2", "-1"),
        "scale": (127 / 59, 1, 1),  # so that one slider runs through views and slices alike
        "metadata": {KEY: {"options": {"angles": "0:+3"}}},
    }
    noisy = np.random.default_rng(0).normal(clean, 0.005 * clean.max())
    return [(noisy.astype(np.float32), keywords, "image")]
