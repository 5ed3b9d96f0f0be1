"""What a worker does with a slab: read it from the file, solve it, and write it to the store."""

import dataclasses
from collections.abc import Callable, Iterator

import numpy as np

from .. import __version__
from .._arguments import Array
from .._errors import InputError
from ..io.source import ScanSource
from ..tomography.block import Block
from ..tomography.execute import blocks_of, execute
from ..tomography.plan import Plan, Source
from .identity import same_signature, signature
from .store import Outcome, Store, mixed_runs

_SAME_IMAGE = 0.01


@dataclasses.dataclass(frozen=True, eq=False)
class Slab:
    """Neighbouring slices, with their `own` part of the source, apart from the data."""

    start: int
    stop: int
    own: Source

    @property
    def indices(self) -> range:
        return range(self.start, self.stop)

    def part(self, start: int, stop: int) -> "Slab":
        """Return the slices from `start` to `stop`, as the volume numbers them."""
        places = slice(start - self.start, stop - self.start)
        return Slab(start, stop, {name: values[places] for name, values in self.own.items()})

    def __len__(self) -> int:
        return self.stop - self.start


@dataclasses.dataclass(frozen=True, eq=False)
class Worker:
    """All that a thread or another machine needs. Each task returns its number of slices."""

    source: ScanSource
    plan: Plan
    store: Store

    def write(self, slab: Slab, stop: Callable[[], bool] = bool) -> int:
        """Solve the slices that are not yet done, and then mark the slab. It may be run twice."""
        outcomes = {
            one.remarks.index: one
            for one in self.store.marker(slab.start)
            if not one.remarks.failed
        }
        data, blocks = self._read(slab)
        for block in execute(
            (one for one in blocks if one.remarks.index not in outcomes), stop=stop
        ):
            result, index = block.result(), block.remarks.index
            self.store.write(index, result.image)
            peak = 0.0 if block.remarks.failed else float(result.image.max())
            sums = signature(data[index - slab.start])
            outcomes[index] = Outcome(bool(result.converged), block.remarks, peak, sums)
        if len(outcomes) < len(slab):
            return 0
        self.store.mark(slab.start, [outcomes[index] for index in slab.indices])
        return len(slab)

    def verify(self, slab: Slab, stop: Callable[[], bool] = bool) -> int:
        """Check that a marked slab was made from the data that the file holds now."""
        data, blocks = self._read(slab)
        for outcome, block, sinogram in zip(
            self.store.marker(slab.start), blocks, data, strict=True
        ):
            if outcome.remarks.failed:
                continue
            if block.remarks.failed:
                raise InputError(block.result().reason.removeprefix("Failed: "))
            if not same_signature(outcome.signature, signature(sinogram)):
                raise mixed_runs(
                    self.store.path, f"other data (slice {block.remarks.index} differs)"
                )
        return len(slab)

    def repeat(self, slab: Slab, stop: Callable[[], bool] = bool) -> int:
        """Check that solving finished slices again gives the images in the store."""
        for block in execute(self._read(slab)[1], stop=stop):
            image, index = block.result().image.astype(np.float64), block.remarks.index
            if not np.linalg.norm(self.store.read(index) - image) <= _SAME_IMAGE * np.linalg.norm(
                image
            ):
                cause = f"another version of napari-mart (slice {index} now comes out differently)"
                raise mixed_runs(self.store.path, cause)
        return len(slab)

    def _read(self, slab: Slab) -> tuple[Array, Iterator[Block]]:
        """Return the slab's data, and its blocks. Those that cannot be read have failed."""
        self._check_machine()
        data, errors = read_slices(self.source, self.plan.views, np.array(slab.indices))
        source = slab.own | {"data": data.swapaxes(0, 1)}

        def blocks() -> Iterator[Block]:
            for place, block in enumerate(blocks_of(self.plan, source, slab.start)):
                if place in errors:
                    block.fail(errors[place])
                yield block

        return source["data"], blocks()

    def _check_machine(self) -> None:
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
    """Read what can be read. Also return the errors, by the place in `slices` that is left NaN."""
    try:
        return source.line_integrals(views, slices), {}
    except InputError:  # a damaged part of the file should cost only the slices that lie in it
        n_views = source.shape[0] if views is None else len(views)
    data = np.full((n_views, len(slices), source.shape[2]), np.nan, source.dtype)
    errors = {}
    for place, index in enumerate(slices):
        try:
            data[:, place] = source.line_integrals(views, [index])[:, 0]
        except InputError as error:
            errors[place] = error
    return data, errors
