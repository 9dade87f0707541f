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
from .._geometry.gower import GowerScale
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
from .._runtime.results import Predictor, public_result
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
    """Clusters and noise.

    Attributes
    ----------
    labels : ndarray of shape (n,), int32
        -1 is noise.
    is_core : ndarray of shape (n,), bool
    n_clusters : int
    core_points : ndarray of shape (cores, d), or None if the distances were precomputed
        Read-only, since `predict` keeps an index of them.
    eps, metric, p, alpha
        As given, for `predict`.
    feature_names : tuple of str, or None if X was no frame
    scale : GowerScale, or None under other metrics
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

    def __post_init__(self) -> None:
        if self.core_points is not None:
            vars(self).update(core_points=frozen_copy(np.asarray(self.core_points)))

    def _predict(self, X: Any) -> Array:
        cores, distances = self._nearest_core(X)
        # Core number -1, the last, is noise.
        labels = np.append(self.labels[self.is_core], np.int32(NOISE))
        return labels[np.where(distances <= self.eps, cores, -1)]

    def _outlier_score(self, X: Any) -> Array:
        return self._nearest_core(X)[1]

    def _nearest_core(self, X: Any) -> tuple[Array, Array]:
        X = aligned(X, self.feature_names)
        if self.core_points is None:
            X = as_given_rows(X, "X", len(self.labels))
        else:
            X = as_metric_rows(X, MetricName(self.metric, scale=self.scale), "X", self.core_points.shape[1])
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
        return NeighborIndex(points, self.metric, self.p, self.alpha, scale=self.scale)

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
    algorithm: str = "auto",
    sample_weight: Any = None,
    progress: Progress = None,
) -> DBSCANResult:
    """Find clusters of dense rows, in memory linear in n at any `eps`.

    A row is a core if the rows at most `eps` away, itself included, weigh `min_samples` or more.
    Cores within `eps` of each other share a cluster, and clusters are numbered by their first core.
    Any other row joins the lowest-numbered cluster with a core in reach, or is noise. Distances
    are decided in float64, whatever the dtype of X.

    Parameters
    ----------
    X : array_like of shape (n, d), NeighborIndex, RadiusNeighbors or sparse matrix
        With metric="precomputed", the distances: square, condensed, or a SciPy sparse graph in which
        a pair that is stored in neither direction is far apart. An index stands for its rows and
        metric. `radius_neighbors(rows, None, radius)` serves any `eps` up to its radius, with no search.
    eps : float
    min_samples : int
    metric, p, alpha
        Any symmetric metric of `pairwise_distances`; "euclidean", or the index's, by default.
    algorithm : {"auto", "tree", "brute"}
        Each gives the same answer. "auto" also uses a grid, in up to three dimensions.
    sample_weight : array_like of shape (n,), optional
        A row of weight 0 is never a core, so it joins nothing together.
    progress : bool or callable, optional
        True shows a bar. A callable is given each `Step`, and raises `Cancelled` by returning True.
    """
    eps, min_samples = as_number(eps, "eps", finite=False), as_count(min_samples, "min_samples")
    name, X, problem = as_searchable(X, eps, metric, p, alpha, as_algorithm(algorithm), sample_weight)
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
        labels, is_core, n_clusters, core_points, eps, name.name, name.p, name.alpha, None, name.scale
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
