"""Find clusters' nearest others under Ward's criterion, a Wide of them at a time."""

from ..._kernels.blocks import gather_block
from ..._kernels.language import *
from ..._kernels.tiles import squared_four


@inline
def _closer_by_ward(
    squared: Wide, spreads: Wide, row: int, own: Wide, best: Wide, nearest: Wide
) -> tuple[Wide, Wide]:
    closer = (squared < best * spreads) & (own != row)
    if lane_bits(closer) == 0:
        return best, nearest
    return where(closer, squared / spreads, best), where(closer, float(row), nearest)


@float64_kernel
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
            block[d, i] = q
            block[d + 1, i] = spreads[q]
            block[d + 2, i] = heights[q]
            block[d + 3, i] = nearest[q]
        own, spread = load_wide(block[d], 0), load_wide(block[d + 1], 0)
        best, chosen = load_wide(block[d + 2], 0), load_wide(block[d + 3], 0)
        for r in range(start, stop, 4):
            squared = squared_four(block[:d], 0, centroids[:stop], r, -1)
            for t in unrolled(4):
                other = min(r + t, stop - 1)
                best, chosen = _closer_by_ward(squared[t], spread + spreads[other], other, own, best, chosen)
        for i in range(len(lanes)):
            heights[lanes[i]], nearest[lanes[i]] = lane(best, i), int(lane(chosen, i))
