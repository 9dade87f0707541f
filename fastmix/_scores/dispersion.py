"""Scores that compare the spread within clusters to the distances between their centres."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._geometry.given import as_rows, computed_among
from .._geometry.metrics import MetricName
from .._runtime.buffers import Array, part_of
from .._runtime.inputs import as_classes, as_weights
from .._runtime.pool import row_ranges, run_each, sum_each
from .._runtime.settings import job
from .kernels.dispersion import sum_offsets, sum_spreads

_EUCLIDEAN = MetricName("euclidean")


class _Dispersion(NamedTuple):
    """For each cluster: its weight, its mean less a common origin, and its rows' summed distances and
    squared distances to its mean."""

    sizes: Array
    centers: Array
    distances: Array
    squares: Array


@job
def calinski_harabasz(X: Any, labels: Any, *, sample_weight: Any = None) -> float:
    """The variance between clusters over the variance within them. Higher is better.

    It takes time linear in n, and favours round clusters of like spread.

    Parameters
    ----------
    X : array_like of shape (n, d)
    labels : array_like of shape (n,)
        Numbers or strings. Noise (-1) counts as one more cluster, so leave its rows out.
    sample_weight : array_like of shape (n,), optional
        Counts of rows: their sum stands for n.

    Returns
    -------
    float
        Infinite if each cluster is copies of one row, and 0 if all have one mean.

    Examples
    --------
    >>> import fastmix as fm
    >>> fm.calinski_harabasz([0, 2, 10, 12], [0, 0, 1, 1])
    50.0

    References
    ----------
    T. Caliński and J. Harabasz, "A dendrite method for cluster analysis", 1974.
    """
    sizes, centers, _, squares = _dispersion(X, labels, sample_weight)
    n, k = float(sizes.sum()), len(sizes)
    if n <= k:
        raise ValueError(f"the score needs more rows, by weight, than its {k} clusters, but has {n:g}")
    between = float(sizes @ ((centers - sizes @ centers / n) ** 2).sum(axis=1)) / (k - 1)
    within = float(squares.sum()) / (n - k)
    return between / within if within else math.inf if between else 0.0


@job
def davies_bouldin(X: Any, labels: Any, *, sample_weight: Any = None) -> float:
    """How like its most similar other each cluster is, on average. Lower is better.

    The likeness of two clusters is the sum of their rows' mean distances to their own means, over the
    distance between those means. It takes time linear in n.

    Parameters
    ----------
    X : array_like of shape (n, d)
    labels : array_like of shape (n,)
        Numbers or strings. Noise (-1) counts as one more cluster, so leave its rows out.
    sample_weight : array_like of shape (n,), optional

    Returns
    -------
    float
        Infinite if two clusters have the same mean.

    Examples
    --------
    >>> import fastmix as fm
    >>> fm.davies_bouldin([0, 2, 10, 12], [0, 0, 1, 1])
    0.2

    References
    ----------
    D. Davies and D. Bouldin, "A cluster separation measure", IEEE TPAMI, 1979.
    """
    sizes, centers, distances, _ = _dispersion(X, labels, sample_weight)
    spreads, apart, k = distances / sizes, computed_among(centers, _EUCLIDEAN), len(sizes)

    def greatest_likeness(rows: slice) -> Array:
        gaps = apart.rows(rows)
        likeness = np.divide(
            spreads[rows, None] + spreads, gaps, out=np.full(gaps.shape, np.inf), where=gaps > 0
        )
        np.fill_diagonal(likeness[:, rows], 0)
        return likeness.max(axis=1)

    return float(
        np.concatenate(run_each(greatest_likeness, row_ranges(k, apart.row_cost + 10.0 * k, 1))).mean()
    )


def _dispersion(X: Any, labels: Any, sample_weight: Any) -> _Dispersion:
    X = as_rows(X, _EUCLIDEAN)
    (n, d), codes = X.shape, as_classes(labels, "labels", len(X))[1]
    weights = as_weights(sample_weight, n)
    sizes = np.bincount(codes, weights)
    if np.count_nonzero(sizes) < 2:
        raise ValueError("labels must name at least two clusters")
    # Sums are about a row of each cluster, so that neither an offset nor a far cluster costs digits.
    members, counted = (
        np.zeros(len(sizes), np.int64),
        np.arange(n) if weights is None else np.flatnonzero(weights),
    )
    members[codes[counted]] = counted
    anchors = X[members].astype(np.float64)

    def offsets(rows: slice) -> Array:
        sums = np.zeros(anchors.shape)
        sum_offsets(X[rows], codes[rows], part_of(weights, rows), anchors, sums)
        return sums

    def spreads(rows: slice) -> Array:
        sums = np.zeros((2, len(sizes)))
        sum_spreads(X[rows], codes[rows], part_of(weights, rows), anchors, shifts, sums)
        return sums

    ranges, kept = row_ranges(n, 3.0 + d, setup_cost=anchors.size), sizes > 0
    shifts = sum_each(offsets, ranges) / np.where(kept, sizes, 1)[:, None]
    centers = anchors[kept] - anchors[sizes.argmax()] + shifts[kept]
    return _Dispersion(sizes[kept], centers, *sum_each(spreads, ranges)[:, kept])
