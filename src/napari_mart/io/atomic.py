"""Write a file whole or not at all, and never over another unasked."""

import contextlib
import os
import shutil
import tempfile
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import TypeAlias

from .._errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]


def check_output(
    path: PathLike, *, overwrite: bool = False, suffixes: Collection[str] | None = None
) -> Path:
    """Check that `path` can be written, so that a long solve does not end in a refusal."""
    path = Path(path).expanduser()
    if suffixes is not None and path.suffix.lower() not in suffixes:
        raise InputError(f"Cannot write {path}: its name must end in one of {', '.join(suffixes)}.")
    if path.is_dir() and not _is_zarr(path):
        raise InputError(f"Cannot write {path}: it is a folder. Give the name of a file.")
    if path.exists() and not overwrite:
        raise InputError(
            f"{path} already exists. Choose another name, or replace it with overwrite=True "
            "(--overwrite)."
        )
    folder = path.resolve().parent
    if not folder.is_dir():
        raise InputError(f"Cannot write {path}: the folder {folder} does not exist.")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"Cannot write {path}: the folder {folder} is read-only.")
    return path


@contextlib.contextmanager
def atomic_write(path: PathLike, *, overwrite: bool = False) -> Iterator[Path]:
    """Yield a draft path to write to, which becomes `path` only if the block succeeds.

    The draft does not exist yet. It has the final file's name, so that libraries which go by
    the suffix work, and lies in a hidden folder on the same disk, so that the move is atomic.
    """
    path = check_output(path, overwrite=overwrite)
    target = path.resolve()
    with tempfile.TemporaryDirectory(
        prefix=".partial-", dir=target.parent, ignore_cleanup_errors=True
    ) as folder:
        draft = Path(folder, path.name)
        try:
            yield draft
        except OSError as error:  # whose own message names the draft, or no file at all
            reason = error.strerror or f"{error}, so the disk may be full"
            raise OSError(error.errno, f"Cannot write {path}: {reason}") from error
        check_output(path, overwrite=overwrite)  # it may have appeared in the meantime
        if draft.is_file():
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
            if target.is_file():
                shutil.copymode(target, draft)
        if target.is_dir():
            target.rename(Path(folder, f"old-{path.name}"))  # a folder cannot be renamed over
        draft.replace(target)


def _is_zarr(folder: Path) -> bool:
    """Tell a Zarr store, the one kind of folder that is an output, from a user's own."""
    markers = ("zarr.json", ".zgroup", ".zarray")
    return folder.suffix.lower() == ".zarr" and (
        any((folder / name).exists() for name in markers) or not any(folder.iterdir())
    )
