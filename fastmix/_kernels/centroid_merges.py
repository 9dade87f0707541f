"""Agglomerate clusters that are known by their centroids, in linear memory.

A centroid is a column. Slots are in order of creation, and each looks after the older ones.
"""

import math

from .._backends.dialect import *
from .blocks import gather_block
from .merges import MEDIAN, WARD, Edges, Slots, position_of_least, vacate
from .tiles import squared_four, squared_one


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
def scan_centroids(method: int, columns: Matrix, slots: Slots, start: int, stop: int, center: Vector) -> None:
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
            slots.candidates[kept] = moved_to[slots.candidates[i]] if slots.candidates[i] >= 0 else -1
            slots.members[kept], slots.sizes[kept] = slots.members[i], slots.sizes[i]
            slots.bounds[kept], slots.penalties[kept] = slots.bounds[i], 0.0
            kept += 1
    for i in range(kept, used):
        vacate(slots, i)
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
            slots.members[used], slots.sizes[used], slots.penalties[used] = slots.members[a], size, 0.0
            vacate(slots, a)
            vacate(slots, b)
            a, used, done = used, used + 1, done + 1
        _scan_older(method, columns, slots, a, center)
    return done, used


@inline
def _closer_by_ward(
    squared: Wide, spreads: Wide, row: int, own: Wide, best: Wide, nearest: Wide
) -> tuple[Wide, Wide]:
    closer = (squared < best * spreads) & (own != row)
    if lane_bits(closer) == 0:
        return best, nearest
    return where(closer, squared / spreads, best), where(closer, float(row), nearest)


@kernel
def nearest_by_ward(
    centroids: Matrix,
    spreads: Vector,
    picks: Indices,
    start: int,
    stop: int,
    nearest: Indices,
    heights: Vector,
    rows: Matrix,
    block: Matrix,
) -> None:
    """Bring each picked cluster's `nearest` and squared height up to date with clusters start to stop.

    Here a centroid is a row, and its spread is 1 / (2 size).
    """
    d = centroids.shape[1]
    for first in range(0, len(picks), WIDE):
        lanes = picks[first : min(first + WIDE, len(picks))]
        gather_block(centroids, lanes, rows, block)
        for i in range(WIDE):
            q = lanes[min(i, len(lanes) - 1)]
            block[d, i], block[d + 1, i], block[d + 2, i], block[d + 3, i] = (
                q,
                spreads[q],
                heights[q],
                nearest[q],
            )
        own, spread = load_wide(block[d], 0), load_wide(block[d + 1], 0)
        best, chosen = load_wide(block[d + 2], 0), load_wide(block[d + 3], 0)
        for r in range(start, stop, 4):
            r1, r2, r3 = min(r + 1, stop - 1), min(r + 2, stop - 1), min(r + 3, stop - 1)
            s0, s1, s2, s3 = squared_four(block[:d], 0, centroids[:stop], r, -1)
            best, chosen = _closer_by_ward(s0, spread + spreads[r], r, own, best, chosen)
            best, chosen = _closer_by_ward(s1, spread + spreads[r1], r1, own, best, chosen)
            best, chosen = _closer_by_ward(s2, spread + spreads[r2], r2, own, best, chosen)
            best, chosen = _closer_by_ward(s3, spread + spreads[r3], r3, own, best, chosen)
        for i in range(len(lanes)):
            heights[lanes[i]], nearest[lanes[i]] = lane(best, i), int(lane(chosen, i))
