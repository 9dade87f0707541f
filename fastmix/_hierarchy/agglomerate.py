"""Drive the merging of closest pairs, in calls short enough to interrupt."""

import math

import numpy as np

from .._backends.dialect import MAX_WIDE
from .._geometry.layout import as_columns
from .._kernels.centroid_merges import merge_centroids, scan_centroids
from .._kernels.matrix_merges import merge_matrix, scan_matrix
from .._kernels.merges import Edges, Slots
from .._runtime.buffers import Array, aligned_zeros
from .._runtime.pool import LONGEST_RANGE, row_ranges, run_each


def new_edges(n: int) -> Edges:
    return Edges(np.empty(n - 1, np.int64), np.empty(n - 1, np.int64), np.empty(n - 1))


def shortest_first(*parts: Edges) -> Edges:
    first, second, heights = map(np.concatenate, zip(*parts, strict=True))
    order = heights.argsort(kind="stable")
    return Edges(first[order], second[order], heights[order])


def merge_by_centroids(method: int, centroids: Array, sizes: Array) -> Edges:
    """Heights are squared."""
    n, d = centroids.shape
    capacity = n + n // 16 + 3 * MAX_WIDE
    columns, slots, edges = as_columns(centroids, capacity - n), _slots(n, capacity), new_edges(n)
    slots.sizes[:n] = sizes
    scan_cost = n * (0.5 + 0.3 * d)
    ranges = row_ranges(n, scan_cost, 1)[::-1]
    run_each(lambda rows: scan_centroids(method, columns, slots, rows.start, rows.stop, np.empty(d)), ranges)
    done, used, moved_to = 0, n, np.empty(capacity, np.int64)
    while done < n - 1:
        scans = math.ceil(LONGEST_RANGE / scan_cost)
        done, used = merge_centroids(method, columns, slots, edges, done, used, scans, np.empty(d), moved_to)
    return edges


def merge_by_matrix(method: int, D: Array, n: int) -> Edges:
    """Overwrites the condensed matrix D."""
    slots, edges = _slots(n, n + 2 * MAX_WIDE), new_edges(n)
    run_each(lambda rows: scan_matrix(D, n, slots, rows.start, rows.stop), row_ranges(n, n, 1))
    done, alive = 0, np.arange(n)
    while done < n - 1:
        done = merge_matrix(method, D, slots, edges, done, math.ceil(LONGEST_RANGE / (10 * n)), alive)
    return edges


def _slots(n: int, capacity: int) -> Slots:
    sizes, bounds, penalties = (aligned_zeros(capacity, np.float64) for _ in range(3))
    sizes[:], bounds[:], penalties[n:] = 1, np.inf, np.inf
    return Slots(np.arange(capacity), sizes, np.zeros(capacity, np.int64), bounds, penalties)
