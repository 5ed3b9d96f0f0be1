"""The electron microscopes' own formats, through RosettaSciIO."""

import dataclasses
import functools
import importlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..._arguments import Array
from ..._errors import InputError
from .._reading import reading
from ..guard import note
from ..units import Angles, angle_unit, length_ratio
from .contents import Contents, Wanted, choose_array, missing_extra
from .stored import gather

# Each suffix's reader, what it is called, and the file that holds the other half, if any.
_PLUGINS = {
    ".dm3": ("digitalmicrograph", "Gatan DM3", None),
    ".dm4": ("digitalmicrograph", "Gatan DM4", None),
    ".ser": ("tia", "TIA", None),
    ".emi": ("tia", "TIA", "{}_[0-9]*.ser"),
    ".emd": ("emd", "EMD", None),
    ".hspy": ("hspy", "HyperSpy", None),
    ".rpl": ("ripple", "Ripple", "{}.raw"),
    ".unf": ("semper", "Semper", None),
}
_TILT = "Stage.tilt_alpha"


@dataclasses.dataclass(frozen=True)
class _Signal:
    path: Path
    index: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def take(self, indices: Sequence[Array]) -> Array:
        with reading(self.path, _PLUGINS[self.path.suffix.lower()][1]):
            return gather(_signals(self.path)[self.index]["data"].squeeze(), indices)


def read(path: Path, wanted: Wanted) -> Contents:
    """Open a file. Its signals, such as those of several detectors, go by their titles."""
    _, format, other_half = _PLUGINS[path.suffix.lower()]
    signals = _signals(path)
    note(path.parent.glob(other_half.format(path.stem)) if other_half else ())
    titles = [_entry(one, "metadata.General.title") or "image" for one in signals]
    names = [f"{title}{i}" if titles.count(title) > 1 else title for i, title in enumerate(titles)]
    shapes = {name: one["data"].squeeze().shape for name, one in zip(names, signals, strict=True)}
    index = names.index(name := choose_array(path, shapes, wanted))
    signal = signals[index]
    axes = sorted(signal["axes"], key=lambda axis: axis.get("index_in_array", 0))
    axes = [axis for axis, size in zip(axes, signal["data"].shape, strict=True) if size > 1]
    units = [str(axis.get("units") or "") for axis in axes]
    if {"eV", "keV"} & set(units):
        raise InputError(f"{path} holds spectra. Save a map of one energy window for each tilt.")
    data = _Signal(path, index, shapes[name], signal["data"].dtype)
    data.take([np.array([size - 1]) for size in data.shape])  # which fails if it is cut short
    angles = _tilts(axes[0], data.shape[0]) if len(axes) == 3 else _stage_tilt(signal)
    contents = Contents(format, data, angles=angles, taken=f"the image {name!r}" * (len(names) > 1))
    sizes = [(abs(axes[i].get("scale", 0)), units[i]) for i in (-1, -2)]
    return contents.sized(*sizes) if length_ratio(units[-1], "m") else contents


def _signals(path: Path) -> list[dict[str, Any]]:
    try:
        plugin = importlib.import_module(f"rsciio.{_PLUGINS[path.suffix.lower()][0]}")
    except ImportError:
        raise missing_extra(path, "RosettaSciIO") from None
    return list(plugin.file_reader(str(path), lazy=True))


def _tilts(axis: dict[str, Any], count: int) -> Angles | None:
    """Return the values along the first axis of a stack, if they are angles."""
    if (unit := angle_unit(str(axis.get("units") or ""))) is None:
        return None
    steps = axis.get("offset", 0) + axis.get("scale", 1) * np.arange(count)
    return Angles(np.asarray(axis.get("axis", steps)), unit)


def _stage_tilt(signal: dict[str, Any]) -> Angles | None:
    """Return the tilt of a single image, from wherever its reader says that it is."""
    tilts = [_entry(signal, f"metadata.Acquisition_instrument.TEM.{_TILT}")]
    for source, (target, convert) in (signal.get("mapping") or {}).items():
        if (
            target.endswith(_TILT)
            and (tilt := _entry(signal, f"original_metadata.{source}")) is not None
        ):
            tilts.append((convert or float)(tilt))
    return next((Angles(np.array([tilt]), "degrees") for tilt in tilts if tilt is not None), None)


def _entry(tree: dict[str, Any], dotted: str) -> Any:
    def down(node: Any, key: str) -> Any:
        return node.get(key) if isinstance(node, dict) else None

    return functools.reduce(down, dotted.split("."), tree)
