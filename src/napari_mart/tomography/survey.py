"""One refinement for a whole stack, chosen from a sample of its slices.

Slices that chose for themselves would differ from their neighbours in sharpness and in peak value,
which shows as stripes across the volume.
"""

import math

from .._threads import in_parallel
from ..measured.bins import typical_signal
from ..measured.profiles import spread
from ..refine.choose import Judge, Verdict, bound_cost, choose
from ..refine.refinement import penalty_for
from .block import FAINT, Block
from .plan import Plan

_JURORS = 4


def with_choice(plan: Plan) -> Plan:
    """Return the `plan` with its stack's choice made, if there is one to make."""
    if not plan.sample:
        return plan
    settings, sample, plan = plan.settings, plan.sample, plan._replace(sample=())
    signals = [typical_signal(inputs["data"]) for inputs in sample]
    lit = [one for one, signal in zip(sample, signals, strict=True) if signal > FAINT * plan.signal]
    blocks = [Block(plan, -1, lit[place]) for place in spread(len(lit), _JURORS) if lit]
    found = in_parallel(Block.coarsest, blocks, plan.threads)
    if not (levels := [level for level in found if level is not None]):
        return plan
    judge = Judge(levels, plan.geometry.directions(), settings.threads)
    choice = choose(judge, penalty_for(settings.refine), upper := settings.upper or math.inf)
    verdict = Verdict(choice, bound_cost(judge, choice, upper), max(signals) / FAINT)
    return plan._replace(verdict=verdict)
