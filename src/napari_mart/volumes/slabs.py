"""What a worker does with a slab: read it from the file, solve it, and write it to the store."""

import dataclasses
import threading
from typing import Any

import numpy as np

from .. import __version__
from .._arguments import Array
from .._errors import DataWarning, InputError
from ..io.source import ScanSource
from ..tomography.plan import Plan, Remarks
from .identity import same_signature, signature
from .store import Outcome, Store, mixed_runs


@dataclasses.dataclass(frozen=True, eq=False)
class Slab:
    """Neighbouring slices, with their `own` keywords of `Plan.solve`."""

    start: int
    stop: int
    own: dict[str, Any]

    @property
    def indices(self) -> range:
        return range(self.start, self.stop)

    def __len__(self) -> int:
        return self.stop - self.start


@dataclasses.dataclass(frozen=True, eq=False)
class Worker:
    """All that a thread or another machine needs. Each task returns its number of slices."""

    source: ScanSource
    plan: Plan
    store: Store

    def write(self, slab: Slab, stop: threading.Event | None = None) -> int:
        """Solve the slices that are not yet done, and then mark the slab. It may be run twice."""
        self._check_machine()
        earlier = self.store.marker(slab.start)
        data, errors = read_slices(self.source, self.plan.job.views, np.array(slab.indices))
        outcomes = []
        for place, index in enumerate(slab.indices):
            if stop is not None and stop.is_set():
                return 0
            if earlier and not earlier[place].failed:
                outcomes.append(earlier[place])
                continue
            own = {name: values[place] for name, values in slab.own.items()}
            image, outcome = self._solve(data[:, place], own, errors.get(place))
            self.store.write(index, image)
            outcomes.append(outcome)
        self.store.mark(slab.start, outcomes)
        return len(slab)

    def verify(self, slab: Slab, stop: threading.Event | None = None) -> int:
        """Check that a marked slab was made from the data that the file holds now."""
        self._check_machine()
        data, errors = read_slices(self.source, self.plan.job.views, np.array(slab.indices))
        for place, outcome in enumerate(self.store.marker(slab.start)):
            if outcome.failed:
                continue
            if place in errors:
                raise errors[place]
            if not same_signature(outcome.signature, signature(data[:, place])):
                raise mixed_runs(
                    self.store.path, f"other data (slice {slab.start + place} differs)"
                )
        return len(slab)

    def _solve(
        self, sinogram: Array, own: dict[str, Any], error: Exception | None
    ) -> tuple[Array | float, Outcome]:
        if error is None:
            try:
                result, remarks = self.plan.solve(sinogram, **own)
            except Exception as fault:  # whatever it is, it must not cost the other slices
                error = RuntimeError(f"{type(fault).__name__}: {fault}")
            else:
                failed = bool(np.isnan(result.image).all())
                peak = 0.0 if failed else float(result.image.max())
                outcome = Outcome(
                    bool(result.converged), failed, remarks, peak, signature(sinogram)
                )
                return result.image, outcome
        remarks = Remarks([DataWarning(f"The slice failed, and is NaN. {error}")], 0)
        return np.nan, Outcome(False, True, remarks, 0.0, (0.0, 0.0))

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
