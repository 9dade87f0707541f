"""What the k-means estimators share."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from scipy import sparse
from sklearn.base import ClassNamePrefixFeaturesOutMixin, ClusterMixin, TransformerMixin
from sklearn.metrics.pairwise import euclidean_distances

from ... import KMeansResult, assign, lloyd_step, pairwise_distances
from ..._runtime.options import as_count
from ..._runtime.progress import FewDistinctRows, Message, warn
from .._base import Estimator, weight_of_each_row


class CentersEstimator(ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, Estimator):
    def fit_predict(self, X: Any, y: Any = None, sample_weight: Any = None) -> Any:
        """Fit, and return the label of each row."""
        return self.fit(X, sample_weight=sample_weight).result_.labels

    def fit_transform(self, X: Any, y: Any = None, sample_weight: Any = None) -> Any:
        """Fit, and return the distance from each row to each centre."""
        return self.fit(X, sample_weight=sample_weight).transform(X)

    def predict(self, X: Any) -> Any:
        """The nearest centre of each row."""
        X = self._new_rows(X)
        return assign(X, self.cluster_centers_).labels

    def transform(self, X: Any) -> Any:
        """The distance from each row to each centre."""
        X = self._new_rows(X)
        measure: Callable[..., Any] = euclidean_distances if sparse.issparse(X) else pairwise_distances
        return measure(X, np.asarray(self.cluster_centers_, X.dtype))

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Minus the inertia of X."""
        X = self._new_rows(X)
        weights = weight_of_each_row(sample_weight, X)
        return -lloyd_step(X, self.cluster_centers_, sample_weight=weights).inertia

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype, tags.input_tags.sparse = ["float64", "float32"], True
        return tags

    @property
    def _n_features_out(self) -> int:
        return len(self.cluster_centers_)

    def _count_starts(self, of_random: int) -> int:
        """By default, one start is enough unless it is a careless one."""
        is_named = isinstance(self.init, str)
        is_automatic = isinstance(self.n_init, str) and self.n_init == "auto"
        count = of_random if is_automatic else as_count(self.n_init, "n_init, if not 'auto',")
        if callable(self.init) or (is_named and not (is_automatic and self.init == "k-means++")):
            return count
        if count > 1 and not is_automatic:
            warn(
                f"Explicit initial center position passed: performing only one init, not {count}",
                RuntimeWarning,
            )
        return 1

    def _start(self, X: Any, k: int, random_state: Any) -> Any:
        """`init`, called if it is a callable."""
        init = self.init(X, k, random_state=random_state) if callable(self.init) else self.init
        if len(shape := np.shape(init)) == 2 and shape != (k, X.shape[1]):
            what = f"clusters, {k}" if shape[0] != k else f"features of the data, {X.shape[1]}"
            raise ValueError(f"The shape of the initial centers {shape} does not match the number of {what}")
        return init

    def _reworded(self, message: Message) -> str:
        if not isinstance(message, FewDistinctRows):
            return message
        opening = f"Number of distinct clusters ({message.distinct}) found smaller than n_clusters"
        return f"{opening} ({self.n_clusters}): {message}"

    def _keep(self, result: KMeansResult, n_iter: int) -> Self:
        self.result_ = result._named(self._column_names)
        self.cluster_centers_, self.labels_ = result.centers, result.labels
        self.inertia_, self.n_iter_ = result.inertia, n_iter
        return self
