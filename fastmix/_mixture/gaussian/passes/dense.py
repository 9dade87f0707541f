"""Run the Gaussian kernels over all rows."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...._geometry.layout import rough_center
from ...._runtime.buffers import CACHE_LINE, Array, aligned_zeros, part_of, round_up
from ...._runtime.machine import require_memory
from ...._runtime.pool import row_ranges, sum_each
from ...._runtime.settings import thread_count
from ...kernels.linear_pass import SQUARE_TERMS, Linear
from ...kernels.posteriors import Outputs
from ...linear_passes import PYTHON_COST, linear_score, linear_sums
from ...model import Scorer
from ...rows import Rows, assert_room_for, outputs_of, require_finite
from ..kernels.density import Gaussians, Whitening
from ..kernels.few_rows import score_few, score_few_linearly
from ..kernels.gaussian_pass import gaussian_pass, given_at_once, given_pass
from ..kernels.missing_pass import Precisions, missing_pass
from ..kernels.moments import MeanMoments, Moments, center_moments
from ..kernels.wide_diagonal import wide_diagonal_pass
from ..stats import GaussianStats
from ..structures import STRUCTURES, Structure
from .gaps import ranges_by_pattern
from .precision import is_blurred, merged_pieces

# Takes a range of rows and any sums to add to, and returns the range's log-likelihood.
Pass = Callable[[slice, Moments | None], float]
# In nanoseconds, to clear and merge each value of a range's sums.
_MERGING_COST = 4


class Components(NamedTuple):
    """A model in the dtype of the rows. `precisions` are needed only for missing cells. `linear`
    and `whitened` are quicker forms of the same model, where there is a safe one. The `thin` components
    sum whitened rows."""

    gaussians: Gaussians
    cutoffs: Array
    precisions: Precisions | None = None
    linear: Linear | None = None
    whitened: tuple[Whitening, Gaussians] | None = None
    thin: Array | None = None


class _About(NamedTuple):
    """What `Moments` are, apart from their sums."""

    pivots: Array
    diagonal: bool
    thin: Array | None = None
    whitenings: Array | None = None


class _Summed(NamedTuple):
    moments: Moments
    log_likelihood: float


def require_memory_for(k: int, d: int, structure: Structure) -> None:
    """Models, factors and each thread's sums all have a matrix per component."""
    if not structure.diagonal and k * d * d > 2**16:
        require_memory(
            8 * k * d * d * (6 + 2 * thread_count()),
            f"Fitting {k:,} matrices of order {d:,}",
            "use covariance='diag'",
        )


def assert_fit(gaussians: Gaussians, cutoffs: Array, rows: Rows, outputs: Outputs) -> None:
    (n, d), k = rows.X.shape, len(cutoffs)
    assert gaussians.means.shape == (k, d) and gaussians.offsets.shape == (k,)
    assert gaussians.whitenings.shape == (k, 1 if gaussians.diagonal else d, d)
    assert_room_for(outputs, n, k)


def score(components: Components, rows: Rows, outputs: Outputs, imputed: Array | None = None) -> None:
    """The E-step without its sums."""
    if components.linear:
        require_finite(linear_score(components.linear, components.cutoffs, rows, outputs), rows)
    else:
        score_by(_model_pass(components, rows, outputs, imputed), components.gaussians, rows)


def scorer_of_few(components: Components) -> Scorer:
    shared, gaussians = components.whitened or (None, components.gaussians)
    kernel, model = (
        (score_few_linearly, (components.linear,)) if components.linear else (score_few, (shared, gaussians))
    )

    def score(X: Array, labels: Array | None, log_densities: Array | None, table: Array | None) -> bool:
        # A plain tuple is several times quicker to make than `Outputs`.
        outputs = labels, log_densities, table, False, None, None
        return math.isfinite(kernel(X, *model, components.cutoffs, outputs))

    return score


def score_by(run: Pass, gaussians: Gaussians, rows: Rows) -> None:
    ranges = _ranges(rows, len(gaussians.means), gaussians.diagonal)
    require_finite(sum_each(lambda part: run(part, None), ranges), rows)


def expect_by(run: Pass, components: Components, rows: Rows, covariance: str) -> GaussianStats | None:
    """The statistics of any pass that sums moments about the components' means.

    None if float32 has lost a variance in them.
    """
    gaussians, thin = components.gaussians, components.thin
    about = _About(gaussians.means, gaussians.diagonal, thin, None if thin is None else gaussians.whitenings)
    return _stats(rows, run, _sum_over(rows, run, about), covariance)


def expect_wide_diagonal(
    components: Components, linear: Linear, rows: Rows, outputs: Outputs, covariance: str
) -> GaussianStats | None:
    assert_fit(components.gaussians, components.cutoffs, rows, outputs)
    assert linear.slopes.shape == (len(components.cutoffs), 2 * rows.X.shape[1])

    def run(part: slice, moments: Moments | None) -> float:
        assert moments is not None
        weights, results = part_of(rows.weights, part), outputs_of(outputs, part)
        return wide_diagonal_pass(rows.X[part], weights, linear, components.cutoffs, moments, results)

    return expect_by(run, components, rows, covariance)


def expect(components: Components, rows: Rows, outputs: Outputs, covariance: str) -> GaussianStats | None:
    gaussians, linear, run = components.gaussians, components.linear, _model_pass(components, rows, outputs)
    if linear is None or linear.origin is None:
        return expect_by(run, components, rows, covariance)
    sums = linear_sums(linear, components.cutoffs, rows, outputs)
    (k, d), diagonal = gaussians.means.shape, linear.second_order == SQUARE_TERMS
    second = np.zeros((k, 1 if diagonal else d, d))
    a, b = (0, slice(None)) if diagonal else np.tril_indices(d)
    second[:, a, b] = sums.features[:, d:]
    # A component with no rows keeps its mean.
    pivots = np.where(sums.counts[:, None] > 0, linear.origin, gaussians.means)
    moments = Moments(pivots, sums.counts, sums.features[:, :d].copy(), second, diagonal)
    return _stats(rows, run, _Summed(moments, sums.log_likelihood), covariance)


def given_stats(rows: Rows, X: Array, given: Array, k: int, structure: Structure) -> GaussianStats:
    """The statistics of X, which stands in for the rows, under `given` labels or responsibilities."""
    require_memory_for(k, X.shape[1], structure)
    if stats := _given_stats(rows, X, given, k, structure):
        return stats
    rows, X = (rows.original, rows.original.X) if rows.original else (rows, X)
    dtype = np.float64 if given.ndim == 2 else given.dtype
    return merged_pieces(
        _given_stats(piece, X[part].astype(np.float64), given[part].astype(dtype), k, structure)
        for part, piece in rows.in_float64()
    )


def whole_stats(rows: Rows, structure: Structure) -> GaussianStats:
    """Of complete rows, as one component."""
    return given_stats(rows, rows.X, np.zeros(len(rows.X), np.int32), 1, structure)


def _given_stats(rows: Rows, X: Array, given: Array, k: int, structure: Structure) -> GaussianStats | None:
    resp, labels = (given, None) if given.ndim == 2 else (None, given)
    assert X.shape == rows.X.shape and given.shape in ((len(X),), (len(X), k))
    d, diagonal = X.shape[1], structure.diagonal
    if len(_ranges(rows, k, diagonal)) == 1:
        found = MeanMoments(np.empty(k), np.zeros((k, d)), np.empty((k, 1 if diagonal else d, d)))
        given_at_once(X, rows.weights, resp, labels, found)
        return _sound(found, math.nan, structure.name, rows, X.dtype)

    def run(part: slice, moments: Moments | None) -> float:
        assert moments is not None
        given_pass(X[part], part_of(rows.weights, part), part_of(resp, part), part_of(labels, part), moments)
        return 0.0

    summed = _sum_over(rows, run, _About(np.tile(rough_center(X), (k, 1)), diagonal))
    return _sound(_centered(rows, run, summed.moments), math.nan, structure.name, rows, X.dtype)


def _model_pass(components: Components, rows: Rows, outputs: Outputs, imputed: Array | None = None) -> Pass:
    X, precisions, cutoffs = rows.X, components.precisions, components.cutoffs
    shared, gaussians = components.whitened or (None, components.gaussians)
    assert_fit(gaussians, cutoffs, rows, outputs)

    def run(part: slice, moments: Moments | None) -> float:
        weights, results = part_of(rows.weights, part), outputs_of(outputs, part)
        if rows.patterns is None or precisions is None:
            return gaussian_pass(X[part], weights, None, shared, gaussians, cutoffs, moments, results)
        gaps, filled = (rows.patterns[part], rows.most_missing), part_of(imputed, part)
        return missing_pass(X[part], *gaps, weights, gaussians, precisions, cutoffs, moments, results, filled)

    return run


def _stats(rows: Rows, run: Pass, summed: _Summed, covariance: str) -> GaussianStats | None:
    require_finite(summed.log_likelihood, rows)
    moments, factors = summed.moments, None
    if moments.thin is not None and moments.whitenings is not None:
        factors = np.linalg.inv(moments.whitenings[moments.thin].astype(np.float64))
    found = _centered(rows, run, moments, factors)
    stats = _sound(found, summed.log_likelihood, covariance, rows, rows.X.dtype)
    if stats and factors is not None:
        scatter = factors @ stats.scatter[moments.thin] @ factors.swapaxes(1, 2)
        stats.scatter[moments.thin] = (scatter + scatter.swapaxes(1, 2)) / 2
    return stats


def _centered(rows: Rows, run: Pass, moments: Moments, factors: Array | None = None) -> MeanMoments:
    """Centre the sums; or sum once more, about the means, if the pivots were far from those.

    The `factors` undo the whitening of the thin components' means. Their scatter stays whitened.
    """
    (k, d), diagonal, thin = moments.pivots.shape, moments.diagonal, moments.thin
    means, scatter = np.empty((k, d)), np.empty((k, 1 if diagonal else d, d))
    for may_sum_again in (True, False):
        has_cancelled = center_moments(moments, means, scatter)
        if factors is not None:
            shifts = moments.first[thin, :d] / np.maximum(moments.counts[thin, None], 1e-300)
            means[thin] = moments.pivots[thin] + np.einsum("cab,cb->ca", factors, shifts)
        if not (has_cancelled and may_sum_again):
            break
        about = _About(means.astype(moments.pivots.dtype), diagonal, thin, moments.whitenings)
        moments = _sum_over(rows, run, about).moments
    return MeanMoments(moments.counts, means, scatter)


def _sound(
    found: MeanMoments, log_likelihood: float, covariance: str, rows: Rows, dtype: np.dtype[Any]
) -> GaussianStats | None:
    """Unless sums in this dtype have lost a variance."""
    scatter = found.scatter[:, 0] if STRUCTURES[covariance].diagonal else found.scatter
    stats = GaussianStats._unchecked(found.counts, found.means, scatter, covariance, log_likelihood)
    if stats._is_too_thin_for(dtype) or (rows.original and is_blurred(stats)):
        return None
    return stats if rows.scale == 1 else stats._scaled(rows.scale)


def _sum_over(rows: Rows, run: Pass, about: _About) -> _Summed:
    k, padded = len(about.pivots), round_up(about.pivots.shape[1], CACHE_LINE // about.pivots.itemsize)

    def moments_in(sums: Array) -> Moments:
        """All in one array, since each range has its own to clear and to merge."""
        counts, first, second = sums[-k:], sums[: k * padded], sums[k * padded : -k]
        return Moments(
            about.pivots, counts, first.reshape(k, padded), second.reshape(k, -1, padded), *about[1:]
        )

    def summed(part: slice) -> tuple[Array, float]:
        sums = aligned_zeros(k * (1 + padded * (2 if about.diagonal else 1 + padded)))
        return sums, run(part, moments_in(sums))

    sums, log_likelihood = sum_each(summed, _ranges(rows, k, about.diagonal))
    moments = moments_in(sums)
    return _Summed(moments._replace(counts=moments.counts.copy()), log_likelihood)


def _ranges(rows: Rows, k: int, diagonal: bool) -> list[slice]:
    n, d = rows.X.shape
    cost, setup_cost = row_cost(k, d, diagonal), _MERGING_COST * k * d * (1 if diagonal else d)
    if rows.patterns is None:
        return row_ranges(n, cost * rows.X.itemsize / 8, setup_cost=setup_cost + PYTHON_COST)
    # Completing the rows costs about twice as much again.
    return ranges_by_pattern(rows, 0 if diagonal else k, 3 * cost, setup_cost)


def row_cost(k: int, d: int, diagonal: bool) -> float:
    """Roughly the nanoseconds that a row of float64 takes in a pass."""
    return 1 + 0.3 * d + k * (0.6 + 0.12 * d + (0 if diagonal else 0.024 * d * d))
