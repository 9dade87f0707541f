"""Run the Gaussian kernels over all rows."""

import functools
import math
import operator
import threading
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._backends.dialect import MAX_LANES, MAX_WIDE
from .._geometry.layout import rough_center
from .._kernels.gaussian_density import Gaussians, Whitening
from .._kernels.gaussian_missing import Conditionals, missing_pass
from .._kernels.gaussian_moments import Moments, Picked, center_moments
from .._kernels.gaussian_pass import Scratch, gaussian_pass, given_pass
from .._kernels.linear_pass import Linear
from .._kernels.posteriors import Outputs
from .._runtime.buffers import CACHE_LINE, Array, aligned_zeros, lane_rows, round_up, weights_of
from .._runtime.machine import require_memory
from .._runtime.pool import row_ranges, sum_each
from .._runtime.settings import thread_count
from .gaussian_stats import GaussianStats
from .linear_passes import linear_sums
from .rows import Rows, new_posteriors, part_of, require_finite
from .structures import Structure

# Takes a range of rows, sums to add to, and scratch; returns the range's log-likelihood.
Pass = Callable[[slice, Moments, Scratch], float]


class Components(NamedTuple):
    """A model in the dtype of the rows. `precisions` are needed only for missing cells. `linear`
    and `whitened` are quicker forms of the same model, where there is a safe one."""

    gaussians: Gaussians
    negligible: Array
    precisions: Array | None = None
    linear: Linear | None = None
    whitened: tuple[Whitening, Gaussians] | None = None


def require_memory_for(k: int, d: int, structure: Structure) -> None:
    """Models, factors and each thread's sums all have a matrix per component."""
    if not structure.diagonal and k * d * d > 2**16:
        require_memory(
            8 * k * d * d * (6 + 2 * thread_count()),
            f"Fitting {k:,} matrices of order {d:,}",
            "use covariance='diag'",
        )


def score(components: Components, rows: Rows, outputs: Outputs, imputed: Array | None = None) -> None:
    gaussians, negligible, linear = components.gaussians, components.negligible, components.linear
    if linear:
        log_likelihood = linear_sums(linear, negligible, rows, outputs, summed=False)[2]
    else:
        run = _model_pass(components, rows, outputs, imputed)
        log_likelihood = _sum_over(rows, run, gaussians.means[:0], len(negligible), gaussians.diagonal)[1]
    require_finite(log_likelihood, rows)


def expect(components: Components, rows: Rows, outputs: Outputs, covariance: str) -> GaussianStats:
    gaussians, negligible, linear = components.gaussians, components.negligible, components.linear

    def about(pivots: Array) -> tuple[Moments, float]:
        return _sum_over(
            rows, _model_pass(components, rows, outputs), pivots, len(negligible), gaussians.diagonal
        )

    if not linear:
        return _stats(rows, about(gaussians.means), about, covariance)
    counts, sums, log_likelihood = linear_sums(linear, negligible, rows, outputs, summed=True)
    first, second = np.hsplit(sums, 2)
    moments = Moments(
        np.tile(linear.origin, (len(counts), 1)), counts, first.copy(), second[:, None].copy(), True
    )
    return _stats(rows, (moments, log_likelihood), about, covariance)


def given_stats(rows: Rows, X: Array, given: Array, k: int, structure: Structure) -> GaussianStats:
    """The statistics of X, which stands in for the rows, under `given` labels or responsibilities."""
    require_memory_for(k, X.shape[1], structure)
    stats = _given_stats(rows, X, given, k, structure)
    if X.itemsize == 8 or not stats._is_too_thin_for_float32():
        return stats
    dtype = np.float64 if given.ndim == 2 else given.dtype
    pieces = (
        _given_stats(piece, X[part].astype(np.float64), given[part].astype(dtype), k, structure)
        for part, piece in rows.in_float64()
    )
    return functools.reduce(operator.add, pieces)


def _given_stats(rows: Rows, X: Array, given: Array, k: int, structure: Structure) -> GaussianStats:
    resp, labels = (given, np.empty(0, np.int32)) if given.ndim == 2 else (X[:0], given)

    def run(part: slice, moments: Moments, scratch: Scratch) -> float:
        given_pass(X[part], weights_of(rows.weights, part), resp[part], labels[part], moments, scratch)
        return 0.0

    def about(pivots: Array) -> tuple[Moments, float]:
        return _sum_over(rows, run, pivots, k, structure.diagonal)

    stats = _stats(rows, about(np.tile(rough_center(X), (k, 1))), about, structure.name)
    return GaussianStats._unchecked(stats.counts, stats.means, stats.scatter, structure.name, math.nan)


def _model_pass(components: Components, rows: Rows, outputs: Outputs, imputed: Array | None = None) -> Pass:
    X, gaussians = rows.X, components.gaussians
    model = components.whitened or (Whitening(gaussians.means[0], X[:0]), gaussians)

    def run(part: slice, moments: Moments, scratch: Scratch) -> float:
        weights, results = weights_of(rows.weights, part), part_of(outputs, part)
        scratch.posteriors.negligible[:] = components.negligible
        if rows.patterns is None or components.precisions is None:
            return gaussian_pass(X[part], weights, *model, moments, results, scratch)
        given = _conditionals(gaussians, rows.most_missing)
        filled = X[:0] if imputed is None else imputed[part]
        return missing_pass(
            X[part],
            rows.patterns[part],
            weights,
            gaussians,
            components.precisions,
            moments,
            results,
            filled,
            scratch,
            given,
        )

    return run


def _stats(
    rows: Rows, sums: tuple[Moments, float], about: Callable[[Array], tuple[Moments, float]], covariance: str
) -> GaussianStats:
    """Centre the sums; or sum once more, about the means, if the pivots were far from those."""
    moments, log_likelihood = sums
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


def _sum_over(rows: Rows, run: Pass, pivots: Array, k: int, diagonal: bool) -> tuple[Moments, float]:
    (n, d), summed = rows.X.shape, len(pivots)
    padded = round_up(d, MAX_LANES)

    def sums(part: slice) -> tuple[Array, Array, Array, float]:
        shapes = (summed,), (summed, padded), (summed, 1 if diagonal else padded, padded)
        counts, first, second = map(aligned_zeros, shapes)
        scratch = rows.derived(_thread_scratch, k, diagonal, threading.get_ident())
        return counts, first, second, run(part, Moments(pivots, counts, first, second, diagonal), scratch)

    cost = row_cost(k, d, diagonal) * (1 + (rows.patterns is not None))
    *parts, log_likelihood = sum_each(sums, row_ranges(n, cost))
    return Moments(pivots, parts[0], parts[1], parts[2], diagonal), log_likelihood


def row_cost(k: int, d: int, diagonal: bool) -> float:
    """Roughly the nanoseconds that a row takes in a pass."""
    return k * (3 + 0.4 * d + (0 if diagonal else 0.06 * d * d))


def _thread_scratch(X: Array, k: int, diagonal: bool, _thread: int) -> Scratch:
    return new_scratch(X, k, diagonal)


def new_scratch(X: Array, k: int, diagonal: bool) -> Scratch:
    (n, d), dtype = X.shape, X.dtype
    # As many rows a block as leave its points and responsibilities in the nearest caches.
    lanes = 256 if k + d <= 40 else 128 if k + d <= 512 else 64
    lanes = max(MAX_WIDE, min(lanes, round_up(n, MAX_WIDE)))
    # A row of a panel is at most one cache line, and a Wide at most four.
    line = CACHE_LINE // dtype.itemsize
    panels = lane_rows(1 + (0 if diagonal else -(-d // 8)), lanes * line, dtype)
    return Scratch(
        rows=lane_rows(lanes, round_up(d, MAX_LANES), dtype),
        block=lane_rows(d, lanes, dtype),
        whitened=lane_rows(0 if diagonal else d, lanes, dtype),
        centered=aligned_zeros((d, 4 * line), dtype),
        posteriors=new_posteriors(np.zeros(k, dtype), lanes),
        picked=Picked(np.empty(lanes, np.int32), panels[0], panels[1:]),
    )


def _conditionals(gaussians: Gaussians, m: int) -> Conditionals:
    k, d = gaussians.means.shape
    regressed = 0 if gaussians.diagonal else m
    return Conditionals(
        columns=np.empty(d, np.int64),
        slopes=np.empty((k, regressed, d)),
        covariances=np.empty((k, regressed or 1, m)),
        offsets=np.empty(k),
        work=np.zeros((2, regressed, regressed)),
    )
