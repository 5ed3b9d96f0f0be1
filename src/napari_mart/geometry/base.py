"""What every geometry provides."""

import dataclasses
import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from .._arguments import Array, choice, finite_array, real_array, real_or_lazy
from .._errors import InputError
from ..measured.symptoms import Symptoms
from ..operators.rays import Rays
from ..solvers.operator import RayOperator
from .grid import Grid
from .views import is_count, view_indices


class Geometry(ABC):
    """A grid of pixels, and the views of it that were measured. A geometry never changes.

    All geometries derive from this class. Each keeps its arguments as attributes, with their
    defaults filled in, and so has a ``shape`` and a ``unit``.
    """

    # Inside the package one image's data is a flat vector of bins, view after view. A new geometry
    # supplies the abstract members. The others answer for plain data with no rotation axis.

    shape: tuple[int, ...]
    unit: str | None = None
    angles: Array | None = None
    center: float | None = None

    models: ClassVar[tuple[str, ...]] = ("strip",)
    """The ray models on offer, the default first."""
    model_error: ClassVar[float] = 0.01
    """How far even clean data is expected to be from any image's, relative to a typical bin."""
    series: ClassVar[bool] = False
    """Whether a stack is a time series, in which each frame resembles the one before."""
    matrix_free: ClassVar[bool] = False
    has_profiles: ClassVar[bool] = True
    """Whether bins that are neighbours in a view see nearly the same pixels."""
    holds_shares: ClassVar[bool] = False
    """Whether a pixel holds an amount, which its parts would divide, and not a density."""
    bin_name: ClassVar[str] = "bin"
    detector_axes: ClassVar[int] = 1
    """2 if each view is a picture of (rows, bins)."""
    rows: Any = None
    """The parallel or fan beam that each of those rows is, or nearly is, if there is one."""

    @property
    @abstractmethod
    def view_sizes(self) -> Array:
        """The number of bins in each view."""

    @property
    @abstractmethod
    def grid(self) -> Grid:
        """The pixels."""

    @abstractmethod
    def projector(self, support: Array) -> RayOperator:
        """Return the area-weighted operator, one row a bin, for images within `support`."""

    @property
    @abstractmethod
    def gain(self) -> float:
        """What a pixel of value 1 adds to the bins of one view, roughly."""

    @abstractmethod
    def select(self, views: ArrayLike) -> Self:
        """Return the geometry of some `views` alone, given as a list of their indices."""

    @abstractmethod
    def coarsened(self, factor: float) -> "tuple[Geometry, Any]":
        """Return the same views with pixels and bins `factor` times wider, about the same middle.

        Also return the sparse matrix that takes these flat bins to the wider ones.
        """

    @abstractmethod
    def directions(self) -> Array:
        """Label the views in order of direction, alike where they measure nearly the same."""

    def refined(self, factor: int) -> Self:
        """Return the same rays over pixels that are `factor` times finer, if there can be any."""
        return self

    def trace(self, model: str, support: Array) -> Rays:
        """Return all rays of `model`, including those that miss the `support`."""
        operator = self.projector(support)
        places = np.arange(operator.shape[0] + 1, dtype=np.int32)
        resampler = scipy.sparse.csr_array((np.ones(len(places) - 1, np.int8), places[:-1], places))
        return Rays(model, operator, resampler, self.view_of_bin, support, self.gain, plain=True)

    @property
    def pixel_spacing(self) -> tuple[float, ...]:
        """The size of a pixel along each axis."""
        return self.grid.spacing

    @property
    def n_views(self) -> int:
        """The number of views."""
        return len(self.view_sizes)

    @property
    def view_of_bin(self) -> Array:
        """The view that each flat bin belongs to."""
        return np.repeat(np.arange(self.n_views, dtype=np.int32), self.view_sizes)

    def bins_of(self, views: Array) -> Array:
        """Return the flat bins of these `views`, in their order."""
        ends, sizes = np.cumsum(self.view_sizes)[views], self.view_sizes[views]
        return np.asarray(np.arange(sizes.sum()) + np.repeat(ends - np.cumsum(sizes), sizes))

    def matrix_bytes(self) -> int:
        """Estimate the memory that it takes to build A."""
        return 48 * self.n_views * math.prod(self.shape)

    def as_slices(self, data: Any) -> tuple[Any, bool]:
        """Check users' `data`, and return it with a batch axis first, and whether it had one."""
        values, count = real_or_lazy("The data", data), int(self.view_sizes.sum())
        if values.ndim not in (1, 2) or values.shape[-1] != count or values.size == 0:
            advice = " Flatten it with ravel()." if values.size == count else ""
            advice = " Transpose it." if values.shape[:1] == (count,) else advice
            raise InputError(
                f"The data of {count} {self.bin_name}s is ({count},) or (frames, {count}), but "
                f"this is {values.shape}.{advice}"
            )
        return values.reshape(-1, count), values.ndim == 2

    def as_data(self, bins: Array) -> Any:
        """Arrange one image's flat `bins` as users hand them in."""
        return bins

    def as_stack(self, slices: Array) -> Any:
        """Arrange the flat bins of several `slices` as users hand them in."""
        return slices

    def choose_views(self, views: Any, angle_range: Any) -> Array:
        """Return the indices of the views that `reconstruct`'s keywords ask for."""
        if angle_range is not None or is_count(views):
            raise InputError(
                f"The views of {type(self).__name__} have no angles. Give a list of their indices."
            )
        return np.arange(self.n_views) if views is None else view_indices(views, self.n_views)

    def take_views(self, slices: Any, views: Array) -> Any:
        """Return the bins of these `views`, from data that `as_slices` has arranged."""
        return slices[:, self.bins_of(views)]

    def for_skimage(self) -> Self:
        """Return this geometry with its axis where scikit-image has it."""
        raise InputError('convention="skimage" describes parallel beams only. Leave it out.')

    def find_center(self, slices: Array) -> float:
        """Return the bin under the rotation axis, from data that `as_slices` has arranged."""
        raise InputError(f"Only beams that turn have a centre, not {type(self).__name__}.")

    def looks_wrong(self, slices: Array, **known: Any) -> Symptoms:
        """Warn of faults that the data shows by itself, with the keywords of `check_data`."""
        return Symptoms()

    def has_fill(self, slices: Array) -> bool:
        """Tell whether alignment has filled the views' edges with a constant."""
        return False

    def dead_views(self, bins: Array) -> Array:
        """Mark the views of flat `bins` that measured nothing."""
        return np.zeros(self.n_views, bool)

    def calibration(self, bins: Array) -> Array | float:
        """Return the factors that bring one image's flat `bins` to a common gain."""
        return 1.0

    def noise_by_bin(self, bins: Array) -> Array:
        """Estimate the standard deviation of each of the flat `bins`, or 0 if nothing shows it."""
        return np.zeros(len(bins))

    @property
    def shadow(self) -> float:
        """How many pixels of a picture a voxel's side covers, or 0 if the views are not such."""
        return 0.0

    @property
    def sensitivity(self) -> Array | float:
        """How strongly each bin responds to the image, with 1 for the strongest."""
        return 1.0

    def neutral_prior(self, bins: Array) -> Array | None:
        """Return what the tolerant fit leans towards when there is no prior; None is uniform."""
        return None

    def cuts_off(self, image: Array) -> bool:
        """Tell whether a reconstructed `image` runs into an edge where it should be empty."""
        return False

    def check_moments(self, image: Array, bins: Array) -> bool:
        """Warn if an `image` lacks those of its `bins`, and tell whether that explains a misfit."""
        return False

    def default_support(self) -> Array:
        """Return the mask of the pixels that may be above 0, unless ``support=`` is given."""
        return np.ones(self.shape, bool)

    def rays(self, model: str = "auto", support: ArrayLike | str | None = None) -> Rays:
        """Return the rays that cross a free pixel: the rows of A."""
        choice(f"model, for a {type(self).__name__},", model, ("auto", *self.models))
        rays = self.trace(
            self.models[0] if model == "auto" else model, self.checked_support(support)
        )
        return rays.seeing(
            np.float32 if rays.model == "zero-one" or self.detector_axes == 2 else np.float64
        )

    def to_dict(self) -> dict[str, Any]:
        """Return the class name as ``"kind"``, and the arguments that rebuild this geometry."""
        fields: Any = self
        arguments = {field.name: getattr(self, field.name) for field in dataclasses.fields(fields)}
        return {"kind": type(self).__name__} | arguments

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some arguments changed, as in ``replace(center=63.2)``."""
        fields: Any = self
        changed: Self = dataclasses.replace(fields, **changes)
        return changed

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Geometry) and _same(
            tuple(self.to_dict().values()), tuple(other.to_dict().values())
        )

    def __hash__(self) -> int:
        return hash((type(self), self.shape, self.n_views))

    def __repr__(self) -> str:
        image = " × ".join(map(str, self.shape))
        return f"<{type(self).__name__}: {self.n_views} views, image {image}>"

    def _set(self, **checked: Any) -> None:
        """Store checked arguments on a frozen instance."""
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def checked_support(self, support: ArrayLike | str | None) -> Array:
        """Return the free pixels that `reconstruct`'s keyword stands for."""
        if support is None:
            mask = self.default_support()
        elif isinstance(support, str):
            choice("support", support, ("all",))
            mask = np.ones(self.shape, bool)
        else:
            mask = support if isinstance(support, np.ndarray) else real_array("support", support)
            if mask.shape != self.shape:
                raise InputError(f"support has shape {mask.shape}, but the image is {self.shape}.")
            if mask.dtype != bool and not np.isin(mask, (0, 1)).all():
                raise InputError("support must be true or false in each pixel, as in labels > 0.")
            mask = np.array(mask, bool, order="C")
        if not mask.any():
            raise InputError("The support is empty. Widen it, or check the centre and sizes.")
        return mask


def image_extent(extent: Any, ndim: int = 2) -> tuple[Any, ...]:
    """Check `extent`, which is ((left, right), (bottom, top)), and in a volume the same for z."""
    limits = finite_array("extent", extent)
    if limits.shape != (ndim, 2) or (limits[:, 0] >= limits[:, 1]).any():
        forms = {2: "((left, right), (bottom, top))", 3: "((x0, x1), (y0, y1), (z0, z1))"}
        wanted = forms.get(ndim, f"{ndim} pairs of limits")
        raise InputError(f"extent must be {wanted}, rising, not {extent!r}.")
    return tuple(map(tuple, limits.tolist()))


def frozen_array(name: str, values: object) -> Array:
    """Return a finite, read-only float64 copy of `values`."""
    array = np.array(finite_array(name, values), np.float64)
    array.flags.writeable = False
    return array


def _same(first: Any, second: Any) -> bool:
    if isinstance(first, tuple) and isinstance(second, tuple):
        return len(first) == len(second) and all(map(_same, first, second))
    if scipy.sparse.issparse(first) and scipy.sparse.issparse(second):
        return bool(first.shape == second.shape and (first != second).nnz == 0)
    return (
        np.array_equal(first, second)
        if isinstance(first, np.ndarray)
        else first is second or first == second
    )
