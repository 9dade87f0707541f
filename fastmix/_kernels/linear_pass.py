"""The fused pass of a family whose log density is linear in the row, as a binomial's is."""

from .._backends.dialect import *
from .blocks import transpose_block
from .posteriors import Outputs, Posteriors, normalize, total_weight
from .tiles import add_eight, dot_one, dot_six


@inline
def _log_joints(slopes: Matrix, intercepts: Vector, block: Matrix, i: int, values: Matrix) -> None:
    k = len(slopes)
    tiled = k if k % 6 > 2 else k - k % 6
    for c in range(0, tiled, 6):
        s0, s1, s2, s3, s4, s5 = dot_six(block, i, slopes, intercepts, c)
        store(values[c], i, s0)
        store(values[c + 1], i, s1)
        store(values[c + 2], i, s2)
        store(values[min(c + 3, k - 1)], i, s3)
        store(values[min(c + 4, k - 1)], i, s4)
        store(values[min(c + 5, k - 1)], i, s5)
    for c in range(tiled, k):
        store(values[c], i, dot_one(block, i, slopes[c], intercepts[c]))


@inline
def _add_rows(rows: Matrix, shares: Matrix, c: int, sums: DoubleMatrix) -> None:
    """A tile is eight components by a Vec of features."""
    r0, r1, r2, r3 = shares[c], shares[c + 1], shares[c + 2], shares[c + 3]
    r4, r5, r6, r7 = shares[c + 4], shares[c + 5], shares[c + 6], shares[c + 7]
    d = rows.shape[1]
    for j in range(0, d, LANES):
        s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = splat(0.0)
        for i in range(len(rows)):
            x = load_first(rows[i], j, d - j)
            s0, s1, s2, s3 = (
                fma(x, r0[i], s0),
                fma(x, r1[i], s1),
                fma(x, r2[i], s2),
                fma(x, r3[i], s3),
            )
            s4, s5, s6, s7 = (
                fma(x, r4[i], s4),
                fma(x, r5[i], s5),
                fma(x, r6[i], s6),
                fma(x, r7[i], s7),
            )
        add_eight(sums, c, j, s0, s1, s2, s3, s4, s5, s6, s7)


@kernel
def linear_pass(
    X: Matrix,
    weights: Doubles,
    slopes: Matrix,
    intercepts: Vector,
    counts: Doubles,
    sums: DoubleMatrix,
    outputs: Outputs,
    block: Matrix,
    posteriors: Posteriors,
) -> float:
    """The E-step and, unless `counts` is empty, each component's weight and weighted sum of rows.

    Components are padded to eight in `sums` and the posteriors. Returns the log-likelihood.
    """
    log_likelihood = 0.0
    for first in range(0, len(X), MAX_WIDE):
        rows = X[first : min(first + MAX_WIDE, len(X))]
        transpose_block(rows, block)
        for i in range(0, len(rows), WIDE):
            _log_joints(slopes, intercepts, block, i, posteriors.values)
        log_likelihood += normalize(posteriors, weights, first, len(rows), outputs)
        for c in range(len(counts)):
            counts[c] += total_weight(posteriors.values[c], len(rows))
        for c in range(0, len(counts), 8):
            _add_rows(rows, posteriors.values, c, sums)
    return log_likelihood


@kernel
def first_non_count(values: Vector, trials: float) -> int:
    """The position of the first value that is neither NaN nor a whole number up to `trials`, or -1."""
    rounder = 1 / EPSILON
    for i in range(0, len(values), LANES):
        x = load_first(values, i, len(values) - i)
        faults = lane_bits((x < 0) | (x > trials) | (abs(x + rounder - rounder - x) > 0))
        if faults != 0:
            return i + lowest_bit(faults)
    return -1
