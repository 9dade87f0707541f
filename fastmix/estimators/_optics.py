"""The OPTICS estimator."""

from typing import Any, Self

import numpy as np
from sklearn.base import ClusterMixin
from sklearn.utils.validation import check_memory

from .. import optics
from .._runtime.options import as_choice, as_count, as_number
from .._runtime.progress import warn
from ._base import Estimator, fits
from ._metrics import metric_of, search_algorithm, with_distance_tags


class OPTICS(ClusterMixin, Estimator):
    """`fastmix.optics` with the parameters and attributes of `sklearn.cluster.OPTICS`.

    Every `algorithm` and `leaf_size` gives the same answer, so fastmix chooses the search. Where distances
    tie, the order may be another that is as valid.

    Examples
    --------
    >>> from fastmix.estimators import OPTICS
    >>> OPTICS(min_samples=3).fit_predict([[0], [1], [2], [10], [11], [12]]).tolist()
    [0, 0, 0, 1, 1, 1]
    """

    def __init__(
        self,
        *,
        min_samples: float = 5,
        max_eps: float = np.inf,
        metric: Any = "minkowski",
        p: float = 2,
        metric_params: dict[str, Any] | None = None,
        cluster_method: str = "xi",
        eps: float | None = None,
        xi: float = 0.05,
        predecessor_correction: bool = True,
        min_cluster_size: float | None = None,
        algorithm: str = "auto",
        leaf_size: int = 30,
        memory: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.min_samples = min_samples
        self.max_eps = max_eps
        self.metric = metric
        self.p = p
        self.metric_params = metric_params
        self.cluster_method = cluster_method
        self.eps = eps
        self.xi = xi
        self.predecessor_correction = predecessor_correction
        self.min_cluster_size = min_cluster_size
        self.algorithm = algorithm
        self.leaf_size = leaf_size
        self.memory = memory
        self.n_jobs = n_jobs

    @fits
    def fit(self, X: Any, y: Any = None) -> Self:
        """Order the rows of X, or with `metric="precomputed"` those whose distances it holds."""
        search_algorithm(self.algorithm)
        as_count(self.leaf_size, "leaf_size")
        by_xi = as_choice(self.cluster_method, "cluster_method", ("xi", "dbscan")) == "xi"
        eps = None if by_xi else self.max_eps if self.eps is None else self.eps
        if eps is not None and eps > self.max_eps:
            raise ValueError(f"Specify an epsilon smaller than {self.max_eps}. Got {eps}.")
        X = self._training_rows(X)
        min_samples = _row_count(self.min_samples, "min_samples", X.shape[0])
        min_size = _row_count(self.min_cluster_size or min_samples, "min_cluster_size", X.shape[0])
        data, options = metric_of(self, X).for_pairs_or_graph(X)
        ordered = check_memory(self.memory).cache(optics)(data, min_samples, max_eps=self.max_eps, **options)
        result = ordered.extract(
            xi=self.xi, eps=eps, min_cluster_size=min_size, predecessor_correction=self.predecessor_correction
        )
        if np.isinf(result.reachability).all():
            warn("All reachability values are inf. Set a larger max_eps, as every row is noise", UserWarning)
        self.result_ = result._named(self._column_names) if data is X else result
        self.labels_, self.ordering_, self.predecessor_ = result.labels, result.ordering, result.predecessors
        self.reachability_, self.core_distances_ = result.reachability, result.core_distances
        if by_xi:
            self.cluster_hierarchy_ = result.valleys
        elif hasattr(self, "cluster_hierarchy_"):
            del self.cluster_hierarchy_
        return self

    def __sklearn_tags__(self) -> Any:
        return with_distance_tags(super().__sklearn_tags__(), self.metric, takes_sparse=True)


def _row_count(size: Any, name: str, n: int) -> int:
    """A size of at most 1 is a share of the rows."""
    count = max(int(size * n), 2) if as_number(size, name) <= 1 else as_count(size, name)
    if count > n:
        raise ValueError(f"{name} must be no greater than the number of samples (n_samples={n}), not {count}")
    return count
