"""One refinement for a whole stack, chosen from a sample of its slices.

Slices that chose for themselves would differ from their neighbours in sharpness and in peak value,
which shows as stripes across the volume.
"""

import math

from .._progress import progress_bar
from .._threads import in_parallel
from ..measured.bins import typical_signal
from ..measured.profiles import spread
from ..refine.choose import Judge, Verdict, bound_cost, choose
from ..refine.refinement import CHOOSING, penalty_for
from .block import FAINT, Block
from .plan import Plan

_JURORS = 4


def with_choice(plan: Plan, progress: bool | None = False) -> Plan:
    """Return the `plan` with its stack's choice made, if there is one to make."""
    if not plan.sample:
        return plan
    judges: list[Judge] = []

    def look() -> tuple[int, str]:
        return int(100 * judges[0].share) if judges else 0, ""

    sample, plan = plan.sample, plan._replace(sample=())
    signals = [typical_signal(inputs["data"]) for inputs in sample]
    lit = [one for one, signal in zip(sample, signals, strict=True) if signal > FAINT * plan.signal]
    blocks = [Block(plan, -1, lit[place]) for place in spread(len(lit), _JURORS) if lit]
    with progress_bar(progress, CHOOSING.capitalize(), look, 100, "%"):
        found = in_parallel(Block.coarsest, blocks, plan.threads)
        if not (levels := [level for level in found if level is not None]):
            return plan
        settings, upper = plan.settings, plan.settings.upper or math.inf
        judges.append(judge := Judge(levels, plan.geometry.directions(), settings.threads))
        try:
            choice = choose(judge, penalty_for(settings.refine), upper)
        except Exception:  # as from a denoiser, which should fail only the slices it happens in
            return plan
    # The faint slices of a volume are its ends, but a series may rise through decades.
    least = FAINT * plan.signal * plan.geometry.series
    cost = bound_cost(judge, choice, upper)
    return plan._replace(verdict=Verdict(choice, cost, least, max(signals) / FAINT))
