"""The entries of File → Open Sample."""

import functools

import numpy as np

from .. import phantoms
from ..geometry.parallel import ParallelBeam
from ..phantoms.simulate import simulate
from .outputs import KEY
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
    """Return a noisy scan of a rod with holes that changes along its length, off the axis."""
    geometry = ParallelBeam(np.arange(0, 180, 3), n_bins=192, center=98.25)
    top, bottom = (simulate(name, geometry).sinogram for name in ("before", "holes"))
    share = np.linspace(0, 1, 48)[:, None]
    clean = (1 - share) * top[:, None] + share * bottom[:, None]
    noisy = np.random.default_rng(0).normal(clean, 0.005 * clean.max()).astype(np.float32)
    notes = {"options": {"angles": "0:+3"}}
    return [(noisy, {"name": "simulated scan", "metadata": {KEY: notes}}, "image")]
