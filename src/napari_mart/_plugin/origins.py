"""Where a measured scan comes from: a file, or a layer's own values."""

import dataclasses
from abc import ABC, abstractmethod
from typing import Any

import dask.array
import numpy as np
from dask.base import tokenize
from napari.layers import Layer

from .._arguments import Array
from .._errors import InputError, warn
from ..geometry.base import Geometry
from ..io.angles import resolve_angles
from ..io.formats.registry import open_file
from ..io.guard import protecting
from ..io.opening import open_scan
from ..measured.profiles import spread
from ..tomography.center import find_center
from .inputs import values_of
from .notes import files_of, notes_of, shows_a_scan
from .placement import Placement
from .recipe import Call, Pixels, Recipe, call, evaluate, given, snapshot

Slices = int | slice | list[int]

_LENGTHS = ("source_to_axis", "axis_to_detector", "bin_size", "pixel_size", "unit", "center_row")
_CENTER_SLICES, _CENTER_VIEWS, _CONE_VIEWS = 5, 400, 48


class Origin(ABC):
    """A scan that has been looked at. Making one reads from disk, so do it in the background."""

    geometry: Geometry | None  # None while the angles are unknown
    n_views: int
    n_slices = 1  # or frames, which are solved one by one
    summary: str
    slice_spacing = 1.0
    center: float | None = None  # as stated, or as found from the data
    lacks = ""  # what the user has yet to supply
    warnings: tuple[str, ...] = ()

    @property
    def angles(self) -> Array | None:
        """Those of the geometry, if it is known and turns."""
        return None if self.geometry is None else self.geometry.angles

    @property
    def solid(self) -> bool:
        """Whether one image is a volume."""
        return self.geometry is not None and len(self.geometry.shape) == 3

    @property
    def first_slice(self) -> int:
        """The one to preview."""
        return self.n_slices // 2

    @abstractmethod
    def recipe(self, slices: Slices, choice: dict[str, Any]) -> Recipe:
        """Describe these `slices`, from the ``views`` and ``angle_range`` in `choice`."""

    def place(self) -> Placement:
        """Return where one image lies."""
        assert self.geometry is not None
        return Placement.of_geometry(self.geometry)

    def find_center(self) -> float:
        """Find the rotation axis from a few slices."""
        choice = {
            "views": spread(self.n_views, _CONE_VIEWS if self.solid else _CENTER_VIEWS).tolist()
        }
        slices = spread(self.n_slices, _CENTER_SLICES).tolist()
        return find_center(evaluate(self.recipe(slices, choice).scan))

    def _take_shape(self, shape: tuple[int, int, int], kind: str) -> None:
        """Note that the data is (views, rows, bins), of this `kind`."""
        self.n_views, rows, bins = shape
        self.n_slices = 1 if self.solid else rows
        self.summary = f"{self.n_views} views of {f'{rows} × ' * (rows > 1)}{bins} bins, {kind}"
        if self.geometry is None:
            self.lacks = (
                f"This scan gives no angles for its {self.n_views} views. Under Angles, paste "
                f"their list, type a range such as 0:180 or 0:+{180 / self.n_views:.6g}, or choose "
                "a file."
            )


class FileOrigin(Origin):
    """A scan in a file, of which a run reads only the views and slices that it uses."""

    def __init__(self, path: str, options: dict[str, Any], row_ratio: float) -> None:
        self._path, self._options = path, options
        source = open_scan(path, **options)
        self.geometry = source.geometry and source.whole_geometry()
        self._take_shape(source.shape, f"read as {source.kind.replace('-', ' ')}")
        if source.geometry is not None:
            stretch = 1 if row_ratio == 1 else row_ratio / source.row_ratio
            self.slice_spacing = source.slice_spacing * stretch
            if self.solid and stretch != 1:
                warn(
                    "A cone takes the height of its rows from the file, not from the layer's scale."
                )
            self.center = source.geometry.center if source.center_known else None

    def recipe(self, slices: Slices, choice: dict[str, Any]) -> Recipe:
        rows = (
            {} if self.n_slices == 1 else {"slices": _rows(slices, self._options.get("binning", 1))}
        )
        return Recipe(call("nm.read_scan", self._path, **rows, **choice, **self._options), {})


class ArrayOrigin(Origin):
    """A layer of line integrals, as (views, bins) or (views, slices, bins)."""

    def __init__(self, layer: Layer, options: dict[str, Any]) -> None:
        name, values = layer.name, values_of(layer)
        if values.ndim > 3:
            raise InputError(f"“{name}” has {values.ndim} axes. A scan has views, slices and bins.")
        if unusable := sorted(set(options) - {"angles", "angle_unit", "beam", *_LENGTHS}):
            raise InputError(
                f"“{name}” is not a file, so {', '.join(unusable)} cannot apply. Clear that, or "
                "open the scan's file with Scan…."
            )
        lazy = not isinstance(values, np.ndarray | dask.array.Array)  # which a slice would read
        self._values = dask.array.from_array(values, name=False) if lazy else values  # type: ignore[no-untyped-call]
        self._name, self._files = name, files_of(layer)
        self._shape = len(values), values.shape[1] if values.ndim == 3 else 1, values.shape[-1]
        self._row_ratio = _row_ratio(layer)
        self.geometry = None
        if "angles" in options:
            with protecting(self._files) as files:
                self._beam = self._describe_beam(**options)
            self._files = frozenset(files)
            self.geometry = geometry = evaluate(self._beam)
            height = geometry.bin_size * self._row_ratio
            self.slice_spacing = height / getattr(geometry, "magnification", 1)
        self._take_shape(self._shape, "taken as line integrals")

    def _describe_beam(
        self, angles: Any, angle_unit: str | None = None, beam: str = "auto", **lengths: Any
    ) -> Call:
        views, rows, bins = self._shape
        degrees = resolve_angles(angles, views, angle_unit).degrees.tolist()
        if len(degrees) != views:
            raise InputError(
                f"There are {len(degrees)} angles, but “{self._name}” has {views} views along its "
                "first axis. Give one angle for each view."
            )
        if beam == "auto":
            lengths = given({"pixel_size": lengths.get("bin_size")}) | lengths
            return call("nm.ParallelBeam", degrees, n_bins=bins, **lengths)
        if not {"source_to_axis", "axis_to_detector"} <= lengths.keys():
            raise InputError(f"A {beam} beam needs both source_to_axis and axis_to_detector.")
        fan = call("nm.FanBeam", degrees, n_bins=bins, **lengths)
        if beam == "fan":
            return fan
        if rows == 1:
            raise InputError(f"“{self._name}” holds one row, which is a fan. Set Beam to fan.")
        cone = call("nm.ConeBeam", degrees, detector_shape=(rows, bins), **lengths)
        height = {"row_size": evaluate(cone).bin_size * self._row_ratio}
        return dataclasses.replace(cone, keywords=cone.keywords | height)

    def recipe(self, slices: Slices, choice: dict[str, Any]) -> Recipe:
        whole = self._values.ndim == 2 or self.solid
        values = snapshot(self._values if whole else self._values[:, slices])
        data = Pixels("sinogram", self._name, values, self._files)
        return Recipe(call("nm.Scan", data, self._beam), choice)


def origin_of(layer: Layer, options: dict[str, Any]) -> Origin:
    """Open the scan behind `layer`: its file, if it is all of one."""
    path = notes_of(layer).get("scan") or _file_of(layer)
    if not path:
        return ArrayOrigin(layer, options)
    origin = FileOrigin(path, options, _row_ratio(layer))
    if _was_edited(layer, path):
        warn(
            f"“{layer.name}” was changed after it was opened, but the scan is read from its file. "
            "To use the changed values, add them as a new layer."
        )
    return origin


def _row_ratio(layer: Layer) -> float:
    """Return the height of a detector pixel over its width, as the user's `layer` has it."""
    own = shows_a_scan(layer) or layer.ndim == 2
    return 1 if own else abs(float(layer.scale[-2] / layer.scale[-1]))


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


def _rows(slices: Slices, binning: int) -> Slices:
    """Return the first detector row of each of the `slices`, or all rows of a run of them."""
    if isinstance(slices, list):
        return [binning * index for index in slices]
    if isinstance(slices, slice):
        return slice(binning * slices.start, binning * slices.stop)
    return binning * slices
