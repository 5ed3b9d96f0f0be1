"""Work out how a file is to be read, from its headers, a small sample and the user's options."""

import contextlib
import dataclasses
import functools
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from .._arguments import Array, integer, real_array
from .._errors import InputError, collect_warnings, release, warn
from .._memory import require_memory
from ..geometry.views import choose_views, goes_round, is_count
from ..measured.axis import locate_center
from ..measured.fill import has_fill, without_fill
from ..measured.profiles import Profiles, spread
from ._layout import Hints
from .angles import as_range
from .atomic import PathLike
from .beam import check_cone_angle, find_stated_center, make_geometry, row_ratio
from .exposure import Exposure, Levels, find_open_beam, guess_kind, stored_offset
from .fields import is_normalised, mean_frame, without_blanks
from .formats.contents import Contents, Wanted
from .formats.registry import open_file
from .formats.stored import Loaded, Stored, read_whole
from .frames import BINS, SLICES, VIEWS, Frames, pick
from .guard import protecting
from .options import ScanOptions
from .order import SAMPLE_ROWS, arrange, check_axes, find_angles
from .source import ScanSource, missing_angles, require_room_to_read

_SAMPLE_VIEWS, _SAMPLE_COPIES = 7, 16
_ROUGH_VIEWS = 48  # of a full turn, to tell whether its axis is off centre

_Sampled = Callable[[], tuple[Array, bool]]  # `_sample`, read once and only if it is needed


def open_scan(path: PathLike, *, at_once: bool = False, **keywords: Any) -> ScanSource:
    """Open a scan for reading piece by piece, or `at_once`. The rest is as for `read_scan`."""
    options = ScanOptions(**keywords)
    hints = Hints(options.header, options.labels, offered=("header", "labels"))
    with collect_warnings() as collected, protecting() as inputs:
        contents = open_file(path, Wanted(options.dataset, hints=hints))
        path = Path(path).expanduser().absolute()
        frames, contents = arrange(path, contents, options)
        _require_sample(path, frames)
        angles, angles_from = find_angles(path, contents, options, frames)
        views = _views(path, angles, options, frames.shape[VIEWS])
        rows = _rows(options, frames.shape[SLICES])
        columns = _columns(options, frames.shape[BINS])
        if at_once:
            shape = len(views), len(rows), len(columns) // options.binning
            require_room_to_read(path, shape, frames.dtype, rows.size * len(columns))
        sampled = functools.cache(functools.partial(_sample, frames, columns))
        options = _with_offset(path, contents, options, frames, sampled)
        kind, exposure, filled = _exposure(path, contents, options, frames, columns, sampled)
        geometry = (
            None if angles is None else make_geometry(contents, options, angles[views], columns)
        )
        level = (frames.shape[SLICES] - 1) / 2 if options.center_row is None else options.center_row
        if options.beam == "cone" and frames.shape[SLICES] == 1:
            raise InputError(f"{path} holds one row, which is a fan. Leave out beam='cone'.")
        check_cone_angle(contents, options, geometry, abs(rows.mean(axis=1) - level).max())
    source = ScanSource(
        path=path,
        inputs=frozenset(inputs),
        modified=path.stat().st_mtime_ns,
        format=contents.format,
        taken=contents.taken,
        angles_from=angles_from,
        kind=kind,
        geometry=geometry,
        all_angles=angles,
        center_known=find_stated_center(contents, options, columns) is not None,
        truth=contents.truth,
        warnings=(),
        frames=frames,
        exposure=exposure,
        filled=filled,
        options=options,
        views=views,
        rows=rows,
        columns=columns,
        level=level,
        row_ratio=row_ratio(contents),
    )
    if angles is not None and _order_is_open(contents, options, frames):
        with collect_warnings(collected):
            check_axes(_line_integral_sample(source), frames.stored.shape, np.ptp(angles))
    source = dataclasses.replace(source, warnings=tuple(release(collected)))
    return _with_both_sides(source) if is_count(options.views) else source


def _require_sample(path: Path, frames: Frames) -> None:
    """Refuse a file of which even the part that is looked at first cannot be held."""
    _, n_rows, n_bins = frames.shape
    require_memory(
        _SAMPLE_COPIES * 8 * _SAMPLE_VIEWS * min(n_rows, SAMPLE_ROWS) * n_bins,
        f"Opening {path}, of shape {frames.stored.shape},",
        "Check that it holds a scan, and give axes= if its bins are not last.",
    )


def _sample(frames: Frames, columns: Array) -> tuple[Array, bool]:
    """Return a few views and rows without any fill, and whether they held some."""
    views, rows = (
        spread(frames.shape[VIEWS], _SAMPLE_VIEWS),
        spread(frames.shape[SLICES], SAMPLE_ROWS),
    )
    sample = frames.take(views, rows, columns).astype(float)
    filled = has_fill(sample.swapaxes(0, 1))
    return without_fill(sample) if filled else sample, filled


def _order_is_open(contents: Contents, options: ScanOptions, frames: Frames) -> bool:
    """Tell whether nothing, not even the count of the angles, has shown which axis is the views."""
    stated = contents.axes or options.axes or options.tilt_axis or contents.names
    fits = as_range(options.angles) or frames.shape[VIEWS] in frames.shape[SLICES:]
    return bool(fits and not (stated or options.crop) and contents.flats is None)


def _line_integral_sample(source: ScanSource) -> Array:
    n_views, n_rows, _ = source.frames.shape
    views, rows = spread(n_views, _SAMPLE_VIEWS), spread(n_rows, SAMPLE_ROWS)[:, None]
    with contextlib.suppress(InputError):  # damage is reported if the part that is used has it
        return dataclasses.replace(source, views=views, rows=rows).line_integrals()
    return np.zeros((1, 1, 1))


def _with_offset(
    path: Path, contents: Contents, options: ScanOptions, frames: Frames, sampled: _Sampled
) -> ScanOptions:
    """Allow for counts that were saved less 32768, unless the user has seen to their level."""
    settled = (contents.darks, options.darks, options.background, contents.kind)
    if frames.stored.dtype.kind != "i" or options.invert or any(v is not None for v in settled):
        return options
    sample, counts = sampled()[0], options.kind != "line-integrals"
    if not (offset := stored_offset(frames.stored.dtype, Levels.of(sample), counts=counts)):
        return options
    with collect_warnings():
        kind = guess_kind(Levels.of(sample - offset)) if options.kind == "auto" else options.kind
    name = "background" if kind == "line-integrals" and options.flats is None else "darks"
    warn(
        f"{path} reads as low as {np.nanmin(sample):.0f}, as if it was saved less {-offset:.0f} to "
        f"fit signed integers, so that offset was added back. If it was not, give {name}=0."
    )
    return dataclasses.replace(options, **{name: offset})  # type: ignore[arg-type]


def _with_both_sides(source: ScanSource) -> ScanSource:
    """Choose a count of views again if the axis is off centre, where half a turn misses a side."""
    options, angles = source.options, np.asarray(source.all_angles)
    if not goes_round(angles[choose_views(angles, angle_range=options.angle_range)]):
        return source
    everything = source.require_geometry().replace(angles=angles)
    if not source.center_known:
        whole = source.whole(more_views=True)
        whole = whole.select(spread(len(whole.views), _ROUGH_VIEWS), np.arange(len(whole.rows)))
        with contextlib.suppress(InputError):  # damage is reported if the part that is used has it
            if profiles := Profiles.of(whole.line_integrals()):
                center = locate_center(profiles, whole.require_geometry())[0]
                everything = everything.replace(center=center)
    views = everything.choose_views(options.views, options.angle_range)
    geometry = source.require_geometry().replace(angles=angles[views])
    return dataclasses.replace(source, geometry=geometry, views=views)


def _views(path: Path, angles: Array | None, options: ScanOptions, n_views: int) -> Array:
    if options.views is None and options.angle_range is None:
        return np.arange(n_views)
    if angles is None:
        raise missing_angles(path, n_views)
    return choose_views(angles, views=options.views, angle_range=options.angle_range)


def _rows(options: ScanOptions, n_rows: int) -> Array:
    """Return the detector rows of each slice. A row picked alone is binned with those below."""
    firsts, group = pick("slices", options.slices, n_rows), min(options.binning, n_rows)
    if np.all(np.diff(firsts) == 1):
        firsts = firsts[: max(len(firsts) - group + 1, 1) : group]
    return np.asarray(np.minimum(firsts, n_rows - group)[:, None] + np.arange(group))


def _columns(options: ScanOptions, n_columns: int) -> Array:
    crop = options.crop
    if isinstance(crop, tuple | list | np.ndarray) and len(crop) == 2:
        crop = slice(
            *(None if end is None else integer("crop", end, least=-n_columns) for end in crop)
        )
    columns = pick("crop", crop, n_columns)
    if crop is not None and (len(columns) < 2 or np.any(np.diff(columns) != 1)):
        raise InputError(
            f"crop must be (start, stop), the range of columns to keep, not {options.crop!r}."
        )
    if options.binning > len(columns):
        raise InputError(f"binning is {options.binning}, but there are only {len(columns)} bins.")
    return columns[: len(columns) // options.binning * options.binning]


def _exposure(
    path: Path,
    contents: Contents,
    options: ScanOptions,
    frames: Frames,
    columns: Array,
    sampled: _Sampled,
) -> tuple[str, Exposure | None, bool]:
    """Return the kind of data, how to take its logarithm if it needs one, and if it holds fill."""
    kind = (contents.kind or "auto") if options.kind == "auto" else options.kind
    known = kind == "line-integrals" and options.flats is None and options.darks is None
    if known and options.background is None and options.binning == 1:
        return kind, None, False  # any fill stays as plain as it is, for `reconstruct` to find
    rows, (sample, filled) = spread(frames.shape[SLICES], SAMPLE_ROWS), sampled()
    if known:
        return kind, None, filled
    raw = kind in ("auto", "counts")  # a file's own flats are no use once they have been applied
    flats = _field("flats", options.flats, contents.flats if raw else None, frames)
    darks = _field("darks", options.darks, contents.darks if raw else None, frames)
    own = flats if options.flats is None else None
    if kind == "auto" and own and is_normalised(sample, own, rows, columns):
        flats, darks = None, None if options.darks is None else darks
    flats = flats and without_blanks(flats, darks, rows, columns)
    if flats is not None:
        kind = "transmission" if kind == "transmission" else "counts"
        return kind, Exposure(flats, darks, None), filled
    dark = mean_frame(darks, rows, columns)
    levels = Levels.of(sample - (0 if dark is None else dark))
    if kind not in ("counts", "transmission"):
        kind = guess_kind(levels) if darks is None else "counts"
    if kind == "line-integrals":
        return kind, None, filled
    if kind == "counts" and not levels.edge > 0:
        raise InputError(
            f"The edges of the views in {path} read {levels.edge:.4g}, so they show no open beam. "
            "Give flats=, crop= away a dark border, or check that the file holds counts."
        )
    return kind, Exposure(None, darks, find_open_beam(kind, levels)), filled


def _field(name: str, given: object, own: Stored | None, frames: Frames) -> Frames | None:
    """Open flats or darks: a number, one frame, or several laid out like the views."""
    if isinstance(given, str | os.PathLike):
        other = open_file(given, Wanted(usual=(name, name[:-1])))
        own = getattr(other, name) or other.data  # of another scan, its flats and not its views
    elif given is not None:
        own = Loaded(real_array(name, given))
    if own is None:
        return None
    if math.prod(own.shape) == 1:
        return Frames(Loaded(read_whole(own, Path(name)).reshape(1)), (VIEWS,))
    one_frame = tuple(axis for axis in frames.axes if axis != VIEWS)
    for axes in (frames.axes, one_frame, (VIEWS, *one_frame), (VIEWS, SLICES, BINS), (BINS,)):
        if len(axes) == len(own.shape) and Frames(own, axes).shape[1:] == frames.shape[1:]:
            return Frames(own, axes)
    raise InputError(
        f"The {name} have shape {own.shape}, which does not match the scan's {frames.stored.shape}."
    )
