"""Factor small covariance matrices, in float64.

Step p of a factorisation meets a *pivot*: the variance of column p given the columns before it.
"""

import math

from ...._kernels.language import *


@inline
def _eliminate(work: DoubleMatrix, whitening: Matrix | DoubleMatrix, p: int, d: int) -> None:
    """Finish row p of the whitening, and take column p out of the later ones."""
    source, pivot_row = work[p], whitening[p]
    scale = 1 / sqrt(source[p])
    pivot_row[p] = 1.0
    for j in range(p + 1):
        pivot_row[j] *= scale
    for r in range(p + 1, d):
        factor, target, row = source[r] * scale, work[r], whitening[r]
        for j in range(r, d):
            target[j] -= factor * scale * source[j]
        for j in range(p + 1):
            row[j] -= factor * pivot_row[j]


@helper
def whiten(work: DoubleMatrix, whitening: DoubleMatrix, d: int) -> float:
    """Invert the Cholesky factor of the leading d-by-d block of `work`, whose upper half is spent.

    Returns the log determinant, or NaN if rounding cannot tell the matrix from a singular one.
    """
    for p in range(d):
        for j in range(d):
            whitening[p, j] = work[p, p] if j == p else 0.0
    log_determinant = 0.0
    for p in range(d):
        if not work[p, p] > whitening[p, p] * d * 4e-16:
            return math.nan
        log_determinant += math.log(work[p, p])
        _eliminate(work, whitening, p, d)
    return log_determinant


@kernel
def whiten_each(work: DoubleStack, whitenings: DoubleStack, log_determinants: Doubles) -> None:
    for c in range(len(work)):
        log_determinants[c] = whiten(work[c], whitenings[c], work.shape[1])


@helper
def whiten_floored(
    matrix: DoubleMatrix,
    least: Doubles,
    noise: float,
    work: DoubleMatrix,
    whitening: Matrix | DoubleMatrix,
    raised: Flags,
) -> float:
    """As `whiten`, but add to the diagonal of `matrix` where a pivot is too small, and flag it as `raised`.

    A pivot must reach `least`, and the share `noise` of the terms that cancelled to leave it.
    """
    d, log_determinant = len(matrix), 0.0
    for p in range(d):
        for j in range(d):
            work[p, j], whitening[p, j] = matrix[p, j], 0.0
    for p in range(d):
        # So far, row p of the whitening holds the slopes of column p on the earlier ones, negated.
        cancelled = matrix[p, p]
        for j in range(p):
            cancelled += whitening[p, j] * whitening[p, j] * matrix[j, j]
        floor = max(least[p], noise * cancelled)
        raised[p] = work[p, p] < floor
        if raised[p]:
            matrix[p, p] = matrix[p, p] - work[p, p] + floor
            work[p, p] = floor
        log_determinant += math.log(work[p, p])
        _eliminate(work, whitening, p, d)
    return log_determinant


@kernel
def floor_each(
    matrices: DoubleStack,
    least: Doubles,
    noise: float,
    work: DoubleMatrix,
    whitenings: DoubleStack,
    log_determinants: Doubles,
    raised: Flags,
) -> None:
    """`raised` has a flag for each column of each matrix."""
    for c in range(len(matrices)):
        flags = raised[c * len(least) :]
        log_determinants[c] = whiten_floored(matrices[c], least, noise, work, whitenings[c], flags)
