"""What a worker does with a slab: read it from the file, solve it, and write it to the store."""

import dataclasses
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import __version__
from .._arguments import Array
from .._errors import InputError, Notice
from ..io.source import ScanSource
from ..tomography.block import Block, Remarks
from ..tomography.combine import notices_of
from ..tomography.execute import blocks_of, execute
from ..tomography.plan import Plan, Source
from .identity import same_signature, signature
from .store import Outcome, Store, mixed_runs

_SAME_IMAGE = 0.01


class Solved(NamedTuple):
    """One slice of the volume."""

    remarks: Remarks
    image: Array
    converged: bool
    signature: Sequence[float]  # of its data


@dataclasses.dataclass(frozen=True, eq=False)
class Worker:
    """All that a thread or another machine needs.

    Each task takes a `slab` of neighbouring slices, its `own` part of the source with any halos but
    without the data, and a function that tells it to `stop`. It returns how many slices it has
    dealt with.
    """

    source: ScanSource
    plan: Plan
    store: Store

    def write(self, slab: range, own: Source, stop: Callable[[], bool]) -> int:
        """Solve the slices that are not yet done, and then mark the slab. It may be run twice."""
        done = {one.index: one for one in self.store.marker(slab.start) if not one.failed}
        for said, image, converged, sums in self._solved(slab, own, stop, set(done)):
            self.store.write(said.index, image)
            remarks = said.index, said.notices, said.missing, said.failed
            peak = 0.0 if said.failed else float(image.max())
            done[said.index] = Outcome(*remarks, bool(converged), peak, sums)
        if len(done) == len(slab):
            self.store.mark(slab.start, [done[index] for index in slab])
        return len(done)

    def verify(self, slab: range, own: Source, stop: Callable[[], bool]) -> int:
        """Check that a marked slab was made from the data that the file holds now, and is whole."""
        (signatures, errors), outcomes = self._signatures(slab), self.store.marker(slab.start)
        for outcome, sums in zip(outcomes, signatures, strict=True):
            if not (outcome.failed or same_signature(outcome.signature, sums)):
                cause = f"other data (slice {outcome.index} differs)"
                raise errors.get(outcome.index, mixed_runs(self.store.path, cause))
        if not self.store.is_intact([one.index for one in outcomes if not one.failed]):
            self.store.unmark(slab.start)
        return len(slab)

    def repeat(self, slab: range, own: Source, stop: Callable[[], bool]) -> int:
        """Check that solving finished slices again gives the images in the store."""
        for said, image, *_ in self._solved(slab, own, stop):
            new, old = image.astype(np.float64), self.store.read(said.index)
            if not np.linalg.norm(new - old) <= _SAME_IMAGE * np.linalg.norm(new):
                cause = f"another version of napari-mart (slice {said.index} comes out otherwise)"
                raise mixed_runs(self.store.path, cause)
        return len(slab)

    def shrink(self, slab: range, own: Source, stop: Callable[[], bool]) -> int:
        """Write the coarser levels of these slices."""
        self.store.shrink(slab)
        return len(slab)

    def notices(self, outcomes: Sequence[Outcome]) -> list[Notice]:
        """Return the warnings about the whole volume."""
        return notices_of(self.plan, outcomes)

    def _solved(
        self, slab: range, own: Source, stop: Callable[[], bool], done: Collection[int] = ()
    ) -> Iterator[Solved]:
        """Solve the slices of a `slab` that are not `done`."""
        around = self.plan.around(slab)
        data, errors = self._read(around)

        def read(slices: Array) -> Array:
            return read_slices(self.source, self.plan.views, slices)[0].swapaxes(0, 1)

        def blocks() -> Iterator[Block]:
            source = own | {"data": data} | self.plan.near(read, around)
            for block in blocks_of(self.plan, source, around.start, slab):
                if block.index in errors:
                    block.fail(errors[block.index])
                if block.index not in done:
                    yield block

        for block in execute(blocks(), stop=stop):
            result, sums = block.result(), signature(data[block.index - around.start])
            yield Solved(block, result.image, result.converged, sums)

    def _signatures(self, slab: range) -> tuple[list[Any], dict[int, InputError]]:
        data, errors = self._read(slab)
        return [signature(sinogram) for sinogram in data], errors

    def _read(self, slab: range) -> tuple[Array, dict[int, InputError]]:
        self._check_reach()
        data, errors = read_slices(self.source, self.plan.views, np.array(slab))
        return data.swapaxes(0, 1), errors

    def _check_reach(self) -> None:
        wanted = self.store.identity["napari_mart_version"]
        if wanted != __version__:
            raise InputError(
                f"A worker has napari-mart {__version__}, but the command has {wanted}. "
                "Install the same version everywhere."
            )
        for path in (self.source.path, self.store.path):
            if not path.exists():
                raise InputError(
                    f"A worker cannot find {path}. The scan and the output must be on a file "
                    "system that all workers share, under the same path."
                )


def read_slices(
    source: ScanSource, views: Array | None, slices: Array
) -> tuple[Array, dict[int, InputError]]:
    """Read what can be read. Also return the error of each slice that is left NaN."""
    try:
        return source.line_integrals(views, slices), {}
    except InputError:  # a damaged part of the file should cost only the slices that lie in it
        n_views = source.shape[0] if views is None else len(views)
    data = np.full((n_views, len(slices), source.shape[2]), np.nan, source.dtype)
    errors = {}
    for place, index in enumerate(slices.tolist()):
        try:
            data[:, place] = source.line_integrals(views, [index])[:, 0]
        except InputError as error:
            errors[index] = error
    return data, errors
