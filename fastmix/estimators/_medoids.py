"""The k-medoids estimator."""

from typing import Any, Self

from sklearn.base import ClassNamePrefixFeaturesOutMixin, ClusterMixin, TransformerMixin
from sklearn.utils import check_random_state

from .. import outlier_score, pairwise_distances, pam, predict
from ._base import Estimator, metric_name, with_distance_tags


class KMedoids(ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, Estimator):
    """`fastmix.pam` with the names of scikit-learn-extra's `KMedoids`, and `pam`'s methods and starts."""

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

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        self.result_ = result = pam(
            self._training_rows(X, self.n_clusters),
            self.n_clusters,
            metric=metric_name(self.metric),
            method=self.method,
            init=self.init,
            n_init=self.n_init,
            max_iter=self.max_iter,
            sample_weight=sample_weight,
            rng=check_random_state(self.random_state),
        )
        self.cluster_centers_ = result.centers
        self.medoid_indices_ = result.medoids
        self.labels_ = result.labels
        self.inertia_, self.n_iter_, self._n_features_out = result.cost, result.n_iter, len(result.medoids)
        return self

    def predict(self, X: Any) -> Any:
        """The nearest medoid of each row."""
        X = self._new_rows(X)
        return predict(self.result_, X)

    def transform(self, X: Any) -> Any:
        """The distance from each row to each medoid."""
        X = self._new_rows(X)
        if self.cluster_centers_ is None:
            return X[:, self.medoid_indices_]
        return pairwise_distances(X, self.cluster_centers_, metric=self.result_.scale or self.result_.metric)

    def score(self, X: Any, y: Any = None) -> float:
        """Minus the summed distance from the rows to their medoids."""
        X = self._new_rows(X)
        return -float(outlier_score(self.result_, X).sum())

    def __sklearn_tags__(self) -> Any:
        return with_distance_tags(super().__sklearn_tags__(), self.metric)
