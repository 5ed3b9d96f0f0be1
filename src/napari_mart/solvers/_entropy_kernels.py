"""Compiled passes over x or the dual, which in NumPy would need several copies of them."""

import math

import numpy as np

from .._arguments import Array
from .._compile import kernel, unsigned
from .elementary import exp, log
from .steps import Rows, rescale


@kernel
def _relative_entropy(value: float, reference: float) -> float:
    return value * log(value / reference) if value > 0 else 0.0


@kernel
def divergence(x: Array, prior: Array) -> float:
    """Return KL(x, u) over the entries where u is positive."""
    total = 0.0
    for j in range(len(x)):
        value, start = np.float64(x[j]), np.float64(prior[j])
        total += _relative_entropy(value, start) - value + start if start > 0 else 0.0
    return total


@kernel
def bounded_divergence(x: Array, prior: Array, upper: float) -> float:
    """Return KL(x, u) + KL(upper − x, upper − u)."""
    total = 0.0
    for j in range(len(x)):
        value, start = np.float64(x[j]), np.float64(prior[j])
        total += _relative_entropy(value, start) + _relative_entropy(upper - value, upper - start)
    return total


@kernel
def exponent_to_primal(x: Array, prior: Array, upper: float, floor: float) -> None:
    """Overwrite `x`, which holds Aᵀβ, with the solution that belongs to it."""
    for j in range(len(x)):
        start, factor = np.float64(prior[j]), exp(np.float64(x[j]))
        value = start * factor if upper == math.inf else rescale(start, min(factor, 1e100), upper)
        x[j] = max(value, floor) if start > 0 else 0.0


@kernel
def beyond_linear(x: Array, exponent: Array, length: float, upper: float, least: float) -> float:
    """Return how far the dual falls below its tangent when x moves by `length`·`exponent`.

    Short steps use the series, which subtracts no large numbers. `least` is the smallest
    distance to the bound that x can represent.
    """
    total = 0.0
    for j in range(len(x)):
        value, change = np.float64(x[j]), length * np.float64(exponent[j])
        if value > upper / 2:  # the bounded entropy is symmetric, and this side keeps its digits
            value, change = np.maximum(upper - value, least), -change
        share, growth = value / upper, exp(change) - 1
        if abs(change) < 1e-3:
            gap = value * (1 - share) * change**2 / 2
        elif share < 1e-6 and share * growth < 1e-6:
            gap = value * (growth - change)
        else:
            gap = upper * log(1 + share * growth) - value * change
        total += gap if value > 0 else 0.0
    return total


@kernel
def level_partitions(partitions: Array, target: Array, slack: Array, dual: Array) -> None:
    """Add a constant to the `dual` of each partition, so that all aim at one total.

    The constants add up to 0, so x stays as it is. Sweeps would take this step too, but at a rate
    of only ε/b each.
    """
    mean = total_weight = 0.0
    for shifting in (False, True):  # the first round finds the mean
        for k in range(partitions.shape[0]):
            first, end = unsigned(partitions[k, 0]), unsigned(partitions[k, 1])
            total = weight = 0.0
            for i in range(first, end):
                total, weight = total + (target[i] - slack[i] * dual[i]), weight + slack[i]
            if shifting:
                for i in range(first, end):
                    dual[i] += (total - mean / total_weight) / weight
            else:
                mean, total_weight = mean + total / weight, total_weight + 1 / weight


@kernel
def tally(rows: Rows, weights: Array) -> tuple[float, float]:
    """Return the norm of the weighted residual, and β·Ax up to that residual."""
    squares = product = 0.0
    for i in range(weights.shape[0]):
        missed, dual = rows.residual[i] * weights[i], rows.dual[i]
        squares, product = (
            squares + missed * missed,
            product + dual * (rows.target[i] - rows.slack[i] * dual),
        )
    return math.sqrt(squares), product
