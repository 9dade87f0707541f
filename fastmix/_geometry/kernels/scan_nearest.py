"""Scans for nearest neighbours among the points start to stop. The last call sorts the heaps."""

from typing import NamedTuple

from ..._kernels.blocks import transpose_block
from ..._kernels.heaps import Heaps, heap_of, offer, sort_heap
from ..._kernels.language import *
from .formulas import Formula, finish, measure_above, measure_each
from .scan import CHUNK, Scan, ScanScratch, cutoffs, load_queries, propose


class Pairs(NamedTuple):
    """Up to LANES proposed pairs, which wait to be measured together. `squares` holds two tiles."""

    lanes: Indices
    points: Indices
    measures: Vector
    squares: Stack


@inline
def _measure_pairs(scan: Scan, queries: Indices, pairs: Pairs, count: int) -> Vec:
    """Turned into a lane each, the pairs' squares add up in the order that `measure` takes."""
    d, running = scan.points.shape[1], splat(0.0)
    for j in range(0, d, LANES):
        for p in range(count):
            query, point = scan.queries[queries[pairs.lanes[p]]], scan.points[pairs.points[p]]
            difference = load_first(query, j, d - j) - load_first(point, j, d - j)
            store(pairs.squares[0, p], 0, difference * difference)
        transpose_tile(pairs.squares[0], 0, 0, pairs.squares[1])
        for feature in range(LANES):
            running += load(pairs.squares[1, feature], 0)
    return running


@helper
def _offer_pairs(
    scan: Scan, queries: Indices, pairs: Pairs, count: int, heaps: Heaps, limits: Vector
) -> None:
    if scan.screen is not None:
        store(pairs.measures, 0, _measure_pairs(scan, queries, pairs, count))
    for p in range(count):
        distances, indices = heap_of(heaps, queries[pairs.lanes[p]])
        offer(distances, indices, finish(scan.formula, pairs.measures[p]), pairs.points[p])
        # Points come in rising order, so nothing later can displace a full set of exact copies.
        settled = distances[0] == 0 and indices[0] <= pairs.points[p]
        limits[pairs.lanes[p]] = -1.0 if settled else measure_above(scan.formula, distances[0])


@kernel
def nearest_in_scan(
    scan: Scan,
    picks: Indices,
    start: int,
    stop: int,
    skip_self: bool,
    heaps: Heaps,
    scratch: ScanScratch,
    pairs: Pairs,
) -> None:
    """Queries fill the lanes."""
    for first in range(0, len(picks), WIDE):
        queries, waiting = picks[first : min(first + WIDE, len(picks))], 0
        load_queries(scan, queries, -1.0, scratch)
        for i in range(len(queries)):
            distances, indices = heap_of(heaps, queries[i])
            if len(distances) > 0:
                scratch.limits[i] = measure_above(scan.formula, distances[0])
        for chunk in range(start, stop, CHUNK):
            for r in lanes_where(propose(scan, chunk, min(chunk + CHUNK, stop), scratch)):
                if scratch.near[r] == 0:
                    continue
                # Look again, as limits may have dropped since the chunk was proposed.
                for i in lanes_where(load_wide(scratch.values[r], 0) <= cutoffs(scan, scratch)):
                    pairs.lanes[waiting], pairs.points[waiting] = i, chunk + r
                    pairs.measures[waiting] = scratch.values[r, i]
                    waiting += not (skip_self and queries[i] == chunk + r)
                    if waiting == LANES:
                        _offer_pairs(scan, queries, pairs, waiting, heaps, scratch.limits)
                        waiting = 0
        _offer_pairs(scan, queries, pairs, waiting, heaps, scratch.limits)
        for i in range(len(queries) if stop == len(scan.points) else 0):
            distances, indices = heap_of(heaps, queries[i])
            sort_heap(distances, indices)


@kernel
def nearest_to_few(
    formula: Formula,
    queries: Matrix,
    points: Matrix,
    start: int,
    stop: int,
    heaps: Heaps,
    block: Matrix,
    measures: Matrix,
) -> None:
    """Points fill the lanes, and nothing is screened."""
    for first in range(start, stop, WIDE):
        size = min(WIDE, stop - first)
        transpose_block(points[first : first + size], block)
        measure_each(formula, queries, block, 0, measures)
        for q in range(len(queries)):
            distances, indices = heap_of(heaps, q)
            limit = measure_above(formula, distances[0]) if len(distances) > 0 else -1.0
            for i in lanes_where((load_wide(measures[q], 0) <= limit) & (lane_numbers_wide() < size)):
                offer(distances, indices, finish(formula, measures[q, i]), first + i)
    for q in range(len(queries) if stop == len(points) else 0):
        distances, indices = heap_of(heaps, q)
        sort_heap(distances, indices)
