"""A refinement that acts across the slices of a slab, and each slice's view of it."""

import math
from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np

from .._arguments import Array
from ..model.entropy import EntropyFit
from ..solvers._entropy_kernels import divergence
from ..solvers.base import DualSolver
from ..solvers.driver import Progress
from .choose import Judge
from .descent import Choice, Descent
from .pyramid import Level
from .refinement import Ladder, Refinement, Request
from .stacking import stacked
from .trust import Trust

_VALUES_PER_SLAB = 6 * 2**20
HALO = 4
"""The slices on each side that are solved with a slab and then dropped, so that no seam shows."""


def coupled_thickness(count: int, pixels: int) -> int:
    """Return the slices in each slab. It depends on nothing else, so that all runners agree."""
    most = min(max(_VALUES_PER_SLAB // pixels, 6), 24)
    return count if count <= most + 2 * HALO else -(-count // -(-count // most))


class Slab:
    """Refines its `members` together. Each of those returns its layer, or None if it failed."""

    def __init__(self, members: Sequence[Callable[[], "Layer | None"]], workers: int) -> None:
        self._members, self._workers = list(members), workers
        self._layers: list[Layer | None] = []
        self._pyramids: list[list[Level] | None] = []
        self._ladder: Ladder | None = None
        self.descent: Descent | None = None
        self.trust: Trust | None = None
        self.rounds: list[tuple[list[Progress], bool, bool]] = []  # and whether it may or would end
        self.share = 0.0  # a guess at how much is done

    def advance(self) -> None:
        """Take one more round."""
        descent = self.descent = self.descent or self._begin()
        moved, count = descent.advance().residual, len(self._layers)
        objective = descent.objective() / count
        progress = [
            Progress(moved, one.entropy_of(self.image(one.place, one)) if one else 0, objective)
            for one in self._layers
        ]
        self.rounds.append((progress, descent.may_stop, descent.would_go_on))
        self.share += (1 - self.share) / 6

    def image(self, place: int, layer: "Layer") -> Array:
        """Return the flat image of the `layer` at this `place`, in the unit of its own data."""
        descent = cast(Descent, self.descent)
        level = descent.penalty.level
        image = (descent.change[place] + level.prior[place]).astype(layer.dtype).ravel()
        image *= level.data.unit / layer.data.unit
        return np.asarray(image.clip(0, self._choice.upper / layer.data.unit))

    def _begin(self) -> Descent:
        for place in range(len(self._layers), len(self._members)):
            layer = self._members[place]()
            self._pyramids.append(layer.join(place) if layer else None)
            self._layers.append(layer)
        self.share = 0.1
        self._ladder = self._ladder or self._stack()
        ladder, judge = self._ladder, self._judge
        self.trust = self.trust or Trust(judge, self._choice, self._upper, self._validates)
        for layer, error in zip(self._layers, self.trust.validation_errors, strict=True):
            if layer:
                layer.validation_error = error
        self.share = 0.3
        return ladder.climb(judge, self._choice)

    def _stack(self) -> Ladder:
        layers = [one for one in self._layers if one]
        choices = [cast(Choice, one.choice) for one in layers]
        self._choice = choices[0]._replace(upper=max(one.upper for one in choices))
        for layer in layers:
            layer.take(self._choice)
        some = next(filter(None, self._pyramids))
        unknown = [
            one._replace(data=one.data.replace(bins=one.data.bins * math.nan)) for one in some
        ]
        levels = stacked([one or unknown for one in self._pyramids], self._workers)
        self._upper, self._validates = layers[0].upper, layers[0].validates
        self._judge = Judge(levels[:1], some[-1].data.geometry.directions(), self._workers)
        images = [one and one.earlier_image() for one in self._layers]
        self._members, self._pyramids = [], []
        return Ladder(levels, None if any(one is None for one in images) else np.array(images))


class Layer(Refinement):
    """One slice of a `slab`. Whichever slice asks first for a round has it taken for them all."""

    place, _count = 0, 0

    def __init__(
        self, fit: EntropyFit, start: DualSolver, request: Request, earlier: Any, slab: Slab
    ) -> None:
        super().__init__(fit, start, request, earlier)
        self._slab, self.dtype = slab, start.x.dtype

    @property
    def x(self) -> Array:
        return self._slab.image(self.place, self) if self._count else self._start.x

    def _spread(self) -> Array | None:
        return cast(Trust, self._trust).spread(cast(Descent, self._descent), self.place)

    def join(self, place: int) -> list[Level]:
        """Take this `place` in the slab, and hand over the slice's levels."""
        self.place = place
        self.choice = self.choice or self._choose(self._weighed())
        levels, self._levels, self._jury, self._judge = self._levels, [], None, None
        self.data = levels[-1].data.replace(explained=0.0)
        return levels

    def entropy_of(self, image: Array) -> float:
        """Return that of a flat `image`, in the user's units."""
        return -divergence(image, self._fit.problem.prior) * self._fit.problem.unit

    def advance(self) -> Progress:
        if self._count == len(self._slab.rounds):
            self._slab.advance()
        self._count += 1
        self._descent, self._trust = self._slab.descent, self._slab.trust
        _, self.may_stop, self.would_go_on = self._slab.rounds[self._count - 1]
        return self.measure()

    def measure(self) -> Progress:
        return self._slab.rounds[self._count - 1][0][self.place]

    def standing(self, rounds: float) -> tuple[float, str]:
        return self._slab.share, "refining across slices"
