"""A run as plain data. The panel evaluates it, and "Copy as script" writes it out."""

import dataclasses
import importlib
import operator
from pathlib import Path
from typing import Any

import numpy as np
from dask.base import is_dask_collection, tokenize

from .._arguments import Array
from ..io.guard import note

MODULES = {"np": "numpy", "nm": "napari_mart"}

_MOST_COPIED = 2**22  # values. More would take too long to copy and compare at each change.


@dataclasses.dataclass(frozen=True)
class Call:
    """A call of a public function, named as a script would, such as ``"nm.simulate"``."""

    function: str
    arguments: tuple[Any, ...]
    keywords: dict[str, Any]


@dataclasses.dataclass(frozen=True)
class Part:
    """What lies at the end of a `path` of attributes and indices within `whole`."""

    whole: Any
    path: tuple[str | int, ...]


@dataclasses.dataclass(frozen=True, eq=False)
class Pixels:
    """Values from a layer or a file of this `name`, which go by the name `variable` in a script."""

    variable: str
    name: str
    values: Array
    files: frozenset[Path] = frozenset()  # that they were read from
    _sample: Any = dataclasses.field(init=False)  # which stands for them when they are compared

    def __post_init__(self) -> None:
        sample = self.values
        if isinstance(sample, np.ndarray) and sample.size > _MOST_COPIED:
            sample = sample.flat[:: 4 * sample.size // _MOST_COPIED | 1]
        object.__setattr__(self, "_sample", sample)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Pixels) or self.values.shape != other.values.shape:
            return False
        both = self._sample, other._sample
        if all(isinstance(values, np.ndarray) for values in both):
            return np.array_equal(*both, equal_nan=True)
        if all(map(is_dask_collection, both)):  # comparing their values would read them
            return tokenize(self.values) == tokenize(other.values)
        return self.values is other.values


@dataclasses.dataclass(frozen=True)
class Recipe:
    """The call that gives the scan, and the keywords that reconstruct it."""

    scan: Call
    settings: dict[str, Any]


def call(function: str, /, *arguments: Any, **keywords: Any) -> Call:
    """Describe a call, leaving out the keywords that are None."""
    return Call(function, arguments, given(keywords))


def snapshot(values: Any) -> Any:
    """Return `values` as they are now: a copy, unless they are lazy or very many."""
    small = isinstance(values, np.ndarray) and values.size <= _MOST_COPIED
    return np.array(values) if small else values


def given(keywords: dict[str, Any]) -> dict[str, Any]:
    """Return the `keywords` that are not None."""
    return {name: value for name, value in keywords.items() if value is not None}


def evaluate(node: Any) -> Any:
    """Return the value that `node` describes."""
    match node:
        case Call(function, arguments, keywords):
            module, name = function.split(".", 1)
            target = operator.attrgetter(name)(importlib.import_module(MODULES[module]))
            return target(*map(evaluate, arguments), **evaluate(keywords))
        case Part(whole, path):
            value = evaluate(whole)
            for step in path:
                value = getattr(value, step) if isinstance(step, str) else value[step]
            return value
        case Pixels():
            note(node.files)
            return np.asarray(node.values)
        case dict():
            return {name: evaluate(value) for name, value in node.items()}
    return node
