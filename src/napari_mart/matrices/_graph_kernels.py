"""Compiled searches of a matrix's pattern.

The flow is Dinic's, in floating point: SciPy's takes 32-bit integers, which cannot tell a tight
set of targets from one that rounding has made so, and needs several copies of the matrix.
"""

from typing import NamedTuple

import numpy as np

from .._arguments import Array
from .._compile import allocating_kernel, kernel


class Network(NamedTuple):
    """Rows that ship to columns along the entries of a table. Nodes are rows, then columns."""

    indptr: Array
    indices: Array
    column_indptr: Array
    column_rows: Array
    column_entries: Array
    """For each entry in column order, its place in row order."""
    flow: Array
    """What each entry carries."""
    room: Array
    """What each row has yet to send, and each column to receive."""
    crumb: Array
    """For each node, the room that is mere rounding."""


@kernel
def _arcs(network: Network, node: int) -> tuple[int, int]:
    height = len(network.indptr) - 1
    indptr, i = (network.indptr, node) if node < height else (network.column_indptr, node - height)
    return indptr[i], indptr[i + 1]


@kernel
def _head(network: Network, node: int, arc: int) -> int:
    """Follow an arc, or return −1: a column can only send back what it has received."""
    height = len(network.indptr) - 1
    if node < height:
        return int(height + network.indices[arc])
    return int(network.column_rows[arc]) if network.flow[network.column_entries[arc]] > 0 else -1


@allocating_kernel
def distances(network: Network, sources: Array) -> Array:
    """Count the arcs from the nearest of `sources` to each node, or −1 if none leads there."""
    distance, queue = (
        np.full(len(network.room), -1, np.int32),
        np.empty(len(network.room), np.int32),
    )
    for place, source in enumerate(sources):
        distance[source], queue[place] = 0, source
    done, queued = 0, len(sources)
    while done < queued:
        node, done = queue[done], done + 1
        for arc in range(*_arcs(network, node)):
            head = _head(network, node, arc)
            if head >= 0 and distance[head] < 0:
                distance[head], queue[queued], queued = distance[node] + 1, head, queued + 1
    return distance


@kernel
def _ship(network: Network, path: Array, cursor: Array) -> None:
    """Send as much as fits along a `path` that alternates between rows and columns."""
    amount = min(network.room[path[0]], network.room[path[-1]])
    for column in path[1:-1:2]:
        amount = min(amount, network.flow[network.column_entries[cursor[column]]])
    for column in path[1:-1:2]:
        network.flow[network.column_entries[cursor[column]]] -= amount
    for row in path[::2]:
        network.flow[cursor[row]] += amount
    network.room[path[0]] -= amount
    network.room[path[-1]] -= amount


@allocating_kernel
def augment(network: Network, sources: Array, distance: Array, cursor: Array) -> None:
    """Ship from `sources` along shortest paths, until all of those are blocked.

    `cursor` holds the next arc to try from each node.
    """
    height, room, crumb = len(network.indptr) - 1, network.room, network.crumb
    path = np.empty(len(room), np.int32)
    for source in sources:
        path[0], depth = source, 0
        while depth >= 0 and room[source] > crumb[source]:
            node = path[depth]
            if node >= height and room[node] > crumb[node]:
                _ship(network, path[: depth + 1], cursor)
                depth = 0
            elif cursor[node] == _arcs(network, node)[1]:
                distance[node], depth = -1, depth - 1
            else:
                head = _head(network, node, cursor[node])
                if head >= 0 and distance[head] == depth + 1:
                    path[depth + 1], depth = head, depth + 1
                else:
                    cursor[node] += 1


def longest_paths(count: int, tails: Array, heads: Array, lengths: Array) -> Array:
    """Return the least heights ≥ 0 with height[head] ≥ height[tail] + length, given no cycle."""
    height, order = np.zeros(count), np.argsort(tails)
    if len(order):
        starts = np.searchsorted(tails[order], np.arange(count + 1))
        waiting = np.bincount(heads, minlength=count)
        _climb(starts, heads[order], lengths[order], waiting, np.argsort(waiting), height)
    return height


@allocating_kernel
def _climb(
    starts: Array, heads: Array, lengths: Array, waiting: Array, queue: Array, height: Array
) -> None:
    """Visit each node once no arc into it is `waiting`. Those with none head the `queue`."""
    queued = np.count_nonzero(waiting == 0)
    for done in range(len(queue)):
        tail = queue[done]
        for arc in range(starts[tail], starts[tail + 1]):
            head = heads[arc]
            height[head] = max(height[head], height[tail] + lengths[arc])
            waiting[head] -= 1
            if waiting[head] == 0:
                queue[queued], queued = head, queued + 1
