"""Turn the many ways in which a library fails on a file into one plain message."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from .._errors import InputError
from .atomic import PathLike
from .guard import note


def existing(path: PathLike) -> Path:
    """Return `path` as a `Path` to something that exists and is not an empty file."""
    try:
        path = Path(path).expanduser()
    except TypeError:
        raise InputError(f"Expected the name of a file, not a {type(path).__name__}.") from None
    if not os.path.exists(path):  # noqa: PTH110 (Path.exists raises for a name that is too long)
        raise InputError(f"{path} does not exist.")
    if path.is_file() and path.stat().st_size == 0:
        raise InputError(f"{path} is empty.")
    note([path])
    return path


@contextlib.contextmanager
def reading(path: Path, what: str) -> Iterator[None]:
    """Report a failure inside the block as a fault of the file at `path`."""
    try:
        yield
    except InputError:
        raise
    except MemoryError:
        raise InputError(f"{path} does not fit in memory, or its header is damaged.") from None
    except PermissionError:
        raise InputError(f"Cannot read {path}: permission is denied.") from None
    except Exception as error:  # parsers raise anything, from struct.error to IndexError
        raise InputError(
            f"Cannot read {path} as {what}: {str(error).rstrip('.')}. "
            "It may be truncated or damaged, or in another format."
        ) from error
