"""Density-based clustering validation."""

from typing import Any

import numpy as np

from .._geometry.distances import Computed, Distances
from .._geometry.given import as_distances, as_rows, computed_among
from .._geometry.gower.scale import GowerScale
from .._geometry.metrics import as_metric
from .._hierarchy.spanning import grow_in_matrix
from .._runtime.buffers import Array
from .._runtime.inputs import as_clusters, as_float64
from .._runtime.machine import require_workspace
from .._runtime.meter import metering, part, run_metered
from .._runtime.options import as_number
from .._runtime.pool import row_ranges
from .._runtime.progress import Progress
from .._runtime.settings import job
from .kernels.reaches import find_all_points_cores
from .membership import ClusterRows

# Mutual reachabilities often tie. This share of the plain distance breaks the ties, and changes little else.
_NUDGE = 2.0**-26
# In nanoseconds for each distance.
_POWER_COST = 3.0
# For progress: of the whole job, and of one cluster's work.
_TREES_SHARE, _CORES_SHARE = 0.7, 0.3


@job
def dbcv(
    X: Any,
    labels: Any,
    *,
    metric: str | GowerScale = "euclidean",
    p: float | None = None,
    alpha: float | None = None,
    window: int | None = None,
    dimension: float | None = None,
    progress: Progress = None,
) -> float:
    """Score a clustering of any shapes, with noise, by whether its clusters are denser than their gaps.

    A cluster's sparseness is the longest inner edge of its spanning tree under mutual reachability, and its
    separation the least reachability from its inner rows to those of another. Its validity is their
    difference over the greater. The score is the mean validity of the rows, where noise counts as 0.

    Where reachabilities tie, the tree takes the pair that is nearer, so the order of the rows does not matter
    unless distances tie too. In a tree with no inner edges, or no inner rows, all of them count. Time is
    quadratic in n, and memory linear. The work is done in float64.

    Parameters
    ----------
    X : array_like of shape (n, d)
        The rows. With metric="precomputed", their distances, square or condensed.
    labels : array_like of shape (n,)
        Each row's cluster, as numbers or strings. A negative number is noise, and so is a cluster of one row.
    metric : str or GowerScale, default "euclidean"
        Any symmetric metric of `pairwise_distances`, or "precomputed".
    p : float, optional
        The power of "minkowski"; 2 by default.
    alpha : float, optional
        The order of the "alpha" divergence; 0.5 by default. It is symmetric only at that order.
    window : int, optional
        Under "dtw", the most steps by which two matched values may be apart. By default there is no limit.
    dimension : float, optional
        The power in a row's core distance, which is the mean of power -`dimension` of its distances within
        its cluster. The default is d. Precomputed distances need it.
    progress : bool or callable, optional
        True shows a progress bar. A callable is given a `Step` from time to time, and may return True to stop
        the job, which raises `Cancelled`.

    Returns
    -------
    float
        From -1 to 1. Higher is better.

    References
    ----------
    Moulavi, D., Jaskowiak, P., Campello, R., Zimek, A. and Sander, J. (2014). Density-based clustering
    validation. SIAM International Conference on Data Mining.

    Examples
    --------
    >>> import fastmix as fm
    >>> round(fm.dbcv([0, 1, 2, 3, 20, 21, 22, 23, 90], [0, 0, 0, 0, 1, 1, 1, 1, -1]), 3)
    0.833
    """
    name = as_metric(metric, p, alpha, window).require_symmetry("dbcv").fitted(X)
    if name.is_precomputed:
        rows, distances = None, as_distances(X, name)
        if dimension is None:
            raise ValueError(
                "precomputed distances need a dimension: the number of columns that they came from"
            )
    else:
        rows = as_float64(as_rows(X, name))
        require_workspace("DBCV", len(rows), 100 + 24 * rows.shape[1])
        distances, dimension = computed_among(rows, name), rows.shape[1] if dimension is None else dimension
    power, n = as_number(dimension, "dimension", strict=True), distances.n
    clusters = _rows_by_cluster(labels, n)
    sizes = np.array([len(members) for members in clusters], np.float64)
    cores, inner_labels, sparseness = np.zeros(n), np.full(n, -1), np.empty(len(clusters))
    with metering(progress, "dbcv", n, "rows"):
        for c, (members, share) in enumerate(zip(clusters, sizes**2 / (sizes @ sizes), strict=True)):
            with part(_TREES_SHARE * share):
                cores[members], is_inner, sparseness[c] = _describe(distances.among(members), power)
            inner_labels[members[is_inner]] = c
        with part(1):
            inner = ClusterRows(inner_labels, len(clusters), cores, rows, name)
            separation = _separations(inner, distances, inner_labels, cores)
    greater = np.maximum(separation, sparseness)
    return float(sizes @ ((separation - sparseness) / np.where(greater > 0, greater, 1)) / n)


def _rows_by_cluster(labels: Any, n: int) -> list[Array]:
    """The rows of each."""
    codes = as_clusters(labels, "labels", n)[1]
    _, *groups = np.split(codes.argsort(kind="stable"), np.bincount(codes + 1).cumsum()[:-1])
    clusters = [rows for rows in groups if len(rows) > 1]
    if len(clusters) < 2:
        raise ValueError("labels must name at least two clusters of two or more rows, besides noise")
    return clusters


def _describe(cluster: Distances, power: float) -> tuple[Array, Array, float]:
    """Its core distances, which of its rows are inner ones, and its sparseness."""
    n, cores = cluster.n, np.empty(cluster.n)

    def find_cores(rows: slice) -> None:
        find_all_points_cores(cluster.rows(rows).astype(np.float64), rows.start, power, cores[rows])

    run_metered(find_cores, row_ranges(n, cluster.row_cost + _POWER_COST * n, 4), _CORES_SHARE)
    with part(1):
        first, second, heights = grow_in_matrix(cluster, cores, _NUDGE)
    is_inner = np.bincount(np.append(first, second)) > 1
    is_inner_edge = is_inner[first] & is_inner[second]
    longest = np.where(is_inner_edge | ~is_inner_edge.any(), heights, -1).argmax()
    a, b = first[[longest]], second[[longest]]
    return (
        cores,
        is_inner | ~is_inner.any(),
        max(cluster.between(a, b).item(), cores[a].item(), cores[b].item()),
    )


def _separations(members: ClusterRows, distances: Distances, inner_labels: Array, cores: Array) -> Array:
    inner = np.flatnonzero(inner_labels >= 0)
    to_others = np.empty(len(inner))

    def measure(some: slice) -> None:
        rows = inner[some]
        reaches = members.reaches(
            distances.points[rows] if isinstance(distances, Computed) else distances.rows(rows)
        )
        reaches[np.arange(len(rows)), inner_labels[rows]] = np.inf
        to_others[some] = np.maximum(reaches.min(axis=1), cores[rows])

    run_metered(measure, row_ranges(len(inner), members.row_cost))
    separations = np.full(members.k, np.inf)
    np.minimum.at(separations, inner_labels[inner], to_others)
    return separations
