"""Keep the nearest neighbours seen so far, ordered by (distance, index), the worst on top."""

from typing import NamedTuple

from .language import *

NOBODY = 2**63 - 1
# Up to this size a heap is kept fully sorted, as sliding costs fewer mispredicted branches.
_SHORT = 32


class Heaps(NamedTuple):
    """Query q owns indptr[q]:indptr[q + 1], which starts as NOBODY at the search radius."""

    indptr: Indices
    distances: Vector
    indices: Indices


@inline
def heap_of(heaps: Heaps, q: int) -> tuple[Vector, Indices]:
    start, stop = heaps.indptr[q], heaps.indptr[q + 1]
    return heaps.distances[start:stop], heaps.indices[start:stop]


@inline
def precedes(distance: float, index: int, other_distance: float, other_index: int) -> bool:
    return index < other_index if distance == other_distance else distance < other_distance


@inline
def _replace_top(distances: Vector, indices: Indices, distance: float, index: int) -> None:
    """The heap has four children a node, which halves the steps that must wait for each other."""
    hole, last = 0, len(distances) - 1
    while 4 * hole < last:
        children = [min(4 * hole + 1 + t, last) for t in unrolled(4)]
        values = [distances[children[t]] for t in unrolled(4)]
        furthest = max(max(values[0], values[1]), max(values[2], values[3]))
        ties = 0
        for t in unrolled(4):
            ties |= int(values[t] == furthest) << t
        child = 4 * hole + 1 + lowest_bit(ties)
        for offset in lanes_where(ties & (ties - 1)):
            other = min(4 * hole + 1 + offset, last)
            child = other if indices[other] > indices[child] else child
        if not precedes(distance, index, furthest, indices[child]):
            break
        distances[hole], indices[hole], hole = furthest, indices[child], child
    distances[hole], indices[hole] = distance, index


@inline
def offer(distances: Vector, indices: Indices, distance: float, index: int) -> None:
    if not precedes(distance, index, distances[0], indices[0]):
        return
    if len(distances) > _SHORT:
        _replace_top(distances, indices, distance, index)
        return
    hole = 0
    while hole + 1 < len(distances) and precedes(distance, index, distances[hole + 1], indices[hole + 1]):
        distances[hole], indices[hole] = distances[hole + 1], indices[hole + 1]
        hole += 1
    distances[hole], indices[hole] = distance, index


@helper
def sort_heap(distances: Vector, indices: Indices) -> None:
    count = len(distances)
    if count <= _SHORT:
        for i in range(count // 2):
            distances[i], distances[count - 1 - i] = distances[count - 1 - i], distances[i]
            indices[i], indices[count - 1 - i] = indices[count - 1 - i], indices[i]
        return
    for last in range(count - 1, 0, -1):
        distance, index = distances[last], indices[last]
        distances[last], indices[last] = distances[0], indices[0]
        _replace_top(distances[:last], indices[:last], distance, index)


@kernel
def sort_heaps(heaps: Heaps, owners: Indices) -> None:
    for i in range(len(owners)):
        distances, indices = heap_of(heaps, owners[i])
        sort_heap(distances, indices)


@kernel
def absorb_heaps(found: Heaps, first: int, heaps: Heaps) -> None:
    """Offer each query what it `found` among the points from `first` on."""
    for q in range(len(found.indptr) - 1):
        distances, indices = heap_of(heaps, q)
        for e in range(found.indptr[q], found.indptr[q + 1]):
            if found.indices[e] != NOBODY:
                offer(distances, indices, found.distances[e], first + found.indices[e])


@kernel
def nearest_in_rows(D: Matrix, first: int, skip_self: bool, heaps: Heaps) -> None:
    """Search given distances, whose rows are the queries from `first` on."""
    for r in range(len(D)):
        distances, indices = heap_of(heaps, first + r)
        for j in range(D.shape[1] if len(distances) > 0 else 0):
            if not (skip_self and j == first + r):
                offer(distances, indices, D[r, j], j)
        sort_heap(distances, indices)
