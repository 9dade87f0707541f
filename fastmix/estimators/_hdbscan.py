"""The HDBSCAN estimator."""

from typing import Any, Self

import numpy as np
from scipy import sparse
from sklearn.base import ClusterMixin
from sklearn.neighbors import BallTree, KDTree

from .. import HDBSCANResult, cut_tree, hdbscan, predict
from .._runtime.buffers import Array
from .._runtime.options import as_choice, as_count, as_number
from ._base import Estimator, UnroutedWeights, fits, runs_fastmix, weight_of_each_row
from ._metrics import EstimatorMetric, as_dense, is_gower, metric_of, search_algorithm, with_distance_tags

_NOISE, _INFINITE, _MISSING = -1, -2, -3
_MERGE = np.dtype(
    [("left_node", np.intp), ("right_node", np.intp), ("value", float), ("cluster_size", np.intp)]
)
_TREES = {"kd_tree": KDTree, "ball_tree": BallTree}


class HDBSCAN(ClusterMixin, UnroutedWeights, Estimator):
    """`fastmix.hdbscan` with the parameters and attributes of `sklearn.cluster.HDBSCAN`.

    `fit` also takes `sample_weight`. A row with a NaN is labelled -3, and one with an infinity -2;
    `result_` is of the other rows. X is never written to, whatever `copy` allows. `alpha` must be 1.
    `predict` labels new rows. A precomputed graph may be in pieces.

    Examples
    --------
    >>> from fastmix.estimators import HDBSCAN
    >>> X = [[0], [1], [2], [3], [50], [50.1], [50.2], [50.3], [200], [float("nan")]]
    >>> HDBSCAN(min_cluster_size=3).fit_predict(X).tolist()
    [0, 0, 0, 0, 1, 1, 1, 1, -1, -3]
    """

    def __init__(
        self,
        min_cluster_size: int = 5,
        min_samples: int | None = None,
        cluster_selection_epsilon: float = 0.0,
        max_cluster_size: int | None = None,
        metric: Any = "euclidean",
        metric_params: dict[str, Any] | None = None,
        alpha: float = 1.0,
        algorithm: str = "auto",
        leaf_size: int = 40,
        n_jobs: int | None = None,
        cluster_selection_method: str = "eom",
        allow_single_cluster: bool = False,
        store_centers: str | None = None,
        copy: bool | str = "warn",
    ) -> None:
        self.min_cluster_size = min_cluster_size
        self.min_samples = min_samples
        self.cluster_selection_epsilon = cluster_selection_epsilon
        self.max_cluster_size = max_cluster_size
        self.metric = metric
        self.metric_params = metric_params
        self.alpha = alpha
        self.algorithm = algorithm
        self.leaf_size = leaf_size
        self.n_jobs = n_jobs
        self.cluster_selection_method = cluster_selection_method
        self.allow_single_cluster = allow_single_cluster
        self.store_centers = store_centers
        self.copy = copy

    @fits
    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Cluster the rows of X, or with `metric="precomputed"` those whose distances it holds."""
        self._check_options()
        X = self._training_rows(X, ensure_all_finite=False, ensure_min_samples=2)
        weights = weight_of_each_row(sample_weight, X)
        labels = self._faults(X)
        if not (is_sound := labels == _NOISE).all():
            X, weights = X[is_sound], None if weights is None else weights[is_sound]
        metric = metric_of(self, X)
        self.result_ = result = self._cluster(X, metric, weights)
        self._measured_by = tuple(metric)
        self._measured_rows = None if metric.is_precomputed or result.points is not None else X.copy()
        self.labels_, self.probabilities_ = labels, np.where(labels == _MISSING, np.nan, 0.0)
        self.labels_[is_sound], self.probabilities_[is_sound] = result.labels, result.probabilities
        if self.store_centers:
            strengths = result.probabilities * (1 if weights is None else weights)
            self._store_centers(X, metric, strengths)
        return self

    def fit_predict(self, X: Any, y: Any = None, sample_weight: Any = None) -> Any:
        """The label of each row; -1 is noise."""
        return self.fit(X, sample_weight=sample_weight).labels_

    @runs_fastmix
    def predict(self, X: Any) -> Any:
        """The cluster that each new row would join, as `fastmix.predict` gives it; -1 is noise."""
        X = self._new_rows(X, ensure_all_finite=False)
        labels = self._faults(X)
        if (is_sound := labels == _NOISE).any():
            labels[is_sound] = predict(self.result_, self._as_fitted(X if is_sound.all() else X[is_sound]))
        return labels

    def dbscan_clustering(self, cut_distance: float, min_cluster_size: int = 5) -> Any:
        """The labels that DBSCAN gives its cores at an `eps` just under `cut_distance`.

        All other rows are noise, and so are clusters of fewer than `min_cluster_size` rows.
        """
        height = np.nextafter(as_number(cut_distance, "cut_distance", finite=False), 0)
        groups = cut_tree(self.result_.linkage, height=height)
        sizes = np.bincount(groups, self.result_.condensed_tree["size"][: len(groups)])
        is_large = sizes >= as_count(min_cluster_size, "min_cluster_size")
        labels = self.labels_.copy()
        labels[labels >= _NOISE] = np.where(is_large, is_large.cumsum() - 1, _NOISE)[groups]
        return labels

    def __sklearn_tags__(self) -> Any:
        tags = with_distance_tags(super().__sklearn_tags__(), self.metric, takes_sparse=True)
        tags.input_tags.allow_nan = self.metric != "precomputed"
        return tags

    @property
    def _single_linkage_tree_(self) -> Array:
        """`result_.linkage` as records. It is private in scikit-learn too, but plotting code reads it."""
        return np.array(list(map(tuple, self.result_.linkage)), _MERGE)

    def _faults(self, X: Any) -> Array:
        takes_all = self.metric == "precomputed" or is_gower(self.metric)
        return np.full(X.shape[0], _NOISE, np.int32) if takes_all else _faults_of_rows(X)

    def _as_fitted(self, X: Any) -> Any:
        """New rows, in the form in which `result_` was given its own."""
        if self.metric == "precomputed" or is_gower(self.metric):
            return X
        if not hasattr(self, "_measured_by"):  # An older pickle has only what the result kept.
            if self.result_.points is None or self.metric in ("seuclidean", "mahalanobis"):
                raise ValueError(
                    f"this HDBSCAN was saved without what metric={self.metric!r} needs; fit again"
                )
            return metric_of(self, X).rows(X)
        metric = EstimatorMetric(*self._measured_by)
        return (
            metric.rows(X)
            if self._measured_rows is None
            else np.vstack([*metric.blocks(X, self._measured_rows)])
        )

    def _check_options(self) -> None:
        search_algorithm(self.algorithm)
        as_count(self.leaf_size, "leaf_size")
        as_choice(self.cluster_selection_method, "cluster_selection_method", ("eom", "leaf"))
        if self.alpha != 1:
            raise self._refuse("alpha", "use 1, and raise min_samples for a more cautious clustering")
        if self.algorithm in _TREES and self.metric not in _TREES[self.algorithm].valid_metrics:
            raise ValueError(
                f"{self.metric} is not a valid metric for algorithm={self.algorithm!r}; use 'auto'"
            )
        if self.store_centers is not None:
            as_choice(self.store_centers, "store_centers", ("centroid", "medoid", "both"))
            if self.metric == "precomputed":
                raise ValueError(
                    "Cannot store centers when using a precomputed distance matrix: it has no rows"
                )

    def _cluster(self, X: Any, metric: EstimatorMetric, weights: Any) -> HDBSCANResult:
        sizes = self.min_cluster_size, self.min_samples
        selection, epsilon = self.cluster_selection_method, self.cluster_selection_epsilon
        max_size = self.max_cluster_size if selection == "eom" else None
        data, options = metric.for_pairs_or_graph(X)
        if sparse.issparse(X) and metric.is_precomputed:  # In scikit-learn, 0 stands for none.
            options["max_distance"] = metric.parameters.get("max_distance") or None
        result = hdbscan(
            data,
            *sizes,
            selection=selection,
            epsilon=epsilon,
            allow_single_cluster=self.allow_single_cluster,
            max_cluster_size=max_size,
            sample_weight=weights,
            **options,
        )
        return result._named(self._column_names) if data is X else result

    def _store_centers(self, X: Any, metric: EstimatorMetric, strengths: Array) -> None:
        """Each row counts by the strength with which it belongs."""
        if scale := self.result_.scale:
            if self.store_centers != "medoid" and any(scale.categories):
                raise self._refuse("store_centers", "categories have no mean, so use 'medoid'")
            X, metric = self.result_.points, EstimatorMetric(scale._of_codes, {})
        clusters = [np.flatnonzero(self.result_.labels == c) for c in range(self.result_.n_clusters)]
        if self.store_centers != "medoid":
            means = [X[rows].T @ strengths[rows] / strengths[rows].sum() for rows in clusters]
            self.centroids_ = np.reshape(means, (len(clusters), X.shape[1]))
        if self.store_centers != "centroid":
            medoids = [rows[metric.summed_distances(X[rows], strengths[rows]).argmin()] for rows in clusters]
            self.medoids_ = as_dense(X[np.array(medoids, np.int64)])


def _faults_of_rows(X: Any) -> Array:
    """The label of each row that cannot be measured, and that of noise for the others."""
    labels = np.full(X.shape[0], _NOISE, np.int32)
    cells = X.data if sparse.issparse(X) else X
    if not np.isfinite(cells).all():
        for label, is_faulty in ((_INFINITE, np.isinf), (_MISSING, np.isnan)):
            places = np.nonzero(is_faulty(cells))[0]
            labels[X.indptr.searchsorted(places, side="right") - 1 if sparse.issparse(X) else places] = label
    return labels
