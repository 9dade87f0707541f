"""Scans for the points within a fixed limit: the queries `picks`, against the points start to stop.

They share one loop. Each brings its own record of work, a way to judge whether a chunk of points is
worth meeting, and what to do with a pair that may be near.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

from ..._kernels.blocks import weight_at
from ..._kernels.language import *
from ..._kernels.union_find import find, join
from ..screen.kernels.codes import Codes, coded_square, square_in_reach, upper_bound
from ..screen.kernels.originals import (
    Originals,
    measured_square,
    quick_square,
    square_at_least,
    square_at_most,
)
from .convoy import push_children, start_route
from .scan import CHUNK, Scan, ScanScratch, load_queries, propose_by_codes, propose_by_measures, reaches_of

# The verdicts on a chunk: meet it, skip it, or skip it and all later ones.
MEET, SKIP, STOP = range(3)


class Weighing(NamedTuple):
    """Add the `weights` of the points within `limit` to each query's mass, until there is `enough`."""

    limit: float
    weights: Doubles | None
    enough: float
    masses: Doubles


class Labelling(NamedTuple):
    """Bring each query's entry in `lowest` down to the `labels` of the points within `limit`."""

    limit: float
    labels: Labels
    lowest: Labels


class Linking(NamedTuple):
    """Join each query to the earlier points within `limit`. The queries are consecutive points.

    The points from i up to `runs[i]` are known to be in one set.
    """

    limit: float
    parents: Indices
    runs: Indices


Work = TypeVar("Work", Weighing, Labelling, Linking)


@inline
def _is_within(
    rows: Originals, codes: Codes, q: int, p: int, i: int, r: int, limit: float, scratch: ScanScratch
) -> bool:
    """For a pair that its codes have proposed, by ever finer means. It is lane i and row r of the chunk."""
    closeness, half, d = scratch.values[r, i], scratch.queries.halves[i], rows.features
    errors = scratch.queries.errors[i] + codes.errors[p]
    upper = upper_bound(coded_square(closeness, half), errors, half + codes.halves[p], codes.blur)
    if upper * upper <= limit and upper <= codes.trusted:
        return True
    quick = quick_square(rows, q, p, scratch.spare_row)
    if square_at_least(quick, d) > limit:
        return False
    return square_at_most(quick, d) <= limit or measured_square(rows, q, p) <= limit


@inline
def _meet_span(
    scan: Scan,
    queries: Indices,
    start: int,
    stop: int,
    work: Work,
    judge: Callable[[Work, Indices, int, int, ScanScratch], int],
    matters: Callable[[Work, int, int], bool],
    take: Callable[[Work, int, int], bool],
    scratch: ScanScratch,
) -> None:
    """`take` each pair that `matters` and is within the limit. It says whether the query wants more."""
    for chunk in range(start, stop, CHUNK):
        end = min(chunk + CHUNK, stop)
        verdict = judge(work, queries, chunk, end, scratch)
        if verdict == STOP:
            return
        if verdict == SKIP:
            continue
        if scan.point_codes is None:
            busy = propose_by_measures(scan, chunk, end, scratch)
        else:
            busy = propose_by_codes(scan.point_codes, chunk, end, scratch)
        for r in lanes_where(busy):
            for i in lanes_where(scratch.near[r]):
                q, p = queries[i], chunk + r
                if scratch.limits[i] < 0 or not matters(work, q, p):
                    continue
                if scan.point_codes is None or _is_within(
                    scan.rows, scan.point_codes, q, p, i, r, work.limit, scratch
                ):
                    scratch.limits[i] = work.limit if take(work, q, p) else -1.0


@inline
def _sweep(
    scan: Scan,
    picks: Indices,
    start: int,
    stop: int,
    work: Work,
    judge: Callable[[Work, Indices, int, int, ScanScratch], int],
    matters: Callable[[Work, int, int], bool],
    take: Callable[[Work, int, int], bool],
    scratch: ScanScratch,
) -> None:
    """Meet the points as one span, or if the scan has a guide, the leaves of that which are in reach."""
    for first in range(0, len(picks), WIDE):
        queries = picks[first : min(first + WIDE, len(picks))]
        load_queries(scan, queries, work.limit, scratch)
        depth = start_route(scratch.route)
        while depth > 0:
            depth -= 1
            if scan.guide is not None:
                node = scratch.route.nodes[depth]
                start, stop = scan.guide.starts[node], scan.guide.stops[node]
                if not _in_reach(scan, depth, scratch) or judge(work, queries, start, stop, scratch) != MEET:
                    continue
                if node < scan.guide.first_leaf:
                    block = scratch.queries.reals[0]
                    depth = push_children(scan.guide, scan.formula, block, node, scratch.route, depth)
                    continue
            _meet_span(scan, queries, start, stop, work, judge, matters, take, scratch)


@inline
def _in_reach(scan: Scan, depth: int, scratch: ScanScratch) -> bool:
    limits = load_wide(scratch.limits, 0)
    if scan.point_codes is not None:  # Rounding has moved a near box by hardly more than the query.
        errors = 2 * load_wide(scratch.queries.errors, 0)
        limits = square_in_reach(reaches_of(scratch), errors, scan.point_codes.blur)
    return lane_bits(load_wide(scratch.route.bounds[depth], 0) <= limits) != 0


@inline
def _until_all_have_enough(
    work: Weighing, queries: Indices, start: int, stop: int, scratch: ScanScratch
) -> int:
    return STOP if largest(load_wide(scratch.limits, 0)) < 0 else MEET


@inline
def _any_pair(work: Weighing, q: int, p: int) -> bool:
    return True


@inline
def _add_weight(work: Weighing, q: int, p: int) -> bool:
    work.masses[q] += weight_at(work.weights, p)
    return work.masses[q] < work.enough


@kernel
def weigh_in_scan(
    scan: Scan, picks: Indices, start: int, stop: int, work: Weighing, scratch: ScanScratch
) -> None:
    _sweep(scan, picks, start, stop, work, _until_all_have_enough, _any_pair, _add_weight, scratch)


@inline
def _every_chunk(work: Labelling, queries: Indices, start: int, stop: int, scratch: ScanScratch) -> int:
    return MEET


@inline
def _has_lower_label(work: Labelling, q: int, p: int) -> bool:
    return work.labels[p] < work.lowest[q]


@inline
def _take_label(work: Labelling, q: int, p: int) -> bool:
    work.lowest[q] = work.labels[p]
    return True


@kernel
def lowest_label_in_scan(
    scan: Scan, picks: Indices, start: int, stop: int, work: Labelling, scratch: ScanScratch
) -> None:
    _sweep(scan, picks, start, stop, work, _every_chunk, _has_lower_label, _take_label, scratch)


@inline
def _all_in_set(work: Linking, start: int, stop: int, root: int) -> bool:
    end = start
    while end < stop and find(work.parents, end) == root:
        end = work.runs[end]
    if end > work.runs[start]:  # Another thread may write here too, but only what is also true.
        work.runs[start] = end
    return end >= stop


@inline
def _unless_all_joined(work: Linking, queries: Indices, start: int, stop: int, scratch: ScanScratch) -> int:
    first, end = queries[0], queries[0] + len(queries)
    if start >= end:
        return STOP
    root = find(work.parents, first)
    return SKIP if _all_in_set(work, first, end, root) and _all_in_set(work, start, stop, root) else MEET


@inline
def _are_apart(work: Linking, q: int, p: int) -> bool:
    return find(work.parents, q) != find(work.parents, p)


@inline
def _join_pair(work: Linking, q: int, p: int) -> bool:
    join(work.parents, q, p)
    return True


@kernel
def link_in_scan(
    scan: Scan, picks: Indices, start: int, stop: int, work: Linking, scratch: ScanScratch
) -> None:
    _sweep(scan, picks, start, stop, work, _unless_all_joined, _are_apart, _join_pair, scratch)
