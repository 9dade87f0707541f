"""The DBSCAN estimator."""

import os
from typing import Any, Self

import numpy as np
from sklearn.base import ClusterMixin

from .. import config, dbscan
from ._base import Estimator, metric_name, with_distance_tags

_ALGORITHMS = {"kd_tree": "tree", "ball_tree": "tree"}


class DBSCAN(ClusterMixin, Estimator):
    """`fastmix.dbscan` as `sklearn.cluster.DBSCAN`. Both kinds of tree mean fastmix's k-d tree, and
    `n_jobs=None` means fastmix's own thread count."""

    def __init__(
        self,
        eps: float = 0.5,
        *,
        min_samples: int = 5,
        metric: str = "euclidean",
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

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        self._refuse_except(leaf_size=30)
        options: dict[str, Any] = {"p": self.p} | (self.metric_params or {})
        if unknown := set(options) - {"p", "alpha"}:
            raise ValueError(f"fastmix's DBSCAN does not support metric_params {sorted(unknown)}")
        X = self._training_rows(X)
        threads = (
            max(1, (os.cpu_count() or 1) + 1 + self.n_jobs)
            if self.n_jobs and self.n_jobs < 0
            else self.n_jobs
        )
        algorithm = _ALGORITHMS.get(self.algorithm, self.algorithm)
        with config(threads=threads):
            self.result_ = dbscan(
                X,
                self.eps,
                self.min_samples,
                metric=metric_name(self.metric),
                algorithm=algorithm,
                sample_weight=sample_weight,
                **options,
            )
        self.labels_, self.core_sample_indices_ = self.result_.labels, np.flatnonzero(self.result_.is_core)
        self.components_ = X[self.core_sample_indices_]
        return self

    def fit_predict(self, X: Any, y: Any = None, sample_weight: Any = None) -> Any:
        return self.fit(X, sample_weight=sample_weight).labels_

    def __sklearn_tags__(self) -> Any:
        return with_distance_tags(super().__sklearn_tags__(), self.metric)
