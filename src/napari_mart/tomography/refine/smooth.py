"""``refine="smooth"``: the root of the image bends as little as it can, above all along contours.

With f = √d and L = −div(W²∇), the penalty is Σ (Lf)² and a little of Σ |W∇f|². Near its minimum
KL(x, u) is 2 Σ (√x − √u)², so this is the entropy of the image against a smoothed copy of itself.
A change from a prior has the signed root. Faint haze costs extra, since it soaks up noise and
would spoil a beam's moments. Steps are accelerated projected gradients (FISTA), with a restart
whenever the momentum points uphill.
"""

import numpy as np

from ..._arguments import Array
from ._kernels import slopes, slopes_adjoint
from .contours import blur, find_contours
from .descent import Descent
from .level import Work

# Lengths are in pixels of an object that is `_EXTENT` pixels wide, and scale with the object.
_EXTENT = 35
_WEIGHT = 1600
_SEED = 0.01  # the data pull on a smaller root as on this one, or zeros could never recover
_TENSION = 0.01  # the weight of the slopes, against the bending
_ANCHOR = 5e-4  # the weight of a change's own size
_HAZE, _CLEARING = 0.001, 4  # the level of haze, and its cost against the pull of the noise
_BLUR, _REACH = 0.5, 3.5  # of the root before its slopes are taken, and of the slopes
_FLAT = 0.005  # a slope too small to have a direction
_LEAST_ACROSS = 0.1  # of the smoothing along a contour


class Smooth(Descent):
    """The descent for objects without edges."""

    even_rounds = 2
    strength_step = 4

    def prepare(self, strength: float) -> None:
        self._zoom = zoom = max(self.level.extent / _EXTENT, 0.1)
        self._weight = _WEIGHT * strength * zoom**2
        self._tension = _TENSION / zoom**2
        self._least_anchor = _ANCHOR / zoom**4 * self.level.has_prior
        self._anchor = np.full_like(self.change, self._least_anchor)
        self._limits = _root(self.low), _root(self.high)
        start = blur(self.change, 1.5 * zoom) if self._cold else self.change
        self._root = self._ahead = np.clip(_root(start), *self._limits)
        self._run_up, self._trusted = 0, abs(self._root)

    def reweight(self) -> None:
        if self.level.cells.size == 0:
            return
        zoom, root = self._zoom, blur(self._root, _BLUR * self._zoom)
        contours = find_contours([root], _REACH * zoom)
        # A blob's flank has parallel contours too, but only a ridge or a rim also bends one way.
        bends = find_contours(list(np.gradient(blur(root, zoom))), _REACH * zoom)
        roundness = np.maximum(
            contours.roundness(_FLAT / zoom), bends.roundness(_FLAT / 5 / zoom**2)
        )
        ratio = np.clip(2 * roundness, _LEAST_ACROSS, 1)
        along = np.sqrt(np.sqrt(_LEAST_ACROSS / ratio))  # which keeps W's determinant constant
        weights = contours.weights(along * np.sqrt(ratio), along, along * np.sqrt(ratio / 2 + 0.1))
        self.weights = weights * self.level.cells
        faint = 1 / (1 + (blur(self.change, zoom) / _HAZE) ** 2)
        self._anchor = self._least_anchor + _CLEARING * self.level.pull / self._weight * faint

    def steps(self, count: int) -> Work[None]:
        low, high = self._limits
        for index in range(count):
            if index == 0 or (abs(self._ahead) > self._trusted).any():
                step = self._step_sizes()
            moved = np.minimum(np.maximum(self._ahead - step * self._gradient(), low), high)
            motion = moved - self._root
            uphill = np.einsum("ij,ij", self._ahead - moved, motion) > 0
            self._run_up = 0 if uphill else self._run_up + 1
            self._root, self._ahead = moved, moved + self._run_up / (self._run_up + 3) * motion
            yield
        self.change = self._root * abs(self._root)

    def _gradient(self) -> Array:
        root, size = self._ahead, abs(self._ahead)
        bend = self._laplacian(root)
        penalty = self._laplacian(bend) + self._tension * bend + self._anchor * root
        misfit = 2 * np.maximum(size, _SEED) * self.level.force(self.level.residual(root * size))
        return np.asarray(misfit + self._weight * penalty)

    def _laplacian(self, image: Array) -> Array:
        return slopes_adjoint(slopes(image, self.weights), self.weights)

    def _step_sizes(self) -> Array:
        """Return the inverse of a bound on each pixel's curvature, with room for it to grow."""
        level, size = self.level, abs(self._ahead)
        gain, self._trusted = (2 * size + 0.1) * level.free, 1.2 * size + 0.1
        misfit = gain * level.backproject(level.project(gain))
        misfit += 2 * abs(level.force(level.residual(self._ahead * size)))
        return np.asarray(1 / (misfit + self._weight * (16 + 4 * self._tension + self._anchor)))


def _root(values: Array) -> Array:
    return np.asarray(np.copysign(np.sqrt(abs(values)), values))
