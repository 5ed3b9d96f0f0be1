"""What the pattern of zeros allows: sums that conflict, and entries that must vanish."""

from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from .._arguments import Array
from .._errors import InfeasibleError
from ..solvers.problem import norm
from ._graph_kernels import Network, augment, distances
from .entries import Seed
from .margins import Margins

_CRUMB = 1e-12
"""The share of a target that rounding may leave over."""


def require_entries(seed: Seed, margins: Margins) -> None:
    """Raise `InfeasibleError` if a row or column with a positive target has no entry to meet it."""
    if seed.full:
        return
    pattern, wanted = seed.entries.matrix(seed.present()), margins.target > 0
    rows, columns = margins.split(wanted)
    empty = wanted & ~np.concatenate([pattern @ columns, rows @ pattern])
    if not empty.any():
        return
    rows, columns = margins.split(empty)
    causes = np.flatnonzero(np.concatenate([pattern @ columns, rows @ pattern]))
    because = f", given the zero target of {margins.name(causes)}" if len(causes) else ""
    raise InfeasibleError(
        f"The target of {margins.name(np.flatnonzero(empty))} is positive, but every entry there "
        f"is zero{because}. Set the target to 0, or allow an entry.",
        np.union1d(np.flatnonzero(empty), causes),
    )


def find_groups(seed: Seed, margins: Margins) -> Array:
    """Label rows and columns, so that entries between two labels are 0 in every solution.

    A maximum flow is one solution. An entry can be positive in another only if it lies on a
    cycle along which that flow can be shifted, that is within a strong component.

    Raises
    ------
    InfeasibleError
        If no table with this pattern meets the margins.
    """
    pattern = scipy.sparse.csr_array(seed.entries.matrix(seed.present()), copy=True)
    pattern.eliminate_zeros()
    network = _maximum_flow(pattern, margins.target)
    shortfall = margins.split(network.room)[0].sum() - _surplus(margins)
    if shortfall > max(margins.tol, 10 * _CRUMB) * norm(margins.target):
        raise _conflict(pattern, network, margins)
    back = _ways_back(network, margins.target)
    del network  # as large as the matrix
    return _bipartite_components(pattern, back)


def _surplus(margins: Margins) -> float:
    """Return the part of the rows' total that the columns' total lacks, which is rounding."""
    rows, columns = margins.split(margins.target)
    return max(float(rows.sum() - columns.sum()), 0)


def _maximum_flow(pattern: Any, target: Array) -> Network:
    places = np.arange(pattern.nnz, dtype=pattern.indptr.dtype)
    turned = scipy.sparse.csr_array(
        (places, pattern.indices, pattern.indptr), pattern.shape
    ).tocsc()
    del places
    network = Network(
        pattern.indptr, pattern.indices, turned.indptr, turned.indices, turned.data,
        flow=np.zeros(pattern.nnz), room=target.copy(), crumb=_CRUMB * target,
    )  # fmt: skip
    height = pattern.shape[0]
    while True:
        unmet = network.room > network.crumb
        sources = np.flatnonzero(unmet[:height])
        distance = distances(network, sources)
        if not (unmet & (distance >= 0))[height:].any():
            return network
        augment(network, sources, distance, np.append(pattern.indptr[:-1], turned.indptr[:-1]))


def _ways_back(network: Network, target: Array) -> Any:
    """Return the entries whose flow could fall, as a pattern from columns to rows."""
    height = len(network.indptr) - 1
    # A target below the rounding of the others may get no flow, and must not be cut off for that.
    starved = network.room > target / 2
    candidates = network.flow > 0
    if starved.any():
        candidates |= np.repeat(starved[:height], np.diff(network.indptr))
        candidates |= starved[height:][network.indices]
    entries = np.flatnonzero(candidates)
    rows, columns = np.searchsorted(network.indptr, entries, "right") - 1, network.indices[entries]
    keep = network.flow[entries] > np.minimum(network.crumb[rows], network.crumb[height + columns])
    keep |= starved[rows] | starved[height + columns]
    return scipy.sparse.csr_array(
        (keep[keep], (columns[keep], rows[keep].astype(columns.dtype))),
        (len(target) - height, height),
    )


def _bipartite_components(forth: Any, back: Any) -> Array:
    """Label the graph [[0, forth], [back, 0]], built by hand because that takes half the memory."""
    indices = np.concatenate([forth.indices + forth.shape[0], back.indices])
    indptr = np.concatenate([forth.indptr, back.indptr[1:] + forth.indptr[-1]])
    return strong_components(indices, indptr)[1]


def strong_components(indices: Array, indptr: Array) -> tuple[int, Array]:
    """Count and label those of a pattern in compressed rows, with no memory for its values."""
    size, ones = len(indptr) - 1, np.broadcast_to(1.0, len(indices))
    graph = scipy.sparse.csr_array((ones, indices, indptr), (size, size))
    count, labels = connected_components(graph, connection="strong")
    return count, labels


def _conflict(pattern: Any, network: Network, margins: Margins) -> InfeasibleError:
    """Blame the rows that cannot send their sums or the columns that cannot get theirs."""
    height, width = pattern.shape
    turned = _maximum_flow(pattern.T.tocsr(), np.roll(margins.target, width))
    blocked_rows = _blocked(network, height)
    blocked_columns = np.roll(_blocked(turned, width), height)
    by_rows = blocked_rows.sum() <= blocked_columns.sum()
    culprits = np.flatnonzero(blocked_rows if by_rows else blocked_columns)
    needy = (culprits < height) == by_rows
    return InfeasibleError(
        f"The sums are in conflict: {margins.name(culprits[needy])} must hold "
        f"{margins.total(culprits[needy])} in all, but can use only "
        f"{margins.name(culprits[~needy])}, with room for {margins.total(culprits[~needy])}. "
        "Correct those sums, or allow more entries.",
        culprits,
    )


def _blocked(network: Network, height: int) -> Array:
    """Tell which nodes can be reached from the rows that have much left to send."""
    left = network.room[:height]
    return distances(network, np.flatnonzero(left > 1e-3 * left.max())) >= 0
