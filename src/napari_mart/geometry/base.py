"""What every geometry provides."""

import dataclasses
from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from .._arguments import Array, choice, finite_array, integer, real_array
from .._errors import InputError
from ..solvers.operator import RayOperator
from .rays import Rays


class Geometry(ABC):
    """A pixel grid, and the views of it that were measured. A geometry never changes.

    Inside the package one slice's data is a flat vector of bins, view after view.
    """

    shape: tuple[int, int]
    unit: str | None

    models: ClassVar[tuple[str, ...]] = ("strip",)
    """The ray models on offer, the default first."""
    model_error: ClassVar[float] = 0.01
    """How far even clean data is expected to be from any image's, relative to a typical bin."""
    series: ClassVar[bool] = False
    """Whether a stack is a time series, in which each frame resembles the one before."""

    @property
    @abstractmethod
    def view_sizes(self) -> Array:
        """The number of bins in each view."""

    @property
    @abstractmethod
    def pixel_spacing(self) -> tuple[float, float]:
        """The height and the width of a pixel."""

    @abstractmethod
    def select(self, views: ArrayLike) -> Self:
        """Return the geometry of these views alone."""

    @abstractmethod
    def refined(self, factor: int) -> Self:
        """Return the same rays over pixels that are `factor` times finer."""

    @abstractmethod
    def as_slices(self, data: Any) -> tuple[Array, bool]:
        """Check users' `data`, and return it with slices first, and whether it is a stack."""

    @abstractmethod
    def as_data(self, bins: Array) -> Any:
        """Arrange one slice's flat `bins` as users hand them in."""

    @abstractmethod
    def as_stack(self, slices: Array) -> Any:
        """Arrange the flat bins of several `slices` as users hand them in."""

    @abstractmethod
    def projector(self, support: Array) -> RayOperator:
        """Return the area-weighted operator, one row a bin, for images within `support`."""

    @property
    @abstractmethod
    def gain(self) -> float:
        """What a pixel of value 1 adds to the bins of one view, roughly."""

    def trace(self, model: str, support: Array) -> Rays:
        """Return all rays of `model`, including those that miss the `support`."""
        operator = self.projector(support)
        resampler = scipy.sparse.eye_array(operator.shape[0], format="csr")
        return Rays.measure(model, operator, resampler, self.view_of_bin, support, self.gain)

    @property
    def n_views(self) -> int:
        """The number of views."""
        return len(self.view_sizes)

    @property
    def view_of_bin(self) -> Array:
        """The view that each flat bin belongs to."""
        return np.repeat(np.arange(self.n_views), self.view_sizes)

    def matrix_bytes(self) -> int:
        """Estimate the memory that it takes to build A."""
        return 48 * self.n_views * self.shape[0] * self.shape[1]

    def take_views(self, slices: Array, views: Array) -> Array:
        """Return the bins of these `views`, from data that `as_slices` has arranged."""
        view_of_bin = self.view_of_bin
        return slices[:, np.concatenate([np.flatnonzero(view_of_bin == view) for view in views])]

    def calibration(self, bins: Array) -> Array | float:
        """Return the factors that bring one slice's flat `bins` to a common gain."""
        return 1.0

    def neutral_prior(self, bins: Array) -> Array | None:
        """Return what the tolerant fit leans towards when there is no prior; None is uniform."""
        return None

    def cuts_off(self, image: Array) -> bool:
        """Tell whether a reconstructed `image` runs into an edge where it should be empty."""
        return False

    @property
    def sensitivity(self) -> Array | float:
        """How strongly each bin responds to the image, with 1 for the strongest."""
        return 1.0

    def default_support(self) -> Array:
        """Return the pixels that are free unless the user says otherwise."""
        return np.ones(self.shape, bool)

    def rays(self, model: str = "auto", support: ArrayLike | str | None = None) -> Rays:
        """Return the rays that cross a free pixel: the rows of A."""
        choice(f"model, for a {type(self).__name__},", model, ("auto", *self.models))
        rays = self.trace(self.models[0] if model == "auto" else model, self._support(support))
        return rays.select(rays.lengths > 0)

    def to_dict(self) -> dict[str, Any]:
        """Return the class name as ``"kind"``, and the arguments that rebuild this geometry."""
        fields: Any = self
        arguments = {field.name: getattr(self, field.name) for field in dataclasses.fields(fields)}
        return {"kind": type(self).__name__} | arguments

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some arguments changed."""
        fields: Any = self
        changed: Self = dataclasses.replace(fields, **changes)
        return changed

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Geometry) and _plain(self.to_dict()) == _plain(other.to_dict())

    def __hash__(self) -> int:
        return hash((type(self), self.shape, self.n_views))

    def _set(self, **checked: Any) -> None:
        """Store checked arguments on a frozen instance."""
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def _support(self, support: ArrayLike | str | None) -> Array:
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
            raise InputError("No pixel is free. Widen the support, or check the centre and sizes.")
        return mask


def image_shape(shape: Any) -> tuple[int, int]:
    """Check `shape`, which is (rows, columns) or one number for both."""
    sizes = (shape, shape) if np.ndim(shape) == 0 else tuple(shape)
    if len(sizes) != 2:
        raise InputError(f"shape must be (rows, columns), not {shape!r}.")
    return integer("shape's rows", sizes[0]), integer("shape's columns", sizes[1])


def image_extent(extent: Any) -> tuple[tuple[float, float], tuple[float, float]]:
    """Check `extent`, which is ((left, right), (bottom, top))."""
    limits = finite_array("extent", extent)
    if limits.shape != (2, 2) or (limits[:, 0] >= limits[:, 1]).any():
        raise InputError(f"extent must be ((left, right), (bottom, top)), rising, not {extent!r}.")
    (left, right), (bottom, top) = limits.tolist()
    return (left, right), (bottom, top)


def frozen_array(name: str, values: object) -> Array:
    """Return a finite, read-only float64 copy of `values`."""
    array = np.array(finite_array(name, values), np.float64)
    array.flags.writeable = False
    return array


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray) else value
