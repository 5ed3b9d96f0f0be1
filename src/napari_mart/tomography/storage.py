"""Save a reconstruction, as an image or whole, and read a whole one back."""

import dataclasses
import numbers
from typing import Any

import h5py
import numpy as np
import scipy.sparse

import napari_mart

from .. import __version__
from .._errors import InputError, warn
from .._memory import require_memory
from ..geometry.base import Geometry
from ..io._reading import existing
from ..io.atomic import PathLike, atomic_stream, check_output
from ..io.formats.hdf5 import RESULT_FORMAT
from ..io.formats.hdf5_files import open_hdf5
from ..io.images import IMAGE_SUFFIXES, write_image
from ..operators.foreign import Absent

FORMAT_VERSION = 1
SUFFIXES = (*IMAGE_SUFFIXES, ".h5", ".hdf5")

# What a slice shares with its stack, or takes one layer of, is stored only once.
_SHARED = ("geometry", "support")
_LAYERED = ("image", "dual", "view_misfit", "spread", "prior")


def save(
    result: Any,
    path: PathLike,
    *,
    overwrite: bool = False,
    slice_spacing: float | None = None,
) -> None:
    """Write the image or the whole result, as the name's suffix says."""
    path = check_output(path, overwrite=overwrite, suffixes=SUFFIXES)
    geometry = result.geometry
    if path.suffix.lower() in IMAGE_SUFFIXES:
        if getattr(geometry, "basis", None) is not None:
            warn(f"{path} shows the beam on its fitted grid, where it is round. Only .h5 keeps x′.")
        write_image(
            path,
            result.image,
            pixel_size=geometry.pixel_spacing[-2:],
            slice_spacing=geometry.pixel_spacing[0] if len(geometry.shape) == 3 else slice_spacing,
            unit=geometry.unit,
            overwrite=overwrite,
        )
        return
    content = _fields(result, without=()) | {"geometry": geometry.to_dict()}
    if any(hasattr(value, "matvec") for value in content["geometry"].values()):
        content["fitted"] = result.fitted  # which cannot be found again without the operator
    if result.slices is not None:
        content["slices"] = [_own_fields(one) for one in result.slices]
    stamp = {"format": RESULT_FORMAT, "format_version": FORMAT_VERSION, "written_by": __version__}
    with atomic_stream(path, overwrite=overwrite) as stream, h5py.File(stream, "w") as file:
        for name, value in (content | stamp).items():
            _write(file, name, value)


def read(path: PathLike, kind: Any) -> Any:
    """Read a whole result, as an instance of the dataclass `kind`."""
    path = existing(path)
    if not is_result(path):
        raise InputError(
            f"{path} is not a result that was saved as .h5. To read a scan, use nm.read_scan."
        )
    with open_hdf5(path) as file:
        if (version := file.attrs["format_version"]) > FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {version}, and napari-mart {__version__} reads up to "
                f"{FORMAT_VERSION}. Upgrade with: pip install --upgrade napari-mart"
            )
        need = _bytes(file)
        require_memory(need, f"Loading {path}", "Read a part of its image with h5py.")
        content = _read(file)
        content["geometry"] = geometry_from_dict(content["geometry"])
        if content["slices"] is not None:
            slices = enumerate(content["slices"])
            content["slices"] = [_build(kind, _slice(content, i) | own) for i, own in slices]
        return _build(kind, content)


def geometry_from_dict(description: dict[str, Any]) -> Geometry:
    """Rebuild a geometry from what its `to_dict` gave, as the public class of that name."""
    kind = getattr(napari_mart, description["kind"], None)
    if not (isinstance(kind, type) and issubclass(kind, Geometry)):
        raise InputError(f"There is no geometry {description['kind']!r}. Upgrade napari-mart.")
    return kind(**{name: value for name, value in description.items() if name != "kind"})


def is_result(path: PathLike) -> bool:
    """Tell whether `path` is a saved result, as opposed to a scan or any other file."""
    if not h5py.is_hdf5(path := existing(path)):
        return False
    with open_hdf5(path) as file:
        return str(file.attrs.get("format")) == RESULT_FORMAT


def _fields(result: Any, without: tuple[str, ...]) -> dict[str, Any]:
    names = (field.name for field in dataclasses.fields(result))
    return {name: getattr(result, name) for name in names if name not in ("x", *without)}


def _own_fields(one: Any) -> dict[str, Any]:
    """Return what only a slice knows, which includes the layers that it lacks."""
    absent = {name: None for name in _LAYERED if getattr(one, name) is None}
    return _fields(one, without=(*_SHARED, *_LAYERED, "sinogram")) | absent


def _slice(stack: dict[str, Any], index: int) -> dict[str, Any]:
    """Return what a slice takes from its stack."""
    content, geometry = {name: stack[name] for name in _SHARED}, stack["geometry"]
    for name in _LAYERED:
        shared = stack[name] is None or (name == "prior" and stack[name].shape == geometry.shape)
        content[name] = stack[name] if shared else stack[name][index]
    for name in {"sinogram", "fitted"} & stack.keys():
        content[name] = geometry.as_data(geometry.as_slices(stack[name])[0][index].ravel())
    return content


def _build(kind: Any, content: dict[str, Any]) -> Any:
    known, image = {field.name for field in dataclasses.fields(kind)}, content["image"]
    x = image.reshape(*image.shape[: -len(content["geometry"].shape)], -1)
    result = kind(x=x, **{name: value for name, value in content.items() if name in known})
    if "fitted" in content:
        vars(result)["fitted"] = content["fitted"]
    return result


def _write(group: h5py.Group, name: str, value: Any) -> None:
    """Store a scalar as an attribute, an array as a data set, and a container as a group."""
    if value is None:
        group.attrs[name] = h5py.Empty("f")
    elif isinstance(value, str | numbers.Real | np.generic):
        group.attrs[name] = value.item() if isinstance(value, np.generic) else value
    elif isinstance(value, np.ndarray):
        group[name] = value
    elif scipy.sparse.issparse(value) or hasattr(value, "matvec"):  # which is code, and left out
        parts = ("shape",) if hasattr(value, "matvec") else ("shape", "data", "indices", "indptr")
        _write(group, name, {part: np.array(getattr(value, part)) for part in parts})
        group[name].attrs["container"] = "matrix"
    elif callable(value):
        group.attrs[name] = getattr(getattr(value, "func", value), "__name__", type(value).__name__)
    elif isinstance(value, dict):
        child = group.create_group(name, track_order=True)
        for key, item in value.items():
            _write(child, key, item)
    else:
        plain = {type(item) for item in value} in ({int}, {float})
        _write(group, name, np.array(value) if plain else {str(i): v for i, v in enumerate(value)})
        group[name].attrs["container"] = "tuple" if isinstance(value, tuple) else "list"


def _bytes(file: h5py.File) -> int:
    """Return the size of a result's arrays and its geometry's. The rest is small."""
    nodes = [*file.values(), *file["geometry"].values()]
    return sum(node.nbytes for node in nodes if isinstance(node, h5py.Dataset))


def _read(node: Any) -> Any:
    if not isinstance(node, h5py.Group | h5py.Dataset):
        return None if isinstance(node, h5py.Empty) else np.asarray(node).item()
    attributes = dict(node.attrs)
    container = {"tuple": tuple, "list": list}.get(label := attributes.pop("container", ""))
    if isinstance(node, h5py.Dataset):
        return node[()] if container is None else container(node[()].tolist())
    items = {name: _read(child) for name, child in (attributes | dict(node)).items()}
    if label == "matrix":
        shape = tuple(items.pop("shape").tolist())
        return (
            scipy.sparse.csr_array((items["data"], items["indices"], items["indptr"]), shape=shape)
            if items
            else Absent(shape)
        )
    return items if container is None else container(items[str(i)] for i in range(len(items)))
