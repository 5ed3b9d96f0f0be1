"""One refinement for a whole stack, chosen from a sample of its slices.

Slices that chose for themselves would differ from their neighbours in sharpness and in peak value,
which shows as stripes across the volume.
"""

import math
from collections.abc import Callable

from .._progress import progress_bar
from .._threads import in_parallel
from ..measured.bins import typical_signal
from ..measured.profiles import spread
from ..refine.choose import Judge, Verdict, bound_cost, one_material
from ..refine.descent import Choice
from ..refine.outline import outlined
from ..refine.refinement import CHOOSING, decide, penalty_for
from ..refine.stacking import stacked
from ..refine.weight import Jury, with_weight
from .block import Block
from .budget import in_slabs
from .execute import blocks_of
from .plan import FAINT, JURORS, Plan, Source

# The error on left-out views that coupling may have. The coarse grid hides much of its gain, since
# wide pixels have little noise; unrelated slices give 1.3 and more.
_GAIN = 1.05


def with_choice(
    plan: Plan,
    progress: bool | None = False,
    announce: Callable[[Callable[[], float]], object] = id,
) -> Plan:
    """Return the `plan` with its stack's choice made, if there is one to make.

    As the choice begins, `announce` is handed a function that tells how much of it is done.
    """
    if not plan.sample:
        return in_slabs(plan)
    juries: list[Jury] = []

    def share() -> float:
        return juries[0].share if juries else 0.0

    announce(share)
    sample, run, slab = plan.sample, plan.run, plan.slab
    plan = plan._replace(sample=(), run=None, slab=0)
    undecided = in_slabs(plan._replace(slab=0 if run else slab))
    signals = [typical_signal(inputs["data"]) for _, inputs in sample]
    least = FAINT * plan.signal
    lit = [one for one, signal in zip(sample, signals, strict=True) if signal > least]
    blocks = [Block(plan, *lit[place]) for place in spread(len(lit), JURORS) if lit]
    with progress_bar(progress, CHOOSING.capitalize(), lambda: (int(100 * share()), ""), 100, "%"):
        found = in_parallel(Block.pyramid, blocks, plan.threads)
        if not (pyramids := [levels for levels in found if levels is not None]):
            return undecided
        settings, upper = plan.settings, plan.settings.upper or math.inf
        penalty = penalty_for(settings.refine)
        juries.append(jury := Jury(pyramids, penalty, settings.threads))
        try:
            judge = jury.judge(weight := jury.weigh(upper))
            choice = decide(judge, plan.learnable, settings.refine, settings.strength, upper)
        except Exception:  # as from a denoiser, which should fail only the slices it happens in
            return undecided
        coupled = slab > 0
        if run is not None:  # of a learned picture, it is the drafts that are coupled
            draft = choice.learned and one_material(judge, choice)
            coupled = _coupling_pays(plan, run, draft or choice, weight)
    # The faint slices of a volume are its ends, but a series may rise through decades.
    least *= plan.geometry.series
    cost = bound_cost(judge, choice, upper)
    verdict = Verdict(choice, cost, least, max(signals) / FAINT, weight, coupled)
    return in_slabs(plan._replace(verdict=verdict, slab=slab * coupled))


def _coupling_pays(plan: Plan, run: tuple[int, Source], choice: Choice, weight: float) -> bool:
    """Tell whether a `run` of slices predicts left-out views better together than each alone."""
    found = in_parallel(Block.pyramid, list(blocks_of(plan, run[1], run[0])), plan.threads)
    if not all(found):
        return False
    pyramids = [[with_weight(level, weight) for level in levels or ()] for levels in found]
    if choice.learned and plan.outlining and outlined(pyramids[len(pyramids) // 2][-1].data):
        return False  # since each slice gains far more from its own outline
    depth, threads = min(map(len, pyramids)), plan.settings.threads
    levels, directions = [one[-depth] for one in pyramids], plan.geometry.directions()
    together = Judge(stacked([[level] for level in levels], 1), directions, threads).hasty()
    apart = Judge(levels, directions, threads).hasty()
    # A learned picture gains less from coupling, which more than doubles its time.
    return together.error(choice) < (1 if choice.learned else _GAIN) * apart.error(choice)
