"""What the network is told of one slice, in training as in use.

Pictures are in units of the object's brightness. Any change here calls for new weights.
"""

import math
from typing import NamedTuple

import numpy as np

from .._arguments import Array
from ..solvers.driver import checkpoint
from ..solvers.problem import inner, norm
from .network import Belief
from .pyramid import Level, enlarged

_CORRELATED = 2  # errors are alike over a few pixels, so their sum on a ray is so much larger
_STEPS = 8  # of conjugate gradients
_REFUTED = math.log(5)  # on the misfit of the draft, which follows a hard beam 3 times as closely
_MOST_DIRECTIONS = 200  # in training


class Drafts(NamedTuple):
    """A slice by the built-in penalties, on its coarsest `level` and in that level's unit."""

    level: Level
    images: Array  # by edges, by smooth, and by edges with an upper bound at their plateau
    upper: float  # the user's bound, in the user's units
    strength: float  # the factor on the noise

    @property
    def pictures(self) -> Array:
        """The three, in units of the brightness."""
        return np.asarray(self.images / np.float32(self.level.brightness))

    def belief(self) -> Belief:
        """Return the one to start from."""
        return Belief(self.pictures.mean(axis=0), self.pictures.std(axis=0) + np.float32(0.02))


class Evidence:
    """The `drafts` on one `level`, beside a `sharp` one by edges that was solved on that."""

    def __init__(self, drafts: Drafts, level: Level, sharp: Array) -> None:
        coarsest, data, brightness = drafts.level, level.data, level.brightness
        if drafts.strength != 1:
            data = data.replace(deviation=data.deviation * np.clip(drafts.strength, 1e-3, 1e6))
        self.coarse, self.level = drafts, level._replace(data=data)
        # The network would find something in a slice that is blank, or has no data.
        self.free = data.rays.support & (data.sums.any() and level.start.any())
        self.upper = min(drafts.upper / data.unit / brightness, 1e15)
        three = [enlarged(one, coarsest, level) for one in drafts.pictures]
        self.drafts = np.array([level.start / brightness, *three, sharp / brightness], np.float32)
        edges, smooth, bounded = (_misfit(coarsest, one) for one in drafts.pictures)
        angles = _measured_angles(level)
        directions, area = min(len(angles), _MOST_DIRECTIONS), data.rays.support.sum()
        lopsided = 2 * np.exp(2j * np.radians(angles)).mean()  # points across a missing wedge
        self._facts = [
            *(lopsided.real, lopsided.imag, abs(lopsided)),
            math.log(directions / 10),
            math.log(5 * directions / level.extent),
            math.log(20 / (data.noise_force * brightness)) / 2,
            min(math.log2(coarsest.binning / level.binning), 3),
            *(edges, math.tanh(4 * (smooth - edges)), math.tanh(4 * (bounded - edges))),
            float(drafts.pictures[-1].max()) - 1,
            1 / self.upper,
            4 * (math.pi / 4 - area / level.start.size),
            math.log(level.extent**2 / area) / 2,
        ]

    def facts(self, belief: Belief, taken: int) -> Array:
        """Return numbers about the scan, and about a `belief` after so many rounds on the level."""
        facts = [*self._facts, _misfit(self.level, belief.mean), 1 / (1 + taken)]
        return np.array(facts, np.float32).clip(-4, 4)

    def fitted(self, belief: Belief) -> Array:
        """Return the likeliest picture given the data, if the `belief` were a Gaussian prior."""
        data, brightness = self.level.data, np.float32(self.level.brightness)
        variance = (_CORRELATED * brightness * belief.spread) ** 2 * data.rays.support
        scale = 1 / (1 + data.weights**2 * data.operator.diagonal(variance.ravel()))
        image = belief.mean * brightness
        missed = -data.residual(image)
        direction, before = 0 * missed, math.inf
        for _ in range(_STEPS):
            checkpoint()
            if (size := inner(missed, scale * missed)) < 1e-20:
                break
            direction = scale * missed + size / before * direction
            move = variance * data.backproject(direction)
            response = data.project(move) + direction
            step, before = size / inner(direction, response), size
            image, missed = image + step * move, missed - step * response
        return np.asarray(image / brightness)

    def checked(self, belief: Belief) -> Belief:
        """Return the `belief`, or the sharp draft if the data refute it, as for an odd object."""
        sharp = self.drafts[-1]
        if _misfit(self.level, belief.mean) < max(_misfit(self.level, sharp), 0) + _REFUTED:
            return belief
        return Belief(sharp, np.hypot(belief.spread, (belief.mean - sharp) / 2))

    def limited(self, belief: Belief) -> Belief:
        """Return the `belief` within what is known of the object."""
        return Belief(belief.mean.clip(0, self.upper) * self.free, belief.spread * self.free)


def _measured_angles(level: Level) -> Array:
    """Return one angle for each direction that has data, or any one if none has."""
    geometry, views = level.data.geometry, level.data.measured_views()
    views = views if len(views) else np.zeros(1, int)
    firsts = np.unique(geometry.directions()[views], return_index=True)[1]
    return np.asarray(geometry.angles)[views][firsts]


def _misfit(level: Level, picture: Array) -> float:
    """Return the logarithm of the standard deviations by which a `picture` misses a ray."""
    data = level.data
    missed = norm(data.residual(picture * np.float32(level.brightness)))
    return math.log(missed / math.sqrt(np.count_nonzero(data.weights) or 1) + 0.02)
