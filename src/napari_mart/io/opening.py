"""Work out how a file is to be read, from its headers, a small sample and the user's options."""

import contextlib
import dataclasses
import os
from pathlib import Path
from typing import Any

import numpy as np

from .._arguments import Array, integer, real_array
from .._errors import InputError, collect_warnings, release, warn
from ..geometry.views import choose_views, goes_round, is_count
from ..measured.axis import locate_center
from ..measured.fill import has_fill, without_fill
from ..measured.profiles import Profiles, spread
from .angles import angle_file_beside, as_range, resolve_angles, tilt_axis_beside
from .atomic import PathLike
from .beam import check_cone_angle, find_stated_center, make_geometry, row_ratio
from .exposure import Exposure, Levels, find_open_beam, guess_kind, mean_frame
from .formats.contents import Contents, Loaded, Stored
from .formats.registry import open_file
from .frames import BINS, SLICES, VIEWS, Frames, parse_axes, pick
from .options import ScanOptions
from .source import ScanSource, missing_angles

_SAMPLE_VIEWS, _SAMPLE_ROWS = 7, 15
_ROUGH_VIEWS = 48  # of a full turn, to tell whether its axis is off centre


def open_scan(path: PathLike, **keywords: Any) -> ScanSource:
    """Open a scan for reading piece by piece. The keywords are those of `read_scan`."""
    options = ScanOptions(**keywords)
    with collect_warnings() as collected:
        contents = open_file(path, options.dataset)
        path = Path(path).expanduser().absolute()
        frames = _frames(path, contents, options)
        angles = _angles(path, contents, options, frames)
        views = _views(path, angles, options, frames.shape[VIEWS])
        rows = _rows(options, frames.shape[SLICES])
        columns = _columns(options, frames.shape[BINS])
        kind, exposure, filled = _exposure(path, contents, options, frames, columns)
        geometry = (
            None if angles is None else make_geometry(contents, options, angles[views], columns)
        )
        level = (frames.shape[SLICES] - 1) / 2 if options.center_row is None else options.center_row
        if options.beam == "cone" and frames.shape[SLICES] == 1:
            raise InputError(f"{path} holds one row, which is a fan. Leave out beam='cone'.")
        check_cone_angle(contents, options, geometry, abs(rows.mean(axis=1) - level).max())
    source = ScanSource(
        path=path,
        linked=contents.linked,
        modified=path.stat().st_mtime_ns,
        format=contents.format,
        kind=kind,
        geometry=geometry,
        all_angles=angles,
        center_known=find_stated_center(contents, options, columns) is not None,
        truth=contents.truth,
        warnings=tuple(release(collected)),
        frames=frames,
        exposure=exposure,
        filled=filled,
        options=options,
        views=views,
        rows=rows,
        columns=columns,
        level=level,
        row_ratio=row_ratio(contents, options),
    )
    return _with_both_sides(source) if is_count(options.views) else source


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


def _frames(path: Path, contents: Contents, options: ScanOptions) -> Frames:
    shape = contents.data.shape
    if len(shape) not in (2, 3):
        raise InputError(
            f"{path} holds an array of shape {shape}. A scan is (views, bins) or "
            "(views, slices, bins)."
        )
    axes = parse_axes(contents.axes if options.axes is None else options.axes, shape)
    if options.tilt_axis == "horizontal":
        if len(shape) == 2:
            raise InputError(f"{path} is one sinogram, which has no tilt axis. Use axes= instead.")
        axes = tuple({SLICES: BINS, BINS: SLICES}.get(axis, axis) for axis in axes)
    elif options.tilt_axis is None and options.axes is None:
        turn = tilt_axis_beside(path)
        if turn is not None and 45 < turn % 180 < 135:
            warn(
                f"The .mdoc beside {path.name} puts the tilt axis {turn:g}° from the vertical. "
                "Give tilt_axis='horizontal', or 'vertical' if the stack has been "
                "turned upright since."
            )
    return Frames(contents.data, axes)


def _angles(path: Path, contents: Contents, options: ScanOptions, frames: Frames) -> Array | None:
    given = options.angles if options.angles is not None else contents.angles
    if given is None and (given := angle_file_beside(path)) is None:
        return None
    n_views = frames.shape[VIEWS]
    angles = resolve_angles(given, n_views)
    shape = frames.stored.shape
    if len(angles) != n_views:
        origin = f" in {given}" if isinstance(given, str | os.PathLike) else ""
        advice = _transposed(shape, len(angles)) or "Give one angle for each view."
        raise InputError(
            f"There are {len(angles)} angles{origin}, but {path} has {n_views} views. {advice}"
        )
    if contents.gap and as_range(given):
        warn(
            f"The files in {path} skip {contents.gap}, but the angles were spread evenly over "
            "those that are there. If views are missing, give a list with each file's angle."
        )
    if str(given).lower().endswith(".mdoc") and _sorted_since(frames, angles):
        warn(
            f"{given} lists the tilts in the order of acquisition, but the views in {path.name} "
            "look sorted by angle. If so, give angles= the stack's .tlt or .rawtlt."
        )
    # FIRST:+STEP fits any count, so a transposed file shows only in how far the angles run.
    if isinstance(given, str) and ":+" in given and (span := np.ptp(angles)) > 400:
        fitting = [length for length in shape if 90 <= length * span / (n_views - 1) <= 400]
        if fitting:
            warn(f"The {n_views} angles span {span:g}°. {_transposed(shape, fitting[0])}")
    return angles


def _sorted_since(frames: Frames, angles: Array) -> bool:
    """Tell whether the views change more gently in the file's order than in that of `angles`."""
    if len(angles) < 8 or abs(np.sign(np.diff(angles)).sum()) == len(angles) - 1:
        return False
    n_views, n_rows, n_bins = frames.shape
    sample = frames.take(np.arange(n_views), spread(n_rows, _SAMPLE_ROWS), np.arange(n_bins))
    # Coarse bins average the noise away, and a view's brightness is no evidence.
    sample = np.nan_to_num(sample).astype(float)
    sample -= sample.mean(axis=2, keepdims=True)
    views = np.add.reduceat(sample, np.arange(0, n_bins, 1 + n_bins // 16), 2).reshape(n_views, -1)
    as_filed, by_angle = (
        np.linalg.norm(np.diff(views[order], axis=0), axis=1).max()
        for order in (np.arange(n_views), np.argsort(angles))
    )
    return bool(as_filed < 0.75 * by_angle)


def _transposed(shape: tuple[int, ...], n_views: int) -> str | None:
    """Say how to read the axis of length `n_views` as the views, if there is one."""
    if n_views not in shape:
        return None
    names = ["slices", "bins"][3 - len(shape) :]
    names.insert(shape.index(n_views), "views")
    skimage = ', or convention="skimage" if scikit-image made it' if len(shape) == 2 else ""
    return f"The array is {shape}; if it is transposed, give axes='{','.join(names)}'{skimage}."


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
    path: Path, contents: Contents, options: ScanOptions, frames: Frames, columns: Array
) -> tuple[str, Exposure | None, bool]:
    """Return the kind of data, how to take its logarithm if it needs one, and if it holds fill."""
    kind = (contents.kind or "auto") if options.kind == "auto" else options.kind
    known = kind == "line-integrals" and options.flats is None and options.darks is None
    if known and options.background is None and options.binning == 1:
        return kind, None, False  # any fill stays as plain as it is, for `reconstruct` to find
    rows = spread(frames.shape[SLICES], _SAMPLE_ROWS)
    sample = frames.take(spread(frames.shape[VIEWS], _SAMPLE_VIEWS), rows, columns).astype(float)
    if filled := has_fill(sample.swapaxes(0, 1)):
        sample = without_fill(sample)
    if known:
        return kind, None, filled
    raw = kind in ("auto", "counts")  # a file's own flats are no use once they have been applied
    flats = _field("flats", options.flats, contents.flats if raw else None, frames)
    darks = _field("darks", options.darks, contents.darks if raw else None, frames)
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
        other = open_file(given, usual=(name, name[:-1]))
        own = getattr(other, name) or other.data  # of another scan, its flats and not its views
    elif given is not None:
        own = Loaded(real_array(name, given))
    if own is None:
        return None
    if isinstance(own, Loaded) and own.array.size == 1:
        return Frames(Loaded(own.array.reshape(1)), (VIEWS,))
    one_frame = tuple(axis for axis in frames.axes if axis != VIEWS)
    for axes in (frames.axes, one_frame, (VIEWS, *one_frame), (VIEWS, SLICES, BINS), (BINS,)):
        if len(axes) == len(own.shape) and Frames(own, axes).shape[1:] == frames.shape[1:]:
            return Frames(own, axes)
    raise InputError(
        f"The {name} have shape {own.shape}, which does not match the scan's {frames.stored.shape}."
    )
