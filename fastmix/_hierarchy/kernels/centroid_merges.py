"""Agglomerate clusters that are known by their centroids, in linear memory.

A centroid is a column. Slots are in order of creation, and each is compared with the older ones, so
a merge needs just one search: that of its new slot. `merges.py` explains slots.

The mean squared distance between two clusters' rows is that between their centroids plus their two variances.
So average linkage of squares fits here too, with each cluster's variance as its penalty.
"""

import math

from ..._kernels.language import *
from ..._kernels.tiles import squared_one
from .merges import AVERAGE, MEDIAN, WARD, Edges, Slots, position_of_least, vacate


@helper
def _scan_older(method: int, columns: Matrix, slots: Slots, i: int, center: Vector) -> None:
    for j in range(len(center)):
        center[j] = columns[j, i]
    size, bound, candidate = slots.sizes[i], math.inf, 0
    # Newest first: copies of one point then form a chain, and do not all wait on the same slot.
    for start in range((i - 1) // WIDE * WIDE, -1, -WIDE):
        value = squared_one(columns, start, center) + load_wide(slots.penalties, start)
        divisor = splat_wide(1.0)
        if method == WARD:
            sizes = load_wide(slots.sizes, start)
            value, divisor = value * sizes * (2 * size), sizes + size
        closer = (value < divisor * bound) & (lane_numbers_wide() < i - start)
        if lane_bits(closer) != 0:
            value = where(closer, value / divisor, math.inf)
            bound = smallest(value)
            candidate = start + int(largest(where(value == bound, lane_numbers_wide(), 0.0)))
    slots.bounds[i], slots.candidates[i] = bound + slots.penalties[i], candidate


@float64_kernel
def scan_centroids(method: int, columns: Matrix, slots: Slots, start: int, stop: int, center: Vector) -> None:
    for i in range(start, stop):
        _scan_older(method, columns, slots, i, center)


@inline
def _pooled_variance(of_a: float, of_b: float, mean_square: float, share: float) -> float:
    """Of a union in which b has this `share`, given the `mean_square` between the two."""
    return (1 - share) * (1 - share) * of_a + share * share * of_b + share * (1 - share) * mean_square


@helper
def _close_ranks(columns: Matrix, slots: Slots, used: int, moved_to: Indices) -> int:
    """Squeeze out the empty slots, keeping the order. A candidate that is gone becomes -1."""
    kept = 0
    for i in range(used):
        moved_to[i] = kept if slots.penalties[i] < math.inf else -1
        if moved_to[i] >= 0:
            for j in range(len(columns)):
                columns[j, kept] = columns[j, i]
            slots.candidates[kept] = moved_to[slots.candidates[i]] if slots.candidates[i] >= 0 else -1
            slots.members[kept], slots.sizes[kept] = slots.members[i], slots.sizes[i]
            slots.bounds[kept], slots.penalties[kept] = slots.bounds[i], slots.penalties[i]
            kept += 1
    for i in range(kept, used):
        vacate(slots, i)
    return kept


@float64_kernel
def merge_centroids(
    method: int,
    columns: Matrix,
    slots: Slots,
    edges: Edges,
    done: int,
    used: int,
    scans: int,
    center: Vector,
    moved_to: Indices,
) -> tuple[int, int]:
    """Go on for a number of scans, and return the merges done and the slots used."""
    for _ in range(scans):
        alive = len(edges.heights) + 1 - done
        if alive == 1:
            break
        if used >= alive + alive // 16 + WIDE:
            used = _close_ranks(columns, slots, used, moved_to)
        a = position_of_least(slots.bounds, used)
        b = slots.candidates[a]
        if b >= 0 and slots.penalties[b] < math.inf:
            edges.first[done] = slots.members[a]
            edges.second[done] = slots.members[b]
            edges.heights[done] = slots.bounds[a]
            size = slots.sizes[a] + slots.sizes[b]
            share = 0.5 if method == MEDIAN else slots.sizes[b] / size
            for j in range(len(columns)):
                columns[j, used] = columns[j, a] + share * (columns[j, b] - columns[j, a])
            slots.members[used], slots.sizes[used], slots.penalties[used] = slots.members[a], size, 0.0
            if method == AVERAGE:
                slots.penalties[used] = _pooled_variance(
                    slots.penalties[a], slots.penalties[b], slots.bounds[a], share
                )
            vacate(slots, a)
            vacate(slots, b)
            a, used, done = used, used + 1, done + 1
        _scan_older(method, columns, slots, a, center)
    return done, used
