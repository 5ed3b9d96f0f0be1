"""Taking a result away: as a script, or as a file."""

from pathlib import Path

from .._errors import InputError
from ..io.atomic import PathLike
from ..io.guard import check_not_input, protecting
from ..tomography.storage import SUFFIXES, save
from .runs import Frame, StackRun
from .script import Script

FORMATS = {
    "TIFF image (*.tif)": ".tif",
    "Whole result, with data and settings (*.h5)": ".h5",
    "MRC image (*.mrc)": ".mrc",
    "NumPy array (*.npy)": ".npy",
}


def script_of(frame: Frame) -> Script:
    """Return the script that ends where `frame` does."""
    recipe = frame.run.task.recipe
    if frame.is_final:
        return Script(recipe)
    if isinstance(frame.run, StackRun):
        return Script(recipe, slices=frame.count)
    return Script(recipe, steps=frame.count)


def target(name: PathLike, suffix: str, suffixes: tuple[str, ...]) -> tuple[Path, bool]:
    """Return the file that a dialog's `name` stands for, and whether it may be replaced.

    The dialog has asked about replacing the name as typed, and about no other.
    """
    if Path(name).suffix.lower() in suffixes:
        return Path(name), True
    if (path := Path(f"{name}{suffix}")).exists():
        raise InputError(f"{path} exists. To replace it, choose it in the dialog.")
    return path, False


def save_frame(frame: Frame, name: PathLike, suffix: str) -> Path:
    """Write the result that `frame` shows, with this `suffix` if its `name` has none."""
    assert frame.result is not None
    path, asked = target(name, suffix, SUFFIXES)
    with protecting(frame.run.inputs):
        check_not_input(path)
    spacing = frame.run.place.scale[0] if frame.result.image.ndim == 3 else None
    save(frame.result, path, overwrite=asked, slice_spacing=spacing)
    return path
