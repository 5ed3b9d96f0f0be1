"""The problems of neighbouring slices as one, so that a penalty acts across them too."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from .._arguments import Array
from ..model.data_term import DataTerm
from ..operators.stacked import Stacked
from .pyramid import Level


class _Slices(NamedTuple):
    """As much of a geometry as a descent and its judge ask for. The bins run slice by slice."""

    shape: tuple[int, ...]
    view_of_bin: Array


def stacked(pyramids: Sequence[list[Level]], workers: int) -> list[Level]:
    """Return the levels that the `pyramids` of some slices all have. No level merges slices."""
    depth = min(map(len, pyramids))
    return [
        _stacked(levels, workers)
        for levels in zip(*(one[-depth:] for one in pyramids), strict=True)
    ]


def _stacked(levels: Sequence[Level], workers: int) -> Level:
    terms, count = [level.data for level in levels], len(levels)
    lit = [bool(np.nan_to_num(one.bins).any()) for one in terms]
    masses = np.array([one.brightness * one.data.unit * one.extent**2 for one in levels]) * lit
    first = levels[int(masses.argmax())]
    geometry, rays, unit = first.data.geometry, first.data.rays, first.data.unit
    scales = [one.unit / unit if shows else 0.0 for one, shows in zip(terms, lit, strict=True)]

    def joined(parts: list[Any], dtype: Any = np.float64) -> Array:
        return np.array([part * scale for part, scale in zip(parts, scales, strict=True)], dtype)

    # A faint slice of clean data would otherwise count as far more precise than its neighbours.
    deviation = np.maximum(joined([one.deviation for one in terms]), first.data.deviation.min())
    operator: Any = Stacked(first.data.operator, count)
    rays = dataclasses.replace(
        rays,
        operator=operator,
        resampler=scipy.sparse.block_diag([rays.resampler] * count, "csr"),
        views=np.tile(rays.views, count),
        support=np.repeat(rays.support[None], count, axis=0),
        lengths=np.tile(rays.lengths, count),
    )
    slices: Any = _Slices(rays.support.shape, np.tile(geometry.view_of_bin, count))
    bins, noise, explained = (
        joined(parts).ravel()
        for parts in zip(*((t.bins, t.noise, t.explained + 0 * t.sums) for t in terms), strict=True)
    )
    shares = masses if masses.any() else None
    level = Level(
        DataTerm(slices, rays, operator, bins, noise, deviation.ravel(), unit, explained),
        prior=joined([one.prior for one in levels], np.float32),
        start=joined([one.start for one in levels], np.float32),
        brightness=float(np.average(joined([one.brightness for one in levels]), weights=shares))
        or 1,
        extent=float(np.average([one.extent for one in levels], weights=shares)),
        binning=first.binning,
        workers=workers,
        parts=tuple(levels),
    )
    return level._replace(data=level.data.replace(operator=operator.threaded(level.threads)))
