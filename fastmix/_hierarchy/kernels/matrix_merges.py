"""Agglomerate clusters whose distances are in a condensed matrix, padded by MAX_WIDE.

A slot is compared with the later ones, whose distances follow each other in its row. `merges.py`
explains slots.
"""

import math

from ..._geometry.kernels.pairwise import condensed_row
from ..._kernels.language import *
from .merges import (
    AVERAGE,
    COMPLETE,
    MEDIAN,
    SINGLE_LINK,
    WARD,
    WEIGHTED,
    Edges,
    Slots,
    position_of_least,
    vacate,
)


@helper
def _scan_later(D: Vector, n: int, slots: Slots, i: int) -> None:
    base, bound, candidate = condensed_row(n, i), math.inf, i
    for start in range(i + 1, n, WIDE):
        value = load_wide(D, base + start) + load_wide(slots.penalties, start)
        if lane_bits(value < bound) != 0:
            bound = smallest(value)
            candidate = start + lowest_bit(lane_bits(value == bound))
    slots.bounds[i], slots.candidates[i] = bound, candidate


@float64_kernel
def scan_matrix(D: Vector, n: int, slots: Slots, start: int, stop: int) -> None:
    for i in range(start, stop):
        _scan_later(D, n, slots, i)


@inline
def lance_williams(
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
    if method == AVERAGE or method == WEIGHTED:
        return mean
    return maximum(mean - between * share * (1 - share), 0.0)


@helper
def _merge_rows(method: int, D: Vector, n: int, slots: Slots, alive: Indices, a: int, b: int) -> None:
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
            D[cell] = lance_williams(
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
        merged = lance_williams(method, to_a, to_b, size, between, size_a, size_b)
        store_first(D, row_a + i, n - i, where(load(slots.penalties, i) == 0, merged, 0.0))
    slots.sizes[a] += size_b
    vacate(slots, b)


@float64_kernel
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
