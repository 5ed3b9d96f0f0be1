"""``refine="smooth"``: the root of the image bends as little as it can, above all along contours.

With f = √d and L = −div(W²∇), the penalty is Σ (Lf)² and a little of Σ |W∇f|². Near its minimum
KL(x, u) is 2 Σ (√x − √u)², so this is the entropy of the image against a smoothed copy of itself.
A change from a prior has the signed root. Faint haze costs extra, since it soaks up noise and
would spoil a beam's moments. Steps are accelerated projected gradients (FISTA), with a restart
whenever the momentum points uphill.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.ndimage

from .._arguments import Array
from .._compile import kernel, large_kernel, unsigned
from ..solvers.problem import inner
from . import _slope_kernels as slope
from ._slope_kernels import CHUNK, HALF, ONE, Cells
from .blur import blur
from .crew import Member, all_ready
from .descent import Penalty
from .force import STAGES, Force, exert, measure, pixels
from .slopes import Slopes

# Lengths are in pixels of an object that is `_EXTENT` pixels wide, and scale with the object.
# Levels are shares of its brightness.
_EXTENT = 35
_WEIGHT = 1600
_SEED = np.float32(
    0.01
)  # the data pull on a smaller root as on this one, or zeros could never recover
_TENSION = 0.01  # the weight of the slopes, against the bending
_ANCHOR = 5e-4  # the weight of a change's own size
_HAZE, _CLEARING = 0.001, 4  # the level of haze, and its cost against the force of the noise
_BLUR, _REACH = 0.5, 3.5  # of the root before its slopes are taken, and of the slopes
_FLAT = 0.005  # a slope too small to have a direction
_LEAST_ACROSS = np.float32(0.1)  # of the smoothing along a contour


class _State(NamedTuple):
    """What a step reads and writes. The images are flat, and all but the first two are of roots."""

    change: Array
    guess: Array  # the change that belongs to `ahead`
    root: Array
    ahead: Array  # the root, carried on by its momentum
    bend: Array  # L times that
    anchor: Array
    curvature: Array  # a bound, which holds while no root is larger than `trusted`
    trusted: Array
    low: Array
    high: Array
    field: Array  # room for slopes
    tallies: Array  # each member's steps since a restart, motion uphill, and roots beyond trust
    brightness: np.float32
    weight: np.float32
    tension: np.float32


class Smooth(Penalty):
    """For objects without edges."""

    name = "smooth"
    strength_step, even_rounds = 4, 2
    run_up = 250  # momentum has to build up before the widest features move

    def prepare(self, strength: float) -> None:
        level, change, data = self.level, self.change, self.level.data
        self._slopes, self._force = (
            Slopes(data.rays.support, level.threads),
            Force(data, level.threads),
        )
        self._zoom = zoom = max(level.extent / _EXTENT, 0.1)
        weight = _WEIGHT * strength * zoom**2
        self._least_anchor = _ANCHOR / zoom**4 * bool(level.prior.any())
        self._most_clearing = _CLEARING * data.noise_force * level.brightness / weight
        self.limits = self._root_of(self.limits[0]), self._root_of(self.limits[1])
        low, high = (limit.ravel() for limit in self.limits)
        root = self._root_of(blur(change, 1.5 * zoom) if self.cold else change).ravel()
        guess, ahead, bend, anchor, curvature, trusted = np.empty((6, change.size), np.float32)
        anchor.fill(self._least_anchor)
        self._state = _State(
            change.ravel(), guess, root.clip(low, high), ahead, bend, anchor, curvature, trusted,
            low, high, self._slopes.field(), np.zeros((level.threads, 3)),
            np.float32(level.brightness), np.float32(weight), np.float32(_TENSION / zoom**2),
        )  # fmt: skip
        _drop_momentum(self._state, 0, change.size)
        self._steps = 0

    def value(self, change: Array) -> float:
        state, root = self._state, self._root_of(change).ravel()
        self._slopes.run(_bend, self._slopes.cells, root, state.field, state.bend)
        held = state.tension * state.bend + state.anchor * root
        return float(state.weight) * (inner(state.bend, state.bend) + inner(root, held)) / 2

    def adapt(self) -> None:
        zoom, slopes, state = self._zoom, self._slopes, self._state
        self._follow_contours()
        haze = blur(self.change, zoom, slopes.threads).ravel() / (_HAZE * state.brightness)
        state.anchor[:] = self._least_anchor + self._most_clearing / (1 + haze * haze)

    def step(self, most: int) -> int:
        state, guess = self._state, self._state.guess.reshape(self.change.shape)
        if state.tallies[:, 2].any() or self._steps % self.steps_per_round == 0:
            self._bound_curvature(guess)
        state.tallies[:] = state.tallies[0, 0], 0, 0  # some members may have sat out the last call
        most = min(most, self.steps_per_round - self._steps % self.steps_per_round)
        self._steps += (taken := self._force.drive(_steps, guess, most, self._slopes.cells, state))
        return taken

    def _follow_contours(self) -> None:
        """Weigh the slopes. The `field` and the `bend` are free for use between two steps."""
        zoom, slopes, state, shape = self._zoom, self._slopes, self._state, self.change.shape
        root = blur(state.root.reshape(shape), _BLUR * zoom, slopes.threads)
        contours = slopes.tensors([root], _REACH * zoom, state.field)
        # A blob's flank has parallel contours too, but only a ridge or a rim also bends one way.
        root = blur(root, zoom, slopes.threads)
        gradient = (
            scipy.ndimage.correlate1d(root, [-0.5, 0, 0.5], axis, state.bend.reshape(shape))
            for axis, size in enumerate(shape)
            if size > 1
        )
        bends = slopes.tensors(gradient, _REACH * zoom)
        flat = np.float32(_FLAT / zoom), np.float32(_FLAT / 5 / zoom**2)
        slopes.run(_adapt, slopes.cells, contours, bends, *flat)

    def _bound_curvature(self, guess: Array) -> None:
        """Bound each pixel's curvature, with room for its root to grow."""
        state, data = self._state, self.level.data
        state.trusted[:] = 1.2 * abs(state.ahead) + 0.1
        gain = (2 * abs(state.ahead) + 0.1) * state.brightness * data.rays.support.ravel()
        bound = np.multiply(
            gain, data.stiffness(gain.reshape(guess.shape)).ravel(), state.curvature
        )
        bound += 2 * state.brightness * abs(data.force(data.residual(guess)).ravel())
        bound += state.weight * (16 + 4 * state.tension + state.anchor)

    def _root_of(self, change: Array) -> Array:
        return np.asarray(np.copysign(np.sqrt(abs(change) / self.level.brightness), change))


@kernel
def _steps(
    response: Any,
    guess: Array,
    force: Array,
    count: int,
    cells: Cells,
    state: _State,
    member: Member,
    resumed: int,
) -> tuple[int, bool]:
    """Take `count` steps, or fewer if a root outgrows the bound on its curvature."""
    own = state.tallies[member.rank]
    for stage in range(resumed, STAGES * count):
        if not all_ready(member, stage):
            return stage, False
        start, stop = pixels(member, force)
        if stage % STAGES == 0:
            measure(response, guess, member)
            _bend(cells, state.ahead, state.field, state.bend, start, stop)
        elif stage % STAGES == 1:
            exert(response, force, member)
            own[0] += 1
            momentum = np.float32(own[0] / (own[0] + 3))
            pulls, climb = force.reshape(force.size), 0.0
            own[2] = _step(cells, state, pulls, momentum, start, stop)
            for j in range(unsigned(start), unsigned(stop)):
                climb += pulls[j]
            own[1] = climb
        else:
            uphill = outgrown = 0.0
            for rank in range(member.size):
                uphill, outgrown = (
                    uphill + state.tallies[rank, 1],
                    outgrown + state.tallies[rank, 2],
                )
            if uphill > 0:
                own[0] = 0
                _drop_momentum(state, start, stop)
            if outgrown:
                return stage + 1, True
    return STAGES * count, True


@large_kernel
def _drop_momentum(state: _State, start: int, stop: int) -> None:
    for j in range(unsigned(start), unsigned(stop)):
        root = state.root[j]
        state.ahead[j], state.guess[j] = root, root * abs(root) * state.brightness


@large_kernel
def _bend(cells: Cells, root: Array, field: Array, out: Array, start: int, stop: int) -> None:
    """Write L·`root` to `out`, from `start` to `stop`. Neighbouring bands share a few slopes."""
    for first in range(start, stop, CHUNK):
        last = min(first + CHUNK, stop)
        slope.fill_slopes(
            field, cells, root, first - cells.overlap if first == start else first, last
        )
        for j in range(unsigned(first), unsigned(last)):
            out[j] = 0
        slope.add_adjoint(out, cells, field, first, last)


@large_kernel
def _step(cells: Cells, state: _State, force: Array, momentum: Any, start: int, stop: int) -> int:
    """Return how many roots outgrow their curvature. The `force` becomes each one's way uphill."""
    _bend(cells, state.bend, state.field, state.guess, start, stop)  # as a spare image
    outgrown, twice = 0, state.brightness + state.brightness
    for j in range(unsigned(start), unsigned(stop)):
        ahead = state.ahead[j]
        stress = state.guess[j] + state.tension * state.bend[j] + state.anchor[j] * ahead
        gradient = twice * max(abs(ahead), _SEED) * force[j] + state.weight * stress
        moved = min(max(ahead - gradient / state.curvature[j], state.low[j]), state.high[j])
        motion = moved - state.root[j]
        force[j] = (ahead - moved) * motion
        state.root[j], state.ahead[j] = moved, moved + momentum * motion
    for j in range(unsigned(start), unsigned(stop)):
        root, ahead = state.root[j], state.ahead[j]
        state.change[j] = root * abs(root) * state.brightness
        state.guess[j] = ahead * abs(ahead) * state.brightness
        outgrown += abs(ahead) > state.trusted[j]
    return outgrown


@kernel
def _adapt(
    cells: Cells, contours: Array, bends: Array, flat: Any, straight: Any, start: int, stop: int
) -> None:
    """Smooth less across contours where they are parallel, and the slopes not `flat`."""
    for plane in range(contours.shape[0]):
        for k in slope.whole(cells, plane, start, stop):
            across, along, cos, sin = slope.contour(contours[plane], k)
            roundness = (flat * flat + along) / (flat * flat + across)
            across, along, _, _ = slope.contour(bends[plane], k)
            roundness = max(
                roundness, (straight * straight + along) / (straight * straight + across)
            )
            ratio = min(max(roundness + roundness, _LEAST_ACROSS), ONE)
            along = np.sqrt(np.sqrt(_LEAST_ACROSS / ratio))  # which keeps W's determinant constant
            twist = along * np.sqrt(HALF * ratio + np.float32(0.1))
            slope.weigh(cells, plane, k, cos, sin, along * np.sqrt(ratio), along, twist)
