"""Factor small covariance matrices, in float64.

Step p of a factorisation meets a *pivot*: the variance of column p given the columns before it.
"""

import math

from ...._kernels.language import *

# So many rows have all the earlier ones taken out of them together, a tile of six at a time.
_PANEL = 12


@inline
def _subtract(factor: float, source: Vector, target: Vector, start: int, stop: int) -> None:
    for j in range(start, stop, LANES):
        result = fnma(load_first(source, j, stop - j), factor, load_first(target, j, stop - j))
        store_first(target, j, stop - j, result)


@inline
def _subtract_tile(work: Matrix, first: int, stop: int, r: int, matrix: Matrix, j: int) -> None:
    """Take rows `first` to `stop` out of the six from r on, in a Wide of the matrix's columns."""
    rows = [min(r + t, len(work) - 1) for t in unrolled(6)]
    sums = [load_wide(matrix[rows[t]], j) for t in unrolled(6)]
    for p in range(first, stop):
        source = load_wide(matrix[p], j)
        for t in unrolled(6):
            sums[t] = fnma(source, work[p, rows[t]], sums[t])
    for t in unrolled(6):
        store(matrix[rows[t]], j, sums[t])


@inline
def _subtract_edge(work: Matrix, first: int, stop: int, r: int, matrix: Matrix, j: int, count: int) -> None:
    """The same, in `count` columns or a Vec of them."""
    rows = [min(r + t, len(work) - 1) for t in unrolled(6)]
    sums = [load_first(matrix[rows[t]], j, count) for t in unrolled(6)]
    for p in range(first, stop):
        source = load_first(matrix[p], j, count)
        for t in unrolled(6):
            sums[t] = fnma(source, work[p, rows[t]], sums[t])
    for t in unrolled(6):
        store_first(matrix[rows[t]], j, count, sums[t])


@helper
def _begin_panel(work: Matrix, top: int, matrix: Matrix, start: int, stop: int) -> None:
    """Take all the rows above `top` out of the panel there, in these columns of the matrix."""
    j = start
    while j < stop:
        first = j if start < top else 0  # A whitening has only zeros above its diagonal.
        for r in range(top, min(top + _PANEL, len(work)), 6):
            if j + WIDE <= stop:
                _subtract_tile(work, first, top, r, matrix, j)
            else:
                _subtract_edge(work, first, top, r, matrix, j, stop - j)
        j += WIDE if j + WIDE <= stop else LANES


@helper
def _eliminate(work: Matrix, whitening: Matrix, p: int) -> None:
    """Finish row p of the factor and of the whitening, and bring the next pivot up to date."""
    d, scale, next_panel = len(work), 1 / sqrt(work[p, p]), p - p % _PANEL + _PANEL
    whitening[p, p] = 1.0
    for j in range(p + 1):
        whitening[p, j] *= scale
    for j in range(p + 1, d):
        work[p, j] *= scale
    for r in range(p + 1, min(next_panel, d)):
        _subtract(work[p, r], work[p], work[r], r, d)
        _subtract(work[p, r], whitening[p], whitening[r], 0, p + 1)
    if p + 1 == next_panel < d:
        _begin_panel(work, next_panel, work, next_panel, d)
        _begin_panel(work, next_panel, whitening, 0, next_panel)


@inline
def whiten_matrix(work: Matrix, whitening: Matrix) -> float:
    """Invert the Cholesky factor of `work`, which is spent.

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


@float64_kernel
def share_of_slight(
    whitenings: Stack, means: Matrix, variances: Matrix, least: Doubles, noise: float, epsilon: float
) -> float:
    """A bound on the share of any component's variance, in any direction, that floors and rounding could be.

    Those give each column its `least`, the share `noise` of its variance, and what rounding cells adds.
    """
    share = 0.0
    for c in range(len(means)):
        for r in range(whitenings.shape[1]):
            for j in range(r + 1 if whitenings.shape[1] > 1 else len(least)):
                rounding = epsilon * epsilon * (variances[c, j] + means[c, j] * means[c, j])
                slight = least[j] + noise * variances[c, j] + rounding
                share += whitenings[c, r, j] * slight * whitenings[c, r, j]
    return share
