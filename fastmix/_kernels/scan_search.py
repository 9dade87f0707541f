"""Searches that meet every point: a Wide of queries at a time, against the points start to stop.

Sums of squares are screened by dot products, and measured only where that leaves doubt.
"""

from typing import NamedTuple

from .._backends.dialect import *
from .blocks import gather_block, weight_at
from .formulas import Formula, finish, measure, measure_above
from .heaps import Heaps, heap_of, offer, sort_heap
from .screen import Screen, exact_distance, rounding, screen_slack, shift_block
from .tiles import dot_six
from .union_find import all_in_set, find, join

CHUNK = 48


class Scan(NamedTuple):
    """An empty `screen` means measuring directly. If the `fine` arrays are not empty, they are the
    true rows, and `queries` and `points` are shifted and rounded copies."""

    formula: Formula
    queries: Matrix
    points: Matrix
    screen: Screen
    fine_queries: DoubleMatrix
    fine_points: DoubleMatrix


class Scratch(NamedTuple):
    """For a block of queries and a CHUNK of points. `near` has a bit for each query in range."""

    rows: Matrix
    block: Matrix
    norms: Vector
    limits: Vector
    values: Matrix
    near: Indices


@helper
def _load_queries(scan: Scan, picks: Indices, limit: float, scratch: Scratch) -> None:
    gather_block(scan.queries, picks, scratch.rows, scratch.block)
    if len(scan.screen.norms) > 0:
        store(scratch.norms, 0, shift_block(scratch.block, 0, scan.screen.origin))
    store(scratch.limits, 0, where(lane_numbers_wide() < len(picks), limit, -1.0))


@inline
def _note(value: Wide, cutoff: Wide, r: int, scratch: Scratch) -> None:
    store(scratch.values[r], 0, value)
    scratch.near[r] = lane_bits(value <= cutoff)


@helper
def _propose(scan: Scan, start: int, stop: int, scratch: Scratch) -> int:
    """Find the pairs that may be within their query's limit. Returns a bit for each point with any."""
    limits, d = load_wide(scratch.limits, 0), scan.points.shape[1]
    busy = 0
    if len(scan.screen.norms) == 0:
        for r in range(stop - start):
            _note(
                measure(scan.formula, scan.points[start + r], scratch.block, 0, splat_wide(0.0)),
                limits,
                r,
                scratch,
            )
            busy |= int(scratch.near[r] != 0) << r
        return busy
    norms = load_wide(scratch.norms, 0)
    cutoff = where(limits < 0, -2 / TINY, limits * (1 + 3 * rounding(d)) + screen_slack(norms, d) - norms)
    for r in range(0, stop - start, 6):
        s0, s1, s2, s3, s4, s5 = dot_six(
            scratch.block, 0, scan.screen.slopes, scan.screen.norms, start + r, splat_wide(0.0)
        )
        if lane_bits(minimum(minimum(minimum(s0, s1), minimum(s2, s3)), minimum(s4, s5)) <= cutoff) != 0:
            _note(s0, cutoff, r, scratch)
            _note(s1, cutoff, r + 1, scratch)
            _note(s2, cutoff, r + 2, scratch)
            _note(s3, cutoff, r + 3, scratch)
            _note(s4, cutoff, r + 4, scratch)
            _note(s5, cutoff, r + 5, scratch)
            busy |= 63 << r
    return busy & ((1 << (stop - start)) - 1)


@inline
def _measured(scan: Scan, q: int, p: int, value: float) -> float:
    """The measure of a proposed pair."""
    if len(scan.screen.norms) == 0:
        return value
    if len(scan.fine_points) > 0:
        return exact_distance(scan.fine_queries[q], scan.fine_points[p])
    running = splat(0.0)  # A vector, for its precision: the same bits as `measure`.
    for j in range(scan.points.shape[1]):
        difference = splat(scan.queries[q, j]) - scan.points[p, j]
        running += difference * difference
    return lane(running, 0)


@inline
def _is_within(scan: Scan, q: int, p: int, value: float, norm: float, limit: float) -> bool:
    d = scan.points.shape[1]
    surely = (value + norm * (1 + 4 * rounding(d)) + d * TINY) * (1 + 3 * rounding(d)) <= limit
    return (len(scan.screen.norms) > 0 and surely) or _measured(scan, q, p, value) <= limit


@kernel
def nearest_in_scan(
    scan: Scan, picks: Indices, start: int, stop: int, skip_self: bool, heaps: Heaps, scratch: Scratch
) -> None:
    """The heaps are sorted when `stop` is the last point."""
    for first in range(0, len(picks), WIDE):
        lanes = picks[first : min(first + WIDE, len(picks))]
        _load_queries(scan, lanes, -1.0, scratch)
        for i in range(len(lanes)):
            distances, indices = heap_of(heaps, lanes[i])
            if len(distances) > 0:
                scratch.limits[i] = measure_above(scan.formula, distances[0])
        for chunk in range(start, stop, CHUNK):
            for r in lanes_where(_propose(scan, chunk, min(chunk + CHUNK, stop), scratch)):
                for i in lanes_where(scratch.near[r]):
                    if _could_be_within(scan, scratch, r, i) and not (skip_self and lanes[i] == chunk + r):
                        distances, indices = heap_of(heaps, lanes[i])
                        measured = _measured(scan, lanes[i], chunk + r, scratch.values[r, i])
                        offer(distances, indices, finish(scan.formula, measured), chunk + r)
                        scratch.limits[i] = _limit_after(scan.formula, distances[0], indices[0], chunk + r)
        for i in range(len(lanes) if stop == len(scan.points) else 0):
            distances, indices = heap_of(heaps, lanes[i])
            sort_heap(distances, indices)


@inline
def _could_be_within(scan: Scan, scratch: Scratch, r: int, i: int) -> bool:
    """Look again, as the limit may have dropped since the pair was proposed."""
    d, least = scan.points.shape[1], scratch.values[r, i]
    if len(scan.screen.norms) > 0:
        least = (least + scratch.norms[i] * (1 - 4 * rounding(d)) - d * TINY) * (1 - 3 * rounding(d))
    return least <= scratch.limits[i] and scratch.limits[i] >= 0


@inline
def _limit_after(formula: Formula, worst: float, worst_row: int, row: int) -> float:
    # Rows come in rising order, so nothing later can displace a full set of exact copies.
    return -1.0 if worst == 0 and worst_row <= row else measure_above(formula, worst)


@kernel
def weigh_in_scan(
    scan: Scan,
    picks: Indices,
    start: int,
    stop: int,
    limit: float,
    weights: Doubles,
    enough: float,
    masses: Doubles,
    scratch: Scratch,
) -> None:
    """Add the weight within `limit` to each query's mass, until there is `enough`."""
    for first in range(0, len(picks), WIDE):
        lanes = picks[first : min(first + WIDE, len(picks))]
        _load_queries(scan, lanes, limit, scratch)
        for chunk in range(start, stop, CHUNK):
            for r in lanes_where(_propose(scan, chunk, min(chunk + CHUNK, stop), scratch)):
                for i in lanes_where(scratch.near[r]):
                    if _is_within(scan, lanes[i], chunk + r, scratch.values[r, i], scratch.norms[i], limit):
                        masses[lanes[i]] += weight_at(weights, chunk + r)
                        scratch.limits[i] = limit if masses[lanes[i]] < enough else -1.0
            if largest(load_wide(scratch.limits, 0)) < 0:
                break


@kernel
def lowest_label_in_scan(
    scan: Scan,
    picks: Indices,
    start: int,
    stop: int,
    limit: float,
    labels: Labels,
    lowest: Labels,
    scratch: Scratch,
) -> None:
    """Bring each query's entry in `lowest` down to the labels of the points within `limit`."""
    for first in range(0, len(picks), WIDE):
        lanes = picks[first : min(first + WIDE, len(picks))]
        _load_queries(scan, lanes, limit, scratch)
        for chunk in range(start, stop, CHUNK):
            for r in lanes_where(_propose(scan, chunk, min(chunk + CHUNK, stop), scratch)):
                for i in lanes_where(scratch.near[r]):
                    q, p = lanes[i], chunk + r
                    if labels[p] < lowest[q] and _is_within(
                        scan, q, p, scratch.values[r, i], scratch.norms[i], limit
                    ):
                        lowest[q] = labels[p]


@kernel
def link_in_scan(
    scan: Scan, picks: Indices, start: int, stop: int, limit: float, parents: Indices, scratch: Scratch
) -> None:
    """Join the points `picks`, which are consecutive, to the earlier ones within `limit`."""
    for first in range(0, len(picks), WIDE):
        lanes = picks[first : min(first + WIDE, len(picks))]
        _load_queries(scan, lanes, limit, scratch)
        end, united = lanes[0] + len(lanes), False
        for chunk in range(start, min(stop, end), CHUNK):
            root, last = find(parents, lanes[0]), min(chunk + CHUNK, stop)
            united = united or all_in_set(parents, lanes[0], end, root)
            if united and all_in_set(parents, chunk, last, root):
                continue
            for r in lanes_where(_propose(scan, chunk, last, scratch)):
                for i in lanes_where(scratch.near[r]):
                    q, p = lanes[i], chunk + r
                    apart = find(parents, q) != find(parents, p)
                    if apart and _is_within(scan, q, p, scratch.values[r, i], scratch.norms[i], limit):
                        join(parents, q, p)
