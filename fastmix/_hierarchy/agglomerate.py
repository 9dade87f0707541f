"""Drive the merging of closest pairs, in calls short enough to interrupt."""

import math

import numpy as np

from .._geometry.layout import as_columns
from .._kernels.language import MAX_WIDE
from .._runtime.buffers import Array, aligned_zeros
from .._runtime.meter import advance
from .._runtime.pool import LONGEST_RANGE, row_ranges, run_each
from .kernels.centroid_merges import merge_centroids, scan_centroids
from .kernels.dendrogram import write_linkage
from .kernels.matrix_merges import merge_matrix, scan_matrix
from .kernels.merges import Edges, Slots

# In nanoseconds for each entry of a row of the matrix.
_READING_COST, _MERGING_COST = 1, 10


def new_edges(n: int) -> Edges:
    return Edges(np.empty(n - 1, np.int64), np.empty(n - 1, np.int64), np.empty(n - 1))


def joined(*parts: Edges) -> Edges:
    return Edges(*map(np.concatenate, zip(*parts, strict=True)))


def shortest_first(*parts: Edges, keep_ties: bool = False) -> Edges:
    """The edges of a spanning tree may tie in any order, which sorts several times quicker."""
    first, second, heights = joined(*parts)
    order = heights.argsort(kind="stable" if keep_ties else None)
    return Edges(first[order], second[order], heights[order])


def linkage_matrix(edges: Edges) -> Array:
    """SciPy's, from the merges in their order."""
    n = len(edges.heights) + 1
    Z = np.empty((n - 1, 4))
    Z[:, 2] = edges.heights
    write_linkage(edges.first, edges.second, np.arange(n), np.arange(n), Z)
    return Z


def merge_by_centroids(method: int, centroids: Array, sizes: Array, variances: Array | None = None) -> Edges:
    """Heights are squared. Average linkage of squares needs the clusters' `variances`."""
    n, d = centroids.shape
    # A merge takes a new slot, and the empty ones are squeezed out once they are a sixteenth of all.
    capacity = n + n // 16 + 3 * MAX_WIDE
    columns, slots, edges = as_columns(centroids, capacity - n), _slots(n, capacity), new_edges(n)
    slots.sizes[:n], slots.penalties[:n] = sizes, 0 if variances is None else variances
    scan_nanoseconds = n * (0.5 + 0.3 * d)
    ranges = row_ranges(n, scan_nanoseconds, 1)[::-1]  # Later slots have more to scan, so they go first.
    run_each(lambda rows: scan_centroids(method, columns, slots, rows.start, rows.stop, np.empty(d)), ranges)
    scans = math.ceil(LONGEST_RANGE / scan_nanoseconds)
    done, used, moved_to = 0, n, np.empty(capacity, np.int64)
    while done < n - 1:
        before = done
        done, used = merge_centroids(method, columns, slots, edges, done, used, scans, np.empty(d), moved_to)
        advance((done - before) / n)
    return edges


def merge_by_matrix(method: int, D: Array, n: int) -> Edges:
    """Overwrites the condensed matrix D."""
    slots, edges = _slots(n, n + 2 * MAX_WIDE), new_edges(n)
    run_each(
        lambda rows: scan_matrix(D, n, slots, rows.start, rows.stop), row_ranges(n, _READING_COST * n, 1)
    )
    scans = math.ceil(LONGEST_RANGE / (_MERGING_COST * n))
    done, alive = 0, np.arange(n)
    while done < n - 1:
        before, done = done, merge_matrix(method, D, slots, edges, done, scans, alive)
        advance((done - before) / n)
    return edges


def _slots(n: int, capacity: int) -> Slots:
    sizes, bounds, penalties = (aligned_zeros(capacity, np.float64) for _ in range(3))
    sizes[:], bounds[:], penalties[n:] = 1, np.inf, np.inf
    members, candidates = np.arange(capacity), np.zeros(capacity, np.int64)
    return Slots(members, sizes, candidates, bounds, penalties)
