"""Which axis of a file is which, and which angle each view has. A wrong order gives no error."""

import dataclasses
import os
from pathlib import Path

import numpy as np

from .._arguments import Array
from .._errors import InputError, warn
from ..measured.profiles import spread
from .angles import angle_file_beside, angles_as_taken, as_range, resolve_angles, tilt_axis_beside
from .formats.contents import Contents
from .formats.series import angles_in_names
from .frames import BINS, SLICES, VIEWS, Frames, parse_axes
from .options import ScanOptions

SAMPLE_ROWS = 15


def arrange(path: Path, contents: Contents, options: ScanOptions) -> tuple[Frames, Contents]:
    """Return the file's frames, and its `contents` with a pixel's sizes along bins and slices."""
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
        turn = contents.tilt_axis or tilt_axis_beside(path, options.angles)
        if turn is not None and 45 < turn % 180 < 135:
            warn(
                f"The {'header of' if contents.tilt_axis else '.mdoc beside'} {path.name} puts the "
                f"tilt axis {turn:g}° from the vertical. "
                "Give tilt_axis='horizontal', or 'vertical' if the stack has been "
                "turned upright since."
            )
    if axes[-2:] == (BINS, SLICES) and contents.row_size:
        contents = dataclasses.replace(
            contents, bin_size=contents.row_size, row_size=contents.bin_size
        )
    elif axes[0] != VIEWS and contents.axes is None:  # its images are not the detector's
        contents = dataclasses.replace(contents, row_size=None)
    return Frames(contents.data, axes), contents


def find_angles(
    path: Path, contents: Contents, options: ScanOptions, frames: Frames
) -> tuple[Array | None, str]:
    """Return each view's angle in degrees, and in words where they came from."""
    given = options.angles
    if given is None:  # a microscope's header has the stage's tilts, and a .tlt the refined ones
        listed = contents.angles is None or contents.format.startswith("MRC")
        given = (angle_file_beside(path) if listed else None) or contents.angles
    if given is None:
        return None, ""
    n_views = frames.shape[VIEWS]
    stated = resolve_angles(given, n_views, options.angle_unit)
    is_file = isinstance(given, str | os.PathLike) and not as_range(given)
    angles = stated.degrees
    shape = frames.stored.shape
    if len(angles) != n_views:
        origin = f" in {given}" if is_file else ""
        advice = _transposed(shape, len(angles)) or "Give one angle for each view."
        raise InputError(
            f"There are {len(angles)} angles{origin}, but {path} has {n_views} views. {advice}"
        )
    if contents.gap and as_range(given):
        warn(
            f"The files in {path} skip {contents.gap}, but the angles were spread evenly over "
            "those that are there. If views are missing, give a list with each file's angle."
        )
    if is_file and str(given).lower().endswith(".mdoc") and _roughness(frames, angles) < 0.75:
        warn(
            f"{given} lists the tilts in the order of acquisition, but the views in {path.name} "
            "look sorted by angle. If so, give angles= the stack's .tlt or .rawtlt."
        )
    elif is_file and options.angles is None and (taken := angles_as_taken(path)) is not None:
        same = taken.shape == angles.shape and np.allclose(np.sort(taken), angles, 0, 1)
        if same and _roughness(frames, taken) > 1 / 0.75:
            warn(
                f"{given} lists the tilts sorted, but the views in {path.name} look to be in the "
                "order of acquisition. If so, give angles= the .mdoc."
            )
    named = angles_in_names(contents.names, angles)
    if named is not None and abs(named - angles)[view := abs(named - angles).argmax()] > 1:
        warn(
            f"The names of the files in {path} disagree with the angles: {contents.names[view]!r} "
            f"was given {angles[view]:g}°. The files are taken in the order of their names, so "
            "list the angles in that order."
        )
    # FIRST:+STEP fits any count, so a transposed file shows only in how far the angles run.
    if isinstance(given, str) and ":+" in given and (span := np.ptp(angles)) > 400:
        fitting = [length for length in shape if 90 <= length * span / (n_views - 1) <= 400]
        if fitting:
            warn(f"The {n_views} angles span {span:g}°. {_transposed(shape, fitting[0])}")
    origin = f"from {Path(given).name}" if is_file else "as given"
    unit = f"in {stated.unit}" if stated.unit else "taken as degrees"
    return angles, f"{'from the file' if given is contents.angles else origin}, {unit}"


def check_axes(sample: Array, shape: tuple[int, ...], span: float) -> None:
    """Warn if another axis of a `sample` of line integrals looks more like views over this `span`.

    As an object turns, its totals stay and its middle moves.
    """
    if min(sample.shape) < 4:
        return
    sample = np.nan_to_num(sample)
    uneven, swing, _ = _spreads(sample)
    for axes, order in (("slices,views,bins", (1, 0, 2)), ("slices,bins,views", (2, 0, 1))):
        other_uneven, other_swing, change = _spreads(sample.transpose(order))
        by_totals = uneven > max(4 * other_uneven, 0.04)
        by_middles = order[0] == 1 and span > 90 and other_swing > max(3 * swing, 0.003)
        # A wire's slices have equal totals too, but only its noise changes from one to the next,
        # which moves 16 coarse bins 4 times as much as their total.
        changes = change > max(0.02, 5 * other_uneven)
        if other_uneven < 0.06 and changes and (by_totals or by_middles):
            warn(
                f"The array is {shape}, and looks as if the object turns along axis {order[0]}, "
                f"but axis 0 was taken as the views. If it is in another order, give axes='{axes}'."
                " If not, the beam fades or the object is wider than the detector, and "
                "axes='views,slices,bins' ends this warning."
            )
            return


def _spreads(views: Array) -> list[float]:
    """Return by what share these vary among `views`: totals, middles of their mass, and bins."""
    totals, moments = views.sum(axis=2), views @ np.linspace(-0.5, 0.5, views.shape[2])
    mass = abs(totals.mean(axis=0)).sum() or 1
    middles = moments - totals * moments.sum() / (totals.sum() or 1)  # which gains do not move
    return [float(values.std(axis=0).sum() / mass) for values in (totals, middles, _coarse(views))]


def _coarse(views: Array) -> Array:
    """Sum each row's bins into at most 16."""
    return np.add.reduceat(views, np.arange(0, views.shape[2], 1 + views.shape[2] // 16), 2)


def _roughness(frames: Frames, angles: Array) -> float:
    """Return the views' largest change in the file's order, over that in the order of `angles`."""
    if len(angles) < 8 or abs(np.sign(np.diff(angles)).sum()) == len(angles) - 1:
        return 1
    n_views, n_rows, n_bins = frames.shape
    sample = frames.take(np.arange(n_views), spread(n_rows, SAMPLE_ROWS), np.arange(n_bins))
    # Coarse bins average the noise away, and a view's brightness is no evidence.
    sample = np.nan_to_num(sample).astype(float)
    sample -= sample.mean(axis=2, keepdims=True)
    views = _coarse(sample).reshape(n_views, -1)
    as_filed, by_angle = (
        np.linalg.norm(np.diff(views[order], axis=0), axis=1).max()
        for order in (np.arange(n_views), np.argsort(angles))
    )
    return float(as_filed / by_angle) if by_angle else 1


def _transposed(shape: tuple[int, ...], n_views: int) -> str | None:
    """Say how to read the axis of length `n_views` as the views, if there is one."""
    if n_views not in shape:
        return None
    names = ["slices", "bins"][3 - len(shape) :]
    names.insert(shape.index(n_views), "views")
    skimage = ', or convention="skimage" if scikit-image made it' if len(shape) == 2 else ""
    return f"The array is {shape}; if it is transposed, give axes='{','.join(names)}'{skimage}."
