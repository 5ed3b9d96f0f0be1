"""What cone beams and cameras share: a box of voxels, and one 3 × 4 matrix a view."""

import functools
import itertools
import math
from typing import Any, ClassVar

import numpy as np
import scipy.sparse

from .._arguments import Array, integer, real_or_lazy
from .._errors import InputError
from ..measured.bins import picture_noise
from ..measured.faults import check_pictures
from ..measured.profiles import SIGMAS, blank_views, row_trios
from ..measured.symptoms import Symptoms
from ..operators.lens import derivatives, gains, rays_at
from ..operators.shadows import Shadows
from .base import Geometry
from .grid import Grid, box_grid, coarse_sizes, overlaps

_ALIKE = math.cos(math.radians(2))  # between two views that count as one direction
_NEAREST = 0.01  # of the depth of the volume's middle: how near a source may come to its corners
_PILED = 1.5  # the outermost layer of voxels, against the next
_SINGULAR = 1e-6


class Pinholes(Geometry):
    """A geometry whose data is (views, rows, bins), and whose image is a volume."""

    matrices: Array
    detector_shape: tuple[int, int]
    extent: tuple[tuple[float, float], ...]

    matrix_free: ClassVar[bool] = True
    detector_axes: ClassVar[int] = 2
    _outer_axes: ClassVar[tuple[int, ...]] = (0, 1, 2)  # along which the user's volume ends here

    @property
    def view_sizes(self) -> Array:
        return np.full(len(self.matrices), math.prod(self.detector_shape))

    @property
    def grid(self) -> Grid:
        return box_grid(self.shape, self.extent)

    @functools.cached_property
    def voxel_matrices(self) -> Array:
        """Those that take (slice, row, column, 1), scaled so that w is 1 in the middle."""
        matrices = self.matrices @ _to_world(self.grid)
        return np.asarray(matrices / (matrices[:, 2] @ [*self._middle[0], 1])[:, None, None])

    @property
    def _middle(self) -> Array:
        return np.asarray((np.array([self.shape]) - 1) / 2)

    @functools.cached_property
    def _central_slopes(self) -> Array:
        return np.vstack([derivatives(one, self._middle) for one in self.voxel_matrices])

    @property
    def gain(self) -> float:
        return float(gains(self._central_slopes, np.array(self.grid.spacing)).mean())

    @property
    def shadow(self) -> float:
        return float(np.linalg.svd(self._central_slopes, compute_uv=False)[:, 1].mean())

    def projector(self, support: Array) -> Shadows:
        spacing = np.array(self.grid.spacing)
        return Shadows(self.voxel_matrices, self.detector_shape, spacing, support)

    def matrix_bytes(self) -> int:
        widths = abs(self._central_slopes).sum(axis=2) + 1
        return int(24 * widths.prod(axis=1).sum() * math.prod(self.shape))

    def directions(self) -> Array:
        rays = rays_at(self._central_slopes, np.array(self.grid.spacing))
        rays /= np.linalg.norm(rays, axis=1, keepdims=True)
        return np.asarray((abs(rays @ rays.T) > _ALIKE).argmax(axis=1))

    def coarsened(self, factor: float) -> tuple[Geometry, Any]:
        coarse, *means = self.shrunk(factor)
        views = scipy.sparse.eye_array(self.n_views)
        return coarse, scipy.sparse.kron(views, scipy.sparse.kron(*means, "csr"), "csr")

    def shrunk(self, factor: float) -> "tuple[Pinholes, Any, Any]":
        """Do as `coarsened`, but return one matrix for the rows of a view, and one for its bins."""
        detector, shape = (coarse_sizes(n, factor) for n in (self.detector_shape, self.shape))
        moves = (detector - 1) / 2 - (np.array(self.detector_shape) - 1) / 2 / factor
        binning = np.array([[1 / factor, 0, moves[1]], [0, 1 / factor, moves[0]], [0, 0, 1]])
        middle, half = np.mean(self.extent, axis=1), np.diff(self.extent).ravel() / 2
        half = half * (factor * shape / self.shape)[::-1]
        extent = np.c_[middle - half, middle + half]
        sums = (overlaps([size], factor) for size in self.detector_shape)
        by_row, by_bin = (scipy.sparse.csr_array(one / one.sum(axis=1)[:, None]) for one in sums)
        return Unchecked(binning @ self.matrices, detector, shape, extent), by_row, by_bin

    def as_slices(self, data: Any) -> tuple[Any, bool]:
        views, shape = real_or_lazy("The data", data), (self.n_views, *self.detector_shape)
        if views.shape[-3:] != shape or views.ndim > 4 or views.size == 0:
            advice = "Check the number of views, and detector_shape."
            if sorted(views.shape) == sorted(shape):
                advice = "Transpose it."
            raise InputError(
                f"The data of this {type(self).__name__} is (views, rows, bins) = {shape}, with "
                f"any frames before those, but this is {views.shape}. {advice}"
            )
        return views.reshape(-1, *shape), views.ndim == 4

    def as_data(self, bins: Array) -> Array:
        return bins.reshape(self.n_views, *self.detector_shape)

    def as_stack(self, slices: Array) -> Array:
        return slices.reshape(-1, self.n_views, *self.detector_shape)

    def take_views(self, slices: Any, views: Array) -> Any:
        return slices[:, views]

    def looks_wrong(self, slices: Array, **known: Any) -> Symptoms:
        return check_pictures(slices[0], known["own_support"])

    def dead_views(self, bins: Array) -> Array:
        return blank_views(self.as_data(bins))

    def noise_by_bin(self, bins: Array) -> Array:
        views = self.as_data(bins)
        trios = views[:, row_trios(self.detector_shape[0])]
        return np.broadcast_to(picture_noise(trios), len(bins))

    def cuts_off(self, image: Array) -> bool:
        """Tell whether mass piles up on a face of the box, as that of anything beyond it does."""
        usual = image.sum(dtype=np.float64) / max(np.count_nonzero(image), 1)
        for axis, step in itertools.product(self._outer_axes, (1, -1)):
            layers = np.moveaxis(image, axis, 0)[::step][:2]
            if len(layers) == 2 and (free := (layers > 0).all(axis=0)).mean() > 0.1:
                face, inside = layers[:, free]
                chance = SIGMAS * np.std(face - inside) / len(face) ** 0.5  # as among particles
                if face.mean() > max(usual / 2, _PILED * inside.mean(), inside.mean() + chance):
                    return True
        return False

    def default_support(self) -> Array:
        """Return the voxels whose centre falls on the detector in every view."""
        return self._seen(self._sides().reshape(-1, 4))

    def _sides(self) -> Array:
        """Return the four planes that bound each view: by its bins, and then by its rows."""
        u, v, w = self.voxel_matrices.swapaxes(0, 1)
        rows, bins = np.array(self.detector_shape) - 0.5
        return np.stack([u + w / 2, bins * w - u, v + w / 2, rows * w - v], axis=1)

    def _seen(self, planes: Array) -> Array:
        """Return the voxels on the positive side of all `planes`."""
        (slices, rows, columns), seen = self.shape, np.empty(self.shape, bool)
        by_x = np.where(abs(planes[:, 2:3]) < 1e-30, 1e-30, planes[:, 2:3])
        for z in range(slices):
            room = planes[:, :1] * z + planes[:, 1:2] * np.arange(rows) + planes[:, 3:] + 1e-9
            first = (-room / by_x).max(axis=0, where=by_x > 0, initial=0)[:, None]
            last = (-room / by_x).min(axis=0, where=by_x < 0, initial=columns)[:, None]
            seen[z] = (first <= np.arange(columns)) & (np.arange(columns) <= last)
        return seen

    def _check_views(self, advice: str) -> None:
        """Refuse a view that cannot show the volume, and give the `advice` on its distance."""
        (slices, rows, columns), frame = self.shape, _to_world(self.grid)
        corners = np.array(list(itertools.product(*[(-0.5, n - 0.5) for n in self.shape], [1])))
        cube = np.diag([slices / 2, rows / 2, columns / 2, 1])
        cube[:3, 3] = self._middle
        for view, matrix in enumerate(self.matrices @ frame):
            sizes = np.linalg.norm(matrix @ cube, axis=1, keepdims=True)
            _, strengths, axes = np.linalg.svd(matrix @ cube / np.where(sizes > 0, sizes, 1))
            if strengths[-1] < _SINGULAR:
                raise InputError(
                    f"The matrix of view {view} is singular, so it is no camera. It must take "
                    "(x, y, z, 1) to w·(bin, row, 1): for parallel rays, end it with (0, 0, 0, 1)."
                )
            if abs(axes[-1, :3]).max() <= abs(axes[-1, 3]):
                raise InputError(f"The source of view {view} lies within the volume. {advice}")
            depths = corners @ matrix[2]
            if (depths * depths.mean()).min() <= _NEAREST * depths.mean() ** 2:
                raise InputError(f"The volume reaches behind the source of view {view}. {advice}")
        for view, planes in enumerate(self._sides()):
            if not _meets(planes, corners):
                raise InputError(
                    f"View {view} sees none of the volume, which falls beside its detector of "
                    f"{self.detector_shape}. Check its matrix or centre, and the units of extent."
                )

    def __repr__(self) -> str:
        detector, image = (" × ".join(map(str, n)) for n in (self.detector_shape, self.shape))
        return f"<{type(self).__name__}: {self.n_views} views of {detector}, image {image}>"


class Unchecked(Pinholes):
    """Views that were derived from others. Whole coarse voxels may come nearer to a source."""

    _outer_axes = (1, 2)

    def __init__(self, matrices: Array, detector_shape: Any, shape: Any, extent: Any) -> None:
        self.matrices, self.extent = matrices, tuple(map(tuple, extent))
        self.detector_shape, self.shape = checked_detector(detector_shape), tuple(map(int, shape))

    def select(self, views: Any) -> Any:
        return Unchecked(self.matrices[views], self.detector_shape, self.shape, self.extent)


def checked_detector(shape: Any) -> tuple[int, int]:
    """Check a `shape` of (rows, bins)."""
    if np.shape(shape) != (2,):
        raise InputError(f"detector_shape must be (rows, bins), not {shape!r}.")
    rows, bins = (integer("Each size in detector_shape", size) for size in shape)
    return rows, bins


def _to_world(grid: Grid) -> Array:
    """Return the matrix that takes (slice, row, column, 1) to (x, y, z, 1)."""
    first, last = np.transpose(grid.limits)
    steps = (last - first) / grid.shape
    return np.vstack([np.c_[np.diag(steps), first + steps / 2][::-1], [0, 0, 0, 1]])


def _meets(planes: Array, corners: Array) -> bool:
    """Tell whether a point of the box with these `corners` lies inside all `planes`."""
    if (planes @ corners.mean(axis=0) > 0).all():
        return True
    from scipy.optimize import linprog

    limits = np.c_[corners.min(axis=0), corners.max(axis=0)][:3]
    return bool(linprog(np.zeros(3), -planes[:, :3], planes[:, 3] - 1e-9, bounds=limits).success)
