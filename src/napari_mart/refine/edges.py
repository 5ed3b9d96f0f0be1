"""``refine="edges"``: total variation that spares the edges it has found, and straightens them.

The penalty on the change d is Σ |W∇d| + μ Σ w|d|. W shrinks the slope across a strong edge, so
that the edge keeps its contrast, and keeps the slope along it. w shrinks where d is large, so the
second term only clears faint haze. Steps are Chambolle and Pock's primal-dual ones.
"""

import numpy as np

from .._arguments import Array
from ..geometry.grid import side
from ._kernels import shrink_and_clip, step_within_ball
from .descent import Penalty
from .pyramid import REFERENCE_SIDE
from .slopes import Slopes, blur

# Levels are shares of the object's brightness.
_WEIGHT = 2.6  # of the penalty, against the pull of the noise
_EDGE_SLOPE = 0.06  # the slope per pixel at which a ramp counts as an edge
_BLUR, _REACH = 1.2, 1.7  # in pixels: of the image before its slopes are taken, and of the slopes
_HAZE = {False: (0.15, 0.2), True: (0.3, 0.05)}  # μ and the level of haze, by whether d is a change
_STEP = 0.05
_RESUMED = 0.15  # of that step: the duals start afresh, and would throw a finished image off


class Edges(Penalty):
    """For objects made of even regions."""

    name = "edges"
    strength_step, even_rounds = 2, 3

    def prepare(self, strength: float) -> None:
        level, data, change = self.level, self.level.data, self.change
        self._ahead, self._limits = change, [limit.ravel() for limit in self.limits]
        self._slopes = Slopes(data.rays.support)
        self._step = _STEP * level.brightness * (_RESUMED if level.resumed else 1)
        # Finer grids resolve finer edges, but few views cannot, so lengths grow nearly in step.
        self._zoom = max(side(change) / REFERENCE_SIDE, 1)
        self._weight = _WEIGHT * strength * data.pull() * self._zoom**0.4
        # The data take 0.6 of the step that is stable, and the slopes, whose norm is 2, take 0.4.
        crowding = data.crowding()
        self._ray_step = 0.6 / self._step / np.where(crowding > 0, crowding, np.inf)
        self._ray_dual = np.zeros_like(data.sums)
        self._slope_dual = np.zeros_like(self._slopes.of(change))
        sparsity, self._haze = _HAZE[bool(level.prior.any())]
        self._most_shrinkage = self._step * sparsity / self._zoom
        self._shrinkage = np.full_like(change, self._most_shrinkage)

    def value(self, change: Array) -> float:
        variation = np.linalg.norm(self._slopes.of(change), axis=1).sum(dtype=float)
        haze = (self._shrinkage * abs(change)).sum(dtype=float) / self._step
        return float(self._weight * (variation + haze))

    def adapt(self) -> None:
        length = self._zoom**0.7
        image = blur(self.change / self.level.brightness, _BLUR * length)
        contours = self._slopes.contours([image], _REACH * length)
        across, along = (
            1 / np.sqrt(1 + squared * (length / _EDGE_SLOPE) ** 2)
            for squared in ((contours.across + contours.steepness) / 2, contours.along)
        )
        self._slopes.weigh(contours, across, along, twist=0.4 * across + 0.1 * along)
        self._shrinkage = self._most_shrinkage / (1 + abs(image) / self._haze)

    def step(self) -> None:
        data, rays, field = self.level.data, self._ray_dual, self._slope_dual
        rays += self._ray_step * data.residual(self._ahead)
        rays /= 1 + self._ray_step * self._weight
        step_within_ball(field, self._slopes.of(self._ahead), 0.1 / self._step)

        moved = self.change - self._step * (data.force(rays) + self._slopes.adjoint(field))
        shrink_and_clip(moved.ravel(), self._shrinkage.ravel(), *self._limits)
        self._ahead, self.change = 2 * moved - self.change, moved
