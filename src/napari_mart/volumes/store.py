"""The Zarr store of a volume: the image, the run that it belongs to, and what is done.

``0`` is the image, and ``1``, ``2``, … are ever coarser copies. ``slabs/<first slice>`` is an empty
group that marks a finished slab, since chunks prove nothing: Zarr writes none for a slice that is
all fill value. The copies and then the OME metadata come last, so that no viewer takes an
unfinished store for an image.
"""

import dataclasses
import itertools
import json
import uuid
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._arguments import Array
from .._errors import ConvergenceWarning, DataWarning, InputError, Notice, listing
from ..io.atomic import PathLike, atomic_stream, atomic_write, check_output
from ..tomography.block import Remarks
from . import ome
from .identity import differences

FORMAT_VERSION = 1

_KEY = "napari-mart"
_MARKERS = "slabs"
_TILE = 1024  # the most pixels along a chunk's side
_CATEGORIES = {kind.__name__: kind for kind in (DataWarning, ConvergenceWarning)}


@dataclasses.dataclass(eq=False)
class Outcome(Remarks):
    """What a marker records of one slice."""

    converged: bool = False
    peak: float = 0.0  # the highest pixel
    signature: Sequence[float] = ()  # of the data


@dataclasses.dataclass(frozen=True, eq=False)
class Store:
    """The folder at `path`, for as long as nobody overwrites it, which changes its `token`."""

    path: Path
    identity: dict[str, Any]
    token: str

    def write(self, index: int, image: Array | float) -> None:
        """Write one slice."""
        self._open()[ome.LEVEL][index] = image

    def read(self, index: int) -> Array:
        """Read one slice."""
        return np.asarray(self._open()[ome.LEVEL][index])

    def mark(self, start: int, outcomes: Sequence[Outcome]) -> None:
        """Record that the slab from slice `start` has been written in full."""
        self._check_token()
        attributes = {"slices": [_record(one) for one in outcomes]}
        group = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
        # Zarr would delete an earlier marker first, and two workers may be on the same slab.
        file = self._marker_file(start)
        file.parent.mkdir(exist_ok=True)
        with atomic_stream(file, overwrite=True) as stream:
            stream.write(json.dumps(group).encode())

    def marker(self, start: int) -> list[Outcome]:
        """Return the outcomes of the slab from slice `start`, or none if it is not finished."""
        try:
            text = self._marker_file(start).read_text("utf-8")
            records = enumerate(json.loads(text)["attributes"]["slices"], start)
            return [_outcome(index, **record) for index, record in records]
        except (FileNotFoundError, ValueError):  # a copy of the store may have been cut short
            return []

    def unmark(self, start: int) -> None:
        """Have the slab from slice `start` written again."""
        self._check_token()
        self._marker_file(start).unlink(missing_ok=True)

    def is_intact(self, slices: Sequence[int]) -> bool:
        """Tell whether every chunk of these solved `slices` is there, and can be read."""
        group = self._open()
        state, factors = group.attrs[_KEY], self.factors
        # The first stores have one level. The means over a slice that failed are NaN by right.
        whole = state["complete"] and not state.get("failed")
        count = len(group.attrs["ome"]["multiscales"][0]["datasets"]) if whole else 1
        try:
            return not any(
                np.isnan(group[str(level)][index]).any()
                for level, (step, *_) in enumerate(factors[:count])
                for index in {index // step for index in slices}
            )
        except (KeyError, RuntimeError, ValueError):  # a level is gone, or a chunk is damaged
            return False

    @property
    def slabs(self) -> list[range]:
        """The slices of each."""
        count, thickness = self.identity["slices"], self.identity["slab_thickness"]
        return [range(start, min(start + thickness, count)) for start in range(0, count, thickness)]

    def outcomes(self) -> dict[int, Outcome]:
        """Return those of all finished slabs, by their slice."""
        return {one.index: one for slab in self.slabs for one in self.marker(slab.start)}

    @property
    def factors(self) -> list[tuple[int, ...]]:
        """How many voxels along each axis go into one of each level."""
        return ome.pyramid(_shape(self.identity))

    @property
    def complete(self) -> bool:
        """Whether it has been finished before."""
        return bool(self._open().attrs[_KEY]["complete"])

    def reopen(self) -> None:
        """Declare the store no image, before some of it is written again."""
        if self.complete:
            attributes = self._open().attrs
            others = {name: value for name, value in attributes.items() if name != "ome"}
            attributes.put(others | {_KEY: others[_KEY] | {"complete": False}})

    def start_pyramid(self) -> list[range]:
        """Make room for the coarser levels, and return the groups of slices to `shrink`."""
        group, (count, *_), (_, *coarser) = self._open(), _shape(self.identity), self.factors
        for level, factor in enumerate(coarser, 1):
            _create_level(group, str(level), self.identity, factor)
        if not coarser:
            return []
        step = coarser[-1][0]
        return [range(start, min(start + step, count)) for start in range(0, count, step)]

    def shrink(self, slices: range) -> None:
        """Write each coarser level of these `slices` as the mean of the level before."""
        group = self._open()
        for level, (fine, coarse) in enumerate(itertools.pairwise(self.factors), 1):
            source, target = group[str(level - 1)], group[str(level)]
            steps = np.floor_divide(coarse, fine).tolist()
            for index in range(slices.start // coarse[0], -(-slices.stop // coarse[0])):
                target[index] = _means(source[index * steps[0] : (index + 1) * steps[0]], steps)[0]

    def finish(self, failed: list[int], unconverged: list[int], peak: float) -> None:
        """Declare the store an image."""
        identity, group = self.identity, self._open()
        spacing = [identity["slice_spacing"], identity["pixel_size"], identity["pixel_size"]]
        state = {"complete": True, "failed": failed, "unconverged": unconverged}
        image = ome.metadata(self.path.stem, spacing, identity["unit"], peak, self.factors)
        group.update_attributes({"ome": image, _KEY: group.attrs[_KEY] | state})

    def _marker_file(self, start: int) -> Path:
        return self.path / _MARKERS / str(start) / "zarr.json"

    def _open(self) -> Any:
        import zarr

        self._check_token()
        return zarr.open_group(self.path, mode="r+", zarr_format=3, use_consolidated=False)

    def _check_token(self) -> None:
        """Keep a worker that has outlived its command out of the next command's store."""
        if (_header(self.path) or {}).get("token") != self.token:
            raise InputError(f"{self.path} was overwritten or moved while it was being written.")


def open_store(path: Path, identity: dict[str, Any], *, overwrite: bool) -> Store:
    """Create a store for the run that `identity` describes, or take up the one that it began."""
    header = _header(path)
    if header is None or overwrite:
        _check_nothing_added(path)
        with atomic_write(path, overwrite=True) as draft:
            return Store(path, identity, _create(draft, identity))
    if header.get("format_version") != FORMAT_VERSION:
        raise mixed_runs(path, "another version of napari-mart")
    if names := differences(header["identity"], identity):
        raise mixed_runs(path, f"other data or settings (they differ in {listing(names)})")
    return Store(path, identity, header["token"])


def mixed_runs(path: Path, cause: str) -> InputError:
    """Return the error for a store that was made with `cause`."""
    return InputError(
        f"{path} was made with {cause}, and two runs must not be mixed. Finish it as it "
        "was begun, choose another name, or start afresh with --overwrite."
    )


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


def _check_nothing_added(path: Path) -> None:
    ours = ("zarr.json", "[0-9]", "1[0-9]", _MARKERS, "*.partial", ".*")
    added = [entry.name for entry in sorted(path.glob("*")) if not any(map(entry.match, ours))]
    if added:
        raise InputError(
            f"{path} also holds {listing(added)}, which overwriting would delete. "
            "Move that out, or choose another name."
        )


def _create(path: Path, identity: dict[str, Any]) -> str:
    """Write an empty store, and return its token."""
    import zarr

    token = uuid.uuid4().hex
    header = {"format_version": FORMAT_VERSION, "complete": False, "token": token}
    attributes = {_KEY: header | {"identity": identity}}
    group = zarr.create_group(path, zarr_format=3, attributes=attributes)
    _create_level(group, ome.LEVEL, identity, (1, 1, 1))
    group.create_group(_MARKERS)
    return token


def _create_level(group: Any, name: str, identity: dict[str, Any], factor: Sequence[int]) -> None:
    from zarr.codecs import BloscCodec

    shape = [-(-size // step) for size, step in zip(_shape(identity), factor, strict=True)]
    group.create_array(
        name,
        shape=shape,
        chunks=(1, *(min(size, _TILE) for size in shape[1:])),
        dtype=identity["dtype"],
        fill_value=np.nan,
        compressors=BloscCodec(cname="lz4", shuffle="shuffle"),  # on floats it beats the default
        dimension_names=ome.AXES,
        overwrite=True,
    )


def _shape(identity: dict[str, Any]) -> tuple[int, ...]:
    return identity["slices"], *identity["shape"][-2:]


def _means(block: Array, steps: Sequence[int]) -> Array:
    """Average over so many voxels along each axis, or over those that are left at an end."""
    for axis, step in enumerate(steps):
        starts = np.arange(0, block.shape[axis], step)
        counts = np.diff(starts, append=block.shape[axis]).astype(block.dtype)
        block = np.add.reduceat(block, starts, axis) / counts.reshape(-1, *[1] * (2 - axis))
    return block


def identity_of(path: Path) -> dict[str, Any]:
    """Return what the store at `path` was begun with, or nothing if there is none."""
    return dict((_header(path) or {}).get("identity", {}))


def _header(path: Path) -> dict[str, Any] | None:
    """Return our own attributes, or None if `path` is not a store of ours."""
    try:
        return dict(json.loads((path / "zarr.json").read_text("utf-8"))["attributes"][_KEY])
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
        return None


def _record(outcome: Outcome) -> dict[str, Any]:
    said = [[category.__name__, message, cause] for message, category, cause in outcome.notices]
    names = ("converged", "failed", "peak", "signature", "missing")
    return {name: getattr(outcome, name) for name in names} | {"warnings": said}


def _outcome(index: int, warnings: list[list[str]], **fields: Any) -> Outcome:
    notices = []
    for kind, text, *cause in warnings:
        # Early stores name no cause. Their warnings of one kind differ only in their numbers.
        letters = "".join(filter(str.isalpha, text))
        notices.append(Notice(text, _CATEGORIES.get(kind, UserWarning), *cause or [letters]))
    return Outcome(index, notices, **fields)
