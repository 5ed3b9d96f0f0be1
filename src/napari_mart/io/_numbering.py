"""Tell numbers that name rows or columns, such as years and running numbers, from data."""

import enum
import itertools
import re
from collections.abc import Sequence

from ._numerals import is_number


class Pattern(enum.IntEnum):
    """How much some numbers look like names."""

    NONE = 0
    ORDERLY = 1  # even steps, a long rise, or whole numbers among fractions
    COUNTING = 2
    ALMOST_NAMES = 3  # a few uneven years, or a leading zero here and there
    NAMES = 4  # years, or codes with leading zeros


def numbering(cells: Sequence[str], peers: Sequence[Sequence[str]]) -> Pattern:
    """Return the pattern of one row's or column's `cells`, unless its `peers` show it too."""
    own = _pattern(cells)
    others = [cell for peer in peers for cell in peer if is_number(cell)]
    fractions = sum(not _is_whole(cell) for cell in others) > len(others) / 2
    if len(cells) > 2 and fractions and _are_distinct_wholes(cells):
        own = max(own, Pattern.ORDERLY)
    alike = sum(_pattern(peer) >= own for peer in peers)
    return Pattern.NONE if alike and 2 * alike >= len(peers) else own


def of_a_series(name: str, other: str) -> bool:
    """Tell whether two names differ only by a number or a single letter, as b0 and b1 do."""
    first, second = (re.sub(r"[-+]?\d[\d.,]*|\b[^\W\d_]\b", "#", one) for one in (name, other))
    return first == second


def _pattern(cells: Sequence[str]) -> Pattern:
    if len(cells) < 2 or not _are_distinct_wholes(cells):
        return Pattern.NONE
    numbers = [int(cell) for cell in cells]
    steps = {after - before for before, after in itertools.pairwise(numbers)}
    if all(1900 <= number <= 2100 for number in numbers) and min(steps) * max(steps) > 0:
        usual = len(cells) > 3 or {*map(abs, steps)} <= {1, 2, 5, 10}
        return Pattern.NAMES if usual else Pattern.ALMOST_NAMES
    if padded := sum(re.match(r"0\d", cell) is not None for cell in cells):
        return Pattern.NAMES if 2 * padded >= len(cells) else Pattern.ALMOST_NAMES
    if steps == {1}:
        return Pattern.COUNTING
    even = len(steps) == 1 and len(cells) > 2
    # One table of four rows in 24 rises by chance, but seldom as closely as 101, 102, 105, 110.
    close = len(cells) > 3 and 5 * sum(steps) < numbers[0]
    rising = min(steps) > 0 and (len(cells) > 5 or close)
    return Pattern.ORDERLY if even or rising else Pattern.NONE


def _are_distinct_wholes(cells: Sequence[str]) -> bool:
    return all(map(_is_whole, cells)) and len(set(map(int, cells))) == len(cells)


def _is_whole(cell: str) -> bool:
    return re.fullmatch(r"[-+]?[0-9]{1,18}", cell) is not None
