"""The DBSCAN estimator."""

from typing import Any, Self

import numpy as np
from sklearn.base import ClusterMixin

from .. import dbscan
from .._geometry.graph import to_scipy
from .._runtime.options import as_count, as_number
from ._base import Estimator, fits, weight_of_each_row
from ._metrics import metric_of, search_algorithm, with_distance_tags
from ._searches import MeasuredSearch


class DBSCAN(ClusterMixin, Estimator):
    """`fastmix.dbscan` with the parameters and attributes of `sklearn.cluster.DBSCAN`.

    Every `algorithm` and `leaf_size` gives the same answer, so fastmix chooses the search unless it is
    "brute". `n_jobs=None` means fastmix's own thread count.

    Examples
    --------
    >>> from fastmix.estimators import DBSCAN
    >>> DBSCAN(eps=1.5, min_samples=2).fit_predict([[0], [1], [10], [11], [50]]).tolist()
    [0, 0, 1, 1, -1]
    """

    def __init__(
        self,
        eps: float = 0.5,
        *,
        min_samples: int = 5,
        metric: Any = "euclidean",
        metric_params: dict[str, Any] | None = None,
        algorithm: str = "auto",
        leaf_size: int = 30,
        p: float | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.eps = eps
        self.min_samples = min_samples
        self.metric = metric
        self.metric_params = metric_params
        self.algorithm = algorithm
        self.leaf_size = leaf_size
        self.p = p
        self.n_jobs = n_jobs

    @fits
    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Cluster the rows of X, or with `metric="precomputed"` those whose distances it holds."""
        as_count(self.leaf_size, "leaf_size")
        X, eps = self._training_rows(X), as_number(self.eps, "eps", finite=False)
        metric, algorithm = metric_of(self, X), search_algorithm(self.algorithm)
        options: dict[str, Any]
        if metric.has_kernel_for(X):
            data, options = metric.rows(X), metric.options | {"algorithm": algorithm}
        elif metric.is_precomputed:
            data, options = X, {"metric": "precomputed"}
        else:
            data = to_scipy(MeasuredSearch(X, metric).within(None, eps), X.shape[0])
            options = {"metric": "precomputed"}
        result = dbscan(
            data, eps, self.min_samples, sample_weight=weight_of_each_row(sample_weight, X), **options
        )
        self.result_ = result._named(self._column_names) if data is X else result
        self.labels_, self.core_sample_indices_ = result.labels, np.flatnonzero(result.is_core)
        self.components_ = np.array(result.core_points) if result.scale else X[self.core_sample_indices_]
        return self

    def fit_predict(self, X: Any, y: Any = None, sample_weight: Any = None) -> Any:
        """The label of each row; -1 is noise."""
        return self.fit(X, sample_weight=sample_weight).labels_

    def __sklearn_tags__(self) -> Any:
        return with_distance_tags(super().__sklearn_tags__(), self.metric, takes_sparse=True)
