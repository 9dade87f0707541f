"""Scans with no codes for the nearest of the points start to stop. The last call sorts the heaps."""

from ..._kernels.blocks import block_after, prefetch_share, transpose_block
from ..._kernels.heaps import Heaps, heap_of, offer, sort_heap
from ..._kernels.language import *
from ..._kernels.screen import rounding
from ..._kernels.tiles import squared_four
from .formulas import SQUARES, Formula, finish, measure, measure_above
from .scan import CHUNK, Scan, ScanScratch, load_queries, propose_by_measures

# Rows in time order come ever nearer to a query, and each would enter its heap. So the chunks are swept from
# coarse to fine.
_FIRST_STRIDE, _STRIDE_FACTOR = 36, 6


@inline
def _offer_pair(scan: Scan, q: int, p: int, measured: float, heaps: Heaps) -> float:
    """Returns the query's new limit."""
    distances, indices = heap_of(heaps, q)
    offer(distances, indices, finish(scan.formula, measured), p)
    # A sweep is in rising order, so nothing later in it can displace a full set of exact copies.
    settled = distances[0] == 0 and indices[0] <= p
    return -1.0 if settled else measure_above(scan.formula, distances[0])


@inline
def _sweep(
    scan: Scan,
    queries: Indices,
    start: int,
    stop: int,
    stride: int,
    skip_self: bool,
    heaps: Heaps,
    scratch: ScanScratch,
) -> None:
    """Meet one chunk in each `stride`, but for those that a coarser sweep has met."""
    for i in range(len(queries)):
        distances, _ = heap_of(heaps, queries[i])
        if len(distances) > 0:
            scratch.limits[i] = measure_above(scan.formula, distances[0])
    for step in range((stop - start - 1) // (stride * CHUNK) + 1):
        if stride < _FIRST_STRIDE and step % _STRIDE_FACTOR == 0:
            continue
        chunk = start + step * stride * CHUNK
        for r in lanes_where(propose_by_measures(scan, chunk, min(chunk + CHUNK, stop), scratch)):
            # Look again, as limits may have dropped since the chunk was proposed.
            for i in lanes_where(load_wide(scratch.values[r], 0) <= load_wide(scratch.limits, 0)):
                if not (skip_self and queries[i] == chunk + r):
                    scratch.limits[i] = _offer_pair(scan, queries[i], chunk + r, scratch.values[r, i], heaps)


@kernel
def nearest_in_scan(
    scan: Scan,
    picks: Indices,
    start: int,
    stop: int,
    skip_self: bool,
    heaps: Heaps,
    scratch: ScanScratch,
) -> None:
    """Queries fill the lanes."""
    for first in range(0, len(picks), WIDE):
        queries = picks[first : min(first + WIDE, len(picks))]
        load_queries(scan, queries, -1.0, scratch)
        stride = _FIRST_STRIDE
        while stride > 0:
            _sweep(scan, queries, start, stop, stride, skip_self, heaps, scratch)
            stride //= _STRIDE_FACTOR
        for i in range(len(queries) if stop == len(scan.rows.points) else 0):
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
    """Points fill the lanes. Sums of squares are screened by fused ones, which round otherwise."""
    d = points.shape[1]
    is_screened, margin, slack = formula.terms == SQUARES, 1 + 2 * rounding(d), d * TINY
    for first in range(start, stop, WIDE):
        size = min(WIDE, stop - first)
        transpose_block(points[first : first + size], block)
        tiled = len(queries) - len(queries) % 4 if is_screened else 0
        ahead, shares = block_after(points, first + WIDE, WIDE), tiled // 4 + 1
        prefetch_share(ahead, 0, shares)
        for q in range(0, tiled, 4):
            prefetch_share(ahead, q // 4 + 1, shares)
            fused = squared_four(block, 0, queries, q, -1)
            for t in unrolled(4):
                store(measures[q + t], 0, fused[t])
        for q in range(len(queries)):
            distances, indices = heap_of(heaps, q)
            limit = measure_above(formula, distances[0]) if len(distances) > 0 else -1.0
            if q < tiled and lane_bits(load_wide(measures[q], 0) <= limit * margin + slack) == 0:
                continue
            measured = measure(formula, queries[q], block, 0, splat_wide(0.0))
            store(measures[q], 0, measured)
            for i in lanes_where((measured <= limit) & (lane_numbers_wide() < size)):
                offer(distances, indices, finish(formula, measures[q, i]), first + i)
    for q in range(len(queries) if stop == len(points) else 0):
        distances, indices = heap_of(heaps, q)
        sort_heap(distances, indices)
