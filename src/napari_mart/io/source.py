"""A scan in a file, from which any views and slices can be read without touching the rest."""

import dataclasses
import functools
import math
import numbers
from pathlib import Path
from typing import Any

import numpy as np

from .._arguments import Array
from .._errors import InputError
from .._memory import require_memory
from ..geometry.cone import ConeBeam
from ..geometry.rotating import RotatingBeam
from ..geometry.scan import Scan
from ..geometry.views import choose_views, is_count
from ..measured.fill import without_fill
from ..measured.profiles import spread
from .beam import make_cone
from .exposure import Exposure, edge_background
from .frames import Frames, pick
from .options import ScanOptions

_BLOCK = 2**22  # values converted at a time, which bounds the memory beyond the result
_WORKING = (24, 96)  # bytes for each pixel of one view, without and with an exposure to undo
_SURVEY = 2**28  # values in the views that stand for a large file


@dataclasses.dataclass(frozen=True)
class ScanSource:
    """What `open_scan` returns. It can be pickled, and holds no open file.

    A slice has the same values whichever other slices and views are read with it.
    """

    path: Path
    inputs: frozenset[Path]  # every file that it is read from
    modified: int  # when `path` was, as it was opened
    format: str
    taken: str  # which part of the file was taken as what
    angles_from: str  # where they came from, and in which unit
    kind: str
    geometry: RotatingBeam | None  # of one row, or None if there are no angles
    all_angles: Array | None  # of the whole file, before any views were chosen
    center_known: bool
    truth: Array | None
    warnings: tuple[str, ...]
    frames: Frames
    exposure: Exposure | None  # None for line integrals
    filled: bool  # whether the views' edges hold fill, which is read as NaN
    options: ScanOptions
    views: Array  # the file's view for each of ours
    rows: Array  # (slices, rows binned into each)
    columns: Array
    level: float  # the file's row that is level with the source
    row_ratio: float  # of a detector pixel's height to its width

    @property
    def shape(self) -> tuple[int, int, int]:
        """The number of views, slices and bins."""
        return len(self.views), len(self.rows), len(self.columns) // self.options.binning

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of the line integrals."""
        return self.frames.dtype

    @property
    def angles(self) -> Array | None:
        """The angles in degrees, if the file or the user gave them."""
        return None if self.geometry is None else self.geometry.angles

    @property
    def is_stack(self) -> bool:
        """Whether `read` gives a stack, as opposed to one sinogram."""
        return self.frames.shape[1] > 1 and not _is_index(self.options.slices)

    @property
    def slice_spacing(self) -> float:
        """The distance between slices, in the geometry's unit."""
        geometry = self.require_geometry()
        steps = np.unique(np.abs(np.diff(self.rows[:, 0])))
        rows = steps[0] if len(steps) == 1 and steps[0] else self.rows.shape[1]
        source = getattr(geometry, "source_to_axis", math.inf)
        magnification = 1 + getattr(geometry, "axis_to_detector", 0) / source
        height = geometry.bin_size * self.row_ratio / self.options.binning
        return float(rows * height / magnification)

    @functools.cached_property
    def open_beam(self) -> Array | None:
        """Each bin's count without an object, over a few rows, if the data are logarithms."""
        if self.exposure is None or self.options.invert:
            return None
        flat = self.exposure.fields(spread(self.frames.shape[1], 4), self.columns)[0]
        if flat is None or not (flat > 0).any():
            return np.ones(self.shape[2])
        counts = _bin(np.where(flat > 0, flat, np.nan), flat.shape[1], self.shape[2]).ravel()
        return np.where(np.isnan(counts), np.nanmedian(counts), counts).astype(np.float64)

    def require_geometry(self) -> RotatingBeam:
        """Return the geometry, or say how to give the angles that it needs."""
        if self.geometry is None:
            raise missing_angles(self.path, len(self.views))
        return self.geometry

    def whole_geometry(self) -> RotatingBeam | ConeBeam:
        """Return that of a scan: of one slice, or the cone that all rows make."""
        geometry = self.require_geometry()
        if self.options.beam != "cone":
            return geometry
        height = geometry.bin_size * self.row_ratio
        rises = (self.rows.mean(axis=1) - self.level) * height / self.options.binning
        return make_cone(geometry, rises, height)

    def read(self, views: object = None, slices: object = None) -> Scan:
        """Read a scan. Both arguments index `shape`, and a single index drops the slice axis."""
        chosen = pick("views", views, self.shape[0])
        sinogram = self.line_integrals(views, slices)
        single = _is_index(slices) or (slices is None and not self.is_stack)
        if single and self.options.beam != "cone":
            sinogram = sinogram[:, 0]
        return self.select(chosen, pick("slices", slices, self.shape[1])).as_scan(sinogram)

    def select(self, views: Array, slices: Array) -> "ScanSource":
        """Return the source of some of these views and slices."""
        geometry, views = self.require_geometry().select(views), self.views[views]
        return dataclasses.replace(self, geometry=geometry, views=views, rows=self.rows[slices])

    def as_scan(self, sinogram: Array) -> Scan:
        """Return line integrals from this source as a scan, which knows where they came from."""
        geometry = self.whole_geometry()
        truth = self.truth if getattr(self.truth, "shape", None) == geometry.shape else None
        scan = Scan(sinogram, geometry, self.center_known, truth, self.warnings, self.open_beam)
        vars(scan)["_source"] = self
        return scan

    def whole(self, *, more_views: bool) -> "ScanSource":
        """Return slices spread over the file, with `more_views` if those were merely thinned."""
        _, n_rows, n_columns = self.frames.shape
        group, views, angles = self.rows.shape[1], self.views, np.asarray(self.all_angles)
        if more_views and is_count(self.options.views):
            views = choose_views(angles, angle_range=self.options.angle_range)
            most = max(_SURVEY // (n_rows * n_columns), 64)  # a file may store only whole views
            views = views[
                np.unique(np.linspace(0, len(views) - 1, min(most, len(views)), dtype=int))
            ]
        rows = group * spread(n_rows // group)[:, None] + np.arange(group)
        geometry = self.require_geometry().replace(angles=angles[views])
        return dataclasses.replace(self, geometry=geometry, views=views, rows=rows)

    def line_integrals(self, views: object = None, slices: object = None) -> Array:
        """Read an array of shape (views, slices, bins), with NaN for bins that are unusable."""
        chosen = self.views[pick("views", views, self.shape[0])]
        rows = self.rows[pick("slices", slices, self.shape[1])]
        shape = (len(chosen), len(rows), self.shape[2])
        require_room_to_read(
            self.path, shape, self.dtype, rows.size * len(self.columns), self.exposure
        )
        result = np.empty(shape, self.dtype)
        fields = self.exposure.fields(rows.ravel(), self.columns) if self.exposure else (None, None)
        step = max(1, _BLOCK // (rows.size * len(self.columns)))
        for start in range(0, len(chosen), step):
            block = self.frames.take(chosen[start : start + step], rows.ravel(), self.columns)
            block = without_fill(block) if self.filled else block
            if self.exposure is not None:
                block = self.exposure.attenuation(block, *fields)
            result[start : start + step] = _bin(self._correct(block), rows.shape[1], shape[2])
        return result

    def _correct(self, block: Array) -> Array:
        options = self.options
        block = np.where(np.isfinite(block), -block if options.invert else block, np.nan)
        if isinstance(options.background, str):
            block = block - edge_background(block)
        elif options.background is not None:
            block = block - options.background
        if options.beam_hardening is not None:
            # The sign is kept, since clipping the noise around 0 would leave a bias.
            block = np.sign(block) * np.abs(block) ** options.beam_hardening
        return block


def require_room_to_read(
    path: Path, shape: tuple[int, ...], dtype: np.dtype[Any], pixels: int, exposure: object = None
) -> None:
    """Refuse line integrals of this `shape`, from so many `pixels` a view, unless they fit."""
    require_memory(
        math.prod(shape) * dtype.itemsize + _WORKING[bool(exposure)] * pixels,
        f"Reading {path}",
        "Choose fewer views= or slices=, use binning=, or stream the slices with "
        "`napari-mart reconstruct FILE -o volume.zarr`.",
    )


def missing_angles(path: Path, n_views: int) -> InputError:
    """Return the error for a file without angles."""
    return InputError(
        f"{path} gives no angles for its {n_views} views. Give angles= a file, a list, "
        f"FIRST:LAST with both ends included, or FIRST:+STEP, as in 0:+{180 / n_views:.6g} for "
        "even steps over half a turn."
    )


def _is_index(key: object) -> bool:
    return isinstance(key, numbers.Integral)


def _bin(block: Array, rows: int, n_bins: int) -> Array:
    """Average the usable values in groups of `rows` rows, down to `n_bins` columns."""
    if rows == 1 and n_bins == block.shape[2]:
        return block
    groups = block.reshape(len(block), -1, rows, n_bins, block.shape[2] // n_bins)
    count = np.isfinite(groups).sum(axis=(2, 4))
    return np.asarray(np.nansum(groups, axis=(2, 4), dtype=float) / np.where(count, count, np.nan))
