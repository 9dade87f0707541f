"""Agglomerate clusters, always merging the closest pair.

Each pair of slots is looked after by one of the two, which keeps a candidate for its nearest and
a bound that none of its pairs is below. A candidate is checked only when its bound is the least.
This is the generic algorithm of D. Müllner, "Modern hierarchical, agglomerative clustering
algorithms", arXiv:1109.2378, and it needs no reducibility, so it serves every method.
"""

import math
from typing import NamedTuple

from .._backends.dialect import *
from .pairwise import condensed_row
from .tiles import squared_one

SINGLE_LINK, COMPLETE, AVERAGE, WEIGHTED, CENTROID, MEDIAN, WARD = range(7)


class Slots(NamedTuple):
    """Per slot, padded by MAX_WIDE: a row of its cluster, its size, its candidate and bound. The
    `penalties` are 0, and infinite for an empty slot."""

    members: Indices
    sizes: Vector
    candidates: Indices
    bounds: Vector
    penalties: Vector


class Edges(NamedTuple):
    """Each merge as one row from either side, and its height."""

    first: Indices
    second: Indices
    heights: Vector


@helper
def position_of_least(values: Vector, count: int) -> int:
    """Among the first `count` values, which infinities pad to a whole Wide."""
    least, where_least = splat_wide(math.inf), splat_wide(0.0)
    for i in range(0, count, WIDE):
        value = load_wide(values, i)
        least, where_least = minimum(value, least), where(value < least, float(i), where_least)
    return int(
        smallest(where(least == smallest(least), where_least + lane_numbers_wide(), math.inf))
    )


@inline
def _vacate(slots: Slots, i: int) -> None:
    slots.penalties[i] = slots.bounds[i] = math.inf


# Clusters as centroids, one a column. Slots are in order of creation; each looks after the older.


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
    slots.bounds[i], slots.candidates[i] = bound, candidate


@kernel
def scan_centroids(
    method: int, columns: Matrix, slots: Slots, start: int, stop: int, center: Vector
) -> None:
    for i in range(start, stop):
        _scan_older(method, columns, slots, i, center)


@helper
def _close_ranks(columns: Matrix, slots: Slots, used: int, moved_to: Indices) -> int:
    """Squeeze out the empty slots, keeping the order. A candidate that is gone becomes -1."""
    kept = 0
    for i in range(used):
        moved_to[i] = kept if slots.penalties[i] == 0 else -1
        if moved_to[i] >= 0:
            for j in range(len(columns)):
                columns[j, kept] = columns[j, i]
            slots.candidates[kept] = (
                moved_to[slots.candidates[i]] if slots.candidates[i] >= 0 else -1
            )
            slots.members[kept], slots.sizes[kept] = slots.members[i], slots.sizes[i]
            slots.bounds[kept], slots.penalties[kept] = slots.bounds[i], 0.0
            kept += 1
    for i in range(kept, used):
        _vacate(slots, i)
    return kept


@kernel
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
        if b >= 0 and slots.penalties[b] == 0:
            edges.first[done], edges.second[done], edges.heights[done] = (
                slots.members[a],
                slots.members[b],
                slots.bounds[a],
            )
            size = slots.sizes[a] + slots.sizes[b]
            share = 0.5 if method == MEDIAN else slots.sizes[b] / size
            for j in range(len(columns)):
                columns[j, used] = columns[j, a] + share * (columns[j, b] - columns[j, a])
            slots.members[used], slots.sizes[used], slots.penalties[used] = (
                slots.members[a],
                size,
                0.0,
            )
            _vacate(slots, a)
            _vacate(slots, b)
            a, used, done = used, used + 1, done + 1
        _scan_older(method, columns, slots, a, center)
    return done, used


# Clusters in a condensed matrix, padded by MAX_WIDE. Each slot looks after the later ones.


@helper
def _scan_later(D: Vector, n: int, slots: Slots, i: int) -> None:
    base, bound, candidate = condensed_row(n, i), math.inf, i
    for start in range(i + 1, n, WIDE):
        value = load_wide(D, base + start) + load_wide(slots.penalties, start)
        if lane_bits(value < bound) != 0:
            bound = smallest(value)
            candidate = start + lowest_bit(lane_bits(value == bound))
    slots.bounds[i], slots.candidates[i] = bound, candidate


@kernel
def scan_matrix(D: Vector, n: int, slots: Slots, start: int, stop: int) -> None:
    for i in range(start, stop):
        _scan_later(D, n, slots, i)


@inline
def _lance_williams(
    method: int, to_a: Number, to_b: Number, size: Number, between: float, a: float, b: float
) -> Number:
    """The distance from a cluster of `size` rows to the union of two with `a` and `b` rows.
    For the last three methods, distances are squared."""
    if method == SINGLE_LINK:
        return minimum(to_a, to_b)
    if method == COMPLETE:
        return maximum(to_a, to_b)
    if method == WARD:
        return ((size + a) * to_a + (size + b) * to_b - size * between) / (size + (a + b))
    share = 0.5 if method == WEIGHTED or method == MEDIAN else b / (a + b)
    mean = to_a + (to_b - to_a) * share
    return (
        mean
        if method == AVERAGE or method == WEIGHTED
        else maximum(mean - between * share * (1 - share), 0.0)
    )


@helper
def _merge_rows(
    method: int, D: Vector, n: int, slots: Slots, alive: Indices, a: int, b: int
) -> None:
    """Write the distances of the union into slot a, which is before b. `alive` lists the slots in
    use, and loses b. Unions gather in early slots, where few entries are strided."""
    row_a, row_b = condensed_row(n, a), condensed_row(n, b)
    between, size_a, size_b = D[row_a + b], slots.sizes[a], slots.sizes[b]
    p = 0
    while alive[p] < b:
        i, ahead = alive[p], alive[min(p + 16, len(alive) - 1)]
        prefetch(D, condensed_row(n, ahead) + b)
        if ahead < a:
            prefetch(D, condensed_row(n, ahead) + a)
        p += 1
        if i != a:
            cell = condensed_row(n, i) + a if i < a else row_a + i
            D[cell] = _lance_williams(
                method, D[cell], D[condensed_row(n, i) + b], slots.sizes[i], between, size_a, size_b
            )
            if (
                i < a
                and D[cell] <= slots.bounds[i]
                and (D[cell] < slots.bounds[i] or slots.candidates[i] == b)
            ):
                slots.bounds[i], slots.candidates[i] = D[cell], a
    for later in range(p + 1, len(alive)):
        alive[later - 1] = alive[later]
    for i in range(b + 1, n, LANES):
        to_a, to_b, size = load(D, row_a + i), load(D, row_b + i), load(slots.sizes, i)
        merged = _lance_williams(method, to_a, to_b, size, between, size_a, size_b)
        store_first(D, row_a + i, n - i, where(load(slots.penalties, i) == 0, merged, 0.0))
    slots.sizes[a] += size_b
    _vacate(slots, b)


@kernel
def merge_matrix(
    method: int, D: Vector, slots: Slots, edges: Edges, done: int, scans: int, alive: Indices
) -> int:
    """Go on for a number of scans, and return the merges done."""
    n = len(alive)
    for _ in range(scans):
        if done == n - 1:
            break
        a = position_of_least(slots.bounds, n)
        b = slots.candidates[a]
        if slots.penalties[b] == 0 and D[condensed_row(n, a) + b] == slots.bounds[a]:
            edges.first[done], edges.second[done], edges.heights[done] = a, b, slots.bounds[a]
            _merge_rows(method, D, n, slots, alive[: n - done], a, b)
            done += 1
        _scan_later(D, n, slots, a)
    return done
