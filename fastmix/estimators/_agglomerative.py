"""The agglomerative estimator."""

from typing import Any, Self

import numpy as np
from scipy.spatial.distance import squareform
from sklearn.base import ClusterMixin
from sklearn.utils.validation import check_memory

from .. import cut_tree, linkage
from .._hierarchy.connected import as_connectivity
from .._hierarchy.spanning import without_cycles
from .._runtime.options import as_number
from ._base import Estimator, fits
from ._metrics import metric_of, with_distance_tags


class AgglomerativeClustering(ClusterMixin, Estimator):
    """`fastmix.linkage` and `cut_tree`, as `sklearn.cluster.AgglomerativeClustering`.

    `result_` is the whole linkage matrix, ready for a dendrogram. Clusters are numbered in order of their
    first rows. `linkage` may be any method of `fastmix.linkage`. `connectivity` is a graph, or a function
    that makes one of X. If it is in pieces, those are joined last. Of precomputed distances, the upper
    triangle is enough.

    Examples
    --------
    >>> from fastmix.estimators import AgglomerativeClustering
    >>> AgglomerativeClustering(2).fit_predict([[0], [1], [10], [11]]).tolist()
    [0, 0, 1, 1]
    """

    def __init__(
        self,
        n_clusters: int | None = 2,
        *,
        metric: Any = "euclidean",
        memory: Any = None,
        connectivity: Any = None,
        compute_full_tree: bool | str = "auto",
        linkage: str = "ward",
        distance_threshold: float | None = None,
        compute_distances: bool = False,
    ) -> None:
        self.n_clusters = n_clusters
        self.metric = metric
        self.memory = memory
        self.connectivity = connectivity
        self.compute_full_tree = compute_full_tree
        self.linkage = linkage
        self.distance_threshold = distance_threshold
        self.compute_distances = compute_distances

    @fits
    def fit(self, X: Any, y: Any = None) -> Self:
        """Merge the rows of X, or with `metric="precomputed"` those whose distances it holds."""
        if (self.n_clusters is None) == (self.distance_threshold is None):
            raise ValueError("Exactly one of n_clusters and distance_threshold must be None")
        by_count = self.distance_threshold is None
        X = self._training_rows(X, "n_clusters" if by_count else None, ensure_min_samples=2)
        metric = metric_of(self, X)
        if self.linkage in ("ward", "centroid", "median") and not metric.has_kernel_for(X):
            raise ValueError(
                f"linkage={self.linkage!r} needs Euclidean distances, not metric={self.metric!r}"
            )
        data, options = metric.for_all_pairs(X)
        if metric.is_precomputed and _is_upper_triangle(X):
            data = squareform(X, checks=False)
        graph = self.connectivity(X) if callable(self.connectivity) else self.connectivity
        Z = check_memory(self.memory).cache(linkage)(data, self.linkage, connectivity=graph, **options)
        self.result_ = Z
        if by_count:
            self.labels_ = cut_tree(Z, self.n_clusters)
        else:  # Clusters at the threshold itself stay apart.
            threshold = as_number(self.distance_threshold, "distance_threshold", finite=False)
            if graph is None and threshold:
                self.labels_ = cut_tree(Z, height=np.nextafter(threshold, 0))
            else:  # Along a graph heights may fall, and scikit-learn then counts the high ones.
                self.labels_ = cut_tree(Z, 1 + int((Z[:, 2] >= threshold).sum()))
        self.children_, self.n_clusters_ = Z[:, :2].astype(np.intp), int(self.labels_.max()) + 1
        self.n_leaves_, self.n_connected_components_ = len(X), 1
        if graph is not None:
            self.n_connected_components_ = len(X) - len(
                without_cycles(len(X), as_connectivity(graph, len(X))).first
            )
        if self.compute_distances or not by_count:
            self.distances_ = Z[:, 2].copy()
        elif hasattr(self, "distances_"):
            del self.distances_
        return self

    def __sklearn_tags__(self) -> Any:
        return with_distance_tags(super().__sklearn_tags__(), self.metric, takes_sparse=False)


def _is_upper_triangle(X: Any) -> bool:
    """A whole matrix shows in its first rows, so it is not read."""
    return bool(X.shape[0] == X.shape[1]) and not any(row[: i + 1].any() for i, row in enumerate(X))
