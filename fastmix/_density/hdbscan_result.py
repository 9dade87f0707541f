"""What HDBSCAN found, and what it makes of new rows."""

from dataclasses import field
from typing import Any

import numpy as np

from .._geometry.gower.scale import GowerScale
from .._geometry.metrics import MetricName
from .._neighbors.keeper import RowKeeper
from .._runtime.buffers import Array
from .._runtime.frames import Names
from .._runtime.loading import cached_property
from .._runtime.results import NO_CLUSTER, SoftPredictor, public_result
from .._runtime.summary_table import Table
from .condensed import CondensedTree
from .membership import ClusterRows, memberships, nearest_clusters
from .reachability import Attached, attach
from .summary import headline_with_noise


@public_result
class HDBSCANResult(RowKeeper, SoftPredictor):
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

    def _predict(self, X: Any) -> Array:
        return self._labels_of(self._attached(self._checked(X)))

    def _predict_without_noise(self, X: Any) -> Array:
        if not self.n_clusters:
            raise ValueError(NO_CLUSTER)
        rows = self._checked(X)
        labels = self._labels_of(self._attached(rows))
        labels[labels < 0] = nearest_clusters(self._members, rows[labels < 0])
        return labels

    def _outlier_score(self, X: Any) -> Array:
        _, anchors, reaches = self._attached(self._checked(X))
        return self._tree.outlier_scores(*self._tree.entered(anchors, reaches))

    def _memberships(self, X: Any) -> Array:
        rows = self._checked(X)
        if not self.n_clusters:
            return np.zeros((len(rows), 0))
        attached = self._attached(rows)
        _, exits = self._tree.entered(attached.anchors, attached.reaches)
        hearts = self._tree.deaths[self.selected - len(self.labels)]
        return memberships(self._members, rows, self._labels_of(attached), exits, self.extents, hearts)

    def _attached(self, checked: Array) -> Attached:
        return attach(self._lookup(checked), self.core_distances, self._tree.weights, self.min_samples)

    def _labels_of(self, attached: Attached) -> Array:
        labels = self.labels[attached.anchors]
        return np.where(attached.reaches <= np.append(self.extents, 0)[labels], labels, np.int32(-1))

    @cached_property
    def _tree(self) -> CondensedTree:
        return CondensedTree.of_table(self.condensed_tree, len(self.labels))

    @cached_property
    def _members(self) -> ClusterRows:
        labels = np.where(self._tree.weights > 0, self.labels, -1)
        return ClusterRows(labels, self.n_clusters, self.core_distances, self.points, MetricName.of(self))

    def _headline(self) -> str:
        return headline_with_noise(self.labels, self.n_clusters, self.points)

    def _tables(self) -> list[Table]:
        return [self._table_of_means(self.n_clusters, self._tree.weights)]

    def _notes(self) -> list[str]:
        if not self.n_clusters:
            return ["No cluster was chosen. Lower min_cluster_size, or set allow_single_cluster."]
        return ["Sizes are sums of sample_weight."] if (self._tree.weights != 1).any() else []
