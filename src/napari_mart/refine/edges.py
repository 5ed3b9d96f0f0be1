"""``refine="edges"``: total variation that spares the edges it has found, and straightens them.

The penalty on the change d is Σ |W∇d| + μ Σ w|d|. W shrinks the slope across a strong edge, so
that the edge keeps its contrast, and keeps the slope along it. w shrinks where d is large, so the
second term only clears faint haze. Steps are Chambolle and Pock's primal-dual ones.
"""

from typing import Any, NamedTuple

import numpy as np

from .._arguments import Array
from .._compile import kernel, large_kernel, unsigned
from ..geometry.grid import side
from . import _slope_kernels as slope
from ._slope_kernels import CHUNK, HALF, ONE, Cells
from .blur import blur
from .crew import Member, all_ready
from .descent import Penalty
from .force import STAGES, Force, exert, measure, pixels
from .pyramid import REFERENCE_SIDE
from .slopes import Slopes

# Levels are shares of the object's brightness.
_WEIGHT = 2.6  # of the penalty, against the force of the noise
_EDGE_SLOPE = 0.06  # the slope per pixel at which a ramp counts as an edge
_BLUR, _REACH = 1.2, 1.7  # in pixels: of the image before its slopes are taken, and of the slopes
_HAZE = {False: (0.15, 0.2), True: (0.3, 0.05)}  # μ and the level of haze, by whether d is a change
_STEP = 0.05
_RESUMED = 0.15  # of that step: the duals start afresh, and would throw a finished image off


class _State(NamedTuple):
    """What a step reads and writes. The images are flat."""

    change: Array
    ahead: Array  # the change, carried on by its last step
    duals: Array  # of the slopes: a field whose cells lie in the unit ball
    shrinkage: Array
    low: Array
    high: Array
    step: np.float32


class Edges(Penalty):
    """For objects made of even regions."""

    name = "edges"
    strength_step, even_rounds = 2, 3
    rough_tol = 4e-3  # its steps circle the solution, where those of the others creep towards it

    def prepare(self, strength: float) -> None:
        level, data, change = self.level, self.level.data, self.change
        self._slopes = Slopes(data.rays.support, level.threads)
        step = _STEP * level.brightness * (_RESUMED if level.resumed else 1)
        # Finer grids resolve finer edges, but few views cannot, so lengths grow nearly in step.
        self._zoom = max(side(change) / REFERENCE_SIDE, 1)
        self._weight = _WEIGHT * strength * data.noise_force * self._zoom**0.4
        # The data take 0.6 of the step that is stable, and the slopes, whose norm is 2, take 0.4.
        ray_step = 0.6 / step / np.where(data.crowding > 0, data.crowding, np.inf)
        keep = 1 / (1 + ray_step * self._weight)
        self._force, self._ahead = Force(data, level.threads, keep, keep * ray_step), change.copy()
        sparsity, self._haze = _HAZE[bool(level.prior.any())]
        self._most_shrinkage = step * sparsity / self._zoom
        shrinkage = np.full(change.size, self._most_shrinkage, np.float32)
        low, high = (limit.ravel() for limit in self.limits)
        self._state = _State(
            change.ravel(), self._ahead.ravel(), self._slopes.field(), shrinkage, low, high,
            np.float32(step),
        )  # fmt: skip

    def value(self, change: Array) -> float:
        parts = self._slopes.run(_cost, self._slopes.cells, self._state, change.ravel())
        return float(self._weight * sum(parts))

    def adapt(self) -> None:
        length, brightness, slopes = self._zoom**0.7, self.level.brightness, self._slopes
        image = blur(self.change, _BLUR * length, slopes.threads).ravel()
        tensors = slopes.tensors([image], _REACH * length)
        levels = _EDGE_SLOPE * brightness / length, self._haze * brightness, self._most_shrinkage
        slopes.run(_adapt, slopes.cells, self._state, image, tensors, *map(np.float32, levels))

    def step(self, most: int) -> int:
        return self._force.drive(_steps, self._ahead, most, self._slopes.cells, self._state)


@kernel
def _steps(
    response: Any,
    ahead: Array,
    force: Array,
    count: int,
    cells: Cells,
    state: _State,
    member: Member,
    resumed: int,
) -> tuple[int, bool]:
    """Take `count` steps. A share's first pixels wait for the last cells of the share before."""
    for stage in range(resumed, STAGES * count):
        if not all_ready(member, stage):
            return stage, False
        start, stop = pixels(member, force)
        seam = min(start + cells.overlap, stop) if start else 0
        if stage % STAGES == 0:
            measure(response, ahead, member)
        elif stage % STAGES == 1:
            exert(response, force, member)
            _step(cells, state, force.reshape(force.size), start, seam, stop)
        elif stage % STAGES == 2:
            _move(cells, state, force.reshape(force.size), start, seam)
    return STAGES * count, True


@large_kernel
def _step(cells: Cells, state: _State, force: Array, start: int, ready: int, stop: int) -> None:
    """Step the duals from `start` to `stop`, and the pixels from `ready` on."""
    length = np.float32(0.1) / state.step
    for first in range(start, stop, CHUNK):
        last = min(first + CHUNK, stop)
        for plane in range(state.duals.shape[0]):
            duals, weights, (down, right) = (
                state.duals[plane],
                cells.weights[plane],
                cells.strides[plane],
            )
            for k in slope.whole(cells, plane, first, last):
                x, y, twist = slope.slopes(state.ahead, weights, k, down, right)
                x, y = duals[0, k] + length * x, duals[1, k] + length * y
                twist = duals[2, k] + length * twist
                scale = ONE / np.sqrt(max(x * x + y * y + twist * twist, ONE))
                duals[0, k], duals[1, k], duals[2, k] = x * scale, y * scale, twist * scale
        _move(cells, state, force, max(first, ready), last)


@large_kernel
def _move(cells: Cells, state: _State, force: Array, start: int, stop: int) -> None:
    """Move the pixels against the forces, towards 0 by their shrinkage, and into their limits."""
    slope.add_adjoint(force, cells, state.duals, start, stop)
    for j in range(unsigned(start), unsigned(stop)):
        value = state.change[j] - state.step * force[j]
        value -= min(max(value, -state.shrinkage[j]), state.shrinkage[j])
        value = min(max(value, state.low[j]), state.high[j])
        state.ahead[j], state.change[j] = value + value - state.change[j], value


@kernel
def _adapt(
    cells: Cells,
    state: _State,
    image: Array,
    tensors: Array,
    edge: np.float32,
    haze: np.float32,
    most: np.float32,
    start: int,
    stop: int,
) -> None:
    """Spare the blurred `image` its slopes beyond an `edge`, and values beyond the `haze`."""
    per_edge = ONE / (edge * edge)
    for plane in range(tensors.shape[0]):
        down, right = cells.strides[plane]
        for k in slope.whole(cells, plane, start, stop):
            x, y, _ = slope.plain_slopes(image, k, down, right)
            across, along, cos, sin = slope.contour(tensors[plane], k)
            across = ONE / np.sqrt(ONE + HALF * (across + x * x + y * y) * per_edge)
            along = ONE / np.sqrt(ONE + along * per_edge)
            twist = np.float32(0.4) * across + np.float32(0.1) * along
            slope.weigh(cells, plane, k, cos, sin, across, along, twist)
    for j in range(unsigned(start), unsigned(stop)):
        state.shrinkage[j] = most * haze / (haze + abs(image[j]))


@kernel
def _cost(cells: Cells, state: _State, change: Array, start: int, stop: int) -> float:
    variation = haze = 0.0
    for plane in range(cells.weights.shape[0]):
        weights, (down, right) = cells.weights[plane], cells.strides[plane]
        for k in slope.whole(cells, plane, start, stop):
            x, y, twist = slope.slopes(change, weights, k, down, right)
            variation += np.sqrt(x * x + y * y + twist * twist)
    for j in range(unsigned(start), unsigned(stop)):
        haze += state.shrinkage[j] * abs(change[j])
    return variation + haze / float(state.step)
