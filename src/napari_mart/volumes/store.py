"""The Zarr store of a volume: the image, the run that it belongs to, and what is done.

``0`` is the image. ``slabs/<first slice>`` is an empty group that marks a finished slab, since
chunks prove nothing: Zarr writes none for a slice that is all fill value. The OME metadata comes
last, so that no viewer takes an unfinished store for an image.
"""

import dataclasses
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._arguments import Array
from .._errors import ConvergenceWarning, DataWarning, InputError, listing
from ..io.atomic import PathLike, atomic_write, check_output
from ..tomography.plan import Remarks
from . import ome
from .identity import differences

FORMAT_VERSION = 1

_KEY = "napari-mart"
_MARKERS = "slabs"
_TILE = 1024  # the most pixels along a chunk's side
_CATEGORIES = {kind.__name__: kind for kind in (DataWarning, ConvergenceWarning)}


class Outcome(NamedTuple):
    """What a marker records of one slice."""

    converged: bool
    failed: bool
    remarks: Remarks
    peak: float  # the highest pixel
    signature: Sequence[float]  # of the data


@dataclasses.dataclass(frozen=True, eq=False)
class Store:
    """The folder at `path`, as the run that `identity` describes may use it."""

    path: Path
    identity: dict[str, Any]

    def begin(self, *, overwrite: bool) -> None:
        """Create the store, or check that this run may carry on in the one that is there."""
        if _header(self.path) is not None and not overwrite:
            self._check_identity()
            return
        known = ("zarr.json", ome.LEVEL, _MARKERS)
        added = [
            entry.name
            for entry in sorted(self.path.glob("*"))
            if entry.name not in known and not (entry.match(".*") or entry.match("*.partial"))
        ]
        if added:
            raise InputError(
                f"{self.path} also holds {listing(added)}, which overwriting would delete. "
                "Move that out, or choose another name."
            )
        with atomic_write(self.path, overwrite=True) as draft:
            self._create(draft)

    def write(self, index: int, image: Array | float) -> None:
        """Write one slice."""
        self._open()[ome.LEVEL][index] = image

    def mark(self, start: int, outcomes: Sequence[Outcome]) -> None:
        """Record that the slab from slice `start` has been written in full."""
        records = {"slices": [_record(one) for one in outcomes]}
        self._open()[_MARKERS].create_group(str(start), overwrite=True, attributes=records)

    def marker(self, start: int) -> list[Outcome]:
        """Return the outcomes of the slab from slice `start`, or none if it is not finished."""
        try:
            text = (self.path / _MARKERS / str(start) / "zarr.json").read_text("utf-8")
            return [_outcome(**record) for record in json.loads(text)["attributes"]["slices"]]
        except (FileNotFoundError, ValueError):  # a power cut can leave an empty file
            return []

    def outcomes(self) -> dict[int, list[Outcome]]:
        """Return those of all finished slabs, by their first slice."""
        starts = range(0, self.identity["slices"], self.identity["slab_thickness"])
        return {start: marker for start in starts if (marker := self.marker(start))}

    def finish(self, failed: list[int], unconverged: list[int], peak: float) -> None:
        """Declare the store an image."""
        identity = self.identity
        spacing = [identity["slice_spacing"], identity["pixel_size"], identity["pixel_size"]]
        self._open().update_attributes({
            "ome": ome.metadata(self.path.stem, spacing, identity["unit"], peak),
            _KEY: self._our_attributes(complete=True, failed=failed, unconverged=unconverged),
        })  # fmt: skip

    def refusal(self, cause: str) -> InputError:
        """Return the error for a store that was made with `cause`."""
        return InputError(
            f"{self.path} was made with {cause}, and two runs must not be mixed. Repeat the first "
            "command to finish it, choose another name, or start afresh with --overwrite."
        )

    def _create(self, path: Path) -> None:
        import zarr

        attributes = {_KEY: self._our_attributes(complete=False)}
        group = zarr.create_group(path, zarr_format=3, attributes=attributes)
        rows, columns = self.identity["shape"]
        group.create_array(
            ome.LEVEL,
            shape=(self.identity["slices"], rows, columns),
            chunks=(1, min(rows, _TILE), min(columns, _TILE)),
            dtype=self.identity["dtype"],
            fill_value=np.nan,
            dimension_names=ome.AXES,
        )
        group.create_group(_MARKERS)

    def _open(self) -> Any:
        import zarr

        self._check_identity()  # a worker may outlive its command, and the store be overwritten
        return zarr.open_group(self.path, mode="r+", zarr_format=3, use_consolidated=False)

    def _check_identity(self) -> None:
        header = _header(self.path)
        if header is None:
            raise InputError(f"{self.path} was moved or deleted while it was being written.")
        if header.get("format_version") != FORMAT_VERSION:
            raise self.refusal("another version of napari-mart")
        if names := differences(header["identity"], self.identity):
            raise self.refusal(f"other data or settings (they differ in {listing(names)})")

    def _our_attributes(self, **state: Any) -> dict[str, Any]:
        return {"format_version": FORMAT_VERSION, **state, "identity": self.identity}


def check_destination(output: PathLike) -> Path:
    """Return the full path of `output`, which must be free, an empty folder, or a store of ours."""
    path = Path(output).expanduser()
    empty = path.is_dir() and not any(path.iterdir())
    if path.exists() and not empty and _header(path) is None:
        raise InputError(
            f"{path} exists, and is not a volume that napari-mart wrote, so even --overwrite "
            "leaves it alone. Choose another name, or delete it yourself."
        )
    return check_output(path, overwrite=True, suffixes=(".zarr",)).absolute()


def _header(path: Path) -> dict[str, Any] | None:
    """Return our own attributes, or None if `path` is not a store of ours."""
    try:
        return dict(json.loads((path / "zarr.json").read_text("utf-8"))["attributes"][_KEY])
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
        return None


def _record(outcome: Outcome) -> dict[str, Any]:
    record = outcome._asdict()
    warnings, missing = record.pop("remarks")
    said = [[type(warning).__name__, str(warning)] for warning in warnings]
    return record | {"warnings": said, "missing": missing}


def _outcome(warnings: list[list[str]], missing: int, **fields: Any) -> Outcome:
    said = [_CATEGORIES.get(kind, UserWarning)(text) for kind, text in warnings]
    return Outcome(remarks=Remarks(said, missing), **fields)
