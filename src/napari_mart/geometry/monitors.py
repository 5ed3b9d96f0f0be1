"""The wires and screens that see a beam, and the share of each pixel that lands in their bins."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from .._arguments import Array
from .._compile import allocating_kernel
from .._errors import InputError
from ..operators._strip_kernels import area_below
from ..operators.pooled import Pool, strided
from .base import frozen_array

_NODES = 4  # to a pixel's shadow. A whole number, so that a line of pixels is rounded as one.


class Monitor(NamedTuple):
    """A wire has one of the `rows` that take a particle to a position, and a screen has two."""

    rows: Array
    edges: tuple[Array, ...]  # of the bins, for each row

    @property
    def shape(self) -> tuple[int, ...]:
        """That of its data."""
        return tuple(len(one) - 1 for one in self.edges)

    def matrix(self, first: Array, steps: Array, shape: tuple[int, ...]) -> Any:
        """Return a wire's (bins, pixels), given the `first` pixel's place and each axis' step."""
        (start,), (sides,) = self.rows @ first, self.rows @ steps
        return _shadows(start + strided(shape, sides), sides, self.edges[0])

    def pool(self, first: Array, steps: Array, shape: tuple[int, ...]) -> Pool:
        """Return nearly the same for any monitor, by way of a lattice that is finer than a shadow.

        On a screen the lattice is slanted as the shadow is, so that its two axes are independent.
        """
        starts, sides, half = self.rows @ first, self.rows @ steps, len(shape) // 2
        slant = sides[-1] @ sides[0] / (sides[0] @ sides[0])
        if len(sides) == 2:
            starts[1], sides[1] = starts[1] - slant * starts[0], sides[1] - slant * sides[0]
        codes, nodes = [np.zeros(1, np.int64)] * 2, []
        for start, own in zip(starts, sides, strict=True):
            pitch = abs(own).max() / _NODES
            places = [strided(shape[part], own[part] / pitch) for part in np.s_[:half, half:]]
            whole = [np.rint(one - one.min()).astype(np.int64) for one in places]
            lowest = sum(np.mean(one - rounded) for one, rounded in zip(places, whole, strict=True))
            count = sum(one.max() for one in whole) + 1
            nodes.append(start + pitch * (lowest + np.arange(count)))
            codes = [code * count + one for code, one in zip(codes, whole, strict=True)]
        shares = _shadows(nodes[0], sides[0], self.edges[0]).tocoo()
        if len(sides) == 2:  # each share of the first axis is divided along the second
            x, reach = nodes[0][shares.col], abs(sides[0]).sum() / 2
            ends = (self.edges[0][shares.row + k].clip(x - reach, x + reach) for k in (0, 1))
            centres = np.add.outer(slant * sum(ends) / 2, nodes[1]).ravel()
            parts = _shadows(centres, sides[1], self.edges[1]).tocoo()
            own, node = np.divmod(parts.col, len(nodes[1]))
            bins = shares.row[own] * parts.shape[0] + parts.row
            shares = scipy.sparse.coo_array(
                (shares.data[own] * parts.data, (bins, shares.col[own] * len(nodes[1]) + node)),
                (np.prod(self.shape), len(nodes[0]) * len(nodes[1])),
            )
        return Pool(codes[0], codes[1], shares.tocsr())


def checked_monitors(transfer_matrices: Any, bin_edges: Any) -> tuple[Any, tuple[Any, ...]]:
    """Return the matrices, in one array if they are alike, and each view's edges or their pair."""
    listed = transfer_matrices if np.iterable(transfer_matrices) else ()
    matrices = [frozen_array("transfer_matrices", one) for one in listed]
    shapes = {one.shape for one in matrices}
    if not shapes or not (shapes <= {(1, 2), (2, 2)} or shapes <= {(1, 4), (2, 4), (4, 4)}):
        raise InputError(
            "transfer_matrices must be one matrix a view: 2 × 2 or 1 × 2, or in four dimensions "
            f"4 × 4, 2 × 4 or 1 × 4. But their shapes are {sorted(shapes)}."
        )
    if not _is_listed(bin_edges):
        raise InputError(f"bin_edges must hold an array of edges for each view, not {bin_edges!r}.")
    screens = shapes == {(2, 4)} or (shapes <= {(2, 4), (4, 4)} and len(matrices) != 2)
    pair = screens and len(bin_edges) == 2 and not any(map(_is_nested, bin_edges))
    edges = [bin_edges] * len(matrices) if pair or not _is_nested(bin_edges) else list(bin_edges)
    if len(edges) != len(matrices):
        raise InputError(
            f"There are {len(matrices)} transfer matrices but {len(edges)} arrays of edges."
        )
    for view, (matrix, given) in enumerate(zip(matrices, edges, strict=True)):
        own = tuple(frozen_array("bin_edges", e) for e in (given if _is_nested(given) else [given]))
        if any(one.ndim != 1 or len(one) < 2 or (np.diff(one) <= 0).any() for one in own):
            raise InputError(f"The bin_edges of view {view} must be two or more rising numbers.")
        if len(own) not in ((1, 2) if len(matrix) == len(matrix.T) else (len(matrix),)):
            raise InputError(
                f"View {view} has a matrix of shape {matrix.shape}, and {len(own)} array(s) of "
                "edges. A wire has one row and one array, and a screen two of each."
            )
        edges[view] = own if len(own) == 2 else own[0]
        rows = monitor(matrix, edges[view]).rows
        if np.linalg.matrix_rank(rows / (abs(rows).max(axis=1, keepdims=True) + 1e-300)) < len(own):
            raise InputError(
                f"The matrix of view {view} needs a first row that is not zero, and for a screen "
                "a second one that differs from it. Check transfer_matrices."
            )
    alike = len(shapes) == 1
    return frozen_array("", matrices) if alike else tuple(matrices), tuple(edges)


def monitor(matrix: Array, edges: Any, offsets: Any = (0, 0)) -> Monitor:
    """Return the view with this `matrix`, whose positions read too high by the `offsets`."""
    edges = edges if isinstance(edges, tuple) else (edges,)
    rows = (matrix[::2] if len(matrix) == 4 else matrix)[: len(edges)]
    return Monitor(rows, tuple(one - offset for one, offset in zip(edges, offsets, strict=False)))


def _is_listed(edges: Any) -> bool:
    return bool(np.iterable(edges) and list(edges))


def _is_nested(edges: Any) -> bool:
    return _is_listed(edges) and np.iterable(next(iter(edges)))


def _shadows(centres: Array, sides: Array, edges: Array) -> Any:
    """Return the share in each bin of boxes at some `centres`, whose `sides` cast such shadows.

    The shadow is a trapezoid. With more than two sides that has only the right variance.
    """
    *others, wide = np.sort(abs(sides))
    narrow, wide = sorted([float(np.linalg.norm(others)), wide])
    ends = centres - (wide + narrow) / 2
    first = np.clip(np.searchsorted(edges, ends) - 1, 0, len(edges) - 1)
    last = np.minimum(np.searchsorted(edges, ends + wide + narrow), len(edges) - 1)
    indptr = np.append(0, np.cumsum(last - first))
    bins = np.arange(indptr[-1]) + np.repeat(first - indptr[:-1], last - first)
    ends = np.repeat(ends, last - first)
    shares = _shares(edges[bins] - ends, edges[bins + 1] - ends, wide, max(narrow, 1e-12 * wide))
    return scipy.sparse.csc_array((shares, bins, indptr), shape=(len(edges) - 1, len(centres)))


@allocating_kernel
def _shares(low: Array, high: Array, wide: float, narrow: float) -> Array:
    """Return the share of a pixel's shadow between each `low` and `high`."""
    shares = np.empty(len(low))
    for i in range(len(low)):
        area = area_below(high[i], wide, narrow) - area_below(max(low[i], 0.0), wide, narrow)
        share = area / (2 * wide * narrow)
        shares[i] = share if share > 1e-9 else 0.0
    return shares
