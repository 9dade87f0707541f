"""The Gaussian pass over rows with missing cells, sorted so that equal patterns are together.

Under each component, a row is completed with its conditional mean. The completed row's Mahalanobis
distance is that of the observed cells alone, so the kernels for whole rows then apply. With the
precision P and the missing columns M, the conditional covariance is the inverse of P[M, M].

Z. Ghahramani and M. Jordan, "Supervised learning from incomplete data via an EM approach", 1993.
"""

import math
from typing import NamedTuple

from ...._kernels.blocks import pad_rows, transpose_block
from ...._kernels.language import *
from ...kernels.posteriors import Outputs, normalize, total_weight
from .cholesky import whiten
from .density import Gaussians, log_joint
from .gaussian_pass import GaussianScratch
from .moments import Moments, add_moments

LOG_2_PI = math.log(2 * math.pi)


class Conditionals(NamedTuple):
    """For the pattern at hand: its `columns`, the missing first; and per component, the missing
    cells' regression on the others, their covariance, and what leaving them out adds to the offset."""

    columns: Indices
    slopes: DoubleStack
    covariances: DoubleStack
    offsets: Doubles
    work: DoubleStack


@inline
def _list_columns(row: Vector, columns: Indices) -> int:
    missing, observed = 0, len(row)
    for j in range(len(row)):
        if row[j] != row[j]:
            columns[missing] = j
            missing += 1
        else:
            observed -= 1
            columns[observed] = j
    return missing


@helper
def _condition(gaussians: Gaussians, precisions: DoubleStack, c: int, m: int, given: Conditionals) -> None:
    columns, covariance = given.columns, given.covariances[c]
    log_determinant = 0.0
    if gaussians.diagonal:
        for a in range(m):
            covariance[0, a] = 1 / precisions[c, 0, columns[a]]
            log_determinant -= math.log(covariance[0, a])
    else:
        precision, root = precisions[c], given.work[1]
        for a in range(m):
            for b in range(m):
                given.work[0, a, b] = precision[columns[a], columns[b]]
        log_determinant = whiten(given.work[0], root, m)
        for a in range(m):
            slopes = given.slopes[c, a]
            for j in range(len(columns)):
                slopes[j] = 0.0
            for b in range(m):
                entry = 0.0
                for r in range(max(a, b), m):
                    entry += root[r, a] * root[r, b]
                covariance[a, b] = entry
                for j in range(len(columns)):
                    slopes[j] -= entry * precision[columns[b], j]
    given.offsets[c] = (m * LOG_2_PI - log_determinant) / 2


@helper
def _complete(gaussians: Gaussians, c: int, m: int, given: Conditionals, block: Matrix, size: int) -> None:
    mean = gaussians.means[c]
    for a in range(m):
        for i in range(0, size, WIDE):
            shift = splat_wide(0.0)
            for o in range(m, m if gaussians.diagonal else len(mean)):
                j = given.columns[o]
                shift = fma(load_wide(block[j], i) - mean[j], given.slopes[c, a, j], shift)
            store(block[given.columns[a]], i, shift + mean[given.columns[a]])


@inline
def _add_uncertainty(moments: Moments, c: int, m: int, given: Conditionals, mass: float) -> None:
    for a in range(m):
        if moments.diagonal:
            moments.second[c, 0, given.columns[a]] += mass * given.covariances[c, 0, a]
        else:
            for b in range(a + 1):
                moments.second[c, given.columns[a], given.columns[b]] += mass * given.covariances[c, a, b]


@kernel
def missing_pass(
    X: Matrix,
    patterns: Labels,
    weights: Doubles | None,
    gaussians: Gaussians,
    precisions: DoubleStack,
    moments: Moments | None,
    outputs: Outputs,
    imputed: Matrix | None,
    scratch: GaussianScratch,
    given: Conditionals,
) -> float:
    """As `gaussian_pass`. Conditional means are added to the missing cells of any `imputed`."""
    block, values, k = scratch.block, scratch.posteriors.values, len(gaussians.means)
    log_likelihood, first, m = 0.0, 0, 0
    while first < len(X):
        if first == 0 or patterns[first] != patterns[first - 1]:
            m = _list_columns(X[first], given.columns)
            for c in range(k):
                _condition(gaussians, precisions, c, m, given)
        size = 0
        while size < min(len(scratch.rows), len(X) - first) and patterns[first + size] == patterns[first]:
            size += 1
        pad_rows(X[first : first + size], scratch.rows)
        transpose_block(X[first : first + size], block)
        for c in range(k):
            _complete(gaussians, c, m, given, block, size)
            offset = gaussians.offsets[c] + given.offsets[c]
            log_joint(gaussians, c, offset, block, size, scratch.centered, values[c])
        log_likelihood += normalize(scratch.posteriors, weights, first, size, outputs)
        for c in range(0 if moments is None and imputed is None else k):
            _complete(gaussians, c, m, given, block, size)
            for a in range(m):
                j = given.columns[a]
                for i in range(size):
                    scratch.rows[i, j] = block[j, i]
                if imputed is not None:
                    for i in range(size):
                        imputed[first + i, j] += values[c, i] * block[j, i]
            if moments is not None:
                add_moments(moments, c, scratch.rows[:size], block, values[c], scratch.picked)
                _add_uncertainty(moments, c, m, given, total_weight(values[c], size))
        first += size
    return log_likelihood
