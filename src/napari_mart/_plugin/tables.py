"""Chords, or a beam's transfer matrices, from tables, as the origin of a run."""

import functools
import math
from abc import abstractmethod
from pathlib import Path
from typing import Any

import numpy as np

from .._arguments import Array, integer
from .._errors import InputError
from ..io.guard import protecting
from ..io.instruments import read_chords, read_profiles, read_signals, read_transfer_matrices
from .origins import Origin, Slices
from .placement import Placement
from .recipe import Call, Pixels, Recipe, call, evaluate

_PIXELS_A_CHORD = 16


class TableOrigin(Origin):
    """An instrument, and its data as (frames, ...) if there is any yet."""

    _data: Array | None
    _geometry: Call

    def __init__(self, path: Path, options: dict[str, Any]) -> None:
        self._name = Path(options.get("data", path)).name
        window = {"extent": _extent(options.get("extent")), "shape": options.get("shape")}
        if window["shape"] is not None:
            integer("Pixels", window["shape"])
        with protecting() as files:
            self._read(path, options.get("data"), window, options.get("unit"))
        self._files, self.geometry = frozenset(files), evaluate(self._geometry)
        self.n_views = self.geometry.n_views

    @abstractmethod
    def _read(self, path: Path, data: str | None, window: dict[str, Any], unit: str | None) -> None:
        """Read the instrument and any `data`, for the extent and the shape of a `window`."""

    def recipe(self, slices: Slices, choice: dict[str, Any]) -> Recipe:
        assert self._data is not None
        data = Pixels("data", self._name, self._data[slices], self._files)
        return Recipe(call("nm.Scan", data, self._geometry), {})


class ChordOrigin(TableOrigin):
    """Lines of sight. By default the image is the box that holds them all."""

    def _read(self, path: Path, data: str | None, window: dict[str, Any], unit: str | None) -> None:
        chords = read_chords(path)
        count, points = len(chords.starts), np.vstack([chords.starts, chords.ends])
        extent = window["extent"] or np.transpose([points.min(0), points.max(0)]).tolist()
        if not (sides := np.ptp(extent, axis=1)[::-1]).all():
            raise InputError("The chords span no area. Give the image's limits under Extent.")
        across = window["shape"] or math.sqrt(_PIXELS_A_CHORD * count)
        shape = tuple(max(round(across * side / sides.max()), 1) for side in sides)
        self._geometry = call(
            "nm.Lines",
            chords.starts.tolist(),
            chords.ends.tolist(),
            extent=extent,
            shape=shape,
            weights=None if chords.weights is None else chords.weights.tolist(),
            unit=unit or chords.unit,
        )
        own = None if chords.signals is None else chords.signals[None]
        self._data = read_signals(data, count) if data else own
        self.summary = f"{count} chords"
        if self._data is None:
            self.lacks = f"Under Data, choose the signals of these {count} chords."
        else:
            self.n_slices = len(self._data)
            self.summary += f", {self.n_slices} frames" * (self.n_slices > 1)

    @functools.cached_property
    def first_slice(self) -> int:
        """The brightest frame, since a discharge may be over by the middle."""
        return 0 if self._data is None else int(np.nansum(self._data, axis=1).argmax())


class BeamOrigin(TableOrigin):
    """Wire scans of a beam. By default the grid is fitted to it."""

    def _read(self, path: Path, data: str | None, window: dict[str, Any], unit: str | None) -> None:
        matrices = read_transfer_matrices(path)
        count, edges, self._data = len(matrices), np.arange(3.0), None
        self.summary = f"{count} transfer matrices"
        if data:
            profiles, edges, stated = read_profiles(data, count)
            self._data, unit = profiles[None], unit or stated
            self.summary += f", and profiles of {profiles.shape[1]} bins"
        else:
            self.lacks = (
                f"Under Data, choose the {count} profiles: a table with the positions first, and "
                "then one column a view."
            )
        self._geometry = call(
            "nm.PhaseSpace", matrices.tolist(), edges.tolist(), **window, unit=unit
        )

    def place(self) -> Placement:
        if getattr(self.geometry, "extent", None) is None:
            raise InputError("A prior or a support needs a fixed grid. Give one under Extent.")
        return super().place()


def _extent(text: str | None) -> list[list[float]] | None:
    """Read ``x0:x1, y0:y1``, of which one pair may stand for both."""
    if text is None:
        return None
    try:
        pairs = [pair.split(":") for pair in text.split(",")]
        across, up = ([float(first), float(last)] for first, last in pairs * (2 // len(pairs)))
    except ValueError:
        raise InputError(
            f"Extent must be LEFT:RIGHT, BOTTOM:TOP, as in -5:5, -3:3, not {text!r}."
        ) from None
    return [across, up]
