"""The row and column sums that a table must meet, and the words that name them in an error."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from .._arguments import Array
from .._errors import InfeasibleError, InputError, Notice, listing, release
from ..solvers.problem import power_of_two
from .labels import Labels, aligned

ROUNDING = 1e-6
"""Totals may differ by this share, as those of single-precision numbers do."""

USE_NOISE = "Correct them, or give noise= to let each sum miss by about that much."

_NOTICEABLE = 0.01
"""A sum that misses its target by this share is worth a warning, even in a converged table."""


class Side(NamedTuple):
    """What the user calls the rows, or the columns, of a table."""

    noun: str
    argument: str
    labels: Labels = None
    plural: bool = True  # whether the noun takes an s

    def name(self, indices: Array) -> str:
        """Name some of them, as in ``rows 1, 2``."""
        names = indices if self.labels is None else (self.labels[i] for i in indices)
        return f"{self.noun}{'s' * (self.plural and len(indices) > 1)} {listing(names)}"

    def check(self, values: object, length: int, name: str = "") -> Array:
        """Return one sum for each, or what else has this `name`. A number may stand for all."""
        name = name or self.argument
        vector = aligned(name, values, [self.labels], [f"the table's {self.noun}s"])
        if vector.shape not in ((), (length,)):
            raise InputError(
                f"{name} must have one value for each of the {length} {self.noun}s, "
                f"but has shape {vector.shape}."
            )
        vector = np.broadcast_to(vector.astype(np.float64), length)
        for bad, what in ((vector < 0, "negative"), (np.isinf(vector), "infinite")):
            if bad.any():
                where = self.name(np.flatnonzero(bad))
                raise InputError(f"{name} must not be {what}, but is for {where}.")
        return vector


SIDES = Side("row", "row_sums"), Side("column", "col_sums")


@dataclasses.dataclass(frozen=True, eq=False)
class Margins:
    """The b of equation (5.1): first the row sums, then the column sums.

    Attributes
    ----------
    target : array
        b, in multiples of `unit`. A sum of NaN is free.
    unit : float
    height : int
        The number of rows.
    sides : (Side, Side)
    tol : float
        The residual to reach. Conflicts smaller than that are not conflicts.
    noise : array
        ε, in the user's units.
    warnings : sequence of str
    """

    target: Array
    unit: float
    height: int
    sides: tuple[Side, Side]
    tol: float
    noise: Array
    warnings: Sequence[str] = ()

    @classmethod
    def checked(
        cls,
        sums: tuple[object, object],
        shape: tuple[int, int],
        sides: tuple[Side, Side],
        tol: float,
        noise: Any = 0,
    ) -> Self:
        """Check the row and column `sums` against `shape` and against each other."""
        target = np.concatenate(_complete(sums, shape, sides))
        pair = noise if isinstance(noise, list | tuple) else (noise, noise)
        if len(pair) != 2 or (pair is not noise and np.ndim(noise)):
            raise InputError(
                f"noise must be one number, or a pair: for the {sides[0].noun}s, and for the "
                f"{sides[1].noun}s. Each of those is a number, or has one for each sum."
            )
        slack = np.concatenate([*map(Side.check, sides, pair, shape, ["noise"] * 2)])
        if np.isnan(slack[~np.isnan(target)]).any():
            raise InputError("noise must not be NaN. To leave a sum free, make that sum NaN.")
        unit = power_of_two(np.nanmax(target, initial=0))
        margins = cls(target / unit, unit, shape[0], sides, tol, slack)
        if not margins.exact:
            return margins
        first, second = (float(part.sum()) for part in margins.split(margins.target))
        gap = abs(first - second) / (max(first, second) or 1)
        totals = (
            f"The total of {sides[0].argument} is {first * unit:.12g}, "
            f"but that of {sides[1].argument} is {second * unit:.12g}."
        )
        if gap > max(ROUNDING, tol):
            message = f"{totals} A table has only one total. {USE_NOISE}"
            raise InfeasibleError(message, range(len(target)))
        if gap <= tol or tol == 0:
            return margins
        message = f"{totals} That is more than tol allows, so both were scaled to their mean."
        warnings = release([Notice(message)] if gap > 1e-12 else [])
        target = margins.agreed(np.zeros(len(target), int))
        return dataclasses.replace(margins, target=target, warnings=warnings)

    @property
    def exact(self) -> bool:
        """Whether every sum is to be met."""
        return not (self.noise.any() or np.isnan(self.target).any())

    def split(self, vector: Array) -> tuple[Array, Array]:
        """View the rows' part of `vector`, and the columns'."""
        return vector[: self.height], vector[self.height :]

    def agreed(self, groups: Array) -> Array:
        """Return the targets, scaled so that the rows and columns of each group have one total."""
        parts = list(zip(self.split(groups), self.split(self.target), strict=True))
        totals = [np.bincount(group, part, groups.max() + 1) for group, part in parts]
        if np.array_equal(totals[0], totals[1]):
            return self.target
        mean = (totals[0] + totals[1]) / 2
        factors = [mean / np.where(total > 0, total, math.inf) for total in totals]
        return np.concatenate(
            [part * factor[group] for (group, part), factor in zip(parts, factors, strict=True)]
        )

    def name(self, constraints: Array) -> str:
        """Name constraints, as in ``rows 1, 2 and column 0``."""
        is_row = constraints < self.height
        parts = constraints[is_row], constraints[~is_row] - self.height
        return " and ".join(
            side.name(part) for side, part in zip(self.sides, parts, strict=True) if len(part)
        )

    def total(self, constraints: Array) -> str:
        """Return the sum of some targets, for a message."""
        return f"{float(self.target[constraints].sum()) * self.unit:.10g}"


def overlooked(
    target: Array, sums: Array, tol: float, name: Callable[[Array], str]
) -> list[Notice]:
    """Warn of `sums` that are far from their `target`, yet too small to show in the residual."""
    share = max(_NOTICEABLE, math.sqrt(tol))
    missed = np.flatnonzero(abs(sums - target) > share * target + 1e-300)
    if not len(missed):
        return []
    message = (
        f"The sum of {name(missed)} is more than {share:.0%} off its target, which tol "
        "allows since other targets are so much larger. If that matters, lower tol."
    )
    return [Notice(message)]


def _complete(
    sums: tuple[object, object], shape: tuple[int, int], sides: tuple[Side, Side]
) -> list[Array]:
    """Fill in the sums that were left out."""
    if sums[0] is None and sums[1] is None:
        if shape[0] != shape[1]:
            raise InputError(
                f"A matrix of shape {shape} cannot be doubly stochastic. "
                f"Give {sides[0].argument} and {sides[1].argument}."
            )
        sums = 1, 1
    given = {i: sides[i].check(sums[i], shape[i]) for i in (0, 1) if sums[i] is not None}
    if len(given) == 1 and np.isnan(*given.values()).any():
        absent = sides[0 in given].argument
        raise InputError(
            f"A free sum leaves no total to share. Give {absent}, or NaN for those too."
        )
    return [
        given[i] if i in given else np.full(shape[i], given[1 - i].sum() / shape[i]) for i in (0, 1)
    ]
