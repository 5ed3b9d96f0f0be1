"""A folder with one file for each view, in any format that holds an image."""

import dataclasses
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..._arguments import Array
from ..._errors import InputError, collect_warnings
from ..guard import note, protecting
from ..units import Angles
from .contents import DARK_NAME, FLAT_NAME, Contents
from .series import sort_out
from .stored import Joined, Stored, frame_count

Opener = Callable[[Path], Contents]


@dataclasses.dataclass(frozen=True)
class _Frame:
    """One file's image. It is taken to be like that of the `first` until it is read."""

    path: Path
    open: Opener
    first: Path
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def take(self, indices: Sequence[Array]) -> Array:
        with collect_warnings():  # which the first file has given
            frame = self.open(self.path).data
        if frame_count(frame) != 1 or frame.shape[-2:] != self.shape:
            raise InputError(
                f"{self.path} has shape {frame.shape}, but {self.first.name} has {self.shape}. "
                "Move the files that are not views out of the folder."
            )
        return np.asarray(Joined((frame,)).take([np.zeros(1, int), *indices])[0])


def read(path: Path, files: list[Path], open: Opener) -> Contents:
    """Open the `files` of a folder, with any flats and darks that their names show."""
    note(files)
    series = sort_out([file.name for file in files], path)
    views, flats, darks = ([path / name for name in names] for names in series[:3])
    with protecting() as used:
        first = open(views[0])
    if used >= set(views) and len(first.data.shape) == 3:  # a stack, or OME-TIFF in many files
        contents = first
    elif frame_count(first.data) > 1:
        raise InputError(
            f"{views[0]} holds {frame_count(first.data)} images, where each file in a folder is "
            "one view. Name one file, or save the views as one stack."
        )
    else:
        data, angles = _frames(views, open), first.angles and _own_angles(views, open)
        contents = dataclasses.replace(
            first, data=data, angles=angles, names=tuple(series.views), gap=series.gap, taken=""
        )
    return dataclasses.replace(
        contents,
        format=f"{first.format} folder",
        flats=_frames(flats, open) if flats else first.flats or _below(path, FLAT_NAME, open),
        darks=_frames(darks, open) if darks else first.darks or _below(path, DARK_NAME, open),
    )


def _below(path: Path, name: re.Pattern[str], open: Opener) -> Stored | None:
    """Return the frames in the subfolders of such a `name`."""
    folders = [one for one in sorted(path.iterdir()) if name.fullmatch(one.name.lower())]
    parts = [open(one).data for one in folders if one.is_dir() and any(one.iterdir())]
    return Joined(tuple(parts)) if parts else None


def _frames(paths: list[Path], open: Opener) -> Stored:
    first = open(paths[0]).data
    if frame_count(first) > 1:  # flats or darks, several to a file
        parts = tuple(open(path).data for path in paths)
        if len({part.shape[-2:] for part in parts}) == 1:
            return Joined(parts)
    alike = paths[0], first.shape[-2:], first.dtype
    return Joined(tuple(_Frame(path, open, *alike) for path in paths))


def _own_angles(paths: list[Path], open: Opener) -> Angles | None:
    """Collect the tilt that each file states, unless the stage never moved."""
    stated = [open(path).angles for path in paths]
    degrees = np.ravel([one.degrees for one in stated if one])
    return Angles(degrees, "degrees") if len(degrees) == len(paths) and np.ptp(degrees) else None
