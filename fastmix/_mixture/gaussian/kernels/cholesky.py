"""Factor small covariance matrices, in float64.

Step p of a factorisation meets a *pivot*: the variance of column p given the columns before it.
"""

import math

from ...._kernels.language import *

# Columns are taken out of the rows below them this many at a time.
_PANEL = 8


@inline
def _subtract(factor: float, source: Vector, target: Vector, start: int, stop: int) -> None:
    for j in range(start, stop, LANES):
        result = fnma(load_first(source, j, stop - j), factor, load_first(target, j, stop - j))
        store_first(target, j, stop - j, result)


@inline
def _subtract_panel(work: Matrix, first: int, r: int, matrix: Matrix, start: int, stop: int) -> None:
    """Take a whole panel of rows out of row r of the `matrix`, in one sweep along it."""
    factors = [splat(work[first + t, r]) for t in unrolled(_PANEL)]
    for j in range(start, stop, LANES):
        result = load_first(matrix[r], j, stop - j)
        for t in unrolled(_PANEL):
            result = fnma(load_first(matrix[first + t], j, stop - j), factors[t], result)
        store_first(matrix[r], j, stop - j, result)


@helper
def _eliminate(work: Matrix, whitening: Matrix, p: int) -> None:
    """Finish row p of the factor and of the whitening, and bring the next pivot up to date."""
    d, scale, first = len(work), 1 / sqrt(work[p, p]), p - p % _PANEL
    whitening[p, p] = 1.0
    for j in range(p + 1):
        whitening[p, j] *= scale
    for j in range(p + 1, d):
        work[p, j] *= scale
    for r in range(p + 1, min(first + _PANEL, d)):
        _subtract(work[p, r], work[p], work[r], r, d)
        _subtract(work[p, r], whitening[p], whitening[r], 0, p + 1)
    for r in range(p + 1, d if p + 1 == first + _PANEL else 0):
        _subtract_panel(work, first, r, work, r, d)
        _subtract_panel(work, first, r, whitening, 0, p + 1)


@inline
def whiten_matrix(work: Matrix, whitening: Matrix) -> float:
    """Invert the Cholesky factor of `work`, whose upper half is spent.

    Returns the log determinant, or NaN if rounding cannot tell the matrix from a singular one.
    """
    d = len(work)
    for p in range(d):
        for j in range(d):
            whitening[p, j] = work[p, p] if j == p else 0.0
    log_determinant = 0.0
    for p in range(d):
        if not work[p, p] > whitening[p, p] * d * 4e-16:
            return math.nan
        log_determinant += math.log(work[p, p])
        _eliminate(work, whitening, p)
    return log_determinant


@float64_kernel
def whiten_each(work: Stack, whitenings: Stack, log_determinants: Doubles) -> None:
    for c in range(len(work)):
        log_determinants[c] = whiten_matrix(work[c], whitenings[c])


@helper
def whiten_floored(
    matrix: Matrix,
    least: Doubles,
    noise: float,
    work: Matrix,
    whitening: Matrix,
    raised: Flags,
) -> float:
    """As `whiten_matrix`, but where a pivot is too small, add to the diagonal and flag it as `raised`.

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
        _eliminate(work, whitening, p)
    return log_determinant


@float64_kernel
def floor_each(
    matrices: Stack,
    least: Doubles,
    noise: float,
    work: Matrix,
    whitenings: Stack,
    log_determinants: Doubles,
    raised: Flags,
) -> None:
    """`raised` has a flag for each column of each matrix."""
    for c in range(len(matrices)):
        flags = raised[c * len(least) :]
        log_determinants[c] = whiten_floored(matrices[c], least, noise, work, whitenings[c], flags)
