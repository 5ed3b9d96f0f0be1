"""Geometries that are given by their matrix, and the one that takes a user's own."""

import dataclasses
import functools
import math
from typing import Any, ClassVar, Self

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike
from scipy.sparse.linalg import aslinearoperator

from .._arguments import Array, finite_array
from .._errors import InputError, warn
from ..measured.bins import FEWEST_BINS, estimate_noise
from ..measured.symptoms import Symptoms
from ..operators.foreign import Foreign
from ..solvers.solve import stored_matrix
from ..solvers.sparse import SparseOperator
from .base import Geometry
from .grid import Grid, checked_shape, coarse_sizes, overlaps
from .views import view_indices

_SMOOTH = 0.2  # the roughness of a profile, against its standard deviation
_ALIKE = 0.7  # the correlation from which two views count as one direction
_MOST_COMPARED = 200  # views. Among more, a repeated one does not flatter a validation by much.


class MatrixGeometry(Geometry):
    """A geometry that holds its matrix, where others work out the entries as they go."""

    _operator: SparseOperator | Foreign

    def projector(self, support: Array) -> SparseOperator | Foreign:
        return self._operator

    @functools.cached_property
    def gain(self) -> float:
        views = scipy.sparse.eye_array(self.n_views, format="csc")[:, self.view_of_bin]
        return float((views @ abs(self._operator.typical_columns)).max()) or 1.0

    def coarsened(self, factor: float) -> tuple[Geometry, Any]:
        bins = overlaps(self.view_sizes, factor)
        pixels = functools.reduce(scipy.sparse.kron, [overlaps([n], factor) for n in self.shape])
        shape, sizes = (coarse_sizes(fine, factor) for fine in (self.shape, self.view_sizes))
        return SystemMatrix(self._times(bins, pixels.T), shape=shape, view_sizes=sizes), bins

    def _times(self, left: Any, right: Any) -> Any:
        """Return the product of two sparse matrices with A between them."""
        if isinstance(self._operator, Foreign):
            return aslinearoperator(left) @ self._operator.products @ aslinearoperator(right)
        return left @ self._operator.matrix() @ right


@dataclasses.dataclass(frozen=True, init=False, eq=False, repr=False)
class SystemMatrix(MatrixGeometry):
    """Any linear measurement of an image: your own matrix or operator.

    The data is one value for each row of `A`, or (frames, rows). Pixels that no row sees are 0,
    unless `reconstruct` is given ``support="all"``.

    Parameters
    ----------
    A : (rows, pixels) array, sparse array or operator
        It acts on ``image.ravel()``. An operator has ``shape``, ``matvec`` and ``rmatvec``, as in
        SciPy and PyLops. An operator, or a matrix with negative entries, needs
        ``method="newton-cg"``.
    shape : tuple of int
        Of the image, with any number of axes.
    view_sizes : sequence of int, optional
        Groups consecutive rows into views, which a refinement leaves out whole to validate itself.
        By default each row is a view.

    Examples
    --------
    >>> import napari_mart as nm
    >>> margins = nm.SystemMatrix([[1, 1, 0, 0], [0, 0, 1, 1], [1, 0, 1, 0]], shape=(2, 2))
    >>> nm.reconstruct([2, 6, 4], margins, noise=0).image.round(3)
    array([[1., 1.],
           [3., 3.]])
    """

    A: Any
    shape: tuple[int, ...]
    view_sizes: Array = None  # type: ignore[assignment]

    bin_name: ClassVar[str] = "row"

    def __init__(self, A: Any, *, shape: ArrayLike, view_sizes: ArrayLike | None = None) -> None:
        A = A if hasattr(A, "matvec") else stored_matrix(A).copy()
        if not scipy.sparse.issparse(A) and not (
            hasattr(A, "rmatvec") and len(getattr(A, "shape", ())) == 2
        ):
            raise InputError("An operator needs shape = (rows, pixels), matvec and rmatvec.")
        (rows, pixels), shape = A.shape, checked_shape(shape, ndim=None)
        if math.prod(shape) != pixels:
            raise InputError(
                f"shape={shape} has {math.prod(shape)} pixels, but A has {pixels} columns. "
                + ("Transpose A." if math.prod(shape) == rows else "It needs one for each pixel.")
            )
        if len(dims := tuple(getattr(A, "dims", ()))) == len(shape) and dims != shape:
            raise InputError(f"shape={shape}, but A.dims says that it takes images of {dims}.")
        sizes = np.ones(rows) if view_sizes is None else finite_array("view_sizes", view_sizes)
        if sizes.ndim != 1 or (sizes % 1).any() or (sizes < 1).any() or sizes.sum() != rows:
            raise InputError(
                f"view_sizes must list the rows in each view, {rows} in all, as in [bins] * views. "
                "ray_matrix leaves out the rays that miss the support."
            )
        sizes = sizes.astype(int)
        sizes.flags.writeable = False
        self._set(A=A, shape=shape, view_sizes=sizes)

    @functools.cached_property
    def _operator(self) -> SparseOperator | Foreign:  # type: ignore[override]
        return SparseOperator(self.A) if scipy.sparse.issparse(self.A) else Foreign.of(self.A)

    @property
    def grid(self) -> Grid:
        axes = tuple(f"axis {axis}" for axis in range(len(self.shape)))
        return Grid(self.shape, axes, tuple((-0.5, size - 0.5) for size in self.shape))

    def select(self, views: ArrayLike) -> Self:
        index, (rows, pixels) = view_indices(views, self.n_views), self.A.shape
        chosen = scipy.sparse.eye_array(rows, format="csr")[self.bins_of(index)]
        A = self._times(chosen, scipy.sparse.eye_array(pixels))
        return self.replace(A=A, view_sizes=self.view_sizes[index])

    def matrix_bytes(self) -> int:
        return int(48 * getattr(self.A, "nnz", 0))

    def default_support(self) -> Array:
        return self._operator.seen().reshape(self.shape)

    @functools.cached_property
    def has_profiles(self) -> bool:  # type: ignore[override]
        """Whether a smooth image gives smooth data, as when neighbouring rows are neighbours."""
        places = zip(self.grid.centers(), self.shape, strict=True)
        bump = np.exp(-sum((4 * centers / size - 1.6) ** 2 for centers, size in places))
        data = self._operator.forward(np.ravel(bump))
        return bool(0 < estimate_noise(data, signed=True) < _SMOOTH * data.std())

    def noise_by_bin(self, bins: Array) -> Array:
        size = int(np.gcd.reduce(self.view_sizes))
        profiles = bins.reshape(-1, size) if size >= FEWEST_BINS else bins
        return np.full(len(bins), estimate_noise(profiles, signed=True) * self.has_profiles)

    def looks_wrong(self, slices: Array, **known: Any) -> Symptoms:
        if known["own_support"]:
            return Symptoms()
        seen = self.default_support()
        counts = {axis: seen.cumsum(axis) for axis in range(seen.ndim)}
        between = [(n > 0) & (n < n.max(axis, keepdims=True)) for axis, n in counts.items()]
        if gaps := np.count_nonzero(np.any(between, axis=0) & ~seen):
            warn(f'No row sees {gaps} pixels between seen ones: they are 0 unless support="all".')
        return Symptoms()

    def directions(self) -> Array:
        """Take views for one direction if they spread the same noise back over the image alike."""
        labels = np.arange(self.n_views)
        if self.n_views > _MOST_COMPARED:
            return labels
        operator, rng = self._operator, np.random.default_rng(0)
        sums = [operator.forward(noise) for noise in rng.standard_normal((3, operator.shape[1]))]
        sample = rng.permutation(operator.shape[1])[:20_000]
        firsts: dict[int, Array] = {}
        for view in range(self.n_views):
            trace = np.ravel(
                [operator.adjoint(y * (self.view_of_bin == view))[sample] for y in sums]
            )
            trace /= np.linalg.norm(trace) or 1
            labels[view] = next((v for v, first in firsts.items() if first @ trace > _ALIKE), view)
            firsts.setdefault(int(labels[view]), trace)
        return labels
