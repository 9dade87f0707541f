"""Meet a Wide of queries with a chunk of points, and propose the pairs that may be near."""

from typing import NamedTuple

from ..._kernels.blocks import gather_block
from ..._kernels.language import *
from ..screen.kernels.codes import (
    Codes,
    CodeTiles,
    closeness_of_six,
    least_closeness,
    list_chunk,
    put_in_lanes,
)
from ..screen.kernels.originals import Originals
from .convoy import Boxes, Route
from .formulas import Formula, measure

CHUNK = 48


class Scan(NamedTuple):
    """Without codes, every pair is measured directly.

    With a `guide`, the points are in its order, and its boxes are shifted as the codes are.
    """

    formula: Formula
    rows: Originals
    query_codes: Codes | None
    point_codes: Codes | None
    guide: Boxes | None


class ScanScratch(NamedTuple):
    """For one tile of `queries` and a `chunk` of points.

    A pair's value is its measure, or with codes its closeness. `near` has a bit for each query in range.
    """

    queries: CodeTiles
    limits: Vector
    chunk: Labels
    values: Matrix
    near: Indices
    route: Route
    rows: Matrix
    products: Labels
    spare_row: Vector


@helper
def load_queries(scan: Scan, picks: Indices, limit: float, scratch: ScanScratch) -> None:
    if scan.query_codes is None:
        gather_block(scan.rows.queries, picks, scratch.rows, scratch.queries.reals[0])
    else:
        put_in_lanes(scan.query_codes, picks, scratch.queries)
    # A limit that underflows here is still covered, by the codes' errors.
    store(scratch.limits, 0, where(lane_numbers_wide() < len(picks), limit, -1.0))


@inline
def reaches_of(scratch: ScanScratch) -> Wide:
    limits = load_wide(scratch.limits, 0)
    return where(limits < 0, -1.0, sqrt(abs(limits)))


@helper
def propose_by_measures(scan: Scan, start: int, stop: int, scratch: ScanScratch) -> int:
    """Find the pairs that are within their query's limit. Returns a bit for each point with any."""
    limits, block, busy = load_wide(scratch.limits, 0), scratch.queries.reals[0], 0
    for r in range(stop - start):
        measured = measure(scan.formula, scan.rows.points[start + r], block, 0, splat_wide(0.0))
        store(scratch.values[r], 0, measured)
        scratch.near[r] = lane_bits(measured <= limits)
        busy |= int(scratch.near[r] != 0) << r
    return busy


@helper
def propose_by_codes(codes: Codes, start: int, stop: int, scratch: ScanScratch) -> int:
    """The same for the pairs that may be within it."""
    picks, busy = scratch.chunk[: stop - start], 0
    error = list_chunk(codes, start, picks)
    least = least_closeness(scratch.queries, 0, reaches_of(scratch), error, codes.blur)
    for r in range(0, len(picks), 6):
        six = closeness_of_six(scratch.queries, 0, codes, picks[r:], scratch.products)
        most = six[0]
        for t in unrolled(1, 6):
            most = maximum(most, six[t])
        if lane_bits(most >= least) != 0:
            for t in unrolled(6):
                store(scratch.values[r + t], 0, six[t])
                scratch.near[r + t] = lane_bits(six[t] >= least)
            busy |= 0b111111 << r
    return busy & ((1 << len(picks)) - 1)
