"""``refine="learned"``: the mean of the pictures that could have given the data, and their spread.

The built-in penalties draft the picture. Then, on each grid from the coarsest, two moves take
turns: the picture is fitted to the data, each pixel as freely as it is in doubt, and a network
tells from that and the drafts what such objects look like on average, and how much they vary.
"""

from typing import NamedTuple

import numpy as np

from .._arguments import Array
from .._threads import in_parallel
from ..geometry.base import Geometry
from .choose import SMOOTH, Judge, at_plateau, one_material
from .descent import Choice, Penalty, settle
from .evidence import Drafts, Evidence
from .network import Belief
from .pyramid import Level, enlarged
from .trained import one_round

TRAINED_DIRECTIONS, _FEWEST_PIXELS = 3, 24  # along a side. It was trained on little less.
_FIRST_ROUNDS, _LATER_ROUNDS = 4, 2  # on the coarsest grid, and on each finer one
_CALIBRATION = np.float32(0.9)  # of the spread, which was 10% high on 200 random objects

LEARNABLE = (
    f"a parallel or fan beam with at least {TRAINED_DIRECTIONS} directions, and "
    f"{_FEWEST_PIXELS} pixels along each side"
)


def can_learn(geometry: Geometry) -> bool:
    """Tell whether the network was trained on scans of this kind."""
    if geometry.angles is None or len(geometry.shape) != 2:
        return False
    directions = len(np.unique(geometry.directions()))
    return min(geometry.shape) >= _FEWEST_PIXELS and directions >= TRAINED_DIRECTIONS


def finer_belief(belief: Belief, source: Level, level: Level) -> Belief:
    """Take a `belief` from the grid of `source` to that of a finer `level`."""
    return Belief(*(enlarged(part, source, level) for part in belief))


class Stage(NamedTuple):
    """How far a slice or a slab has come on one `level`. The lists have an entry for each slice."""

    level: Level
    choice: Choice  # of edges
    sharp: Array  # the draft by that choice on this level
    evidence: list[Evidence]
    beliefs: list[Belief]
    rounds: int  # to take on this level
    taken: int = 0

    @classmethod
    def first(cls, judge: Judge, edges: Choice) -> "Stage":
        """Draft the one level of the `judge`."""
        judge.solve(smooth := edges._replace(penalty=SMOOTH), edges)
        (level,), choice = judge.levels, one_material(judge, edges) or edges
        choices = edges, smooth, at_plateau(judge, edges), choice
        pictures = zip(*(level.parted(judge.changes(one)[0]) for one in choices), strict=True)
        evidence = [
            Evidence(Drafts(part, np.array(three), edges.upper, edges.strength), part, sharp)
            for part, (*three, sharp) in zip(level.slices, pictures, strict=True)
        ]
        beliefs = [one.coarse.belief() for one in evidence]
        return cls(level, choice, judge.changes(choice)[0], evidence, beliefs, _FIRST_ROUNDS)

    def finer(self, level: Level) -> "Stage":
        """Return the start of the next `level`."""
        sharp = settle(level, self.choice, enlarged(self.sharp, self.level, level))
        drafts = [one.coarse for one in self.evidence]
        evidence = list(map(Evidence, drafts, level.slices, level.parted(sharp)))
        beliefs = list(map(finer_belief, self.beliefs, self.level.slices, level.slices))
        return Stage(level, self.choice, sharp, evidence, beliefs, _LATER_ROUNDS)

    @property
    def share(self) -> float:
        """How much of the level is done."""
        return self.taken / self.rounds

    def advanced(self) -> "Stage":
        """Take one more round, if any is left."""
        if self.taken == self.rounds:
            return self
        threads = 1 if self.level.stacked else self.level.threads
        pairs = list(zip(self.evidence, self.beliefs, strict=True))
        beliefs = in_parallel(
            lambda pair: one_round(*pair, self.taken, threads), pairs, self.level.threads
        )
        if self.taken + 1 == self.rounds:  # the last two rounds err in different ways
            beliefs = [Belief(*np.add(*two) / 2) for two in zip(self.beliefs, beliefs, strict=True)]
        return self._replace(beliefs=beliefs, taken=self.taken + 1)

    def picture(self) -> Array:
        """Return the mean and the spread of the whole level, in its unit."""
        level, scaled = self.level, []
        for evidence, belief in zip(self.evidence, self.beliefs, strict=True):
            unit = evidence.level.brightness * evidence.level.data.unit / level.data.unit
            scaled.append(np.array(evidence.checked(belief)) * np.float32(unit))
        return np.stack(scaled, axis=1).reshape(2, *level.start.shape)


class Learned(Penalty):
    """Takes the rounds of a last `stage` one at a time. After them the picture is held."""

    def __init__(self, stage: Stage) -> None:
        self._stage = stage
        self.first = stage.picture()[0]

    @property
    def share(self) -> float:
        return 0.95 * self._stage.share  # since one more iteration shows that it is held

    def prepare(self, strength: float) -> None:
        pass

    def value(self, change: Array) -> float:
        """Return 0, since the picture is the mean of what the network believes."""
        return 0.0

    def adapt(self) -> None:
        self._stage = self._stage.advanced()

    def step(self, most: int) -> int:
        self.change, spread = self._stage.picture()
        # A weaker one tells the network that the data is better than it is.
        self.spread = _CALIBRATION * spread if self._stage.choice.strength >= 1 else None
        return most
