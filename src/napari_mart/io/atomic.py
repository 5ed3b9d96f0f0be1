"""Write a file whole or not at all, and never over another unasked."""

import contextlib
import io
import os
import shutil
import tempfile
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import IO, Any, TypeAlias

from .._errors import InputError
from .._signals import unwinding_on_termination
from .guard import check_not_input

PathLike: TypeAlias = str | os.PathLike[str]


def check_output(
    path: PathLike, *, overwrite: bool = False, suffixes: Collection[str] | None = None
) -> Path:
    """Check that `path` can be written, so that a long solve does not end in a refusal."""
    path = Path(path).expanduser()
    check_not_input(path)
    if suffixes is not None and path.suffix.lower() not in suffixes:
        raise InputError(f"Cannot write {path}: its name must end in one of {', '.join(suffixes)}.")
    if path.is_dir() and not _is_zarr(path):
        raise InputError(f"Cannot write {path}: it is a folder. Give the name of a file.")
    if path.exists() and not overwrite:
        raise InputError(
            f"{path} already exists. Choose another name, or replace it with overwrite=True."
        )
    folder = path.resolve().parent
    if not folder.is_dir():
        raise InputError(f"Cannot write {path}: the folder {folder} does not exist.")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"Cannot write {path}: the folder {folder} is read-only.")
    return path


@contextlib.contextmanager
def atomic_stream(path: PathLike, *, overwrite: bool = False) -> Iterator[IO[bytes]]:
    """Yield a stream, whose contents become the file `path` once every byte is on the disk."""
    with atomic_write(path, overwrite=overwrite) as draft:
        file = _Watched(draft, "x+")
        with io.BufferedRandom(file) as stream:
            try:
                yield stream
                stream.flush()
            finally:
                if file.failure:  # which the writer may have swallowed, or made its own error of
                    raise file.failure
            os.fsync(io.FileIO.fileno(file))


@contextlib.contextmanager
def atomic_write(path: PathLike, *, overwrite: bool = False) -> Iterator[Path]:
    """Yield a name for a file or a folder, which becomes `path` only if the block succeeds.

    It lies in a hidden folder on the same disk, so that the move is atomic.
    """
    path = check_output(path, overwrite=overwrite)
    target = path.resolve()
    try:
        with (
            unwinding_on_termination(),
            tempfile.TemporaryDirectory(
                prefix=".partial-", dir=target.parent, ignore_cleanup_errors=True
            ) as folder,
        ):
            yield (draft := Path(folder, path.name))
            check_output(path, overwrite=overwrite)  # it may have appeared in the meantime
            if target.is_dir():
                target.rename(Path(folder, f"old-{path.name}"))  # a folder cannot be renamed over
            elif target.is_file():
                shutil.copymode(target, draft)
            draft.replace(target)
    except OSError as error:  # whose own message names the draft, or no file at all
        raise OSError(error.errno, f"Cannot write {path}: {error.strerror or error}") from error


class _Watched(io.FileIO):
    """A file that remembers a failed write, and that no library can write to behind its back.

    Given a descriptor, NumPy writes through C, and misses a disk that fills in its last buffer.
    """

    failure: OSError | None = None

    def fileno(self) -> int:
        raise io.UnsupportedOperation("fileno")

    def write(self, data: Any, /) -> int:
        with self._remembering():
            return super().write(data)

    def truncate(self, size: int | None = None, /) -> int:
        with self._remembering():
            return super().truncate(size)

    @contextlib.contextmanager
    def _remembering(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.failure = error
            raise


def _is_zarr(folder: Path) -> bool:
    """Tell a Zarr store, the one kind of folder that is an output, from a user's own."""
    markers = ("zarr.json", ".zgroup", ".zarray")
    return folder.suffix.lower() == ".zarr" and (
        any((folder / name).exists() for name in markers) or not any(folder.iterdir())
    )
