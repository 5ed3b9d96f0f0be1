"""Open scans and saved results as layers."""

import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import dask.array
import numpy as np
from dask.base import tokenize

from .._arguments import Array
from .._errors import InputError, collect_warnings
from ..io.opening import open_scan
from ..io.source import ScanSource
from ..tomography.result import load
from ..tomography.storage import is_result
from .notes import KEY
from .pictures import contrast
from .placement import Placement, scan_placement

LayerData = tuple[Any, dict[str, Any], str]

_FEW_SLICES = 32


def get_reader(path: str | list[str]) -> Callable[[str], list[LayerData]] | None:
    """Return our reader, unless several files are to be stacked."""
    return None if isinstance(path, list) else read


def read(path: str, options: dict[str, Any] | None = None) -> list[LayerData]:
    """Return the layer of a saved result, or of a scan read with `read_scan`'s `options`."""
    file = Path(path).expanduser().absolute()
    if file.is_file() and is_result(file):
        return [_result_layer(file)]
    with collect_warnings():  # the panel shows them, beside the controls that mend them
        return [_scan_layer(open_scan(file, **options or {}), options or {})]


def _result_layer(path: Path) -> LayerData:
    result = load(path)
    if len(result.geometry.shape) == 1:
        raise InputError(f"{path} holds a line of pixels. Draw it with nm.load(path).plot().")
    place = Placement.of_geometry(result.geometry)
    if result.slices is not None:
        place = place.stacked(len(result.image), place.scale[0])
    notes = {"saved": str(path), "result": result, "settings": result.settings}
    keywords = {"name": path.stem, "contrast_limits": contrast(result.image), "rgb": False}
    return result.image, keywords | place.keywords() | {"metadata": {KEY: notes}}, "image"


def _scan_layer(source: ScanSource, options: dict[str, Any]) -> LayerData:
    """Return line integrals that are read a plane at a time, over the area of their image.

    A thin slab is shown as sinograms. Anything else is shown as projections, since files store
    those, and one sinogram would touch every one of them.
    """
    views, slices, bins = source.shape
    image, spacing = Placement((bins, bins)), 1.0
    if source.geometry is not None:
        image, spacing = Placement.of_geometry(source.geometry), source.slice_spacing
    if slices <= _FEW_SLICES:
        axis, shape = "slice", (slices, views, bins)
        data = _lazy(lambda i: source.line_integrals(slices=[i])[:, 0], shape, source)
    else:
        axis, shape = "view", source.shape
        data = _lazy(lambda i: source.line_integrals(views=[i])[0], shape, source)
    middle = np.asarray(data[len(data) // 2])
    data = middle if slices == 1 else data
    keywords = scan_placement(data.shape, axis, image.stacked(slices, spacing)).keywords()
    keywords["axis_labels"] = (axis, "-2", "-1")[-data.ndim :]
    notes: dict[str, Any] = {"scan": str(source.path), "options": options, "token": tokenize(data)}
    notes["inputs"] = source.inputs
    keywords |= {"name": source.path.stem, "contrast_limits": contrast(middle), "rgb": False}
    return data, keywords | {"metadata": {KEY: notes}}, "image"


def _lazy(plane: Callable[[int], Array], shape: tuple[int, ...], source: ScanSource) -> Any:
    def block(block_id: tuple[int, ...]) -> Array:
        return plane(block_id[0])[None]

    chunks = ((1,) * shape[0], *((size,) for size in shape[1:]))
    return dask.array.map_blocks(  # type: ignore[no-untyped-call]
        block, chunks=chunks, meta=np.empty((0, 0, 0), source.dtype), name=f"scan-{uuid.uuid4()}"
    )
