"""Where a measured scan comes from: a file, a saved result, or a layer's own values."""

import dataclasses
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from dask.base import tokenize
from napari.layers import Layer

from .._arguments import Array
from .._errors import InputError, collect_warnings, warn
from ..geometry.base import Geometry
from ..io.angles import resolve_angles
from ..io.formats.registry import open_file
from ..io.guard import protecting
from ..io.opening import open_scan
from ..measured.profiles import spread
from ..tomography.center import find_center
from ..tomography.result import load
from .inputs import values_of
from .outputs import files_of, notes_of
from .recipe import Call, Part, Pixels, Recipe, call, evaluate, given

BEAM_OPTIONS = ("source_to_axis", "axis_to_detector", "bin_size", "pixel_size", "unit")
_CENTER_SLICES, _CENTER_VIEWS = 5, 400


class Origin(ABC):
    """A scan that has been looked at. Making one reads from disk, so do it in the background."""

    shape: tuple[int, int, int]  # views, slices and bins
    geometry: Geometry | None  # None while the angles are unknown
    kind: str  # what the values were taken to be
    slice_spacing: float
    center: float | None = None  # as stated, or as found from the data

    @property
    def angles(self) -> Array | None:
        """Those of the geometry, if it is known and turns."""
        return None if self.geometry is None else self.geometry.angles

    @abstractmethod
    def recipe(self, slices: int | slice | list[int], choice: dict[str, Any]) -> Recipe:
        """Describe these `slices`, from the ``views`` and ``angle_range`` in `choice`."""

    def find_center(self) -> float:
        """Find the rotation axis from a few slices."""
        views, slices, _ = self.shape
        choice = {"views": spread(views, _CENTER_VIEWS).tolist()}
        return find_center(
            evaluate(self.recipe(spread(slices, _CENTER_SLICES).tolist(), choice).scan)
        )


class FileOrigin(Origin):
    """A scan in a file, of which a run reads only the views and slices that it uses."""

    def __init__(self, path: str, options: dict[str, Any]) -> None:
        self._path, self._options = path, options
        source = open_scan(path, **options)
        self.shape, self.geometry = source.shape, source.geometry
        self.kind = f"read as {source.kind.replace('-', ' ')}"
        if source.geometry is not None:
            self.slice_spacing = source.slice_spacing
            self.center = source.geometry.center if source.center_known else None

    def recipe(self, slices: int | slice | list[int], choice: dict[str, Any]) -> Recipe:
        rows = None if self.shape[1] == 1 else _rows(slices, self._options.get("binning", 1))
        return Recipe(call("nm.read_scan", self._path, slices=rows, **choice, **self._options), {})


class SavedOrigin(Origin):
    """The data and the geometry, of any kind, that were saved with a result."""

    def __init__(self, path: str, options: dict[str, Any]) -> None:
        if options:
            raise InputError(
                f"A saved result brings its own data and geometry, so {', '.join(options)} cannot "
                "apply. Clear that, or open the scan's file."
            )
        self._saved, result = call("nm.load", path), load(path)
        self.geometry = geometry = result.geometry
        if len(geometry.shape) != 2:
            raise InputError(f"The panel solves images of two axes, and this is {geometry.shape}.")
        self._stacked = result.slices is not None
        slices = len(result.image) if self._stacked else 1
        self.shape = geometry.n_views, slices, int(geometry.view_sizes.max())
        self.kind, self.slice_spacing = "from a saved result", geometry.pixel_spacing[0]
        self.center = geometry.center

    def recipe(self, slices: int | slice | list[int], choice: dict[str, Any]) -> Recipe:
        if isinstance(slices, slice) and slices != slice(0, self.shape[1]):
            raise InputError("A saved result runs as a whole. Leave Slices empty.")
        one = ("slices", slices) if self._stacked and isinstance(slices, int) else ()
        data, geometry = Part(self._saved, (*one, "sinogram")), Part(self._saved, ("geometry",))
        if self.center is None:
            choice = {"support": Part(self._saved, ("support",))}
        return Recipe(call("nm.Scan", data, geometry), choice)


class ArrayOrigin(Origin):
    """A layer of line integrals, as (views, bins) or (views, slices, bins)."""

    def __init__(self, layer: Layer, options: dict[str, Any]) -> None:
        name, values = layer.name, values_of(layer)
        if values.ndim > 3:
            raise InputError(f"“{name}” has {values.ndim} axes. A scan has views, slices and bins.")
        if unusable := sorted(set(options) - {"angles", "angle_unit", *BEAM_OPTIONS}):
            raise InputError(
                f"“{name}” is not a file, so {', '.join(unusable)} cannot apply. Clear that under "
                "Reading, or open the scan's file with Open."
            )
        self._name, self._values, self._files = name, values, files_of(layer)
        self.shape = len(values), values.shape[1] if values.ndim == 3 else 1, values.shape[-1]
        self.kind, self.geometry = "taken as line integrals", None
        if "angles" in options:
            with protecting(self._files) as files:
                self._beam = self._describe_beam(**options)
            self._files = frozenset(files)
            self.geometry = geometry = evaluate(self._beam)
            self.slice_spacing = geometry.bin_size / getattr(geometry, "magnification", 1)

    def _describe_beam(self, angles: str, angle_unit: str | None = None, **lengths: Any) -> Call:
        degrees = resolve_angles(angles, self.shape[0], angle_unit).degrees.tolist()
        if "source_to_axis" in lengths:
            return call("nm.FanBeam", degrees, n_bins=self.shape[2], **lengths)
        lengths = given({"pixel_size": lengths.get("bin_size")}) | lengths
        return call("nm.ParallelBeam", degrees, n_bins=self.shape[2], **lengths)

    def recipe(self, slices: int | slice | list[int], choice: dict[str, Any]) -> Recipe:
        values = self._values[:, slices] if self._values.ndim == 3 else self._values
        copy = values.copy() if isinstance(values, np.ndarray) else values
        return Recipe(
            call("nm.Scan", Pixels("sinogram", self._name, copy, self._files), self._beam), choice
        )


@dataclasses.dataclass(frozen=True)
class Findings:
    """What `look_at` found."""

    origin: Origin
    warnings: tuple[str, ...]


def look_at(layer: Layer, options: dict[str, Any], *, search: bool = False) -> Findings:
    """Open the scan behind `layer`. Its centre is searched for if none is stated, or on request."""
    notes = notes_of(layer)
    origin: Origin
    with collect_warnings() as said:
        if "saved" in notes:
            origin = SavedOrigin(notes["saved"], options)
        elif path := notes.get("scan") or _file_of(layer):
            origin = FileOrigin(path, options)
            if _was_edited(layer, path):
                warn(
                    f"“{layer.name}” was changed after it was opened, but the scan is read from "
                    "its file. To use the changed values, add them as a new layer."
                )
        else:
            origin = ArrayOrigin(layer, options)
        if origin.angles is not None and (search or origin.center is None):
            origin.center = origin.find_center()
    return Findings(origin, tuple(dict.fromkeys(map(str, said))))


def _file_of(layer: Layer) -> str | None:
    """Return the file that napari's own reader made `layer` from, if the layer is all of it."""
    path = layer.source.path
    if path is None or layer.source.parent is not None:
        return None
    shape = values_of(layer).shape
    try:
        return str(path) if open_file(path).data.shape == shape else None
    except InputError:
        return None


def _was_edited(layer: Layer, path: str) -> bool:
    """Tell whether `layer` differs from what its reader gave, in one plane if that was napari's."""
    values = values_of(layer)
    if "token" in notes_of(layer):
        return bool(notes_of(layer)["token"] != tokenize(values))
    middle = [length // 2 for length in values.shape[:-2]]
    indices = [*(np.array([index]) for index in middle), *map(np.arange, values.shape[-2:])]
    stored = open_file(path).data.take(indices).reshape(values.shape[-2:])
    return not np.array_equal(stored, values[tuple(middle)], equal_nan=True)


def _rows(slices: int | slice | list[int], binning: int) -> int | slice | list[int]:
    """Return the first detector row of each of the `slices`, or all rows of a run of them."""
    if isinstance(slices, list):
        return [binning * index for index in slices]
    if isinstance(slices, slice):
        return slice(binning * slices.start, binning * slices.stop)
    return binning * slices
