"""The errors and warnings that the whole package raises."""

import contextlib
import contextvars
import sys
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

_PACKAGE = str(Path(__file__).parent)
_collector: contextvars.ContextVar[list[Warning] | None] = contextvars.ContextVar(
    "collector", default=None
)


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


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Warn at the user's own line, or add to the list of an enclosing `collect_warnings`."""
    collected = _collector.get()
    if collected is not None:
        collected.append(category(message))
        return
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextlib.contextmanager
def collect_warnings() -> Iterator[list[Warning]]:
    """Hold back what `warn` says in this thread; `warnings.catch_warnings` would affect all."""
    collected: list[Warning] = []
    token = _collector.set(collected)
    try:
        yield collected
    finally:
        _collector.reset(token)


def release(collected: Iterable[Warning]) -> list[str]:
    """Issue collected warnings, each once, and return their texts."""
    unique = {str(warning): type(warning) for warning in collected}
    for message, category in unique.items():
        warn(message, category)
    return list(unique)


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join items for a message, as in ``1, 2, 3 and 40 more``."""
    words = [str(item) for item in items]
    rest = len(words) - most
    return ", ".join(words[:most]) + (f" and {rest} more" if rest > 0 else "")
