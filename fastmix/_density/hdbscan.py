"""HDBSCAN: the most stable clusters among those that DBSCAN finds at any `eps`."""

from dataclasses import field
from typing import Any, NamedTuple

import numpy as np

from .._geometry.centers import typical_rows, units_of
from .._geometry.distances import Distances
from .._geometry.given import as_distances, as_given_rows, as_metric_rows, as_rows
from .._geometry.gower.scale import GowerScale
from .._geometry.metrics import MetricName, as_metric
from .._hierarchy.agglomerate import linkage_matrix, shortest_first
from .._hierarchy.kernels.merges import Edges
from .._neighbors.index import NeighborIndex
from .._neighbors.lookups import Lookup, MatrixLookup, PointLookup
from .._runtime.buffers import Array
from .._runtime.frames import Names, aligned, remembers_names
from .._runtime.inputs import as_weights, frozen_copy
from .._runtime.loading import cached_property
from .._runtime.machine import require_workspace
from .._runtime.meter import metering, part
from .._runtime.options import as_choice, as_count, as_flag, as_number
from .._runtime.progress import Progress
from .._runtime.results import Predictor, public_result
from .._runtime.settings import job
from .._runtime.summary import size_columns
from .._runtime.summary_table import Table
from .condensed import NEARLY, CondensedTree
from .reachability import Attached, attach, span_matrix, span_points
from .summary import headline_with_noise


@public_result
class HDBSCANResult(Predictor):
    """The clusters and the noise that `hdbscan` found, and the hierarchy that it chose them from.

    Heights in that hierarchy are mutual reachabilities. That of two rows is the greatest of their distance
    and their two core distances, so a row in a sparse region is far from every other.

    Attributes
    ----------
    labels : ndarray of shape (n,), int32
        Each row's cluster, or -1 for noise. Clusters are numbered in order of their first rows.
    probabilities : ndarray of shape (n,)
        How firmly each row belongs: 1 at the heart of its cluster, and 0 for noise.
    n_clusters : int
        The number of clusters, not counting noise.
    outlier_scores : ndarray of shape (n,)
        Each row's GLOSH score: 0 at the heart of a cluster, and towards 1 for a row whose surroundings are
        far sparser than the nearest cluster.
    linkage : ndarray of shape (n - 1, 4)
        The whole hierarchy, in SciPy's form: single linkage under mutual reachability.
    condensed_tree : structured ndarray
        The hierarchy without its groups of less than `min_cluster_size`. Each `child`, of weight `size`,
        leaves its `parent` cluster at `distance`. The n rows come first, in order. Clusters are numbered from
        n, which is the root.
    selected : ndarray of shape (n_clusters,)
        The number in `condensed_tree` of each label's cluster.
    extents : ndarray of shape (n_clusters,)
        The greatest mutual reachability at which a row belongs to each cluster.
    core_distances : ndarray of shape (n,)
        The distance from each row within which there are `min_samples` rows, itself included.
    points : ndarray of shape (n, d), or None
        A read-only copy of X for `predict`, or None if the distances were precomputed.
    min_samples : int
        The value that was used.
    metric : str
        The name of the distance, which `predict` uses too.
    p, alpha : float or None
        The parameters of that distance, if it has any.
    scale : GowerScale or None
        The columns' ranges and categories, under Gower's distance.
    feature_names : tuple of str, or None
        The names of the columns, if X was a frame. Later frames are matched to the result by them.
    window : int or None
        That of the "dtw" metric, if it has one.
    """

    labels: Array
    probabilities: Array
    n_clusters: int
    outlier_scores: Array
    linkage: Array = field(repr=False)
    condensed_tree: Array = field(repr=False)
    selected: Array = field(repr=False)
    extents: Array = field(repr=False)
    core_distances: Array = field(repr=False)
    points: Array | None = field(repr=False)
    min_samples: int
    metric: str = "euclidean"
    p: float | None = field(default=None, repr=False)
    alpha: float | None = field(default=None, repr=False)
    scale: GowerScale | None = field(default=None, repr=False)
    feature_names: Names = field(default=None, repr=False)
    window: int | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if self.points is not None:
            vars(self).update(points=frozen_copy(np.asarray(self.points)))

    def _predict(self, X: Any) -> Array:
        _, anchors, reaches = self._attached(X)
        labels = self.labels[anchors]
        return np.where(reaches <= np.append(self.extents, 0)[labels], labels, np.int32(-1))

    def _outlier_score(self, X: Any) -> Array:
        _, anchors, reaches = self._attached(X)
        return self._tree.outlier_scores(*self._tree.entered(anchors, reaches))

    def _attached(self, X: Any) -> Attached:
        X = aligned(X, self.feature_names)
        lookup: Lookup
        if self.points is None:
            lookup = MatrixLookup(as_given_rows(X, "X", len(self.labels)))
        else:
            name = self._index._name
            lookup = PointLookup(self._index, as_metric_rows(X, name, "X", self.points.shape[1]), name)
        return attach(lookup, self.core_distances, self._tree.weights, self.min_samples)

    @cached_property
    def _tree(self) -> CondensedTree:
        return CondensedTree.of_table(self.condensed_tree, len(self.labels))

    @cached_property
    def _index(self) -> NeighborIndex:
        points = np.asarray(self.points, np.float64)
        return NeighborIndex(points, self.metric, self.p, self.alpha, scale=self.scale)

    def _headline(self) -> str:
        return headline_with_noise(self.labels, self.n_clusters, self.points)

    def _tables(self) -> list[Table]:
        k, weights, members = self.n_clusters, self._tree.weights, self.labels >= 0
        sizes = np.bincount(self.labels[members], weights[members], k)
        leading = size_columns(sizes, weights.sum())
        if self.points is None:
            return [Table("clusters", leading, sizes=sizes)]
        means = typical_rows(self.points, self.labels, k, weights, self.scale)
        return [Table("means", leading, means, self.feature_names, sizes, units_of(self.scale))]

    def _notes(self) -> list[str]:
        if not self.n_clusters:
            return ["No cluster was chosen. Lower min_cluster_size, or set allow_single_cluster."]
        return ["Sizes are sums of sample_weight."] if (self._tree.weights != 1).any() else []


@job
@remembers_names
def hdbscan(
    X: Any,
    min_cluster_size: int = 5,
    min_samples: int | None = None,
    *,
    metric: str | GowerScale = "euclidean",
    p: float | None = None,
    alpha: float | None = None,
    window: int | None = None,
    selection: str = "eom",
    epsilon: float = 0.0,
    allow_single_cluster: bool = False,
    max_cluster_size: int | None = None,
    sample_weight: Any = None,
    progress: Progress = None,
) -> HDBSCANResult:
    """Find clusters of any shape and of differing densities, with noise, and with no `eps` to choose.

    It builds the hierarchy of the clusters that DBSCAN would find at every `eps`, and keeps those that last
    longest as `eps` falls. Choose it when you know neither the number of clusters nor their density.

    The hierarchy is exact in any number of columns, and takes memory linear in n. Merges of equal height
    happen together, so the clusters do not depend on the order of the rows. Distances are decided in float64.

    Parameters
    ----------
    X : array_like of shape (n, d)
        The rows to cluster. With metric="precomputed", their distances, square or condensed.
    min_cluster_size : int, default 5
        The fewest rows in a cluster; at least 2. A smaller group that splits off counts as rows that leave
        their cluster, and not as a new one.
    min_samples : int, optional
        Density is judged by the distance within which there are this many rows, the row itself included. More
        makes it smoother, with more noise. The default is `min_cluster_size`.
    metric : str or GowerScale, default "euclidean"
        Any symmetric metric of `pairwise_distances`, or "precomputed".
    p : float, optional
        The power of "minkowski"; 2 by default.
    alpha : float, optional
        The order of the "alpha" divergence; 0.5 by default. It is symmetric only at that order.
    window : int, optional
        Under "dtw", the most steps by which two matched values may be apart. By default there is no limit.
    selection : {"eom", "leaf"}, default "eom"
        "eom" (excess of mass) keeps the clusters that hold the most rows for longest. "leaf" keeps the finest
        ones, which split no further.
    epsilon : float, default 0
        Clusters that part only at this distance or less stay as one.
    allow_single_cluster : bool, default False
        Whether all the rows may be one cluster. It then holds those that last until it splits or ends, or
        until `epsilon`.
    max_cluster_size : int, optional
        A larger cluster gives way to those that it splits into, or to noise if it never splits. `epsilon` may
        still join clusters into a larger one. By default there is no limit.
    sample_weight : array_like of shape (n,), optional
        How much each row counts towards `min_samples` and the sizes of clusters; by default 1. A row of
        weight 0 is labelled as `predict` would label it.
    progress : bool or callable, optional
        True shows a progress bar. A callable is given a `Step` from time to time, and may return True to stop
        the job, which raises `Cancelled`.

    Returns
    -------
    HDBSCANResult
        `labels` (n,) gives each row's cluster, or -1 for noise, and `probabilities` how firmly it belongs.
        There are also `n_clusters`, `outlier_scores`, and the hierarchy, which `fastmix.plot.condensed_tree`
        draws.

    References
    ----------
    Campello, R., Moulavi, D., Zimek, A. and Sander, J. (2015). Hierarchical density estimates for data
    clustering, visualization, and outlier detection. ACM TKDD.

    For `epsilon`: Malzer, C. and Baum, M. (2020). A hybrid approach to hierarchical density-based cluster
    selection.

    Examples
    --------
    >>> import fastmix as fm
    >>> fm.hdbscan([0, 1, 2, 3, 50, 50.1, 50.2, 50.3, 200], 3).labels.tolist()
    [0, 0, 0, 0, 1, 1, 1, 1, -1]
    """
    rules = as_rules(
        min_cluster_size, min_samples, selection, epsilon, allow_single_cluster, max_cluster_size
    )
    name = (
        as_metric(metric, p, alpha, window).require_symmetry("hdbscan").fitted(X, sample_weight=sample_weight)
    )
    data = as_distances(X, name) if name.is_precomputed else as_rows(X, name)
    n, d = (data.n, 0) if isinstance(data, Distances) else data.shape
    require_workspace("HDBSCAN", n, 300 + 24 * d)
    weights = as_weights(sample_weight, n)
    total = n if weights is None else weights.sum()
    if total < NEARLY * rules.min_samples:
        held = f"X has only {n} rows" if weights is None else f"sample_weight sums to only {total:g}"
        raise ValueError(f"min_samples is {rules.min_samples}, but {held}")

    with metering(progress, "hdbscan", n, "rows"):
        edges, cores = _span(data, name, weights, rules.min_samples)
    points = None if isinstance(data, Distances) else data
    return clusters_of_tree(edges, cores, np.ones(n) if weights is None else weights, rules, name, points)


class Rules(NamedTuple):
    """The checked options of `hdbscan` that say what a cluster is."""

    min_cluster_size: int
    min_samples: int
    by_mass: bool
    epsilon: float
    allow_root: bool
    max_cluster_size: float


def as_rules(
    min_size: Any, min_samples: Any, selection: Any, epsilon: Any, allow_root: Any, max_size: Any
) -> Rules:
    min_size = as_count(min_size, "min_cluster_size", 2)
    return Rules(
        min_size,
        min_size if min_samples is None else as_count(min_samples, "min_samples"),
        as_choice(selection, "selection", ("eom", "leaf")) == "eom",
        as_number(epsilon, "epsilon"),
        as_flag(allow_root, "allow_single_cluster"),
        np.inf if max_size is None else as_count(max_size, "max_cluster_size", min_size),
    )


def clusters_of_tree(
    edges: Edges, cores: Array, weights: Array, rules: Rules, name: MetricName, points: Array | None
) -> HDBSCANResult:
    """From a minimum spanning tree under mutual reachability."""
    Z = linkage_matrix(shortest_first(edges))
    tree = CondensedTree.of_linkage(Z, cores, weights, rules.min_cluster_size)
    allow_root = rules.allow_root and weights.sum() >= NEARLY * rules.min_cluster_size
    choice = tree.choose(
        rules.by_mass, _with_slack(rules.epsilon, points), allow_root, rules.max_cluster_size
    )
    return HDBSCANResult(
        labels=choice.labels,
        probabilities=tree.probabilities(choice),
        n_clusters=len(choice.clusters),
        outlier_scores=tree.outlier_scores(tree.homes, tree.exits),
        linkage=Z,
        condensed_tree=tree.table(),
        selected=choice.clusters + len(cores),
        extents=choice.extents,
        core_distances=cores,
        points=points,
        min_samples=rules.min_samples,
        metric=name.name,
        p=name.p,
        alpha=name.alpha,
        scale=name.scale,
    )


def _with_slack(epsilon: float, points: Array | None) -> float:
    """In float32, a step of 0.1 is off by the rounding of the values on both sides of it."""
    if not epsilon or points is None or points.dtype != np.float32:
        return epsilon
    return epsilon + min(float(np.finfo(np.float32).eps * np.abs(points).max()), 1e-3 * epsilon)


def _span(
    data: Array | Distances, name: MetricName, weights: Array | None, min_samples: int
) -> tuple[Edges, Array]:
    """The edges of the spanning tree, and the core distances."""
    if weights is not None and not weights.all():
        return _span_with_weightless(data, name, weights, min_samples)
    if isinstance(data, Distances):
        return span_matrix(data, weights, min_samples)
    metric = name.for_features(data.shape[1])
    # Rows of unit length keep the rounding of the cells that they were made from.
    noise = 2 * float(np.finfo(data.dtype).eps) if name.name in ("cosine", "correlation") else 0.0
    return span_points(
        metric, metric.prepare(data.astype(np.float64, copy=False), "X"), weights, min_samples, noise
    )


def _span_with_weightless(
    data: Array | Distances, name: MetricName, weights: Array, min_samples: int
) -> tuple[Edges, Array]:
    """Each row of weight 0 hangs from the tree of the others, so that no path leads through it."""
    kept, rest = np.flatnonzero(weights), np.flatnonzero(weights == 0)
    lookup: Lookup
    inner: Array | Distances
    if isinstance(data, Distances):
        lookup, inner = MatrixLookup(data.between(rest, kept)), data.among(kept)
    else:
        rows, inner = data.astype(np.float64, copy=False), data[kept]
        name.for_features(data.shape[1]).prepare(rows, "X")  # So that a bad row is refused by its own number.
        lookup = PointLookup(inner.astype(np.float64, copy=False), rows[rest], name)
    cores = np.empty(len(weights))
    with part(len(kept) / len(weights)):
        edges, cores[kept] = _span(inner, name, weights[kept], min_samples)
    with part(1):
        cores[rest], anchors, reaches = attach(lookup, cores[kept], weights[kept], min_samples)
    first, second = np.append(kept[edges.first], rest), kept[np.append(edges.second, anchors)]
    return Edges(first, second, np.append(edges.heights, reaches)), cores
