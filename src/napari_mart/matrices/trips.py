"""The trip distribution problem (§5): how many travel from each zone to each other."""

import dataclasses
import functools
import math
import sys
from collections.abc import Callable
from typing import Any, cast

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from .._arguments import Array, number, real_array
from .._errors import InfeasibleError, InputError, Notice, collect_warnings, release
from ..solvers.driver import Stopping
from ..solvers.problem import inner
from .entries import Entries, Seed, require_room
from .labels import (
    aligned,
    bare,
    check_pair,
    indexes,
    is_a,
    labelled_like,
    labels_of,
    names_of,
    twins,
)
from .margins import Margins, Side
from .scale import ScalingResult, scale_seed, stopping_rule

_SIDES = Side("origin", "origins"), Side("destination", "destinations")


def distribute_trips(
    origins: ArrayLike,
    destinations: ArrayLike,
    *,
    base: Any = None,
    cost: ArrayLike | None = None,
    beta: float | None = None,
    mean_cost: float | None = None,
    intrazonal: bool = True,
    noise: Any = 0,
    tol: float = 1e-6,
    max_iter: int | None = None,
) -> ScalingResult:
    """Find the most likely table of trips between zones.

    This scales ``base * exp(-beta * cost)``: Furness's growth-factor method if there is only a
    base, and the doubly constrained gravity model if there are only costs. The zones of pandas and
    xarray inputs are matched by label. The result has the order of `base`, or else of `cost`.

    Parameters
    ----------
    origins : (m,) array
        The trips that leave each zone.
    destinations : (n,) array
        The trips that end in each zone, with the same total.
    base : (m, n) array or sparse array, optional
        An earlier table. Its zeros stay zero. The default is all ones.
    cost : (m, n) array, optional
        Of one trip, or infinity where there is no way. It needs `beta` or `mean_cost`.
    beta : float, optional
        How strongly cost deters. It may be so large that ``exp(-beta * cost)`` underflows.
    mean_cost : float, optional
        The cost of the average trip. The β that gives it is found.
    intrazonal : bool
        Whether a trip may end in the zone where it began.
    noise : float or pair
        How far each sum may miss, as in `scale_matrix`. A sum of NaN is free.
    tol : float
        The relative residual to stop at.
    max_iter : int, optional
        The default is 100,000 sweeps.

    Returns
    -------
    ScalingResult
        With the trips in `x` and `table`, and ``"beta"`` and ``"mean_cost"`` in `settings`.

    Raises
    ------
    InfeasibleError
        If no table meets the totals or the mean cost. Its ``rows`` number the origins, then the
        destinations, then the mean cost.

    Notes
    -----
    The gravity model is the table of greatest entropy with these totals and this mean cost [1]_.
    Section 5 of [2]_ has the method.

    References
    ----------
    .. [1] A. G. Wilson, "A statistical theory of spatial distribution models", Transportation
       Research 1, 253–269 (1967).
    .. [2] Tommy Elfving, "On some methods for entropy maximization and matrix scaling" (1980).

    Examples
    --------
    >>> import napari_mart as nm
    >>> trips = nm.distribute_trips([60, 40], [50, 50], cost=[[1, 3], [3, 1]], mean_cost=1.6)
    >>> trips.x.round(2)
    array([[40., 20.],
           [10., 30.]])
    """
    if (cost is not None) != (beta is not None) + (mean_cost is not None):
        raise InputError("Give cost with either beta or mean_cost, or none of the three.")
    stopping = stopping_rule(tol, max_iter)
    shape = _zones("origins", origins), _zones("destinations", destinations)
    template: Any = next((one for one in (base, cost) if len(indexes(one)) == 2), None)
    shape = shape if template is None else template.shape
    if base is None or cost is not None:
        require_room("the trips", shape, math.prod(shape), 8 * (2 if cost is None else 3))
    labels = [labels_of(template, axis) for axis in (0, 1)]
    if template is None:
        labels = [labels_of(one, 0) for one in (origins, destinations)]
    sides = _SIDES[0]._replace(labels=labels[0]), _SIDES[1]._replace(labels=labels[1])
    with collect_warnings() as warnings:
        margins = Margins.checked((origins, destinations), shape, sides, stopping.tol, noise)
        seed = _base(np.ones(shape) if base is None else base, margins, intrazonal)
        if base is not None or cost is not None:
            check_pair(template, (origins, destinations), ("origins", "destinations"))
        if len({*names_of(cost)} - {None}) == 2 and names_of(cost) == names_of(template)[::-1]:
            cost = cast(Any, cost).T
        if cost is None:
            result, mean_cost = scale_seed(seed, margins, "auto", stopping), None
        else:
            model = _Gravity(seed, cost, margins, stopping)
            if beta is None:
                beta = model.calibrate(number("mean_cost", mean_cost))
            result, mean_cost = model.solve(beta := number("beta", beta))
    if beta is not None and beta < 0:
        message = f"beta is {beta:.4g}, so cost attracts trips. Check its sign, or the mean cost."
        warnings.append(Notice(message))
    settings = result.settings | {"beta": beta, "mean_cost": mean_cost, "intrazonal": intrazonal}
    table = labelled_like(template, result.x)
    table = _from_zones(origins, destinations, result.x) if table is None else table
    return dataclasses.replace(result, table=table, settings=settings, warnings=release(warnings))


class _Gravity:
    """The tables for one base and one set of costs, as β varies."""

    def __init__(self, base: Seed, cost: Any, margins: Margins, stopping: Stopping) -> None:
        if scipy.sparse.issparse(cost):
            raise InputError("cost must be a dense array, with infinity where there is no way.")
        entries = base.entries
        given = _table("cost", cost, margins)
        given.refuse("cost", ~(given.values > -math.inf), "NaN, masked or −∞", "Use ∞ for no way.")
        costs = given.matrix(given.values)[entries.rows(), entries.columns()].astype(np.float64)
        self._logs = np.where(costs < math.inf, base.logs(), -math.inf)
        self._allowed = self._logs > -math.inf
        self._costs = np.where(self._allowed, costs, 0)
        self._base, self._margins, self._stopping = base, margins, stopping

    def solve(self, beta: float) -> tuple[ScalingResult, float]:
        """Return the table for `beta`, and its mean cost."""
        if not abs(beta) * float(abs(self._costs).max(initial=0)) < 1e300:
            raise InputError("beta × cost overflows. Lower beta, or use ∞ where there is no way.")
        seed = Seed.from_logs(self._base.entries.with_values(self._logs - beta * self._costs))
        result = scale_seed(seed, self._margins, "auto", self._stopping)
        shares = self._at_entries(result.x) / self._margins.unit
        return result, inner(shares, self._costs) / (float(shares.sum()) or 1)

    def calibrate(self, wanted: float) -> float:
        """Find the β whose mean cost is `wanted`. The mean cost falls as β grows."""
        from scipy.optimize import brentq

        if not self._margins.target.any():
            return 0.0
        # A charge that every trip pays tells nothing of β, so it must not loosen the search.
        above_least = wanted - self._costs.min(initial=math.inf, where=self._allowed)
        accuracy = max(self._stopping.tol * min(abs(wanted), abs(above_least)), 1e-12 * abs(wanted))

        @functools.cache
        def excess(beta: float) -> float:
            with collect_warnings():
                table, mean = self.solve(beta)
            # A table that did not converge proves nothing. It ends the search, and is reported.
            return mean - wanted if table.converged and abs(mean - wanted) > accuracy else 0.0

        if excess(0.0) == 0:
            return 0.0
        return float(brentq(excess, *self._bracket(excess, wanted), xtol=1e-300, rtol=1e-12))

    def _bracket(self, excess: Callable[[float], float], wanted: float) -> tuple[float, float]:
        # A table can trade at most this much entropy for cost, so however far β goes from here,
        # the mean cost moves by less than entropy / β.
        entropy = math.log(len(self._costs)) + self._base.spread
        sign, spread = math.copysign(1, excess(0.0)), float(np.ptp(self._costs[self._allowed]))
        near, far = 0.0, sign / (spread or 1)
        for _ in range(600):
            if sign * excess(far) <= 0:
                return near, far
            if abs(excess(far) * far) > entropy:
                break
            near, far = far, 4 * far
        raise InfeasibleError(
            f"No table with these origins and destinations has a mean cost as "
            f"{'low' if sign > 0 else 'high'} as {wanted:g}. It is {wanted + excess(0.0):.6g} at "
            f"beta=0, and still {wanted + excess(far):.6g} at beta={far:.3g}. "
            "Check mean_cost and its unit.",
            [len(self._margins.target)],
        )

    def _at_entries(self, table: Any) -> Array:
        entries = self._base.entries
        if entries.indices is None:
            return np.asarray(table.ravel())
        if not len(entries.indices):  # SciPy would answer with a sparse array
            return np.empty(0)
        return np.asarray(scipy.sparse.csr_array(table)[entries.rows(), entries.indices])


def _zones(name: str, trips: object) -> int:
    vector = real_array(name, bare(trips))
    if vector.ndim != 1 or len(vector) == 0:
        raise InputError(f"{name} must have one value a zone, but has shape {vector.shape}.")
    return len(vector)


def _from_zones(origins: Any, destinations: Any, x: Any) -> Any:
    """Return a dense `x` with the labels of the zones, if both have some."""
    axes = [*indexes(origins), *indexes(destinations)]
    if len(axes) < 2 or scipy.sparse.issparse(x):
        return None
    if not is_a(origins, "xarray", "DataArray"):
        return sys.modules["pandas"].DataFrame(x, *axes)
    dims = [side.noun for side in _SIDES]
    coords = {dim: np.asarray(own) for dim, own in zip(dims, axes, strict=True) if own is not None}
    return type(origins)(x, coords, dims)


def _table(name: str, table: Any, margins: Margins) -> Entries:
    sides, shape = margins.sides, tuple(map(len, margins.split(margins.target)))
    if indexes(table):
        places = [f"the table's {side.noun}s" for side in sides]
        table = aligned(name, table, [side.labels for side in sides], places)
    entries = Entries.of(name, table)
    if entries.shape != shape:
        raise InputError(
            f"{name} must have a row for each of the {shape[0]} origins and a column for each of "
            f"the {shape[1]} destinations, but has shape {entries.shape}."
        )
    return dataclasses.replace(entries, sides=sides) if sides[0].labels else entries


def _base(base: Any, margins: Margins, intrazonal: bool) -> Seed:
    if scipy.sparse.issparse(base):  # so that each pair of zones is stored once
        base = type(base)(base.tocoo().tocsr())
    entries = _table("base", base, margins)
    if not intrazonal:
        height, width = entries.shape
        own = twins(*(side.labels for side in margins.sides))
        if own is None and height != width:
            raise InputError(
                f"intrazonal=False needs the same zones on both sides, but there are {height} "
                f"origins and {width} destinations. Put zeros in base instead."
            )
        within = (entries.rows() if own is None else own[entries.rows()]) == entries.columns()
        entries = entries.with_values(np.where(within, 0, entries.values))
    return Seed.from_values("base", entries)
