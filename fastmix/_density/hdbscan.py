"""HDBSCAN: the most stable clusters among those that DBSCAN finds at any `eps`."""

from dataclasses import field
from typing import Any, NamedTuple

import numpy as np

from .._geometry.distances import Distances
from .._geometry.given import as_distances, as_given_rows, as_metric_rows, as_rows
from .._geometry.gower import GowerScale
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
from .condensed import NEARLY, CondensedTree
from .reachability import Attached, attach, span_matrix, span_points


@public_result
class HDBSCANResult(Predictor):
    """Clusters, noise, and the hierarchy that they were chosen from.

    Attributes
    ----------
    labels : ndarray of shape (n,), int32
        -1 is noise. Clusters are numbered in order of their first rows.
    probabilities : ndarray of shape (n,)
        How firmly each row belongs: 1 at the heart of its cluster, and 0 for noise.
    n_clusters : int
    outlier_scores : ndarray of shape (n,)
        GLOSH: from 0, at the heart of a cluster, towards 1 for a row far sparser than its nearest one.
    linkage : ndarray of shape (n - 1, 4)
        Single linkage under mutual reachability, in SciPy's form.
    condensed_tree : structured ndarray
        Each `child`, of weight `size`, leaves its `parent` cluster at `distance`. The n rows come first,
        in order. Clusters are numbered from n, the root.
    selected : ndarray of shape (n_clusters,)
        The number in `condensed_tree` of each label's cluster.
    extents : ndarray of shape (n_clusters,)
        The greatest mutual reachability at which a row belongs to each cluster.
    core_distances : ndarray of shape (n,)
    points : ndarray of shape (n, d), or None if the distances were precomputed
        A read-only copy of X, for `predict`.
    min_samples, metric, p, alpha
        As given.
    scale : GowerScale, or None under other metrics
    feature_names : tuple of str, or None if X was no frame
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
    selection: str = "eom",
    epsilon: float = 0.0,
    allow_single_cluster: bool = False,
    max_cluster_size: int | None = None,
    sample_weight: Any = None,
    progress: Progress = None,
) -> HDBSCANResult:
    """Find clusters of any shape and of differing densities, with noise, and with no `eps` to choose.

    The hierarchy is exact at any dimension, and takes memory linear in n. Merges of equal height happen
    together, so the clusters do not depend on the order of the rows. Distances are decided in float64.

    Parameters
    ----------
    X : array_like of shape (n, d)
        With metric="precomputed", the distances, square or condensed.
    min_cluster_size : int
        A smaller group that splits off is only rows that leave their cluster. At least 2.
    min_samples : int, optional
        Density is judged by the distance within which there are this many rows, the row itself
        included. More makes it smoother, with more noise. The default is `min_cluster_size`.
    metric, p, alpha
        Any symmetric metric of `pairwise_distances`.
    selection : {"eom", "leaf"}
        Excess of mass keeps the clusters that last longest; "leaf" keeps the finest ones.
    epsilon : float
        Clusters that part only at this distance or less stay as one.
    allow_single_cluster : bool
        Whether all the rows may be one cluster. It then holds those that last until it splits or ends,
        or until `epsilon`.
    max_cluster_size : int, optional
        A larger cluster gives way to those that it splits into, or to noise if it never splits.
        `epsilon` may still join clusters into a larger one.
    sample_weight : array_like of shape (n,), optional
        Counts towards all the sizes. A row of weight 0 is labelled as `predict` would.
    progress : bool or callable, optional
        True shows a bar. A callable is given each `Step`, and raises `Cancelled` by returning True.

    Returns
    -------
    HDBSCANResult

    Examples
    --------
    >>> import fastmix as fm
    >>> fm.hdbscan([0, 1, 2, 3, 50, 50.1, 50.2, 50.3, 200], 3).labels.tolist()
    [0, 0, 0, 0, 1, 1, 1, 1, -1]

    References
    ----------
    R. Campello, D. Moulavi, A. Zimek and J. Sander, "Hierarchical density estimates for data clustering,
    visualization, and outlier detection", ACM TKDD, 2015. For `epsilon`: C. Malzer and M. Baum, "A hybrid
    approach to hierarchical density-based cluster selection", 2020.
    """
    rules = as_rules(
        min_cluster_size, min_samples, selection, epsilon, allow_single_cluster, max_cluster_size
    )
    name = as_metric(metric, p, alpha).require_symmetry("hdbscan").fitted(X, sample_weight=sample_weight)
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
    choice = tree.choose(rules.by_mass, rules.epsilon, allow_root, rules.max_cluster_size)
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


def _span(
    data: Array | Distances, name: MetricName, weights: Array | None, min_samples: int
) -> tuple[Edges, Array]:
    """The edges of the spanning tree, and the core distances."""
    if not isinstance(data, Distances):
        data = data.astype(np.float64, copy=False)
    if weights is not None and not weights.all():
        return _span_with_weightless(data, name, weights, min_samples)
    if isinstance(data, Distances):
        return span_matrix(data, weights, min_samples)
    metric = name.for_features(data.shape[1])
    return span_points(metric, metric.prepare(data, "X"), weights, min_samples)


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
        name.for_features(data.shape[1]).prepare(data, "X")  # So that a bad row is refused by its own number.
        lookup = PointLookup(inner := data[kept], data[rest], name)
    cores = np.empty(len(weights))
    with part(len(kept) / len(weights)):
        edges, cores[kept] = _span(inner, name, weights[kept], min_samples)
    with part(1):
        cores[rest], anchors, reaches = attach(lookup, cores[kept], weights[kept], min_samples)
    first, second = np.append(kept[edges.first], rest), kept[np.append(edges.second, anchors)]
    return Edges(first, second, np.append(edges.heights, reaches)), cores
