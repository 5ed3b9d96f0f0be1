"""HDF5 as beamlines lay it out: NeXus, Data Exchange, NSLS-II, ALS, or any named array."""

import dataclasses
import math
import re
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..._errors import InputError, listing
from ..units import Angles, angle_unit, length_ratio
from .contents import (
    ANGLE_NAMES,
    DARK_NAME,
    FLAT_NAME,
    SCAN_NAMES,
    Contents,
    Wanted,
    choose_array,
    is_field,
    join_fields,
    last_word,
)
from .hdf5_files import arrays, find, find_any, names, open_hdf5, require, stored, text
from .series import sort_out
from .stored import Joined, Loaded, Part, Stored, read_whole

RESULT_FORMAT = "napari-mart reconstruction"

_PROJECTION, _FLAT, _DARK = range(3)  # NXtomo's image_key; 3 is a frame to ignore
_KEYS = ("image_key_control", "image_key")  # only the first tells frames taken for alignment
_DETECTOR = "instrument/detector"
_ACQUISITION = "/process/acquisition"  # as APS's TomoScan writes it
_PIXEL_SIZES = (
    "/measurement/instrument/detection_system/objective/resolution",
    "/measurement/instrument/detector/actual_pixel_size_{}",
    "/measurement/instrument/detector/{}_actual_pixel_size",
)


def read(path: Path, wanted: Wanted) -> Contents:
    """Open a file. The `wanted` data set may be an array, or any group that holds one scan."""
    with open_hdf5(path) as file:
        if text(file.attrs.get("format")) == RESULT_FORMAT and wanted.dataset is None:
            if wanted.usual == SCAN_NAMES:
                raise InputError(
                    f"{path} is a saved result, not a scan. Open it with nm.load, or in napari."
                )
            return Contents("HDF5", stored(file, "image"))
        group = wanted.dataset or ""
        if isinstance(start := require(file, group), h5py.Dataset):
            return _scan(file, group)
        if len(entries := _nxtomo_entries(start, group)) > 1:
            raise InputError(
                f"{path} holds several scans: {listing(entries)}. Name one with dataset=."
            )
        if entries:
            return _scan(file, f"{entries[0]}/{_DETECTOR}/data")
        if not group and "exchange" in file:
            return _scan(file, "exchange/data")
        found = dict(arrays(file, group, needed=wanted.usual))
        if len(views := [name for name in found if name.endswith((".tif", ".tiff"))]) > 1:
            return _one_array_a_view(file, views)
        return _scan(file, _main_array(file, group, found, wanted.usual))


def _nxtomo_entries(group: h5py.Group, name: str, depth: int = 2) -> list[str]:
    """Find the entries at or below `group`. Some beamlines nest theirs in another."""
    if isinstance(detector := find_any(group, _DETECTOR), h5py.Group) and (
        "image_key" in detector or "NXtomo" in text(group.get("definition"))
    ):
        return [name]
    children = {key: find_any(group, key) for key in group if depth}
    return [
        entry
        for key, child in children.items()
        if isinstance(child, h5py.Group)
        for entry in _nxtomo_entries(child, f"{name}/{key}", depth - 1)
    ]


def _main_array(
    file: h5py.File, group: str, found: dict[str, h5py.Dataset], usual: Sequence[str]
) -> str:
    """Choose among the arrays `found`, of which NeXus files link one under several names."""
    once: dict[h5py.Dataset, str] = {}
    for name in sorted(found, key=lambda name: (last_word(name) not in usual, "instr" not in name)):
        once.setdefault(found[name], name)
    shapes = {name: node.shape for node, name in once.items() if node.dtype.kind in "biuf"}
    if not any(last_word(name) in usual and len(shapes[name]) > 1 for name in shapes):
        for name in names(file, group):  # the scan itself may be what is absent
            find(file, name)
    keyed = [name for name in shapes if len(shapes[name]) == 3 and _beside(file, name, _KEYS)]
    shapes = {name: shapes[name] for name in keyed} or shapes
    return choose_array(Path(file.filename), shapes, Wanted(None, usual))


def _scan(file: h5py.File, name: str) -> Contents:
    """Read an array, with what the file says of it."""
    data, node = stored(file, name), require(file, name)
    for entry in (
        entries := _nxtomo_entries(file, "")
    ):  # whose frames are linked under several names
        if find_any(file, own := f"{entry}/{_DETECTOR}/data") == node:
            name = own
    counts = data.shape[:1]
    keys = _beside(file, name, _KEYS) or _nearest(file, name, _KEYS, counts)
    if keys is None and name.endswith(f"{_DETECTOR}/data") and entries:
        require(file, name.removesuffix("data") + "image_key")
    contents = _exchange(file, name, data) if keys is None else _keyed(file, name, data, keys)
    return _with_lengths(file, name, dataclasses.replace(contents, taken=f"the array {name!r}"))


def _exchange(file: h5py.File, name: str, data: Stored) -> Contents:
    """Take flats, darks and angles from beside the array."""
    axes, group = text(file[name].attrs.get("axes")), name.rpartition("/")[0]
    angles = _beside(file, name, ANGLE_NAMES) or _nearest(
        file, name, ["rotation_angle"], data.shape
    )

    def field(suffix: str, pattern: re.Pattern[str], level: str) -> Stored | None:
        keys = file[group or "/"] if not is_field(name) else ()
        others = [f"{group}/{key}" for key in keys if pattern.fullmatch(key.lower())]
        own, found = f"{name}_{suffix}", {}
        for place in [own] if last_word(name) != "data" and own in file else others:
            # A beamline that took none may leave an empty data set, or one frame of zeros.
            if isinstance(node := find(file, place), h5py.Dataset) and node.size:
                frames = stored(file, place) if node.shape else Loaded(node[...])
                suits = node.size == 1 or node.shape[-1] == data.shape[-1] or place.endswith(own)
                if suits and (
                    node.size > math.prod(node.shape[-2:]) or _values(file, frames).any()
                ):
                    found[place] = frames
        stated = f"{_ACQUISITION}/{level}_fields/{level}_field"
        value = _number(find_any(file, f"{stated}_value")) or 0
        if not found and value > 1 and text(find_any(file, f"{stated}_mode")) in ("", "None"):
            return Loaded(np.array([value]))
        return join_fields(data, found)

    return Contents(
        "Data Exchange" if "exchange" in group else "HDF5",
        data,
        axes=axes if sorted(axes.split(":")) == ["theta", "x", "y"] else None,
        angles=_stepped_angles(file) if angles is None or not angles.size else _angles(angles),
        flats=field("white", FLAT_NAME, "flat"),
        darks=field("dark", DARK_NAME, "dark"),
    )


def _stepped_angles(file: h5py.File) -> Angles | None:
    words = ("rotation_start", "rotation_step", "num_angles")
    start, step, count = (_number(find_any(file, f"{_ACQUISITION}/rotation/{w}")) for w in words)
    if start is None or step is None or count is None or not 0 < count < 2**24:
        return None
    return Angles(start + step * np.arange(count), "degrees")


def _keyed(file: h5py.File, name: str, data: Stored, keys: h5py.Dataset) -> Contents:
    """Sort the frames into projections, flats and darks, as NXtomo's `keys` say."""
    entry, count = name.partition("/instrument/")[0], data.shape[0]
    stage = (find(file, f"{entry}/{group}/rotation_angle") for group in ("sample", "data"))
    node = next((one for one in stage if one is not None), None) or _beside(file, name, ANGLE_NAMES)
    if keys.size != count:
        raise InputError(f"{file.filename} has {count} frames, but {keys.size} in {keys.name}.")
    views, flats, darks = (np.flatnonzero(keys[()] == key) for key in (_PROJECTION, _FLAT, _DARK))
    if not len(views):
        raise InputError(f"{file.filename} has no projections: {keys.name} is nowhere 0.")
    node = node or _nearest(file, name, ["rotation_angle"], (count, len(views)))
    if node is not None and node.size not in (count, len(views)):
        raise InputError(f"{file.filename} has {count} frames, but {node.size} in {node.name}.")
    angles = None if node is None else _angles(node)
    if angles and len(angles.values) == count:
        angles = angles._replace(values=angles.values[views])
    return Contents(
        "NXtomo",
        Part(data, views),
        angles=angles,
        flats=Part(data, flats) if len(flats) else None,
        darks=Part(data, darks) if len(darks) else None,
    )


def _one_array_a_view(file: h5py.File, members: list[str]) -> Contents:
    """Read a folder of TIFF files that was packed into a group, as at ALS."""
    if len(groups := sorted({name.rpartition("/")[0] for name in members})) > 1:
        raise InputError(
            f"{file.filename} holds several scans: {listing(groups)}. Name one with dataset=."
        )
    series, about = sort_out(members, file.filename), file[groups[0] or "/"].attrs
    data, flats, darks = (
        Joined(tuple(stored(file, name) for name in part)) if part else None for part in series[:3]
    )
    assert data is not None
    if len({file[name].shape[-2:] for name in members}) > 1:
        raise InputError(f"{file.filename}: the frames in {groups[0]} differ in shape.")
    angles: Any = [_number(file[name].attrs.get("rot_angle")) for name in series.views]
    if None in angles or len(set(angles)) == 1:
        span, count = _number(about.get("arange")), _number(about.get("nangles"))
        angles = span and np.linspace(0, span, min(int(count or data.shape[0]), 2**24))
    contents = Contents("HDF5, one array a view", data, None, None, flats, darks, gap=series.gap)
    if np.ndim(angles):
        contents = dataclasses.replace(contents, angles=Angles(np.array(angles), "degrees"))
    return contents.sized((_number(about.get("pxsize")) or 0, "mm"), None)


def _with_lengths(file: h5py.File, name: str, contents: Contents) -> Contents:
    """Add the pixel's size, and NeXus's distances."""
    group, entry = name.rpartition("/")[0], name.partition("/instrument/")[0]
    effective = (f"{entry}/sample/{{}}_pixel_size", f"{group}/{{}}_magnified_pixel_size")
    own = (f"{group}/{{}}_pixel_size",) * (contents.format == "NXtomo")
    for place in (*effective, *own, *_PIXEL_SIZES):
        sized = contents.sized(*(_length(file, place.format(axis)) for axis in "xy"))
        if sized.bin_size:
            contents = dataclasses.replace(sized, at_axis=place in effective)
            break
    else:  # NSLS-II's FXI, in a number or such text as "65.0nm"
        stated = re.match(r"\d+\.?\d*", text(find_any(file, f"{group}/Pixel Size")))
        if stated and last_word(name) == "img_tomo":
            contents = contents.sized((float(stated[0]), "nm"), None)

    def distance(place: str) -> float | None:
        """Return a length in the pixels' unit. What lies upstream may have a negative one."""
        value, unit = _length(file, place) or (0, None)
        return abs(value) * (length_ratio(unit, contents.unit) or 0) or None

    if contents.format != "NXtomo":
        return contents
    source, detector = (
        distance(f"{entry}/instrument/source/distance"),
        distance(f"{group}/distance"),
    )
    return dataclasses.replace(
        contents, source_to_axis=source, axis_to_detector=detector, diverges=False
    )


def _beside(file: h5py.File, name: str, words: Sequence[str]) -> Any:
    """Return the first data set with one of these names, in the group of `name`."""
    nodes = (find(file, f"{name.rpartition('/')[0]}/{word}") for word in words)
    return next((node for node in nodes if isinstance(node, h5py.Dataset)), None)


def _nearest(file: h5py.File, name: str, words: Sequence[str], sizes: Collection[int]) -> Any:
    """Return the data set of such a name and size that is nearest to `name`, within its entry."""
    parts = name.strip("/").split("/")
    found = [one for one in names(file, parts[0] * (len(parts) > 1)) if last_word(one) in words]
    groups = ["/".join(parts[:depth]) + "/" for depth in range(1, len(parts))]
    found.sort(key=lambda one: (-sum(map(one.startswith, groups)), words.index(last_word(one))))
    nodes = (find(file, one) for one in found)
    return next((one for one in nodes if isinstance(one, h5py.Dataset) and one.size in sizes), None)


def _values(file: h5py.File, frames: Stored) -> Any:
    return read_whole(frames, Path(file.filename))


def _unit(node: h5py.Dataset) -> str:
    return text(node.attrs.get("units", node.attrs.get("unit")))


def _angles(node: h5py.Dataset) -> Angles:
    values = _values(node.file, stored(node.file, node.name)) if node.shape else node[()]
    return Angles(np.ravel(values), angle_unit(_unit(node)) or angle_unit(last_word(node.name)))


def _number(value: Any) -> float | None:
    """Return the first entry of an attribute or a data set, if that is a number or spells one."""
    if isinstance(value, h5py.Dataset) and value.size:
        value = value[(0,) * value.ndim]
    try:
        number = float(text(value).partition(":")[0])
    except ValueError:
        return None
    return number if math.isfinite(number) else None


def _length(file: h5py.File, name: str) -> tuple[float, str] | None:
    node = find_any(file, name)
    value = _number(node) if isinstance(node, h5py.Dataset) else None
    return None if value is None else (value, _unit(node))
