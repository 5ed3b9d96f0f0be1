"""Tuning ω for a table from the angle Ψ of Lemma 5, which each sweep measures for free."""

from collections import deque

import numpy as np

from .._arguments import Array
from ..solvers.problem import inner
from ..solvers.relaxation import best_omega

PERIOD = 4
"""Sweeps between two choices."""

_HIGHEST = 1.999
_BOLDNESS = 0.8
"""The estimates err low, and too low an ω costs more than too high a one. This power lifts them."""


class AngleTuner:
    """Chooses ω from lower bounds on σ₁ = cos² Ψ.

    The decay of the residual tells σ₁ too, but only near the solution. On a steep kernel its early
    plateaus drive ω towards 2, which can take three times the sweeps.
    """

    def __init__(self) -> None:
        self._bounds: deque[float] = deque([0.0], maxlen=10)

    def choose(self, rows: tuple[Array, Array], columns: tuple[Array, Array]) -> float:
        """Return ω, given the row and the column sums before and after one step of the columns.

        The columns grow by some shares, and each row by a mean of those. The ratio of the two
        variances is a Rayleigh quotient of the matrix Q₁ of Lemma 4.
        """
        cause = _variance(*columns)
        if cause > 1e-22 and (bound := _variance(*rows) / cause) <= 1:  # else it is rounding
            self._bounds.append(bound)
        return min(best_omega(max(self._bounds) ** _BOLDNESS), _HIGHEST)


def _variance(before: Array, after: Array) -> float:
    """Return the variance of the relative change, with weights `before`."""
    total = before.sum()
    change = after - before * (after.sum() / total)
    return float(inner(change, change / np.where(before > 0, before, 1)) / total)
