"""The errors and warnings that the whole package raises."""

import contextlib
import contextvars
import sys
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

_PACKAGE = str(Path(__file__).parent)
_collector: contextvars.ContextVar[Any] = contextvars.ContextVar("collector", default=None)


class InputError(ValueError):
    """The input cannot be used as it is. The message says what to change."""


class InfeasibleError(ValueError):
    """No non-negative solution meets the constraints.

    Attributes
    ----------
    rows : list of int
        The constraints in conflict.
    """

    def __init__(self, message: str, rows: Iterable[int] = ()) -> None:
        super().__init__(message)
        self.rows = [int(row) for row in rows]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.rows)


class DataWarning(UserWarning):
    """Something in the data was repaired, or looks wrong."""


class ConvergenceWarning(UserWarning):
    """A run ended before it reached its tolerance."""


class Notice(NamedTuple):
    """A warning as data. Those of several slices count as one if they have the same `cause`."""

    message: str
    category: type[Warning] = DataWarning
    cause: str = ""

    def __str__(self) -> str:
        return self.message


def warn(message: str, category: type[Warning] = DataWarning, cause: str = "") -> None:
    """Warn at the user's own line, or add to the list of an enclosing `collect_warnings`."""
    collected = _collector.get()
    if collected is not None:
        collected.append(Notice(message, category, cause or message))
        return
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextlib.contextmanager
def collect_warnings(into: list[Notice] | None = None) -> Iterator[list[Notice]]:
    """Hold back what `warn` says in this thread; `warnings.catch_warnings` would affect all."""
    collected = [] if into is None else into
    token = _collector.set(collected)
    try:
        yield collected
    finally:
        _collector.reset(token)


def release(collected: Iterable[Notice]) -> list[str]:
    """Issue collected warnings, each once, and return their texts."""
    unique = {notice.message: notice for notice in collected}
    for notice in unique.values():
        warn(*notice)
    return list(unique)


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join items for a message, as in ``1, 2, 3 and 40 more``."""
    words = [str(item) for item in items]
    rest = len(words) - most
    return ", ".join(words[:most]) + (f" and {rest} more" if rest > 0 else "")
