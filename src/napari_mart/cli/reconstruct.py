"""The ``reconstruct`` command."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from cyclopts import Parameter

from .._errors import InputError, collect_warnings
from .._memory import require_memory
from .._progress import COMPILER, COMPILING
from ..geometry.grid import checked_shape
from ..io.atomic import check_output
from ..io.formats.stored import Loaded
from ..io.frames import Frames
from ..io.images import read_image
from ..io.opening import open_scan
from ..io.scans import read_scan
from ..io.source import ScanSource
from ..tomography import reconstruct as library
from ..tomography.budget import check_memory
from ..tomography.plan import Plan
from ..tomography.result import Reconstruction, load
from ..tomography.settings import Settings
from ..tomography.storage import SUFFIXES, save
from ._flags import flags_of, values_for
from ._spelling import as_flags
from ._summary import show, show_center, show_method, show_result, show_source

# Where the library takes an array or a result, the command takes a file, or else these words.
_FROM_FILES = {"prior": (), "support": ("all",), "noise": ("auto", "poisson"), "resume": ()}


@flags_of(library.reconstruct, "Solving", without=("angles_or_geometry",))
@flags_of(read_scan, "Reading")
def reconstruct(
    file: Path,
    /,
    *,
    output: Annotated[Path, Parameter(name=["--output", "-o"])],
    plot: Path | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    **flags: Any,
) -> int:
    """Reconstruct a scan from a file.

    Parameters
    ----------
    file
        A scan, or a folder with one file for each view.
    output
        The image as .tif, .mrc or .npy, the whole result as .h5, or a volume of any size as
        .zarr, which is written slab by slab and resumes after an interruption.
    plot
        Also draw the image, the data and the convergence, as .png, .pdf or .svg.
    scheduler
        The address of a Dask scheduler that shares out a .zarr volume.
    overwrite
        Replace outputs that exist.
    """
    reading, solving = values_for(read_scan, flags), values_for(Settings, flags)
    streamed = output.suffix.lower() == ".zarr"
    if scheduler is not None and not streamed:
        raise InputError("--scheduler needs an output whose name ends in .zarr.")
    settings = Settings(**_read_files(solving))
    if settings.convention:
        reading.setdefault("axes", "bins,views")
    source = open_scan(file, at_once=not streamed, **reading)
    _check_outputs(None if streamed else output, plot, overwrite)
    source, convention = _with_convention(source, settings), settings.convention
    settings = dataclasses.replace(
        settings, noise=_noise_as_read(settings, source), convention=None
    )
    show_source(source)

    with COMPILER.announcing(lambda: show("note", COMPILING)):
        if streamed:
            from ..volumes.stream import stream_volume

            plan, converged, reason = stream_volume(source, output, settings, scheduler, overwrite)
            show_center(source, plan.resolved["center"], convention)
            if plan.verdict:
                show_method(
                    settings.method,
                    plan.resolved | plan.verdict.choice.keywords | {"couple": plan.coupled},
                )
            if plan.repairs:
                show("repairs", ", ".join(plan.repairs))
            show("result", as_flags(reason))
        else:
            result = _solve(source, settings)
            converged = result.converged
            show_center(source, result.settings["center"], convention)
            show_result(result)
            save(result, output, overwrite=overwrite, slice_spacing=source.slice_spacing)
    show("wrote", output)

    if plot is not None:
        from .._figures import save_figure

        drawn = _middle_slice(source, settings, plan) if streamed else result
        save_figure(drawn.plot(), plot, overwrite=overwrite)
        show("wrote", plot)
    return 0 if converged else 1


def _check_outputs(output: Path | None, plot: Path | None, overwrite: bool) -> None:
    """Refuse now what could otherwise be refused only after the solve."""
    if output is not None:
        check_output(output, overwrite=overwrite, suffixes=(*SUFFIXES, ".zarr"))
    if plot is not None:
        from .._figures import PICTURES

        check_output(plot, overwrite=overwrite, suffixes=PICTURES)


def _with_convention(source: ScanSource, settings: Settings) -> ScanSource:
    """Place the axis as scikit-image does, if asked to. The reader has put the views first."""
    if not settings.convention:
        return source
    geometry, center = source.require_geometry().for_skimage(), source.options.center
    geometry = geometry.replace(center=center) if isinstance(center, float) else geometry
    return dataclasses.replace(source, geometry=geometry, center_known=center != "auto")


def _noise_as_read(settings: Settings, source: ScanSource) -> Any:
    """Cut a noise for each bin of the file down to the bins that are read."""
    noise, frames = np.asarray(settings.noise), source.frames
    if noise.shape != frames.stored.shape or source.options.binning > 1:
        return noise.T if settings.convention and noise.ndim else settings.noise
    noise = Frames(Loaded(noise), frames.axes).take(source.views, source.rows[:, 0], source.columns)
    return noise if source.is_stack else noise[:, 0]


def _read_files(solving: dict[str, Any]) -> dict[str, Any]:
    files: dict[str, Any] = {
        name: (load if name == "resume" else read_image)(value)
        for name, words in _FROM_FILES.items()
        if isinstance(value := solving.get(name), str) and value not in words
    }
    if "support" in files:
        files["support"] = files["support"] > 0  # masks come as 0 and 255, or as labels
    return solving | files


def _solve(source: ScanSource, settings: Settings) -> Reconstruction:
    _check_memory(source, settings)
    result = library.reconstruct(source.read(), **settings.keywords)
    # Only the chosen views were read, so the library has numbered them from 0.
    for one in (result, *(result.slices or ())):
        one.settings["views"] = source.views.tolist()
    return result


def _check_memory(source: ScanSource, settings: Settings) -> None:
    """Refuse a volume that cannot fit now, and not after the minutes that reading may take."""
    n_views, n_slices, n_bins = source.shape
    geometry = source.whole_geometry()
    if geometry.rows:
        cone = geometry if settings.shape is None else geometry.replace(shape=settings.shape)
        check_memory(np.broadcast_to(source.dtype.type(0), source.shape), cone, n_views, settings)
        return
    rows, columns = geometry.shape if settings.shape is None else checked_shape(settings.shape)
    require_memory(
        n_slices * (n_views * n_bins + rows * columns) * source.dtype.itemsize,
        f"Holding {n_slices} slice(s) of {rows} × {columns}",
        ("Use --binning" if settings.shape is None else "Choose a smaller --shape")
        + ", take fewer --slices, or stream them with -o volume.zarr" * (n_slices > 1)
        + ".",
    )


def _middle_slice(source: ScanSource, settings: Settings, plan: Plan) -> Reconstruction:
    """Solve one slice of a streamed volume again, to have something to draw."""
    middle = source.shape[1] // 2
    keywords: dict[str, Any] = settings.keywords | {
        "center": plan.resolved["center"],
        "progress": False,
    }
    if source.options.beam == "cone":  # of which a few rows give a few slices
        keywords |= {"shape": None, "prior": None, "support": None, "resume": None, "noise": None}
        rows = range(max(middle - 8, 0), min(middle + 8, source.shape[1]))
        with collect_warnings():
            return library.reconstruct(source.read(slices=list(rows)), **keywords)
    keywords |= {"couple": None} | (plan.verdict.choice.keywords if plan.verdict else {})
    for name, layer in (("prior", np.s_[middle]), ("noise", np.s_[:, middle])):
        if np.ndim(keywords[name]) == 3:
            keywords[name] = keywords[name][layer]
    with collect_warnings():  # the stream has given them already
        return library.reconstruct(source.read(slices=middle), **keywords)
