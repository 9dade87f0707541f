"""Meet a Wide of queries with a chunk of points, and propose the pairs that may be near.

Sums of squares are screened by dot products, and measured only where that leaves doubt.
"""

from typing import NamedTuple

from .._backends.dialect import *
from .blocks import gather_block
from .formulas import Formula, measure
from .screen import Screen, rounding, screen_slack, shift_block
from .tiles import dot_six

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
def load_queries(scan: Scan, picks: Indices, limit: float, scratch: Scratch) -> None:
    gather_block(scan.queries, picks, scratch.rows, scratch.block)
    if len(scan.screen.norms) > 0:
        store(scratch.norms, 0, shift_block(scratch.block, 0, scan.screen.origin))
    store(scratch.limits, 0, where(lane_numbers_wide() < len(picks), limit, -1.0))


@inline
def cutoffs(scan: Scan, scratch: Scratch) -> Wide:
    """For each query, a bound on the `values` of the points within its limit."""
    limits, d = load_wide(scratch.limits, 0), scan.points.shape[1]
    if len(scan.screen.norms) == 0:
        return limits
    norms = load_wide(scratch.norms, 0)
    return where(limits < 0, -2 / TINY, limits * (1 + 3 * rounding(d)) + screen_slack(norms, d) - norms)


@inline
def _note(value: Wide, cutoff: Wide, r: int, scratch: Scratch) -> None:
    store(scratch.values[r], 0, value)
    scratch.near[r] = lane_bits(value <= cutoff)


@helper
def propose(scan: Scan, start: int, stop: int, scratch: Scratch) -> int:
    """Find the pairs that may be within their query's limit. Returns a bit for each point with any."""
    cutoff, busy = cutoffs(scan, scratch), 0
    if len(scan.screen.norms) == 0:
        for r in range(stop - start):
            measured = measure(scan.formula, scan.points[start + r], scratch.block, 0, splat_wide(0.0))
            _note(measured, cutoff, r, scratch)
            busy |= int(scratch.near[r] != 0) << r
        return busy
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
