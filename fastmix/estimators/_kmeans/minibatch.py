"""The mini-batch k-means estimator."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from sklearn.utils import check_random_state

from ... import KMeansResult, kmeans, lloyd_step, minibatch_kmeans, minibatch_step, predict
from ..._kmeans.minibatch import BatchSchedule, solve_in_batches
from ..._kmeans.reader import RowReader
from ..._kmeans.result import as_result
from ..._kmeans.seeding.starts import as_start
from ..._runtime.options import as_cluster_count, as_count, as_generator, as_number
from ..._runtime.progress import reporting, warn
from ..._runtime.settings import job
from .._base import best_of, fits, weight_of_each_row
from .base import CentersEstimator

_DEFAULT_PATIENCE, _DEFAULT_REASSIGNMENT = 10, 0.01


class MiniBatchKMeans(CentersEstimator):
    """`fastmix.minibatch_kmeans` with the parameters and attributes of `sklearn.cluster.MiniBatchKMeans`.

    With the default `max_no_improvement`, it stops by fastmix's rule: when a step gains less than `tol` of
    its batch's inertia, or less than 1e-3 if `tol` is 0. Only centres that have no rows are reassigned, so
    a `reassignment_ratio` above the default is refused.

    Examples
    --------
    >>> from fastmix.estimators import MiniBatchKMeans
    >>> model = MiniBatchKMeans(2, init=[[0], [10]])
    >>> model.partial_fit([[1], [9]]).partial_fit([[3], [13]]).cluster_centers_.tolist()
    [[2.0], [11.0]]
    """

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        init: Any = "k-means++",
        max_iter: int = 100,
        batch_size: int = 1024,
        verbose: int = 0,
        compute_labels: bool = True,
        random_state: Any = None,
        tol: float = 0.0,
        max_no_improvement: int | None = 10,
        init_size: int | None = None,
        n_init: int | str = "auto",
        reassignment_ratio: float = 0.01,
    ) -> None:
        self.n_clusters = n_clusters
        self.init = init
        self.max_iter = max_iter
        self.batch_size = batch_size
        self.verbose = verbose
        self.compute_labels = compute_labels
        self.random_state = random_state
        self.tol = tol
        self.max_no_improvement = max_no_improvement
        self.init_size = init_size
        self.n_init = n_init
        self.reassignment_ratio = reassignment_ratio

    @fits
    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Cluster the rows of X, which may be sparse."""
        self._check_options()
        X, random_state = self._training_rows(X, "n_clusters"), check_random_state(self.random_state)
        n, self._n_init = X.shape[0], self._count_starts(3)
        weights = weight_of_each_row(sample_weight, X)
        result = self._best_start(lambda n_init: self._descend(X, weights, n_init, random_state))
        self.n_steps_ = result.n_iter
        self._keep(result, min(math.ceil(result.n_iter * min(self.batch_size, n) / n), self.max_iter))
        return self._without_unwanted_labels()

    @fits
    def partial_fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Move `cluster_centers_` towards one batch. If there are none, it also gives the start."""
        self._check_options()
        has_centers = hasattr(self, "cluster_centers_")
        X = self._new_rows(X) if has_centers else self._training_rows(X, "n_clusters")
        weights = weight_of_each_row(sample_weight, X)
        state = self._state() if has_centers else self._first_centers(X, weights)
        self.result_ = minibatch_step(state, X, sample_weight=weights)._named(self._column_names)
        self.cluster_centers_, self.n_steps_ = self.result_.centers, self.result_.n_iter
        self.labels_ = predict(self.result_, X)
        self.inertia_ = lloyd_step(X, self.cluster_centers_, sample_weight=weights).inertia
        return self._without_unwanted_labels()

    def _check_options(self) -> None:
        if as_number(self.reassignment_ratio, "reassignment_ratio") > _DEFAULT_REASSIGNMENT:
            raise self._refuse("reassignment_ratio", "only a centre that has no rows is reassigned")
        if self.init_size is not None and as_count(self.init_size, "init_size") < self.n_clusters:
            warn(
                f"init_size={self.init_size} is under n_clusters, so 3 rows a cluster are used",
                RuntimeWarning,
            )

    @property
    def _draws_own_start(self) -> bool:
        return self.init_size is None and not callable(self.init)

    def _best_start(self, fit: Callable[[int], KMeansResult]) -> KMeansResult:
        """`fit` takes a number of starts. It gets them all at once if fastmix draws and stops them."""
        if self._draws_own_start and self.max_no_improvement == _DEFAULT_PATIENCE:
            return fit(self._n_init)
        return best_of(self._n_init, lambda: fit(1), rank=lambda result: -result.inertia)

    def _descend(self, X: Any, weights: Any, n_init: int, random_state: Any) -> KMeansResult:
        if self._draws_own_start:
            init = self._start(X, self.n_clusters, random_state)
        else:
            init = self._seeds(X, weights, 1, random_state).centers
        batch_size, max_iter = as_count(self.batch_size, "batch_size"), as_count(self.max_iter, "max_iter", 0)
        if self.max_no_improvement != _DEFAULT_PATIENCE:
            return self._with_patience(X, weights, init, n_init, random_state)
        options = {"init": init, "n_init": n_init, "batch_size": batch_size, "max_iter": max_iter}
        options |= {"sample_weight": weights, "rng": random_state} | ({"tol": self.tol} if self.tol else {})
        return minibatch_kmeans(X, self.n_clusters, progress=bool(self.verbose), **options)

    @job
    def _with_patience(self, X: Any, weights: Any, init: Any, n_init: int, rng: Any) -> KMeansResult:
        """scikit-learn's `max_no_improvement` is the core's patience. Running out of steps is no fault."""
        reader, limit, n = RowReader(X, weights), self.max_no_improvement, X.shape[0]
        k = as_cluster_count(self.n_clusters, reader.usable_rows)
        most_steps = math.ceil(reader.usable_rows / self.batch_size) * self.max_iter
        schedule = BatchSchedule(
            batch_size=self.batch_size,
            max_steps=min(self.max_iter * n // min(self.batch_size, n), most_steps),
            tol=as_number(self.tol, "tol"),
            patience=math.inf if limit is None else max(as_count(limit, "max_no_improvement", 0), 1),
        )
        start = as_start(init, k, reader.X, None)
        with reporting(bool(self.verbose), "mini-batch k-means") as reporter:
            best = solve_in_batches(reader, start, k, n_init, schedule, as_generator(rng), reporter)
        return as_result(best, reader.X, reader.weights)

    def _seeds(self, X: Any, weights: Any, n_init: int, random_state: Any) -> KMeansResult:
        """A start, from `init_size` of the rows."""
        usable = np.arange(X.shape[0]) if weights is None else np.flatnonzero(weights)
        size = self.init_size or len(usable)
        if (size := size if size >= self.n_clusters else 3 * self.n_clusters) < len(usable):
            picks = random_state.choice(usable, size, replace=False)
            X, weights = X[picks], None if weights is None else weights[picks]
        init = self._start(X, self.n_clusters, random_state)
        return kmeans(
            X, self.n_clusters, init=init, n_init=n_init, max_iter=0, sample_weight=weights, rng=random_state
        )

    def _first_centers(self, X: Any, weights: Any) -> Any:
        random_state, self._n_init = check_random_state(self.random_state), self._count_starts(3)
        return self._best_start(lambda n_init: self._seeds(X, weights, n_init, random_state)).centers

    def _state(self) -> Any:
        """`cluster_centers_`, which callers may have set, with the weight that each has absorbed."""
        centers = np.asarray(self.cluster_centers_)
        if hasattr(self, "result_") and self.result_.centers.shape == centers.shape:
            return dataclasses.replace(self.result_, centers=centers)
        return centers

    def _without_unwanted_labels(self) -> Self:
        if not self.compute_labels:
            del self.labels_
        return self
