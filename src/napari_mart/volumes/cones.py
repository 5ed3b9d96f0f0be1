"""What a worker does with a slab of a cone's volume, and how such a run is set up."""

import dataclasses
from collections.abc import Callable, Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._arguments import Array
from .._errors import InputError, Notice, collect_warnings, release
from .._memory import return_freed_arrays
from ..geometry.cone import ConeBeam
from ..io.source import ScanSource
from ..measured.profiles import spread
from ..tomography.block import Block, Remarks
from ..tomography.execute import blocks_of, execute
from ..tomography.inputs import resolve_geometry
from ..tomography.panel import Panel
from ..tomography.plan import Source
from ..tomography.planning import make_plan, plan_rows
from ..tomography.settings import Settings
from ..tomography.slabs import Layout, Slabs, for_slabs
from .identity import describe, signature
from .slabs import Solved, Worker
from .store import Outcome, identity_of, open_store


@dataclasses.dataclass(frozen=True, eq=False)
class ConeWorker(Worker):
    """Its `plan` is that of the rows. Without `slabs`, the volume is solved whole."""

    cone: ConeBeam
    settings: Settings
    slabs: Slabs | None
    noise: Any  # of each row's bins

    def notices(self, outcomes: Sequence[Outcome]) -> list[Notice]:
        said = {notice.cause: notice for one in outcomes[::-1] for notice in one.notices}
        missing = max(one.missing for one in outcomes)
        some = [Notice(f"{missing} or more bins are NaN, infinite or masked, and were left out.")]
        return some * bool(missing) + [*said.values()]

    def _solved(
        self, slab: range, own: Source, stop: Callable[[], bool], done: Collection[int] = ()
    ) -> Iterator[Solved]:
        whole = next(one for one in self.store.slabs if slab.start in one)
        sums = self._signatures(whole)[0][0]
        with collect_warnings() as said:
            made = self._block(whole)
        images: Array = np.broadcast_to(0.0, (len(whole), *self.cone.shape[1:]))
        converged, missing = True, 0
        if made:
            if not (ended := next(execute(made[:1], stop=stop), None)):
                return
            images, converged = ended.result().image[made[1]], ended.result().converged
            said, missing = said + ended.notices, ended.missing
        for index in slab:  # the first speaks for all
            remarks = Remarks(index, said, missing) if index == whole.start else Remarks(index)
            yield Solved(remarks, images[index - whole.start], converged, sums)

    def _block(self, slab: range) -> tuple[Block, slice] | None:
        if self.slabs:
            return_freed_arrays()  # on a cluster's workers too
            return self.slabs.block(
                slab, Panel(self.plan, _reader(self.source, self.plan.views), self.noise)
            )
        return next(blocks_of(*make_plan(self.source.read(), None, self.settings))), slice(None)

    def _signatures(self, slab: range) -> tuple[list[Any], dict[int, InputError]]:
        self._check_reach()
        rows = self.slabs.parts(slab)[2] if self.slabs else range(self.source.shape[1])
        read = _reader(self.source, self.plan.views)
        parts = [signature(read(np.array(rows[i : i + 8]))) for i in range(0, len(rows), 8)]
        sums, sizes = np.transpose(parts)
        whole = float(sums @ np.cos(np.arange(len(sums)))), float(np.linalg.norm(sizes))
        return [whole] * len(slab), {}


def open_cone(
    source: ScanSource, settings: Settings, path: Path, overwrite: bool, room: Callable[[], float]
) -> ConeWorker:
    """Settle what all slabs share, given the `room` that a worker has, and open the store."""
    count, read = source.shape[1], _reader(source, None)
    cone: Any = resolve_geometry(source.as_scan(np.empty(0)), None, settings)[1]
    earlier = {} if overwrite else identity_of(path)

    def layout_within(room: float) -> Layout:
        if earlier.keys() >= {*Layout._fields}:  # a run goes on as it was begun, on any machine
            return Layout(*(earlier[name] for name in Layout._fields))
        return Layout.within(room, cone, settings, source.dtype.itemsize)

    layout_within(room())  # which may refuse, before any data is read
    with collect_warnings() as said:
        scan = source.as_scan(read(spread(count)).swapaxes(0, 1))
        cone, rows, noise = plan_rows(scan, settings, (count, read))
    layout = layout_within(room())
    identity = describe(source, rows, {}, settings, layout.slab_thickness, cone)
    settings = for_slabs(settings, cone) if layout.coarsening else settings
    store, slabs = open_store(path, identity | layout._asdict(), overwrite=overwrite), None
    if layout.coarsening:
        release(said)
        return_freed_arrays()
        slabs = Slabs.of(cone, Panel(rows, _reader(source, rows.views), noise), settings, layout)
    return ConeWorker(source, rows, store, cone, settings, slabs, noise)


def _reader(source: ScanSource, views: Array | None) -> Callable[[Array], Array]:
    return lambda rows: source.line_integrals(views, rows).swapaxes(0, 1)
