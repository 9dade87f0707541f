"""The nearest-neighbour estimators."""

from typing import Any, Self

import numpy as np
from scipy import sparse
from sklearn import get_config
from sklearn.base import ClassifierMixin, MultiOutputMixin
from sklearn.metrics import accuracy_score
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_array, check_consistent_length, check_is_fitted, column_or_1d

from .. import neighbor_index
from .._geometry.graph import graph_of_lists, only, owners_of, to_scipy
from .._geometry.kernels.graph import Graph
from .._neighbors.classify import closeness, shares_of, tally
from .._runtime.buffers import Array
from .._runtime.options import as_choice, as_count, as_number
from ._base import Estimator, fits, runs_fastmix
from ._metrics import EstimatorMetric, metric_of, search_algorithm, with_distance_tags
from ._searches import IndexSearch, MeasuredSearch


class _KNeighbors(Estimator):
    @runs_fastmix
    def kneighbors(self, X: Any = None, n_neighbors: int | None = None, return_distance: bool = True) -> Any:
        """The distances and row numbers of each query's nearest rows, ordered by distance and then by number.

        With no X, each fitted row asks for its nearest other rows.
        """
        queries = self._queries(X)
        k = as_count(self.n_neighbors if n_neighbors is None else n_neighbors, "n_neighbors")
        if k > (available := self.n_samples_fit_ - (X is None)):
            raise ValueError(f"n_neighbors={k} is more than the n_samples={available} that can be neighbours")
        found = self._search.nearest(queries, k)
        if not return_distance:
            return found.indices
        return found.distances.astype(np.float64, copy=False), found.indices

    def kneighbors_graph(
        self, X: Any = None, n_neighbors: int | None = None, mode: str = "connectivity"
    ) -> Any:
        """`kneighbors` as a CSR matrix of ones, or of distances if `mode="distance"`."""
        distances, rows = self.kneighbors(X, n_neighbors)
        return self._graph(graph_of_lists(rows, distances), mode)

    def __sklearn_tags__(self) -> Any:
        return with_distance_tags(super().__sklearn_tags__(), self.metric, takes_sparse=True)

    def _index(self, X: Any) -> None:
        as_count(self.leaf_size, "leaf_size")
        if self.n_neighbors is not None:
            as_count(self.n_neighbors, "n_neighbors")
        X, algorithm = self._training_rows(X), search_algorithm(self.algorithm)
        metric = metric_of(self, X)
        if metric.is_precomputed and X.shape[0] != X.shape[1]:
            raise ValueError(f"precomputed X must be a square matrix, not of shape {X.shape}")
        self.effective_metric_, self.effective_metric_params_ = metric
        self.n_samples_fit_ = X.shape[0]
        if metric.has_kernel_for(X) and not metric.is_precomputed:
            self.result_ = neighbor_index(metric.rows(X), algorithm=algorithm, **metric.options)
            self._fit_X = None
        else:
            self.result_, self._fit_X = None, X.copy()

    @property
    def _search(self) -> IndexSearch | MeasuredSearch:
        metric = EstimatorMetric(self.effective_metric_, self.effective_metric_params_)
        if self.result_ is None:
            return MeasuredSearch(self._fit_X, metric)
        return IndexSearch(self.result_, metric)

    def _queries(self, X: Any) -> Any:
        check_is_fitted(self)
        return None if X is None else self._new_rows(X)

    def _graph(self, graph: Graph, mode: str) -> Any:
        has_distances = as_choice(mode, "mode", ("connectivity", "distance")) == "distance"
        values = graph.distances.astype(np.float64) if has_distances else np.ones(len(graph.indices))
        matrix = to_scipy(graph._replace(distances=values), self.n_samples_fit_)
        return matrix if get_config().get("sparse_interface") == "sparray" else sparse.csr_matrix(matrix)


class NearestNeighbors(_KNeighbors):
    """`fastmix.knn` and `radius_neighbors`, as `sklearn.neighbors.NearestNeighbors`.

    `result_` is the `NeighborIndex`, or None where the distances are not fastmix's own. Neighbours always
    come nearest first, and ties in order of their row numbers.

    Examples
    --------
    >>> from fastmix.estimators import NearestNeighbors
    >>> distances, rows = NearestNeighbors(n_neighbors=2).fit([[0], [1], [5]]).kneighbors([[4]])
    >>> distances.tolist(), rows.tolist()
    ([[1.0, 3.0]], [[2, 1]])
    """

    def __init__(
        self,
        *,
        n_neighbors: int = 5,
        radius: float = 1.0,
        algorithm: str = "auto",
        leaf_size: int = 30,
        metric: Any = "minkowski",
        p: float | None = 2,
        metric_params: dict[str, Any] | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.n_neighbors = n_neighbors
        self.radius = radius
        self.algorithm = algorithm
        self.leaf_size = leaf_size
        self.metric = metric
        self.p = p
        self.metric_params = metric_params
        self.n_jobs = n_jobs

    @fits
    def fit(self, X: Any, y: Any = None) -> Self:
        """Index the rows of X."""
        self._index(X)
        return self

    def radius_neighbors(
        self,
        X: Any = None,
        radius: Any = None,
        return_distance: bool = True,
        sort_results: bool = False,
    ) -> Any:
        """For each query, an array of distances and one of row numbers: all the rows within `radius`."""
        graph = self._within(X, radius)
        rows = _array_for_each(graph.indices, graph.indptr)
        if not return_distance:
            return rows
        return _array_for_each(graph.distances.astype(np.float64), graph.indptr), rows

    def radius_neighbors_graph(
        self,
        X: Any = None,
        radius: Any = None,
        mode: str = "connectivity",
        sort_results: bool = False,
    ) -> Any:
        """`radius_neighbors` as a CSR matrix of ones, or of distances if `mode="distance"`."""
        return self._graph(self._within(X, radius), mode)

    @runs_fastmix
    def _within(self, X: Any, radius: Any) -> Graph:
        queries, reach = self._queries(X), self.radius if radius is None else radius
        if np.ndim(reach) == 0:
            return self._search.within(queries, as_number(reach, "radius", finite=False))
        radii, m = np.asarray(reach, np.float64), self.n_samples_fit_ if X is None else queries.shape[0]
        if radii.shape != (m,) or not (radii >= 0).all():
            raise ValueError(f"radius must be a number, or one for each of the {m} queries, and not negative")
        graph = self._search.within(queries, radii.max())
        return only(graph, graph.distances <= radii[owners_of(graph)])


class KNeighborsClassifier(MultiOutputMixin, ClassifierMixin, _KNeighbors):
    """The vote of the nearest rows, as `sklearn.neighbors.KNeighborsClassifier`.

    Of rows that are equally near, the earlier votes first, and a tied vote goes to the class that sorts
    first. With `X=None`, the methods classify each fitted row by the others.

    Examples
    --------
    >>> from fastmix.estimators import KNeighborsClassifier
    >>> model = KNeighborsClassifier(3).fit([[0], [1], [2], [9]], ["fig", "fig", "pear", "pear"])
    >>> model.predict([[0.5], [8]]).tolist()
    ['fig', 'pear']
    """

    def __init__(
        self,
        n_neighbors: int = 5,
        *,
        weights: Any = "uniform",
        algorithm: str = "auto",
        leaf_size: int = 30,
        p: float | None = 2,
        metric: Any = "minkowski",
        metric_params: dict[str, Any] | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.n_neighbors = n_neighbors
        self.weights = weights
        self.algorithm = algorithm
        self.leaf_size = leaf_size
        self.p = p
        self.metric = metric
        self.metric_params = metric_params
        self.n_jobs = n_jobs

    @fits
    def fit(self, X: Any, y: Any) -> Self:
        """Index the rows of X. `y` has a class for each, or a column of them for each output."""
        if not (self.weights is None or callable(self.weights)):
            as_choice(self.weights, "weights, if not a callable,", ("uniform", "distance"))
        if y is None:
            raise ValueError(f"{type(self).__name__} requires y to be passed, but the target y is None")
        y = check_array(y, ensure_2d=False, dtype=None, input_name="y")
        check_consistent_length(X, y)
        check_classification_targets(y)
        self._index(X)
        self.outputs_2d_ = y.ndim == 2 and y.shape[1] > 1
        columns = y.T if self.outputs_2d_ else [column_or_1d(y, warn=True)]
        classes, self._codes = zip(
            *(np.unique(column, return_inverse=True) for column in columns), strict=True
        )
        self.classes_ = list(classes) if self.outputs_2d_ else classes[0]
        return self

    def predict(self, X: Any) -> Any:
        """The class that wins each query's vote."""
        shares = self.predict_proba(X)
        if not self.outputs_2d_:
            return self.classes_[shares.argmax(axis=1)]
        return np.column_stack(
            [each[votes.argmax(axis=1)] for each, votes in zip(self.classes_, shares, strict=True)]
        )

    def predict_proba(self, X: Any) -> Any:
        """Each class's share of each query's vote; a list of such tables if there are several outputs."""
        distances, rows = self.kneighbors(X)
        votes, classes = self._votes(distances), self.classes_ if self.outputs_2d_ else [self.classes_]
        tables = [
            shares_of(tally(codes[rows], votes, len(each)))
            for codes, each in zip(self._codes, classes, strict=True)
        ]
        return tables if self.outputs_2d_ else tables[0]

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The share of the queries that are classified as `y` has them."""
        return float(accuracy_score(y, self.predict(X), sample_weight=sample_weight))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_label = True
        return tags

    def _votes(self, distances: Array) -> Array:
        if self.weights == "distance":
            return closeness(distances, distances[:, :1])
        if not callable(self.weights):
            return np.ones_like(distances)
        votes = np.asarray(self.weights(distances), np.float64)
        if votes.shape != distances.shape or not np.isfinite(votes).all() or (votes < 0).any():
            raise ValueError("weights must return a finite vote, not negative, for each distance")
        if not (totals := votes.sum(axis=1)).all():
            raise ValueError(f"weights gives no vote to any neighbour of query {totals.argmin()}")
        return votes


def _array_for_each(values: Array, indptr: Array) -> Array:
    return np.fromiter(np.split(values, indptr[1:-1]), object, len(indptr) - 1)
