"""A cone's detector, read and repaired a few rows at a time, so that it need not be in memory."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._arguments import Array
from .._errors import collect_warnings, listing
from ..geometry.cone import ConeBeam
from ..geometry.grid import shrink
from ..model.data_term import DataTerm, data_term
from ..repairs.detector import Row
from ..repairs.request import announce
from ..solvers.driver import checkpoint
from .plan import Plan, Reader

_ROWS_AT_ONCE = 8


class Band(NamedTuple):
    """Some rows after their repairs."""

    views: Array  # (views, rows, bins)
    noise: Array
    repairs: dict[str, Array]  # those that each row has made for itself, as a result holds them


class Panel(NamedTuple):
    """The `plan` of the rows as fans, a reader of those, and any `noise` for each of their bins."""

    plan: Plan
    read: Reader
    noise: Any = None

    def rows(self, wanted: range) -> Iterator[Row]:
        """Yield these rows after all repairs."""
        plan = self.plan
        for start in wanted[::_ROWS_AT_ONCE]:
            checkpoint()
            some = range(start, min(start + _ROWS_AT_ONCE, wanted.stop))
            source = plan.near(self.read, some)
            source["data"] = (
                source["near"][..., plan.reach] if source else self.read(np.array(some))
            )
            source |= {} if self.noise is None else {"noise": self.noise[some.start : some.stop]}
            for place, index in enumerate(some):
                inputs = {name: source[name][place] for name in source}
                yield plan.mended(index, plan.live(plan.usable(inputs["data"], inputs)), inputs)

    def band(self, wanted: range) -> Band:
        """Gather these rows, and say what was done to them."""
        views, bins = self.plan.geometry.n_views, int(self.plan.geometry.view_sizes[0])
        values, noises, found = np.empty((views, len(wanted), bins)), [], dict[str, Array]()
        said: dict[str, dict[int, str]] = {}
        for place, row in enumerate(self.rows(wanted)):
            values[:, place] = row.views
            noises.append(row.noise if np.ptp(row.noise) else row.noise.flat[0])
            for name, finding in row.findings(self.plan.views).items():
                said.setdefault(name, {})[wanted[place]] = finding
                if name not in found:
                    found[name] = np.zeros(
                        (len(wanted), *np.shape(one := row.found()[name])), one.dtype
                    )
                found[name][place] = row.found()[name]
        for name, findings in said.items():
            first, *others = findings
            where = f"in row {first}" + (f" (and likewise {listing(others)})" if others else "")
            announce({name: f"{where}, {findings[first]}"})
        if "outliers" in found:
            found["outliers"] = found["outliers"].swapaxes(0, 1)
        if all(np.isscalar(one) and one == noises[0] for one in noises):
            return Band(values, np.broadcast_to(noises[0], values.shape), found)
        noise = np.stack([np.broadcast_to(one, (views, bins)) for one in noises], axis=1)
        return Band(values, noise, found)

    def binned(self, cone: ConeBeam, factor: float, heights: Array | bool = True) -> DataTerm:
        """Return the data of a `cone`, on voxels and pixels that are `factor` times wider.

        Its volume is free at these coarse `heights`.
        """
        geometry, by_row, by_bin = cone.shrunk(factor)
        by_row, sums = by_row.tocsc(), np.zeros((3, geometry.n_views, *geometry.detector_shape))
        with collect_warnings():
            for index, row in enumerate(self.rows(range(self.plan.n_blocks))):
                known = np.isfinite(row.views) & np.isfinite(row.noise)
                parts = np.where(known, [row.views, row.noise**2, known], 0)
                parts = (parts.reshape(-1, parts.shape[-1]) @ by_bin.T).reshape(
                    *sums.shape[:2], 1, -1
                )
                entries = slice(*by_row.indptr[index : index + 2])
                sums[:, :, by_row.indices[entries]] += parts * by_row.data[entries, None]
        views, variances = sums[:2] / np.where(sums[2] > 0.5, sums[2], np.nan)
        plane = shrink(self.plan.rays.support, factor) > 0
        support = np.broadcast_to(np.reshape(heights, (-1, 1, 1)) & plane, geometry.shape)
        return data_term(geometry, geometry.rays("strip", support), views, variances**0.5 / factor)
