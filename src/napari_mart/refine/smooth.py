"""``refine="smooth"``: the root of the image bends as little as it can, above all along contours.

With f = √d and L = −div(W²∇), the penalty is Σ (Lf)² and a little of Σ |W∇f|². Near its minimum
KL(x, u) is 2 Σ (√x − √u)², so this is the entropy of the image against a smoothed copy of itself.
A change from a prior has the signed root. Faint haze costs extra, since it soaks up noise and
would spoil a beam's moments. Steps are accelerated projected gradients (FISTA), with a restart
whenever the momentum points uphill.
"""

import numpy as np

from .._arguments import Array
from ..solvers.problem import inner
from .descent import Penalty
from .slopes import Contours, Slopes, blur

# Lengths are in pixels of an object that is `_EXTENT` pixels wide, and scale with the object.
# Levels are shares of its brightness.
_EXTENT = 35
_WEIGHT = 1600
_SEED = 0.01  # the data pull on a smaller root as on this one, or zeros could never recover
_TENSION = 0.01  # the weight of the slopes, against the bending
_ANCHOR = 5e-4  # the weight of a change's own size
_HAZE, _CLEARING = 0.001, 4  # the level of haze, and its cost against the pull of the noise
_BLUR, _REACH = 0.5, 3.5  # of the root before its slopes are taken, and of the slopes
_FLAT = 0.005  # a slope too small to have a direction
_LEAST_ACROSS = 0.1  # of the smoothing along a contour


class Smooth(Penalty):
    """For objects without edges."""

    name = "smooth"
    strength_step, even_rounds = 4, 2

    def prepare(self, strength: float) -> None:
        level, change = self.level, self.change
        self._data, self._brightness = level.data, level.brightness
        self._slopes = Slopes(level.data.rays.support)
        self._zoom = zoom = max(level.extent / _EXTENT, 0.1)
        self._weight = _WEIGHT * strength * zoom**2
        self._tension = _TENSION / zoom**2
        self._least_anchor = _ANCHOR / zoom**4 * bool(level.prior.any())
        self._most_clearing = _CLEARING * level.data.pull() * level.brightness / self._weight
        self._anchor = np.full_like(change, self._least_anchor)
        self._limits = [self._root_of(limit) for limit in self.limits]
        root = self._root_of(blur(change, 1.5 * zoom) if self.cold else change)
        self._root = self._ahead = np.clip(root, *self._limits)
        self._run_up = self._steps = 0

    def value(self, change: Array) -> float:
        root = self._root_of(change)
        return self._weight * inner(root.ravel(), self._stress(root).ravel()) / 2

    def adapt(self) -> None:
        zoom, root = self._zoom, blur(self._root, _BLUR * self._zoom)
        contours = self._slopes.contours([root], _REACH * zoom)
        # A blob's flank has parallel contours too, but only a ridge or a rim also bends one way.
        root = blur(root, zoom)
        gradient = [np.gradient(root, axis=axis) for axis, n in enumerate(root.shape) if n > 1]
        bends = self._slopes.contours(gradient, _REACH * zoom)
        roundness = np.maximum(
            _roundness(contours, _FLAT / zoom), _roundness(bends, _FLAT / 5 / zoom**2)
        )
        ratio = np.clip(2 * roundness, _LEAST_ACROSS, 1)
        along = np.sqrt(np.sqrt(_LEAST_ACROSS / ratio))  # which keeps W's determinant constant
        self._slopes.weigh(
            contours, along * np.sqrt(ratio), along, along * np.sqrt(ratio / 2 + 0.1)
        )
        faint = 1 / (1 + (blur(self._root * abs(self._root), zoom) / _HAZE) ** 2)
        self._anchor = self._least_anchor + self._most_clearing * faint

    def step(self) -> None:
        root, size, (low, high) = self._ahead, abs(self._ahead), self._limits
        force = self._brightness * self._data.force(self._data.residual(self._square_of(root)))
        if self._steps % self.steps_per_round == 0 or (size > self._trusted).any():
            self._bound_curvature(size, force)
        gradient = 2 * np.maximum(size, _SEED) * force + self._weight * self._stress(root)
        moved = np.minimum(np.maximum(root - gradient / self._curvature, low), high)
        motion = moved - self._root
        uphill = inner((root - moved).ravel(), motion.ravel()) > 0
        self._run_up, self._steps = 0 if uphill else self._run_up + 1, self._steps + 1
        self._root, self._ahead = moved, moved + self._run_up / (self._run_up + 3) * motion
        self.change = self._square_of(moved)

    def _stress(self, root: Array) -> Array:
        """Return the gradient of the penalty, without its weight."""
        bend = self._slopes.adjoint(self._slopes.of(root))
        twice = self._slopes.adjoint(self._slopes.of(bend))
        return np.asarray(twice + self._tension * bend + self._anchor * root)

    def _bound_curvature(self, size: Array, force: Array) -> None:
        """Bound each pixel's curvature, with room for its root to grow from this `size`."""
        gain = (2 * size + 0.1) * self._brightness * self._data.rays.support
        misfit = gain * self._data.stiffness(gain) + 2 * abs(force)
        self._curvature = misfit + self._weight * (16 + 4 * self._tension + self._anchor)
        self._trusted = 1.2 * size + 0.1

    def _root_of(self, change: Array) -> Array:
        return np.asarray(np.copysign(np.sqrt(abs(change) / self._brightness), change))

    def _square_of(self, root: Array) -> Array:
        return np.asarray(root * abs(root) * self._brightness)


def _roundness(contours: Contours, flat: float) -> Array:
    """Return 0 where contours are parallel, and 1 where they are not, or slopes are `flat`."""
    return (flat**2 + contours.along) / (flat**2 + contours.across)
