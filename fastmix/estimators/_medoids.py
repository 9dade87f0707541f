"""The k-medoids estimator."""

from typing import Any, Self

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, ClusterMixin, TransformerMixin
from sklearn.utils import check_random_state

from .. import outlier_score, pairwise_distances, pam, predict
from .._runtime.buffers import Array
from .._runtime.options import as_choice
from ._base import Estimator, fits, weight_of_each_row
from ._metrics import as_dense, metric_name, metric_of, with_distance_tags

# Every optimum of PAM's swaps is also one of the alternating method, and is usually a better one.
_METHODS = {"fasterpam": "fasterpam", "pam": "pam", "alternate": "fasterpam"}


class KMedoids(ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, Estimator):
    """`fastmix.pam` with the names of scikit-learn-extra's `KMedoids`, and `pam`'s methods and starts.

    `method="alternate"` runs FasterPAM, whose result the alternating method could not improve.
    `init="heuristic"` starts from the rows with the least summed distance to all the others. Sparse rows
    are made dense.

    Examples
    --------
    >>> from fastmix.estimators import KMedoids
    >>> model = KMedoids(2, random_state=0).fit([[0], [1], [2], [10], [11], [12]])
    >>> sorted(model.medoid_indices_.tolist())
    [1, 4]
    """

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        metric: str = "euclidean",
        method: str = "fasterpam",
        init: Any = None,
        n_init: int = 1,
        max_iter: int = 300,
        random_state: Any = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.metric = metric
        self.method = method
        self.init = init
        self.n_init = n_init
        self.max_iter = max_iter
        self.random_state = random_state

    @fits
    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Cluster the rows of X, or with `metric="precomputed"` those whose distances it holds."""
        X = self._training_rows(X, "n_clusters")
        weights = weight_of_each_row(sample_weight, X)
        is_heuristic = isinstance(self.init, str) and self.init == "heuristic"
        result = pam(
            X,
            self.n_clusters,
            metric=metric_name(self.metric),
            method=_METHODS[as_choice(self.method, "method", _METHODS)],
            init=self._most_central(X, weights) if is_heuristic else self.init,
            n_init=self.n_init,
            max_iter=self.max_iter,
            sample_weight=weights,
            rng=check_random_state(self.random_state),
        )
        self.result_ = result._named(self._column_names)
        self.cluster_centers_ = result.centers
        self.medoid_indices_ = result.medoids
        self.labels_ = result.labels
        self.inertia_, self.n_iter_, self._n_features_out = result.cost, result.n_iter, len(result.medoids)
        return self

    def fit_predict(self, X: Any, y: Any = None, sample_weight: Any = None) -> Any:
        """Fit, and return the label of each row."""
        return self.fit(X, sample_weight=sample_weight).labels_

    def predict(self, X: Any) -> Any:
        """The nearest medoid of each row."""
        X = self._new_rows(X)
        return predict(self.result_, X)

    def transform(self, X: Any) -> Any:
        """The distance from each row to each medoid."""
        X = self._new_rows(X)
        if self.cluster_centers_ is None:
            return X[:, self.medoid_indices_]
        if scale := self.result_.scale:
            rows = scale._encode(X, "X", allow_empty=True)
            return pairwise_distances(rows, self.cluster_centers_, metric=scale._of_codes)
        return pairwise_distances(X, self.cluster_centers_, metric=self.result_.metric)

    def score(self, X: Any, y: Any = None) -> float:
        """Minus the summed distance from the rows to their medoids."""
        X = self._new_rows(X)
        return -float(outlier_score(self.result_, X).sum())

    def __sklearn_tags__(self) -> Any:
        return with_distance_tags(
            super().__sklearn_tags__(), self.metric, takes_sparse=self.metric != "precomputed"
        )

    def _checked(self, X: Any, reset: bool, **options: Any) -> Any:
        return as_dense(super()._checked(X, reset, **options))

    def _most_central(self, X: Array, weights: Array | None) -> Array:
        weights = np.ones(len(X)) if weights is None else weights
        sums = metric_of(self, X).summed_distances(X, weights)
        return np.argsort(np.where(weights > 0, sums, np.inf), kind="stable")[: self.n_clusters]
