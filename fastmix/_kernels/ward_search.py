"""Find clusters' nearest others under Ward's criterion, a Wide of them at a time."""

from .._backends.dialect import *
from .blocks import gather_block
from .tiles import squared_four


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
            r1, r2, r3 = min(r + 1, stop - 1), min(r + 2, stop - 1), min(r + 3, stop - 1)
            s0, s1, s2, s3 = squared_four(block[:d], 0, centroids[:stop], r, -1)
            best, chosen = _closer_by_ward(s0, spread + spreads[r], r, own, best, chosen)
            best, chosen = _closer_by_ward(s1, spread + spreads[r1], r1, own, best, chosen)
            best, chosen = _closer_by_ward(s2, spread + spreads[r2], r2, own, best, chosen)
            best, chosen = _closer_by_ward(s3, spread + spreads[r3], r3, own, best, chosen)
        for i in range(len(lanes)):
            heights[lanes[i]], nearest[lanes[i]] = lane(best, i), int(lane(chosen, i))
