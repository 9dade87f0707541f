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
    """Score a clustering by the variance between its clusters over that within them. Higher is better.

    With k clusters, the sum of squares between them is divided by k - 1, and that within them by n - k.
    Compare the scores of several k to choose one. The time is linear in n, so it serves where `silhouette` is
    too slow. It favours round clusters of similar spread.

    Parameters
    ----------
    X : array_like of shape (n, d)
        The data: n rows of d numbers, as an array, a list or a data frame. 1-D input is one column.
    labels : array_like of shape (n,)
        Each row's cluster, as numbers or strings. There must be at least two clusters, and more rows than
        clusters. Noise (-1) counts as one more cluster, so leave its rows out.
    sample_weight : array_like of shape (n,), optional
        How many rows each row stands for; by default 1. Their sum takes the place of n.

    Returns
    -------
    float
        The score. It is 0 if all clusters have the same mean, and otherwise infinite if each cluster is
        copies of one row.

    References
    ----------
    Caliński, T. and Harabasz, J. (1974). A dendrite method for cluster analysis. Communications in
    Statistics.

    Examples
    --------
    >>> import fastmix as fm
    >>> fm.calinski_harabasz([0, 2, 10, 12], [0, 0, 1, 1])
    50.0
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
    """Score a clustering by how much each cluster resembles its closest rival. Lower is better.

    The spread of a cluster is the mean distance from its rows to its mean. The likeness of two clusters is
    the sum of their spreads, divided by the distance between their means. The score takes each cluster's
    greatest likeness to any other, and averages those. The time is linear in n, so it serves to choose k
    where `silhouette` is too slow.

    Parameters
    ----------
    X : array_like of shape (n, d)
        The data: n rows of d numbers, as an array, a list or a data frame. 1-D input is one column.
    labels : array_like of shape (n,)
        Each row's cluster, as numbers or strings. There must be at least two clusters. Noise (-1) counts as
        one more cluster, so leave its rows out.
    sample_weight : array_like of shape (n,), optional
        How much each row counts; by default 1. A whole number acts like that many copies of the row, and 0
        leaves it out.

    Returns
    -------
    float
        The score, which is at least 0. It is infinite if two clusters have the same mean.

    References
    ----------
    Davies, D. and Bouldin, D. (1979). A cluster separation measure. IEEE Transactions on Pattern Analysis and
    Machine Intelligence.

    Examples
    --------
    Both clusters have a spread of 1, and their means are 10 apart.

    >>> import fastmix as fm
    >>> fm.davies_bouldin([0, 2, 10, 12], [0, 0, 1, 1])
    0.2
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
