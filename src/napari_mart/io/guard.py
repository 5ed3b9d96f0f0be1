"""Keep an output from replacing an input, which even a request to overwrite does not mean.

Readers `note` each file that they open, so a new kind of input is protected unasked.
"""

import contextlib
import contextvars
from collections.abc import Iterable, Iterator
from pathlib import Path

from .._errors import InputError

_inputs: contextvars.ContextVar[set[Path] | None] = contextvars.ContextVar("inputs", default=None)


@contextlib.contextmanager
def protecting(known: Iterable[Path] = ()) -> Iterator[set[Path]]:
    """Within the block, refuse to write over the `known` files, and any that are read in it."""
    inputs = set(known)
    token = _inputs.set(inputs)
    try:
        yield inputs
    finally:
        _inputs.reset(token)
        note(inputs)


def note(paths: Iterable[Path]) -> None:
    """Count these files as inputs of an enclosing `protecting`."""
    if (inputs := _inputs.get()) is not None:
        inputs.update(path.absolute() for path in paths)


def check_not_input(output: Path) -> None:
    """Refuse an `output` that is an input under any name, or is a folder that holds one."""
    for path in (_inputs.get() or ()) if output.exists() else ():
        places = (path, *path.resolve().parents) if output.is_dir() else (path,)
        if any(place.exists() and output.samefile(place) for place in places):
            raise InputError(
                f"Writing {output} would replace the input {path}. Choose another name."
            )
