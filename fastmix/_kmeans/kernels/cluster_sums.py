"""Keep each cluster's sum as rows come and go.

A sum is the pair high + low, with about 106 bits. Its rounded value then does not depend on the
order of the rows, on how far they lie from the origin, or on what has passed through it.
"""

from typing import NamedTuple

from ..._kernels.blocks import prefetch_rows, weight_at
from ..._kernels.language import *


class Sums(NamedTuple):
    """A row per cluster. The last column is the total weight."""

    high: DoubleMatrix
    low: DoubleMatrix
    sizes: Indices


@inline
def add_exactly(high: Doubles, low: Doubles, j: int, value: float) -> None:
    """Knuth's two-sum: `low` takes what rounding drops from `high`."""
    before = high[j]
    after = before + value
    taken = after - before
    high[j] = after
    low[j] += (before - (after - taken)) + (value - taken)


@inline
def add_row(row: Vector, weight: float, high: Doubles, low: Doubles) -> None:
    for j in range(len(row)):
        add_exactly(high, low, j, weight * row[j])
    add_exactly(high, low, len(row), weight)


@kernel
def move_rows(
    X: Matrix, weights: Doubles | None, summed: Labels, labels: Labels, picks: Labels, sums: Sums
) -> int:
    """Move each row from the cluster that it is `summed` in, or -1, to that of its label.

    Both are padded to MAX_WIDE. Returns the number of rows that moved.
    """
    count = 0
    for start in range(0, len(X), WIDE):
        changed = load_wide(summed, start) != load_wide(labels, start)
        for offset in lanes_where(changed & (lane_numbers_wide() < len(X) - start)):
            picks[count] = start + offset
            count += 1
    for p in range(count):
        prefetch_rows(X, picks[:count], p + 8, p + 9)
        i = picks[p]
        if summed[i] >= 0:
            add_row(X[i], -weight_at(weights, i), sums.high[summed[i]], sums.low[summed[i]])
            sums.sizes[summed[i]] -= 1
        summed[i] = c = labels[i]
        add_row(X[i], weight_at(weights, i), sums.high[c], sums.low[c])
        sums.sizes[c] += 1
    return count


@kernel
def add_sums(other: Sums, sums: Sums) -> None:
    for c in range(len(sums.sizes)):
        sums.sizes[c] += other.sizes[c]
        for j in range(sums.high.shape[1]):
            add_exactly(sums.high[c], sums.low[c], j, other.high[c, j])
            sums.low[c, j] += other.low[c, j]


@kernel
def absorb_sums(sums: Sums, counts: Doubles, centers: Matrix) -> None:
    """Move each centre, the mean of rows that weigh its count, to the mean of those and the summed rows."""
    d = centers.shape[1]
    for c in range(len(centers)):
        mass = sums.high[c, d] + sums.low[c, d]
        for j in range(d if mass > 0 else 0):
            centers[c, j] += (sums.high[c, j] + sums.low[c, j] - mass * centers[c, j]) / (counts[c] + mass)


@kernel
def take_means(sums: Sums, centers: Matrix) -> int:
    """Move each occupied cluster's centre to its mean, and count the empty ones."""
    d, empty = centers.shape[1], 0
    for c in range(len(centers)):
        mass = sums.high[c, d] + sums.low[c, d]
        if sums.sizes[c] == 0 or not mass > 0:
            empty += 1
            continue
        for j in range(d):
            # Dividing the remainder too makes the mean of equal rows that very row.
            mean = (sums.high[c, j] + sums.low[c, j]) / mass
            centers[c, j] = mean + (fnma(mean, mass, sums.high[c, j]) + sums.low[c, j]) / mass
    return empty
