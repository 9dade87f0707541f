"""DBSCAN in three searches, none of which stores a neighbourhood.

M. Ester, H.-P. Kriegel, J. Sander and X. Xu, "A density-based algorithm for discovering clusters
in large spatial databases with noise", KDD 1996.
"""

import math
from dataclasses import field
from typing import Any

import numpy as np

from .._geometry.centers import typical_rows, units_of
from .._geometry.given import as_given_rows, as_metric_rows
from .._geometry.gower.scale import GowerScale
from .._geometry.groups import as_numbered
from .._geometry.kernels.formulas import Formula
from .._geometry.metrics import MetricName
from .._geometry.search import Search, as_algorithm
from .._kernels.language import MAX_WIDE
from .._neighbors.index import NeighborIndex
from .._neighbors.lookups import PointLookup
from .._neighbors.queries import nearest
from .._runtime.buffers import Array, round_up
from .._runtime.frames import Names, aligned, remembers_names
from .._runtime.inputs import as_weights, frozen_copy
from .._runtime.loading import cached_property
from .._runtime.meter import metering, part
from .._runtime.options import as_count, as_number
from .._runtime.progress import Progress
from .._runtime.results import NO_CLUSTER, Predictor, public_result
from .._runtime.settings import job
from .._runtime.summary import size_columns
from .._runtime.summary_table import Table
from .kernels.small_dbscan import cluster_few
from .searchable import Searchable, as_searchable
from .summary import headline_with_noise

NOISE = -1

# Of the whole job, for progress.
_WEIGHING_SHARE = 0.4


@public_result
class DBSCANResult(Predictor):
    """The clusters and the noise that `dbscan` found.

    `predict` gives a new row the label of the nearest core row, if that is within `eps`.

    Attributes
    ----------
    labels : ndarray of shape (n,), int32
        Each row's cluster, counted from 0. Noise is -1.
    is_core : ndarray of shape (n,), bool
        Whether each row has at least `min_samples` rows within `eps`.
    n_clusters : int
        The number of clusters, not counting noise.
    core_points : ndarray of shape (cores, d), or None
        The core rows, or None if the distances were precomputed. Read-only, since `predict` keeps an index
        of them.
    eps : float
        The radius of a neighbourhood.
    metric : str
        The name of the distance, which `predict` uses too.
    p, alpha : float or None
        The parameters of that distance, if it has any.
    feature_names : tuple of str, or None
        The names of the columns, if X was a frame. Later frames are matched to the result by them.
    scale : GowerScale or None
        The columns' ranges and categories, under Gower's distance.
    window : int or None
        That of the "dtw" metric, if it has one.
    """

    labels: Array
    is_core: Array
    n_clusters: int
    core_points: Array | None = field(repr=False)
    eps: float
    metric: str = "euclidean"
    p: float | None = field(default=None, repr=False)
    alpha: float | None = field(default=None, repr=False)
    feature_names: Names = field(default=None, repr=False)
    scale: GowerScale | None = field(default=None, repr=False)
    window: int | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if self.core_points is not None:
            vars(self).update(core_points=frozen_copy(np.asarray(self.core_points)))

    def _predict(self, X: Any) -> Array:
        cores, distances = self._nearest_core(X)
        # Core number -1, the last, is noise.
        labels = np.append(self.labels[self.is_core], np.int32(NOISE))
        return labels[np.where(distances <= self.eps, cores, -1)]

    def _predict_without_noise(self, X: Any) -> Array:
        if not self.n_clusters:
            raise ValueError(NO_CLUSTER)
        return self.labels[self.is_core][self._nearest_core(X)[0]]

    def _outlier_score(self, X: Any) -> Array:
        return self._nearest_core(X)[1]

    def _nearest_core(self, X: Any) -> tuple[Array, Array]:
        X = aligned(X, self.feature_names)
        if self.core_points is None:
            X = as_given_rows(X, "X", len(self.labels))
        else:
            X = as_metric_rows(X, MetricName.of(self), "X", self.core_points.shape[1])
        if not self.is_core.any():
            return np.full(len(X), -1), np.full(len(X), np.inf)
        if self.core_points is None:
            to_cores = X[:, self.is_core]
            return to_cores.argmin(axis=1), to_cores.min(axis=1).astype(np.float64)
        found = nearest(PointLookup(self._index, X, self._index._name), 1)
        return found.indices[:, 0], found.distances[:, 0]

    @cached_property
    def _index(self) -> NeighborIndex:
        points = np.asarray(self.core_points, np.float64)
        return NeighborIndex(points, **MetricName.of(self).fields)

    def _headline(self) -> str:
        return headline_with_noise(self.labels, self.n_clusters, self.core_points)

    def _tables(self) -> list[Table]:
        k, of_cores = self.n_clusters, self.labels[self.is_core]
        sizes = np.bincount(self.labels[self.labels != NOISE], minlength=k)
        leading = size_columns(sizes, len(self.labels)) | {"cores": np.bincount(of_cores, minlength=k)}
        if self.core_points is None:
            return [Table("clusters", leading, sizes=sizes)]
        means = typical_rows(self.core_points, of_cores, k, None, self.scale)
        return [Table("means of core rows", leading, means, self.feature_names, sizes, units_of(self.scale))]

    def _notes(self) -> list[str]:
        return [] if self.n_clusters else ["No row is a core. Raise eps, or lower min_samples."]


@job
@remembers_names
def dbscan(
    X: Any,
    eps: float,
    min_samples: int = 5,
    *,
    metric: str | GowerScale | None = None,
    p: float | None = None,
    alpha: float | None = None,
    window: int | None = None,
    algorithm: str = "auto",
    sample_weight: Any = None,
    progress: Progress = None,
) -> DBSCANResult:
    """Find clusters of any shape as regions of dense rows, and mark the other rows as noise.

    Choose it when the clusters are about equally dense and you can name a distance that counts as near;
    `fastmix.plot.k_distance` helps to find one. Otherwise `hdbscan` is easier. Memory is linear in n at any
    `eps`.

    A row is a core if at least `min_samples` rows, itself included, are at most `eps` away. Cores within
    `eps` of each other share a cluster, and clusters are numbered by their first core. Any other row joins
    the lowest-numbered cluster with a core in reach, or is noise. Distances are decided in float64, whatever
    the dtype of X.

    Parameters
    ----------
    X : array_like of shape (n, d), NeighborIndex, RadiusNeighbors or sparse matrix
        The rows to cluster. An index stands for its rows and its metric. The result of
        `radius_neighbors(rows, None, radius)` serves any `eps` up to that radius, with no new search.
        With metric="precomputed", X is the distances: square, condensed, or a SciPy sparse graph in which a
        pair that is stored in neither direction is far apart.
    eps : float
        The greatest distance at which two rows are neighbours.
    min_samples : int, default 5
        The rows that a core needs within `eps`, itself included. More gives more noise.
    metric : str or GowerScale, optional
        Any symmetric metric of `pairwise_distances`, or "precomputed". The default is "euclidean", or the
        index's own.
    p : float, optional
        The power of "minkowski"; 2 by default.
    alpha : float, optional
        The order of the "alpha" divergence; 0.5 by default. It is symmetric only at that order.
    window : int, optional
        Under "dtw", the most steps by which two matched values may be apart. By default there is no limit.
    algorithm : {"auto", "tree", "brute"}, default "auto"
        How to find neighbours: by a k-d tree, or by measuring all pairs. "auto" chooses, and may also use a
        grid in up to three columns. Each gives the same answer.
    sample_weight : array_like of shape (n,), optional
        How much each row counts towards `min_samples`; by default 1. A row of weight 0 is never a core, so it
        joins nothing together.
    progress : bool or callable, optional
        True shows a progress bar. A callable is given a `Step` from time to time, and may return True to stop
        the job, which raises `Cancelled`.

    Returns
    -------
    DBSCANResult
        `labels` (n,) gives each row's cluster, or -1 for noise. `is_core` marks the cores, and `n_clusters`
        counts the clusters.

    References
    ----------
    Ester, M., Kriegel, H.-P., Sander, J. and Xu, X. (1996). A density-based algorithm for discovering
    clusters in large spatial databases with noise. KDD.

    Examples
    --------
    >>> import fastmix as fm
    >>> fit = fm.dbscan([0, 1, 2, 10, 11, 12, 50], eps=1.5, min_samples=3)
    >>> fit.labels.tolist()
    [0, 0, 0, 1, 1, 1, -1]
    >>> fm.predict(fit, [11.5, 30]).tolist()
    [1, -1]
    """
    eps, min_samples = as_number(eps, "eps", finite=False), as_count(min_samples, "min_samples")
    name, X, problem = as_searchable(X, eps, metric, p, alpha, window, as_algorithm(algorithm), sample_weight)
    points = problem.points
    weights = as_weights(sample_weight, len(points))
    weights = None if weights is None else _with_exact_sums(weights, min_samples)
    with metering(progress, "dbscan", len(points), "rows"):
        labels, is_core, n_clusters, core_rows = _cluster(problem, weights, min_samples)
    core_points = None
    if X is not None:
        core_points = core_rows if X is points else X.compress(is_core, axis=0)
        core_points.flags.writeable = False
    return DBSCANResult._unchecked(
        labels,
        is_core,
        n_clusters,
        core_points,
        eps,
        name.name,
        name.p,
        name.alpha,
        None,
        name.scale,
        name.window,
    )


def _cluster(problem: Searchable, weights: Array | None, min_samples: int) -> tuple[Array, Array, int, Array]:
    """The labels, which points are cores, the number of clusters, and the core points."""
    points, limit, indexer, small_formula = problem
    if small_formula:
        labels, is_core, count = _cluster_at_once(small_formula, points, limit, weights, min_samples)
        return labels, is_core, count, points.compress(is_core, axis=0)
    with part(_WEIGHING_SHARE):
        is_core = indexer(points).weigh(points, limit, weights, min_samples) >= min_samples
    if weights is not None:
        is_core &= weights > 0
    core_rows = points.compress(is_core, axis=0)
    if not len(core_rows):
        return np.full(len(points), NOISE, np.int32), is_core, 0, core_rows
    labels, count = _label(points, is_core, indexer(core_rows), limit)
    return labels, is_core, count, core_rows


def _cluster_at_once(
    formula: Formula, points: Array, limit: float, weights: Array | None, min_samples: int
) -> tuple[Array, Array, int]:
    n, d = points.shape
    is_core, labels = np.empty(n, bool), np.empty(n, np.int32)
    # A word holds a Wide of bits, and no Wide is shorter than four.
    block, near = np.empty((d, round_up(n, MAX_WIDE))), np.zeros((n + 2, n // 4 + 1), np.int64)
    return (
        labels,
        is_core,
        cluster_few(formula, points, limit, weights, min_samples, is_core, labels, block, near),
    )


def _label(points: Array, is_core: Array, cores: Search, limit: float) -> tuple[Array, int]:
    """Join the cores into clusters, and give each other point the lowest one in its reach."""
    labels = np.empty(len(points), np.int32)
    with part((1 - _WEIGHING_SHARE) * np.count_nonzero(is_core) / len(points)):
        core_labels, n_clusters = as_numbered(cores.components(limit))
    labels[is_core] = core_labels
    if len(others := np.flatnonzero(~is_core)):
        lowest = np.full(len(others), n_clusters, np.int32)
        with part(1):
            cores.lower_labels(points.take(others, axis=0), limit, core_labels, lowest)
        labels[others] = np.where(lowest < n_clusters, lowest, NOISE)
    return labels, n_clusters


def _with_exact_sums(weights: Array, min_samples: int) -> Array:
    """Round up to a binary grid on which every sum is exact, so that its order cannot matter.

    Ten weights of 0.1 then reach 1, as they do on paper.
    """
    weights = np.minimum(weights, min_samples)
    step = 2.0 ** math.frexp(max(min_samples * 2.0**-44, weights.sum() * 2.0**-51))[1]
    return np.where(weights > 0, np.maximum(np.ceil(weights / step), 1), 0) * step
