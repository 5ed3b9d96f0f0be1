"""The one runner. Memory, Dask, Zarr, `iterate` and the panel differ only in what they hand it."""

import itertools
import math
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor

from ..refine.coupled import Slab
from ..solvers.driver import STOP, Stopped, checkpoint, stopping_when
from .block import Block
from .plan import Plan, Source

_SLAB_SLICES = 16
_SLAB_BYTES = 2**26


def blocks_of(
    plan: Plan, source: Source, first: int = 0, wanted: range | None = None
) -> Iterator[Block]:
    """Cut a `source` into blocks, which are numbered from `first`.

    If only some are `wanted`, it must hold all that the plan needs `around` those.
    """
    own = wanted = wanted or range(first, first + len(source["data"]))

    def block(index: int, **link: Block) -> Block:
        inputs = {name: source[name][index - first] for name in source}
        # A slice of a halo, should it fail, must not write over its own slab's image.
        return Block(plan, index, link | inputs | ({} if index in own else {"into": None}))

    if not plan.coupled:
        link: dict[str, Block] = {}
        for index in wanted:
            yield (last := block(index, **link))
            link = {"after": last} if plan.chained else {}
        return
    for start in range(wanted.start // plan.slab * plan.slab, wanted.stop, plan.slab):
        own = range(max(start, wanted.start), min(start + plan.slab, wanted.stop))
        members = [block(index) for index in plan.around(own)]
        slab = Slab([one.layer for one in members], plan.settings.threads // plan.threads)
        for member in members:
            member.slab = slab
        yield from (member for member in members if member.index in own)


def execute(
    blocks: Iterable[Block],
    threads: int = 1,
    *,
    until: float = math.inf,
    stop: Callable[[], bool] | None = None,
    watch: Callable[[Block], object] = id,
) -> Iterator[Block]:
    """Take each block to its end, or `until` an iteration, and yield them in order.

    Once `stop` returns true, the work ends at its next checkpoint, and no further block is yielded.
    Executing the rest again goes on from there. Without a `stop`, that of the caller's own work
    counts, and ends it too. `watch` sees a block after each of its steps. The blocks of one slab
    share a thread.
    """
    abandoned, asked = threading.Event(), stop or STOP.get()

    def work(team: list[Block]) -> list[Block]:
        with stopping_when(lambda: abandoned.is_set() or asked()):
            for block in team:
                while not block.ended and block.iterations < until:
                    checkpoint()
                    block.step()
                    watch(block)
        return team

    teams = (list(team) for _, team in itertools.groupby(blocks, lambda one: one.slab or one))
    with ThreadPoolExecutor(threads) as pool:
        try:
            for team in (map if threads == 1 else pool.map)(work, teams):
                yield from team
        except Stopped:
            if stop is None:
                raise
        finally:  # after an error or Ctrl-C too
            abandoned.set()


def blocks_done(blocks: Iterable[Block]) -> float:
    """Count those that have ended. A slab's end together, so each counts by its share."""
    return sum(one.standing()[0] if one.slab else one.ended for one in blocks)


def slab_thickness(n_slices: int, bytes_per_slice: int) -> int:
    """Return how many slices to hand out at a time: few enough to fit, and to share out."""
    return max(1, min(_SLAB_SLICES, n_slices // _SLAB_SLICES, _SLAB_BYTES // bytes_per_slice))
