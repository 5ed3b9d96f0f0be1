"""The one runner. Memory, Dask, Zarr, `iterate` and the panel differ only in what they hand it."""

import math
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor

from ..solvers.driver import Stopped, checkpoint, stopping_when
from .block import Block
from .plan import Plan, Source

_SLAB_SLICES = 16
_SLAB_BYTES = 2**26


def blocks_of(plan: Plan, source: Source, first: int = 0) -> Iterator[Block]:
    """Cut a `source` into blocks, which are numbered from `first`."""
    link: dict[str, Block] = {}
    for place in range(len(source["data"])):
        block = Block(plan, first + place, link | {name: source[name][place] for name in source})
        link = {"after": block} if plan.chained else {}
        yield block


def execute(
    blocks: Iterable[Block],
    threads: int = 1,
    *,
    until: float = math.inf,
    stop: Callable[[], bool] = bool,
    watch: Callable[[Block], object] = id,
) -> Iterator[Block]:
    """Take each block to its end, or `until` an iteration, and yield them in order.

    Once `stop` returns true, the work ends at its next checkpoint, and no further block is yielded.
    Executing the rest again goes on from there. `watch` sees a block after each of its steps.
    """
    abandoned = threading.Event()

    def work(block: Block) -> Block:
        with stopping_when(lambda: abandoned.is_set() or stop()):
            while not block.ended and block.iterations < until:
                checkpoint()
                block.step()
                watch(block)
        return block

    with ThreadPoolExecutor(threads) as pool:
        try:
            yield from (map if threads == 1 else pool.map)(work, blocks)
        except Stopped:
            return
        finally:  # after an error or Ctrl-C too
            abandoned.set()


def slab_thickness(n_slices: int, bytes_per_slice: int) -> int:
    """Return how many slices to hand out at a time: few enough to fit, and to share out."""
    return max(1, min(_SLAB_SLICES, n_slices // _SLAB_SLICES, _SLAB_BYTES // bytes_per_slice))
