"""Dynamic time warping between one series and several others, each in a lane.

Cell (s, t) of the table is the least sum of squares over the ways to match the first s + 1 values of the one
with the first t + 1 of another. It extends the best of the cells above, to the left and on the diagonal.

H. Sakoe and S. Chiba, "Dynamic programming algorithm optimization for spoken word recognition", 1978.
"""

import math

from ..._kernels.language import *


@inline
def _extend(gap: Lanes, above: Lanes, diagonal: Lanes, left: Lanes) -> Lanes:
    # The left cell is the last to be ready, so it is compared last.
    return minimum(minimum(above, diagonal), left) + gap * gap


@helper
def least_warped_squares(
    series: Vector, window: int, others: Matrix, table: Matrix, i: int, zero: Lanes
) -> Lanes:
    """`table` is scratch in the shape of `others`, for the latest row of cells.

    A sweep makes two rows, so that the upper one never leaves the registers.
    """
    d, barred = len(series), zero + math.inf
    for t in range(d):
        store(table[t], i, barred)
    for s in range(0, d, 2):
        start, stop = max(s - window, 0), min(s + window + 1, d)
        diagonal = zero if s == 0 else barred if start == 0 else load_like(zero, table[start - 1], i)
        upper, lower, value, next_value = barred, barred, series[s], series[min(s + 1, d - 1)]
        for t in range(start, stop):
            x, above, left = load_like(zero, others[t], i), load_like(zero, table[t], i), upper
            upper, diagonal = _extend(x - value, above, diagonal, left), above
            if t > s - window:  # The lower row's window begins a step later,
                lower = _extend(x - next_value, upper, left, lower)
                store(table[t], i, lower)
        if s + 1 == d:
            return upper
        if stop < d:  # and ends a step later.
            gap = load_like(zero, others[stop], i) - next_value
            store(table[stop], i, _extend(gap, barred, upper, lower))
    return load_like(zero, table[d - 1], i)
