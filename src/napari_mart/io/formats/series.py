"""Sort frames by their names: into views, flats and darks, each in natural order."""

import functools
import operator
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import PurePath
from typing import NamedTuple

import numpy as np

from ..._arguments import Array
from ..._errors import listing, warn

# A hyphen is a minus in "tilt_-60.5", but not in "view-3".
_NUMBER = re.compile(r"((?:(?<![a-z\d])-)?\d+(?:\.\d+)?)")
FLAT_WORDS = r"flat.?fields?|flats?|whites?|open.?beam|ob"
DARK_WORDS = r"dark.?fields?|dark.?current|darks?|dc|di"
# ALS puts "bak" and "drk" right after the sample's name.
FLAT = re.compile(rf"(?<![a-z])({FLAT_WORDS})(?![a-z])|bak_(?=\d)")
DARK = re.compile(rf"(?<![a-z])({DARK_WORDS})(?![a-z])|drk_(?=\d)")


class Series(NamedTuple):
    """The names of each kind of frame."""

    views: list[str]
    flats: list[str]
    darks: list[str]
    gap: str | None  # where the numbering of the views skips some


def sort_out(names: Sequence[str], where: object) -> Series:
    """Sort the file `names` in a folder or a group."""
    names = sorted(names, key=_natural_order)
    darks, flats = (_marked(names, word) for word in (DARK, FLAT))
    fields = {*flats, *darks}
    views = [name for name in names if name not in fields]
    if not views:  # the sample is called "DC motor", say, and has the most files
        ((usual, _),) = Counter(map(_kind, names)).most_common(1)
        views = [name for name in names if _kind(name) == usual]
        others = [name for name in names if _kind(name) != usual]
        darks, flats = (_marked(others, word, usual) for word in (DARK, FLAT))
        views += [name for name in others if name not in flats + darks]
    kinds = {_kind(name): PurePath(name).name for name in reversed(views)}
    if len(kinds) > 1:
        warn(
            f"The files in {where} are named in {len(kinds)} ways, such as "
            f"{listing(map(repr, sorted(kinds.values())), 3)}. All were taken as views, in natural "
            "order. Move out any that are not."
        )
    return Series(views, [name for name in flats if name not in darks], darks, _gap(views, names))


def angles_in_names(names: Sequence[str], angles: Array) -> Array | None:
    """Return the numbers in the views' `names` that are these `angles` in some order, if any."""
    fields = [_NUMBER.findall(_stem(name)) for name in names]
    if len(names) != len(angles) or len({len(numbers) for numbers in fields}) != 1:
        return None
    columns = [one for one in np.array(fields, float).T if np.ptp(one)]
    if len(columns) == 1 and columns[0][0] in (0, 1) and np.all(np.diff(columns[0]) == 1):
        return None  # a running number, which only looks like whole degrees
    alike = (one for one in columns if np.allclose(np.sort(one), np.sort(angles), 0, 0.51))
    return min(alike, key=lambda one: abs(one - angles).max(), default=None)


def _marked(names: Sequence[str], word: re.Pattern[str], usual: str | None = None) -> list[str]:
    """Return the names with this `word`, unless all or the `usual` one have it, as "white_sand"."""
    found = [Counter(match[0] for match in word.finditer(_stem(name))) for name in names]
    if usual is None:
        common = functools.reduce(operator.and_, found)
    else:
        common = Counter(match[0] for match in word.finditer(usual))
    return [name for name, words in zip(names, found, strict=True) if words - common]


def _kind(name: str) -> str:
    return _NUMBER.sub("", _stem(name))


def _gap(views: list[str], names: Sequence[str]) -> str | None:
    """Say where the numbering of the views skips a number that no flat or dark has either."""
    numbers = {name: float((_NUMBER.findall(_stem(name)) or ["nan"])[-1]) for name in names}
    counted, used = np.array([numbers[name] for name in views]), set(numbers.values())
    steps = np.diff(counted)
    if not len(steps) or np.median(steps) != 1:
        return None
    for index in np.flatnonzero(steps > 1):
        if not (len(used) == len(names) and counted[index] + 1 in used):
            return f"from {PurePath(views[index]).name} to {PurePath(views[index + 1]).name}"
    return None


def _natural_order(name: str) -> list[str | float]:
    parts = _NUMBER.split(_stem(name))
    return [float(part) if index % 2 else part for index, part in enumerate(parts)]


def _stem(name: str) -> str:
    return PurePath(name).stem.lower()
