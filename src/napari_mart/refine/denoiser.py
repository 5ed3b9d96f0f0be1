"""``refine=denoise``: a user's own denoiser as the penalty.

This is plug-and-play ADMM (Venkatakrishnan, Bouman and Wohlberg, 2013). The denoiser stands for the
proximal map of a penalty, and is called once a round. In between, accelerated projected gradients
fit the data while a spring holds the change to what the denoiser gave.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import Array, finite_array
from .._errors import InputError, warn
from ..solvers.problem import inner, norm
from .descent import Penalty

# Fitted on phantoms, with total variation, non-local means, a Gaussian and a median.
_SIGMA = 0.07  # of the object's brightness, at strength 1
_WEIGHT = 0.65  # the spring's force at a distance of sigma, against the force of the noise
_LEAK = 0.85  # of the dual, each round. It would run away under a denoiser that is no proximal map.


class Denoiser(Penalty):
    """For a function ``denoise(image, sigma)``."""

    strength_step, steps_per_round, built_in = 3, 10, False
    tol = 2e-3  # since its rounds are short
    weaker_gain = 0.95  # since strength 1 is only a guess

    def __init__(self, denoise: Callable[[Array, float], ArrayLike]) -> None:
        self.name = denoise

    def prepare(self, strength: float) -> None:
        level, data, self._ahead = self.level, self.level.data, self.change
        self._sigma = _SIGMA * strength**0.5
        self._spring = _WEIGHT * strength * data.noise_force / (self._sigma * level.brightness)
        self._curvature = data.stiffness(data.rays.support.astype(np.float32)) + self._spring
        root = float(self._spring / self._curvature.max()) ** 0.5
        self._momentum = (1 - root) / (1 + root)
        # What the denoiser removes. At a solution, the spring turns it into the data's own force.
        force = np.zeros_like(self.change) if self.cold else data.force(data.residual(self.change))
        self._removed = force / -self._spring

    def value(self, change: Array) -> float:
        """Return the tangent to the penalty at the denoised image: its value, if it is a norm."""
        return float(self._spring * inner(self._removed.ravel(), change.ravel()))

    def adapt(self) -> None:
        noisy, brightness = self.change + _LEAK * self._removed, self.level.brightness
        try:
            clean = self.name(noisy / brightness, self._sigma)
        except TypeError as error:
            raise InputError(f"Called as denoise(image, sigma), it failed: {error}") from error
        clean = finite_array("What the denoiser returns", clean)
        if clean.shape != noisy.shape:
            raise InputError(
                f"The denoiser was given an image of shape {noisy.shape}, and returned "
                f"{clean.shape}. It must return the denoised image alone."
            )
        clean = np.asarray(clean * brightness, np.float32, order="C")
        self._removed = noisy - clean
        self._anchor, self._ahead = clean - _LEAK * self._removed, self.change

    def step(self, most: int) -> int:
        data, ahead = self.level.data, self._ahead
        gradient = data.force(data.residual(ahead)) + self._spring * (ahead - self._anchor)
        moved = np.clip(ahead - gradient / self._curvature, *self.limits)
        self._ahead, self.change = moved + self._momentum * (moved - self.change), moved
        return 1

    def check(self) -> None:
        if norm(self._removed.ravel()) < 1e-5 * norm(self.change.ravel()):
            warn(
                f"The denoiser changes nothing at sigma={self._sigma:.2g}, which is a noise level "
                "on an image of brightness 1. Convert it to the parameter that yours expects.",
                cause="denoiser",
            )
