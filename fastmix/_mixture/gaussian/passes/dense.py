"""Run the Gaussian kernels over all rows."""

import functools
import math
import operator
import threading
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...._geometry.layout import rough_center
from ...._kernels.language import MAX_WIDE
from ...._runtime.buffers import CACHE_LINE, Array, aligned_zeros, lane_rows, part_of, round_up
from ...._runtime.machine import require_memory
from ...._runtime.pool import row_ranges, sum_each
from ...._runtime.settings import thread_count
from ...kernels.linear_pass import SQUARE_TERMS, Linear
from ...kernels.posteriors import Outputs
from ...linear_passes import linear_score, linear_sums
from ...model import Scorer
from ...rows import Rows, new_outputs, new_posteriors, outputs_of, place_outputs, require_finite
from ..kernels.density import DensityScratch, Gaussians, Whitening
from ..kernels.few_rows import score_few, score_few_linearly
from ..kernels.gaussian_pass import GaussianScratch, Grouping, gaussian_pass, given_pass
from ..kernels.missing_pass import Precisions, missing_pass
from ..kernels.moments import Moments, Picked, center_moments
from ..stats import GaussianStats
from ..structures import Structure
from .gaps import new_gaps, ranges_by_pattern

# Takes a range of rows, any sums to add to, and scratch; returns the range's log-likelihood.
Pass = Callable[[slice, Moments | None, GaussianScratch], float]
# In nanoseconds, to clear and merge each value of a range's sums.
_MERGING_COST = 4


class Components(NamedTuple):
    """A model in the dtype of the rows. `precisions` are needed only for missing cells. `linear`
    and `whitened` are quicker forms of the same model, where there is a safe one."""

    gaussians: Gaussians
    cutoffs: Array
    precisions: Precisions | None = None
    linear: Linear | None = None
    whitened: tuple[Whitening, Gaussians] | None = None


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
        return math.isfinite(kernel(X, *model, components.cutoffs, (labels, log_densities, table, False)))

    return score


def score_by(run: Pass, gaussians: Gaussians, rows: Rows) -> None:
    k, diagonal = len(gaussians.means), gaussians.diagonal
    log_likelihood = sum_each(
        lambda part: run(part, None, _own_scratch(rows, k, diagonal)), _ranges(rows, k, diagonal)
    )
    require_finite(log_likelihood, rows)


def expect_by(run: Pass, gaussians: Gaussians, rows: Rows, covariance: str) -> GaussianStats:
    """The statistics of any pass that sums moments."""

    def about(pivots: Array) -> _Summed:
        return _sum_over(rows, run, pivots, gaussians.diagonal)

    return _stats(rows, about(gaussians.means), about, covariance)


def expect(components: Components, rows: Rows, outputs: Outputs, covariance: str) -> GaussianStats:
    gaussians, linear = components.gaussians, components.linear

    def about(pivots: Array) -> _Summed:
        return _sum_over(rows, _model_pass(components, rows, outputs), pivots, gaussians.diagonal)

    if linear is None or linear.origin is None:
        return _stats(rows, about(gaussians.means), about, covariance)
    sums = linear_sums(linear, components.cutoffs, rows, outputs)
    (k, d), diagonal = gaussians.means.shape, linear.second_order == SQUARE_TERMS
    second = np.zeros((k, 1 if diagonal else d, d))
    a, b = (0, slice(None)) if diagonal else np.tril_indices(d)
    second[:, a, b] = sums.features[:, d:]
    # A component with no rows keeps its mean.
    pivots = np.where(sums.counts[:, None] > 0, linear.origin, gaussians.means)
    moments = Moments(pivots, sums.counts, sums.features[:, :d].copy(), second, diagonal)
    return _stats(rows, _Summed(moments, sums.log_likelihood), about, covariance)


def expect_grouped(
    components: Components, rows: Rows, grouping: Grouping, pivots: Array, outputs: Outputs, covariance: str
) -> GaussianStats:
    """As `expect`, summing about the `pivots`. A table gets -inf for each pair that is skipped."""
    shared, gaussians = components.whitened or (None, components.gaussians)

    def run(part: slice, moments: Moments, scratch: GaussianScratch) -> float:
        picks = grouping.rows[part]
        own = Grouping(picks, grouping.leads[part], grouping.columns)
        results = new_outputs(outputs, len(picks))
        scratch.posteriors.cutoffs[:] = components.cutoffs
        weights = part_of(rows.weights, picks)
        log_likelihood = gaussian_pass(rows.X, weights, own, shared, gaussians, moments, results, scratch)
        place_outputs(results, picks, outputs)
        return log_likelihood

    def about(pivots: Array) -> _Summed:
        return _sum_over(rows, run, pivots, components.gaussians.diagonal)

    return _stats(rows, about(pivots), about, covariance)


def given_stats(rows: Rows, X: Array, given: Array, k: int, structure: Structure) -> GaussianStats:
    """The statistics of X, which stands in for the rows, under `given` labels or responsibilities."""
    require_memory_for(k, X.shape[1], structure)
    stats = _given_stats(rows, X, given, k, structure)
    if not stats._is_too_thin_for(X.dtype):
        return stats
    dtype = np.float64 if given.ndim == 2 else given.dtype
    pieces = (
        _given_stats(piece, X[part].astype(np.float64), given[part].astype(dtype), k, structure)
        for part, piece in rows.in_float64()
    )
    return functools.reduce(operator.add, pieces)


def whole_stats(rows: Rows, structure: Structure) -> GaussianStats:
    """Of complete rows, as one component."""
    return given_stats(rows, rows.X, np.zeros(len(rows.X), np.int32), 1, structure)


def _given_stats(rows: Rows, X: Array, given: Array, k: int, structure: Structure) -> GaussianStats:
    resp, labels = (given, None) if given.ndim == 2 else (None, given)

    def run(part: slice, moments: Moments, scratch: GaussianScratch) -> float:
        weights = part_of(rows.weights, part)
        given_pass(X[part], weights, part_of(resp, part), part_of(labels, part), moments, scratch)
        return 0.0

    def about(pivots: Array) -> _Summed:
        return _sum_over(rows, run, pivots, structure.diagonal)

    stats = _stats(rows, about(np.tile(rough_center(X), (k, 1))), about, structure.name)
    return GaussianStats._unchecked(stats.counts, stats.means, stats.scatter, structure.name, math.nan)


def _model_pass(components: Components, rows: Rows, outputs: Outputs, imputed: Array | None = None) -> Pass:
    X, precisions = rows.X, components.precisions
    shared, gaussians = components.whitened or (None, components.gaussians)

    def run(part: slice, moments: Moments | None, scratch: GaussianScratch) -> float:
        weights, results = part_of(rows.weights, part), outputs_of(outputs, part)
        scratch.posteriors.cutoffs[:] = components.cutoffs
        if rows.patterns is None or precisions is None:
            return gaussian_pass(X[part], weights, None, shared, gaussians, moments, results, scratch)
        patterns, filled = rows.patterns[part], part_of(imputed, part)
        shape = len(gaussians.means), gaussians.diagonal, len(scratch.rows), rows.most_missing
        gaps = rows.derived(new_gaps, *shape, threading.get_ident())
        return missing_pass(
            X[part], patterns, weights, gaussians, precisions, moments, results, filled, scratch, gaps
        )

    return run


def _stats(rows: Rows, summed: _Summed, about: Callable[[Array], _Summed], covariance: str) -> GaussianStats:
    """Centre the sums; or sum once more, about the means, if the pivots were far from those."""
    moments, log_likelihood = summed
    require_finite(log_likelihood, rows)
    (k, d), diagonal = moments.pivots.shape, moments.diagonal
    means, scatter = np.empty((k, d)), np.empty((k, 1 if diagonal else d, d))
    if center_moments(moments, means, scatter):
        moments, _ = about(means.astype(rows.X.dtype))
        center_moments(moments, means, scatter)
    stats = GaussianStats._unchecked(
        moments.counts, means, scatter[:, 0] if diagonal else scatter, covariance, log_likelihood
    )
    return stats if rows.scale == 1 else stats._scaled(rows.scale)


def _sum_over(
    rows: Rows, run: Callable[[slice, Moments, GaussianScratch], float], pivots: Array, diagonal: bool
) -> _Summed:
    k, padded = len(pivots), round_up(rows.X.shape[1], CACHE_LINE // rows.X.itemsize)

    def sums(part: slice) -> tuple[Array, Array, Array, float]:
        counts, first = aligned_zeros(k), aligned_zeros((k, padded))
        second = aligned_zeros((k, 1 if diagonal else padded, padded))
        moments = Moments(pivots, counts, first, second, diagonal)
        return counts, first, second, run(part, moments, _own_scratch(rows, k, diagonal))

    counts, first, second, log_likelihood = sum_each(sums, _ranges(rows, k, diagonal))
    return _Summed(Moments(pivots, counts, first, second, diagonal), log_likelihood)


def _ranges(rows: Rows, k: int, diagonal: bool) -> list[slice]:
    n, d = rows.X.shape
    cost, setup_cost = row_cost(k, d, diagonal), _MERGING_COST * k * d * (1 if diagonal else d)
    if rows.patterns is None:
        return row_ranges(n, cost, setup_cost=setup_cost)
    # Completing the rows costs about as much again.
    return ranges_by_pattern(rows, 0 if diagonal else k, 2 * cost, setup_cost)


def _own_scratch(rows: Rows, k: int, diagonal: bool) -> GaussianScratch:
    """The calling thread's, which is kept for later passes."""
    return rows.derived(_thread_scratch, k, diagonal, threading.get_ident())


def row_cost(k: int, d: int, diagonal: bool) -> float:
    """Roughly the nanoseconds that a row takes in a pass."""
    return k * (3 + 0.4 * d + (0 if diagonal else 0.06 * d * d))


def _thread_scratch(X: Array, k: int, diagonal: bool, _thread: int) -> GaussianScratch:
    return new_scratch(X, k, diagonal)


def new_scratch(X: Array, k: int, diagonal: bool) -> GaussianScratch:
    (n, d), dtype = X.shape, X.dtype
    # As many rows a block as leave its points and responsibilities in the nearest caches.
    lanes = 256 if k + d <= 40 else 128 if k + d <= 512 else 64
    lanes = max(MAX_WIDE, min(lanes, round_up(n, MAX_WIDE)))
    # A row of a panel is at most one cache line, and a Wide at most four.
    line = CACHE_LINE // dtype.itemsize
    panels = lane_rows(1 + (0 if diagonal else -(-d // 8)), lanes * line, dtype)
    return GaussianScratch(
        rows=lane_rows(lanes, round_up(d, line), dtype),
        block=lane_rows(round_up(d, line), lanes, dtype),
        points=lane_rows(d, lanes, dtype),
        density=DensityScratch(aligned_zeros(d * MAX_WIDE, dtype), aligned_zeros(lanes, dtype)),
        posteriors=new_posteriors(np.zeros(k, dtype), lanes),
        picked=Picked(np.empty(lanes, np.int32), panels[0], panels[1:]),
    )
