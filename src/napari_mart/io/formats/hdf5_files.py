"""Find data sets in HDF5 files, through links and virtual data sets that may lead nowhere."""

import contextlib
import dataclasses
import importlib
import os
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..._arguments import Array
from ..._errors import InputError, listing
from .._reading import reading
from ..guard import note
from .contents import last_word, missing_extra
from .stored import gather

_DEEPEST = 16  # virtual data sets within each other, as many as HDF5 follows of links


class BrokenLinkError(InputError):
    """A link leads nowhere."""


@dataclasses.dataclass(frozen=True)
class _Dataset:
    path: Path
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    filters: frozenset[int]  # its own, and those of any sources

    def take(self, indices: Sequence[Array]) -> Array:
        if not all(map(h5py.h5z.filter_avail, self.filters)):
            try:
                importlib.import_module("hdf5plugin")  # which has the detectors' compression
            except ImportError:
                raise missing_extra(self.path, "hdf5plugin") from None
        with open_hdf5(self.path) as file:
            return gather(file[self.name], indices)


@contextlib.contextmanager
def open_hdf5(path: Path) -> Iterator[h5py.File]:
    """Open a file to read it, and report any failure as that file's."""
    with reading(path, "HDF5"), h5py.File(path, "r") as file:
        yield file


def stored(file: h5py.File, name: str) -> _Dataset:
    """Return a data set for reading later."""
    node = require(file, name)
    if not isinstance(node, h5py.Dataset):
        raise InputError(f"{file.filename}: {name} is a group. Name an array with dataset=.")
    filters = frozenset(_filters(node, f"{file.filename}: {name}", _DEEPEST))
    return _Dataset(Path(file.filename), name, node.shape or (), node.dtype, filters)


def names(file: h5py.File, group: str) -> list[str]:
    """Return every name at or below `group`, without following any link."""
    found: list[str] = []
    file[group or "/"].visit_links(lambda name: found.append(f"{group}/{name}".lstrip("/")))
    return found


def arrays(
    file: h5py.File, group: str, needed: Collection[str] = ()
) -> Iterator[tuple[str, h5py.Dataset]]:
    """Yield each array below `group`. Only a link with a `needed` name must lead somewhere."""
    for name in names(file, group):
        node = find(file, name) if last_word(name) in needed else find_any(file, name)
        if isinstance(node, h5py.Dataset) and node.shape:
            yield name, node


def find(file: h5py.File, name: str) -> Any:
    """Return what `name` leads to, or None. A link that leads nowhere is an error."""
    node = file
    for key in filter(None, name.split("/")):
        if not isinstance(node, h5py.Group) or (link := node.get(key, getlink=True)) is None:
            return None
        if (target := node.get(key)) is None:
            if isinstance(link, h5py.SoftLink):
                find(node.file, link.path)  # which may fail in turn, and name the absent file
            where = f" in the file {link.filename}" if isinstance(link, h5py.ExternalLink) else ""
            raise BrokenLinkError(
                f"{file.file.filename}: {name} links to {link.path}{where}, which is absent."
            )
        if isinstance(link, h5py.ExternalLink):
            note([Path(target.file.filename)])
        node = target
    return node


def find_any(file: h5py.File, name: str) -> Any:
    """Do as `find`, for what the scan can do without. Links in a circle lead nowhere too."""
    with contextlib.suppress(BrokenLinkError, RuntimeError):
        return find(file, name)
    return None


def require(file: h5py.File, name: str) -> Any:
    """Do as `find`, but say what the file holds if nothing has that name."""
    if (node := find(file, name)) is None:
        held = listing(f"{key} {array.shape}" for key, array in arrays(file, "")) or "no array"
        raise InputError(f"{file.filename} has no data set {name!r}. It holds {held}.")
    return node


def text(value: Any) -> str:
    """Return an attribute or a data set as text, with colons between its entries."""
    words = np.ravel(
        value[()] if isinstance(value, h5py.Dataset) else [] if value is None else value
    )
    return ":".join(w.decode(errors="replace") if isinstance(w, bytes) else str(w) for w in words)


def _filters(node: h5py.Dataset, whose: str, depth: int) -> Iterator[int]:
    """Yield the filters that reading takes, and check that every source is there.

    HDF5 would put the fill value for a source that it cannot find, and say nothing.
    """
    home, settings = Path(node.file.filename), node.id.get_create_plist()
    note([home])
    yield from (settings.get_filter(index)[0] for index in range(settings.get_nfilters()))
    if not node.is_virtual:
        return
    if not depth:
        raise InputError(f"{whose} is a virtual data set that draws on itself. Write it again.")
    indices = range(settings.get_virtual_count())
    sources = {
        (settings.get_virtual_filename(i), settings.get_virtual_dsetname(i)) for i in indices
    }
    for pair in sorted(sources):
        # In a series of files that grows, HDF5 stops at the first that is absent.
        source, inner = (part.replace("%b", "0").replace("%%", "%") for part in pair)
        if (place := home if source == "." else _source_file(home, Path(source))) is None:
            raise InputError(
                f"{whose} draws on the file {source}, which is absent. Put it there, from the "
                f"folder of {home.name}."
            )
        with open_hdf5(place) as file:
            if not isinstance(part := find(file, inner), h5py.Dataset):
                raise InputError(f"{whose} draws on {inner} in the file {place}, which is absent.")
            yield from _filters(part, whose, depth - 1)


def _source_file(home: Path, source: Path) -> Path | None:
    """Look for a virtual data set's source where HDF5 does, in the same order."""
    places = [source] if source.is_absolute() else []
    source = Path(source.name) if source.is_absolute() else source
    prefixes = os.environ.get("HDF5_VDS_PREFIX", "").replace("${ORIGIN}", str(home.parent))
    folders: list[Any] = [
        *filter(None, prefixes.split(os.pathsep)),
        home.parent,
        ".",
        home.resolve().parent,
    ]
    places += [Path(folder) / source for folder in folders]
    return next((place for place in places if place.is_file()), None)
