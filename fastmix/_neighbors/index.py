"""Rows made ready for many searches."""

import math
from dataclasses import field
from typing import Any

from .._geometry.given import require_distinct_codes
from .._geometry.metrics import Metric, MetricName, as_metric
from .._geometry.search import NeighborSearch, as_algorithm, search_of
from .._runtime.buffers import Array
from .._runtime.frames import Names, names_of
from .._runtime.inputs import as_points, frozen_copy
from .._runtime.loading import cached_property
from .._runtime.results import Result, public_result
from .._runtime.settings import job


@public_result
class NeighborIndex(Result):
    """A copy of the rows in `points`, with the metric and algorithm that they are searched by."""

    points: Array
    metric: str = "euclidean"
    p: float | None = None
    alpha: float | None = None
    algorithm: str = "auto"
    feature_names: Names = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if self._name.is_precomputed:
            raise ValueError("metric='precomputed' needs no index; pass the matrix to knn itself")
        as_algorithm(self.algorithm)
        require_distinct_codes(self._name, self.points)
        names = self.feature_names or names_of(self.points)
        vars(self).update(points=frozen_copy(as_points(self.points)), feature_names=names)

    @cached_property
    def _name(self) -> MetricName:
        return as_metric(self.metric, self.p, self.alpha)

    @cached_property
    def _metric(self) -> Metric:
        return self._name.for_features(self.points.shape[1])

    @cached_property
    def _search(self) -> NeighborSearch:
        return search_of(self.algorithm, self._metric, self._metric.prepare(self.points, "X"), math.inf)


@job
def neighbor_index(
    X: Any,
    *,
    metric: str = "euclidean",
    p: float | None = None,
    alpha: float | None = None,
    algorithm: str = "auto",
) -> NeighborIndex:
    """Build an index of X (n, d), to pass in its place to `knn`, `radius_neighbors` and `knn_classify`.

    Queries are converted to the index's dtype. The options are those of `knn`.
    """
    name = as_metric(metric, p, alpha)
    index = NeighborIndex(X, name.name, name.p, name.alpha, algorithm)
    _ = index._search  # Built now, so that the first query does not wait.
    return index
