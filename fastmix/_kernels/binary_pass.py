"""The fused pass of a Bernoulli mixture over rows packed into bits.

A group of four features has only 16 values. Its share of each log density is looked up, and the
responsibilities are tallied by value, which takes a quarter of the arithmetic of a matrix product.
Components fill the lanes, and are padded to two cache lines.
"""

from .._backends.dialect import *
from .blocks import round_up
from .posteriors import Outputs, Posteriors, normalize

GROUP_BITS = 4
GROUP_VALUES = 1 << GROUP_BITS


@kernel
def pack_groups(X: Matrix, width: int, entries: LabelMatrix) -> None:
    """Find where each group of each row is in a flat (group, value, component) table."""
    d = X.shape[1]
    for i in range(len(X)):
        for first in range(0, d, 64):
            bits = 0
            for j in range(first, min(first + 64, d), LANES):
                prefetch(X[i], j + 512)
                bits |= lane_bits(load_first(X[i], j, d - j) > 0) << (j - first)
            for g in range(first // GROUP_BITS, min((first + 64) // GROUP_BITS, entries.shape[1])):
                entries[i, g] = (g * GROUP_VALUES + (bits & (GROUP_VALUES - 1))) * width
                bits >>= GROUP_BITS


@inline
def _transpose(source: Matrix, rows: int, columns: int, target: Matrix) -> None:
    for i in range(0, rows, LANES):
        for j in range(0, columns, LANES):
            transpose_tile(source, i, j, target)


@kernel
def binary_pass(
    entries: LabelMatrix,
    weights: Doubles,
    table: Vector,
    tallies: Doubles,
    outputs: Outputs,
    by_row: Matrix,
    posteriors: Posteriors,
) -> float:
    """The E-step and, unless they are empty, its `tallies`, which are laid out as the table is."""
    k, log_likelihood = len(posteriors.negligible), 0.0
    for first in range(0, len(entries), MAX_WIDE):
        size = min(MAX_WIDE, len(entries) - first)
        for c in range(0, k, 2 * LANES):
            terms = table[c:]
            for i in range(round_up(size, WIDE)):
                row = entries[first + min(i, size - 1)]
                low = high = splat(0.0)
                for g in range(len(row)):
                    low, high = low + load(terms, row[g]), high + load(terms, row[g] + LANES)
                store(by_row[i], c, low)
                store(by_row[i], c + LANES, high)
        _transpose(by_row, round_up(size, WIDE), k, posteriors.values)
        log_likelihood += normalize(posteriors, weights, first, size, outputs)
        _transpose(posteriors.values, k, size, by_row)
        for c in range(0, k if len(tallies) > 0 else 0, 2 * LANES):
            sums = tallies[c:]
            for i in range(size):
                row, low, high = entries[first + i], load(by_row[i], c), load(by_row[i], c + LANES)
                for g in range(len(row)):
                    entry = row[g]
                    add_to(sums, entry, low)
                    add_to(sums, entry + LANES, high)
    return log_likelihood
