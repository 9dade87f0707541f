"""Meet a Wide of queries with a chunk of points, and propose the pairs that may be near.

Sums of squares are screened by dot products, and measured only where that leaves doubt.
"""

from typing import NamedTuple

from ..._kernels.blocks import gather_block
from ..._kernels.language import *
from ..._kernels.screen import Screen, rounding, screen_slack, shift_block
from ..._kernels.tiles import dot_six
from .convoy import Boxes, Route
from .formulas import Formula, measure

CHUNK = 48


class Fine(NamedTuple):
    """The true rows, where a scan's own are shifted copies in float32."""

    points: DoubleMatrix
    queries: DoubleMatrix


class QuerySketches(NamedTuple):
    """As `sketch_rows` gives them."""

    rows: Matrix
    norms: Vector


class Scan(NamedTuple):
    """Without a `screen` of the points, every pair is measured directly.

    With `sketches`, the screen is of the points' own, and can only rule pairs out. With a `guide`,
    the points are in its order, and its boxes are shifted as the screen shifts queries.
    """

    formula: Formula
    queries: Matrix
    points: Matrix
    screen: Screen | None
    fine: Fine | None
    sketches: QuerySketches | None = None
    guide: Boxes | None = None


class ScanScratch(NamedTuple):
    """For a block of queries and a CHUNK of points. `near` has a bit for each query in range."""

    rows: Matrix
    block: Matrix
    norms: Vector
    limits: Vector
    values: Matrix
    near: Indices
    route: Route


@helper
def load_queries(scan: Scan, picks: Indices, limit: float, scratch: ScanScratch) -> None:
    if scan.sketches is not None:
        gather_block(scan.sketches.rows, picks, scratch.rows, scratch.block)
        for i in range(len(picks)):
            scratch.norms[i] = scan.sketches.norms[picks[i]]
    else:
        gather_block(scan.queries, picks, scratch.rows, scratch.block)
        if scan.screen is not None:
            store(scratch.norms, 0, shift_block(scratch.block, 0, scan.screen.origin))
    store(scratch.limits, 0, where(lane_numbers_wide() < len(picks), limit, -1.0))


@inline
def cutoffs(scan: Scan, scratch: ScanScratch) -> Wide:
    """For each query, a bound on the `values` of the points within its limit."""
    limits, d = load_wide(scratch.limits, 0), scan.points.shape[1]
    if scan.screen is None:
        return limits
    norms = load_wide(scratch.norms, 0)
    return where(limits < 0, -2 / TINY, limits * (1 + 3 * rounding(d)) + screen_slack(norms, d) - norms)


@inline
def _note(value: Wide, cutoff: Wide, r: int, scratch: ScanScratch) -> None:
    store(scratch.values[r], 0, value)
    scratch.near[r] = lane_bits(value <= cutoff)


@helper
def propose(scan: Scan, start: int, stop: int, scratch: ScanScratch) -> int:
    """Find the pairs that may be within their query's limit. Returns a bit for each point with any."""
    cutoff, busy = cutoffs(scan, scratch), 0
    if scan.screen is None:
        for r in range(stop - start):
            measured = measure(scan.formula, scan.points[start + r], scratch.block, 0, splat_wide(0.0))
            _note(measured, cutoff, r, scratch)
            busy |= int(scratch.near[r] != 0) << r
        return busy
    for r in range(0, stop - start, 6):
        values = dot_six(scratch.block, 0, scan.screen.slopes, scan.screen.norms, start + r, splat_wide(0.0))
        least = values[0]
        for t in unrolled(1, 6):
            least = minimum(least, values[t])
        if lane_bits(least <= cutoff) != 0:
            for t in unrolled(6):
                _note(values[t], cutoff, r + t, scratch)
            busy |= 0b111111 << r
    return busy & ((1 << (stop - start)) - 1)
