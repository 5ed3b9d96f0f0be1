"""HDF5: Data Exchange, NeXus NXtomo, or any named array."""

import contextlib
import dataclasses
import importlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..._arguments import Array
from ..._errors import InputError, listing
from .._reading import reading
from ..units import length_ratio, length_unit, to_degrees
from .contents import ANGLE_NAMES, SCAN_NAMES, Contents, Part, choose_array, gather

RESULT_FORMAT = "napari-mart reconstruction"

_PROJECTION, _FLAT, _DARK = range(3)  # NXtomo's image_key; 3 is a frame to ignore
_DETECTOR = "instrument/detector"
_EXCHANGE_PIXEL_SIZES = (
    "/measurement/instrument/detection_system/objective/resolution",
    "/measurement/instrument/detector/actual_pixel_size_x",
    "/measurement/instrument/detector/x_actual_pixel_size",
)


@dataclasses.dataclass(frozen=True)
class _Dataset:
    path: Path
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    files: tuple[Path, ...]  # where links lead

    def take(self, indices: Sequence[Array]) -> Array:
        with open_hdf5(self.path) as file:
            dataset = file[self.name]
            _check_filters(self.path, dataset)
            return gather(dataset, indices)


@contextlib.contextmanager
def open_hdf5(path: Path) -> Iterator[h5py.File]:
    """Open a file to read it, and report any failure as that file's."""
    with reading(path, "HDF5"), h5py.File(path, "r") as file:
        yield file


def read(path: Path, dataset: str | None, usual: Sequence[str]) -> Contents:
    """Open a file. `dataset` names an array, an NXtomo entry or a Data Exchange group."""
    with open_hdf5(path) as file:
        if _text(file.attrs.get("format")) == RESULT_FORMAT and dataset is None:
            if usual == SCAN_NAMES:
                raise InputError(f"{path} is a saved result, not a scan. Open it with nm.load.")
            dataset = "image"
        start = file if dataset is None else _require(file, dataset)
        if isinstance(start, h5py.Dataset):
            return _array(file, dataset or "")
        entries = _nxtomo_entries(start, dataset or "")
        if len(entries) > 1:
            raise InputError(
                f"{path} holds several scans: {listing(entries)}. "
                "Name one with dataset=."
            )
        if entries:
            return _nxtomo(file, entries[0])
        if dataset is None and "exchange" in file:
            return _array(file, "exchange/data")
        names = {name: node.shape for name, node in _arrays(file, dataset or "")}
        return _array(file, choose_array(path, names, None, usual))


def _array(file: h5py.File, name: str) -> Contents:
    """Read an array, with whatever lies beside it under Data Exchange's names."""
    group = name.rpartition("/")[0]
    for entry in _nxtomo_entries(file, ""):  # whose frames are linked under several names
        detector = file[f"{entry}/{_DETECTOR}"]
        if "image_key" in detector and detector.get("data") == _require(file, name):
            return _nxtomo(file, entry)
    data, axes = _stored(file, name), _text(file[name].attrs.get("axes"))
    angles = _first(file, [f"{group}/{word}" for word in ANGLE_NAMES])
    size, unit = _length(_first(file, _EXCHANGE_PIXEL_SIZES))
    return Contents(
        "Data Exchange" if "exchange" in group else "HDF5",
        data,
        axes=axes if sorted(axes.split(":")) == ["theta", "x", "y"] else None,
        angles=None if angles is None else _degrees(angles),
        flats=_optional(file, f"{name}_white"),
        darks=_optional(file, f"{name}_dark"),
        bin_size=size,
        unit=unit,
        linked=data.files,
    )


def _optional(file: h5py.File, name: str) -> _Dataset | None:
    """Open flats or darks. A beamline that took none may leave an empty data set."""
    node = _find(file, name)
    return _stored(file, name) if node is not None and node.size else None


def _nxtomo(file: h5py.File, entry: str) -> Contents:
    detector = f"{entry}/{_DETECTOR}"
    data = _stored(file, f"{detector}/data")
    # Only image_key_control tells the frames taken for alignment from the projections.
    keys = _first(file, [f"{detector}/image_key_control"]) or _require(
        file, f"{detector}/image_key"
    )
    angles = _first(file, [f"{entry}/sample/rotation_angle", f"{entry}/data/rotation_angle"])
    for column in (keys, angles):
        if column is not None and column.size != data.shape[0]:
            raise InputError(
                f"{file.filename} has {data.shape[0]} frames, but {column.size} in {column.name}."
            )
    views, flats, darks = (np.flatnonzero(keys[()] == key) for key in (_PROJECTION, _FLAT, _DARK))
    if not len(views):
        raise InputError(f"{file.filename} has no projections: {keys.name} is nowhere 0.")
    size, unit = _length(_first(file, [f"{detector}/x_pixel_size"]))

    def length(name: str) -> float | None:
        """Return a length in the pixels' unit. What lies upstream may have a negative one."""
        with contextlib.suppress(InputError):  # a broken link, to what few readers need
            value, own = _length(_find(file, name), either_sign=True)
            return value * ratio if value and (ratio := length_ratio(own, unit)) else None
        return None

    return Contents(
        "NXtomo",
        Part(data, views),
        angles=None if angles is None else _degrees(angles)[views],
        flats=Part(data, flats) if len(flats) else None,
        darks=Part(data, darks) if len(darks) else None,
        bin_size=size,
        unit=unit,
        source_to_axis=length(f"{entry}/instrument/source/distance"),
        axis_to_detector=length(f"{detector}/distance"),
        diverges=False,
        row_size=length(f"{detector}/y_pixel_size"),
        linked=data.files,
    )


def _nxtomo_entries(group: h5py.Group, name: str, depth: int = 2) -> list[str]:
    """Find the entries at or below `group`. Some beamlines nest theirs in another."""
    if isinstance(group.get(_DETECTOR), h5py.Group) and (
        "image_key" in group[_DETECTOR] or "NXtomo" in _text(group.get("definition"))
    ):
        return [name]
    children = [key for key in group if depth and isinstance(group.get(key), h5py.Group)]
    return [
        entry
        for key in children
        for entry in _nxtomo_entries(group[key], f"{name}/{key}", depth - 1)
    ]


def _arrays(file: h5py.File, group: str) -> Iterator[tuple[str, h5py.Dataset]]:
    names: list[str] = []
    file[group or "/"].visit_links(lambda name: names.append(f"{group}/{name}".lstrip("/")))
    for name in names:
        if isinstance(node := _find(file, name), h5py.Dataset) and node.shape:
            yield name, node


def _find(file: h5py.File, name: str) -> Any:
    """Return what `name` leads to, or None. A link that leads nowhere is an error."""
    node = file
    for key in filter(None, name.split("/")):
        if not isinstance(node, h5py.Group) or (link := node.get(key, getlink=True)) is None:
            return None
        if node.get(key) is None:
            if isinstance(link, h5py.SoftLink):
                _find(node.file, link.path)  # which may fail in turn, and name the absent file
            where = f" in the file {link.filename}" if isinstance(link, h5py.ExternalLink) else ""
            raise InputError(
                f"{file.filename}: {name} links to {link.path}{where}, which is absent."
            )
        node = node[key]
    return node


def _first(file: h5py.File, names: Sequence[str]) -> Any:
    return next((node for name in names if (node := _find(file, name)) is not None), None)


def _require(file: h5py.File, name: str) -> Any:
    if (node := _find(file, name)) is None:
        held = listing(f"{key} {array.shape}" for key, array in _arrays(file, "")) or "no array"
        raise InputError(f"{file.filename} has no data set {name!r}. It holds {held}.")
    return node


def _stored(file: h5py.File, name: str) -> _Dataset:
    node = _require(file, name)
    # HDF5 would fill the frames of an absent source with zeros, and say nothing.
    files = [home := Path(node.file.filename)]
    sources = {part.file_name for part in node.virtual_sources()} if node.is_virtual else set()
    for source in sources - {"."}:
        places = (home.parent / source, home.parent / Path(source).name)
        if not (found := [place for place in places if place.exists()]):
            raise InputError(
                f"{file.filename}: {name} draws on the file {source}, which is absent."
            )
        files += found
    return _Dataset(Path(file.filename), name, node.shape, node.dtype, tuple(files))


def _check_filters(path: Path, dataset: h5py.Dataset) -> None:
    """Load the compression filters of detectors, if the data needs them."""
    if not all(map(h5py.h5z.filter_avail, dataset.filter_ids)):
        try:
            importlib.import_module("hdf5plugin")
        except ImportError:
            raise InputError(
                f"{path} is compressed with a filter that h5py lacks. Run: pip install hdf5plugin"
            ) from None


def _text(value: Any) -> str:
    words = np.ravel(
        value[()] if isinstance(value, h5py.Dataset) else [] if value is None else value
    )
    return ":".join(w.decode(errors="replace") if isinstance(w, bytes) else str(w) for w in words)


def _unit(node: h5py.Dataset) -> str:
    return _text(node.attrs.get("units", node.attrs.get("unit")))


def _degrees(node: h5py.Dataset) -> Array:
    return to_degrees(np.ravel(node[()]), [_unit(node)])


def _length(
    node: h5py.Dataset | None, *, either_sign: bool = False
) -> tuple[float | None, str | None]:
    """Return a length and its unit, if both are there."""
    if node is None or node.dtype.kind not in "iuf" or not node.size:
        return None, None
    size, unit = float(np.ravel(node[()])[0]), length_unit(_unit(node))
    size = abs(size) if either_sign else size
    return (size, unit) if size > 0 and unit else (None, None)
