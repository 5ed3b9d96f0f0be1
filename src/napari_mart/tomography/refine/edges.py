"""``refine="edges"``: total variation that spares the edges it has found, and straightens them.

The penalty on the change d is Σ |W∇d| + μ Σ w|d|. W shrinks the slope across a strong edge, so
that the edge keeps its contrast, and keeps the slope along it. w shrinks where d is large, so the
second term only clears faint haze. Steps are Chambolle and Pock's primal-dual ones.
"""

import numpy as np

from ._kernels import shrink_and_clip, slopes, slopes_adjoint, step_within_ball
from .contours import blur, find_contours
from .descent import Descent
from .level import TINY, Work
from .pyramid import REFERENCE_SIDE, side

_WEIGHT = 2.6  # of the penalty, against the pull of the noise
_EDGE_SLOPE = 0.06  # the slope, in brightness per pixel, at which a ramp counts as an edge
_BLUR, _REACH = 1.2, 1.7  # in pixels: of the image before its slopes are taken, and of the slopes
_HAZE = {False: (0.15, 0.2), True: (0.3, 0.05)}  # μ and the level of haze, by whether d is a change
_STEP = 0.05


class Edges(Descent):
    """The descent for objects made of even regions."""

    even_rounds = 3
    strength_step = 2

    def prepare(self, strength: float) -> None:
        level = self.level
        # Finer grids resolve finer edges, but few views cannot, so lengths grow nearly in step.
        self._zoom = max(side(level.free) / REFERENCE_SIDE, 1)
        weight = _WEIGHT * strength * level.pull * self._zoom**0.4
        # The data take 0.6 of the step that is stable, and the slopes, whose norm is 2, take 0.4.
        crowding = level.project(level.backproject(np.ones_like(level.sums)))
        self._ray_step = 0.6 / _STEP / (crowding + TINY) * (crowding > 0)
        self._damping = 1 / (1 + self._ray_step * weight)
        self._ray_dual = np.zeros_like(level.sums)
        self._slope_dual = np.zeros((3, *level.cells.shape), np.float32)
        self._ahead = self.change
        sparsity, self._haze = _HAZE[level.has_prior]
        self._most_shrinkage = _STEP * sparsity / self._zoom
        self._shrinkage = np.full_like(self.change, self._most_shrinkage)

    def reweight(self) -> None:
        length = self._zoom**0.7
        image = blur(self.change, _BLUR * length)
        contours = find_contours([image], _REACH * length)
        across, along = (
            1 / np.sqrt(1 + squared * (length / _EDGE_SLOPE) ** 2)
            for squared in ((contours.across + contours.steepness) / 2, contours.along)
        )
        twist = 0.4 * across + 0.1 * along
        self.weights = contours.weights(across, along, twist) * self.level.cells
        self._shrinkage = self._most_shrinkage / (1 + abs(image) / self._haze)

    def steps(self, count: int) -> Work[None]:
        level, rays, field = self.level, self._ray_dual, self._slope_dual
        for _ in range(count):
            rays += self._ray_step * level.residual(self._ahead)
            rays *= self._damping
            step_within_ball(field, slopes(self._ahead, self.weights), 0.1 / _STEP)

            moved = self.change - _STEP * (level.force(rays) + slopes_adjoint(field, self.weights))
            shrink_and_clip(moved, self._shrinkage, self.low, self.high)
            self._ahead, self.change = 2 * moved - self.change, moved
            yield
