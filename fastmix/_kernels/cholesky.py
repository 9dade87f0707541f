"""Factor small covariance matrices, in float64."""

import math

from .._backends.dialect import *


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
        source, pivot_row = work[p], whitening[p]
        if not source[p] > pivot_row[p] * d * 4e-16:
            return math.nan
        log_determinant += math.log(source[p])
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
    return log_determinant


@kernel
def whiten_each(work: DoubleStack, whitenings: DoubleStack, log_determinants: Doubles) -> None:
    for c in range(len(work)):
        log_determinants[c] = whiten(work[c], whitenings[c], work.shape[1])
