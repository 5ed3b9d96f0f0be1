"""Random problems, each of which goes through its rounds as it would in use, one at a time."""

import math

import numpy as np
from scans import random_scan

from napari_mart.geometry.grid import shrink
from napari_mart.refine.choose import EDGES, Judge
from napari_mart.refine.descent import Choice
from napari_mart.refine.learned import Stage, finer_belief
from napari_mart.tomography.execute import blocks_of
from napari_mart.tomography.planning import make_plan
from napari_mart.tomography.settings import Settings

SIZES = {32: 2, 48: 5, 64: 5, 80: 2, 96: 12, 128: 18, 160: 3, 256: 2, 512: 0.6}  # and their shares
WEDGES = 0.2  # the share of wedges that stay on their coarsest grid, where outlines are settled
PASSES = 2  # of each problem through all its rounds, since it takes long to make


class Problem:
    """A random scan, and what the network has made of it so far."""

    def __init__(self, rng):
        shares, wedge = np.array(list(SIZES.values())), rng.random() < WEDGES or None
        size = rng.choice([96, 128]) if wedge else rng.choice(list(SIZES), p=shares / sum(shares))
        known, truth = random_scan(int(size), rng, wedge)
        data, angles = known.pop("sinogram"), known.pop("angles")
        settings = Settings(refine="edges", strength=1, workers=1, repair=False, **known)
        (block,) = blocks_of(*make_plan(data, angles, settings))
        first, *finer = block.pyramid()[: 1 if wedge else None]
        judge = Judge([first], first.data.geometry.directions())
        stages = [Stage.first(judge, Choice(EDGES, 1.0, known.get("upper", math.inf)))]
        for level in finer:
            stages.append(stages[-1].finer(level))
        self.passes, self._rounds = 0, self._go(stages, truth, rng, 6 if wedge else 4)
        self.advance(None)

    def advance(self, belief):
        """Go on from the network's `belief` to the next round, and tell whether there is one."""
        return self._rounds.send(belief)

    def _go(self, stages, truth, rng, most):
        for self.passes in range(PASSES):
            for stage in stages:
                level, (evidence,) = stage.level, stage.evidence
                if stage is stages[0]:
                    self.belief, rounds = stage.beliefs[0], rng.integers(2, most + 1)
                else:
                    self.belief, rounds = finer_belief(self.belief, self.evidence.level, level), 2
                self.truth = shrink(truth, level.binning) / (level.data.unit * level.brightness)
                for taken in range(rounds):
                    self.evidence, self.taken = evidence, taken
                    self.belief = evidence.limited((yield True))
        yield False
