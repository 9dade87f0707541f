"""Sum the distances from each row to each cluster, keeping only what a silhouette needs."""

from typing import NamedTuple

from ..._geometry.kernels.formulas import Formula, finish_lanes, measure
from ..._kernels.blocks import transpose_block
from ..._kernels.language import *
from ..._kernels.screen import Screen, shift_block
from ..._kernels.tiles import dot_six, squared_one

# Distances are summed this many at a time in the data's precision, then in float64.
_BATCH = 96


class DistanceSums(NamedTuple):
    """Per row, padded to MAX_WIDE: the sum over the cluster under way, the sum over its own
    cluster, and the least mean over any other."""

    labels: Labels
    running: Doubles
    own: Doubles
    nearest: Doubles


@inline
def _from_product(
    formula: Formula, product: Wide, norms: Wide, row: Vector, block: Matrix, spare: Vector
) -> Wide:
    """A distance from a dot product, unless more than a few bits of that have cancelled."""
    squared = product + norms
    if lane_bits(squared * 16 < norms) != 0:
        squared = squared_one(block, 0, row)
    return finish_lanes(formula, squared, spare)


@helper
def _sum_batch(
    formula: Formula,
    X: Matrix,
    screen: Screen | None,
    start: int,
    stop: int,
    blocks: Stack,
    norms: Wide,
    spare: Vector,
) -> Wide:
    running, block = splat_wide(0.0), blocks[0]
    screened = start
    if screen is not None:
        screened += (stop - start) // 6 * 6
        for r in range(start, screened, 6):
            products = dot_six(blocks[1], 0, screen.slopes, screen.norms, r, splat_wide(0.0))
            for t in unrolled(6):
                running += _from_product(formula, products[t], norms, X[r + t], block, spare)
    for r in range(screened, stop):
        running += finish_lanes(formula, measure(formula, X[r], block, 0, splat_wide(0.0)), spare)
    return running


@kernel
def tally_distances(
    formula: Formula,
    X: Matrix,
    screen: Screen | None,
    ends: Indices,
    first: int,
    last: int,
    start: int,
    stop: int,
    tally: DistanceSums,
    blocks: Stack,
    spare: Vector,
) -> None:
    """From rows first to last, to rows start to stop. X is sorted by cluster, and c stops at ends[c]."""
    for i in range(first, last, WIDE):
        rows, norms = X[i : min(i + WIDE, last)], splat_wide(0.0)
        transpose_block(rows, blocks[0])
        if screen is not None:
            transpose_block(rows, blocks[1])
            norms = shift_block(blocks[1], 0, screen.origin)
        r = start
        while r < stop:
            c = tally.labels[r]
            end = min(r + _BATCH, ends[c], stop)
            add_to(tally.running, i, _sum_batch(formula, X, screen, r, end, blocks, norms, spare))
            r = end
            for q in range(i, i + len(rows) if r == ends[c] else i):
                if tally.labels[q] == c:
                    tally.own[q] = tally.running[q]
                else:
                    size = ends[c] - (ends[c - 1] if c > 0 else 0)
                    tally.nearest[q] = min(tally.nearest[q], tally.running[q] / size)
                tally.running[q] = 0.0
