"""MART's dual step for one row, and for a block of rows. Every sweep kernel builds on these."""

import math
from typing import NamedTuple

from .._arguments import Array
from .._compile import kernel, unsigned
from .elementary import exp, log


class Rows(NamedTuple):
    """What a sweep needs besides A and x. It updates `dual` and `residual` in place."""

    target: Array
    """b."""
    slack: Array
    """ε of the tolerant fit; zero where the constraint is exact."""
    dual: Array
    """β."""
    residual: Array
    """b − Ax − εβ, each entry as it stood just before its own step."""
    omega: float
    guarded: bool
    """Whether over-relaxation gives way on long steps; see `relax`."""
    upper: float
    """The bound on x, or infinity."""
    floor: float
    """Positive entries of x stay above this; see `held`."""


@kernel
def relax(step: float, omega: float, guarded: bool) -> float:
    """Over-relax `step`, which is given in the exponent of the row's largest entry.

    The guard damps ω − 1 by 1 + |step|. Along one row the dual's third derivative is at most its
    second, so the damped step gains whenever the plain one does, for every ω below 2. Near the
    solution the damping vanishes, and the rate is that of ω.
    """
    damping = 1 + abs(step) if guarded else 1.0
    return step * (1 + (omega - 1) / damping)


@kernel
def mart_step(target: float, total: float, curvature: float, slack: float, bounded: bool) -> float:
    """Step towards the root λ of ``total·exp(λ) + slack·λ = target``, never past it.

    With no slack and no bound this is ln(target / total), equation (2.8a). Under a bound,
    `curvature` is the row's sum of x(1 − x/upper); otherwise it is `total`.
    """
    exact = (slack == 0) & (not bounded)
    newton = (target - total) / (curvature + slack)
    growth = target / total if exact else 1 + abs(newton)
    if not (0 < growth < math.inf):  # an empty row, which no step can change
        growth, newton = 1.0, 0.0
    step = log(growth)
    if exact:
        return step
    if (abs(newton) < 1e-8) | ((newton < 0) & (not bounded)):
        return newton
    return math.copysign(step, newton)


@kernel
def rescale(value: float, factor: float, upper: float) -> float:
    """Multiply the odds value / (upper − value) by `factor`, so that the bound is never passed."""
    return min(upper * (value * factor / (value * factor + (upper - value))), upper)


@kernel
def held(value: float, before: float, floor: float) -> float:
    """Keep a positive entry from sinking below `floor` into denormal numbers, which are very slow.

    If it became 0 instead, its rows could raise their duals without limit and never move it.
    """
    return max(value, min(before, floor))


@kernel
def step_row(rows: Rows, row: int, total: float, curvature: float, peak: float) -> float:
    """Step the dual of a `row` whose sum is `total`, and return peak·λ."""
    slack, dual, bounded = rows.slack[row], rows.dual[row], rows.upper < math.inf
    aim = rows.target[row] - slack * dual
    step = mart_step(aim, total, curvature, slack * (1 / peak), bounded)
    step = relax(step, rows.omega, rows.guarded)
    rows.residual[row], rows.dual[row] = aim - total, dual + step * (1 / peak)
    return step


@kernel
def block_steps(rows: Rows, first: int, sums: Array, curvature: Array, peak: float) -> None:
    """Step the rows from `first` on at once, and overwrite their `sums` with peak·λ.

    The rows' entries must add up to at most `peak` in every column.
    """
    for i in range(len(sums)):
        sums[i] = step_row(rows, unsigned(first + i), sums[i], curvature[i], peak)


@kernel
def exponentiate(values: Array) -> None:
    """Replace `values` by their exponentials."""
    for i in range(len(values)):
        values[i] = exp(values[i])
