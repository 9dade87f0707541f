"""Rows made ready for many searches."""

import math
from dataclasses import field
from typing import Any

from .._geometry.given import require_distinct_codes
from .._geometry.gower import GowerScale, scale_of
from .._geometry.metrics import Metric, MetricName, as_metric
from .._geometry.search import Searches, as_algorithm
from .._runtime.buffers import Array
from .._runtime.frames import Names, names_of
from .._runtime.inputs import as_points, frozen_copy
from .._runtime.loading import cached_property
from .._runtime.results import Result, public_result
from .._runtime.settings import job


@public_result
class NeighborIndex(Result):
    """A copy of the rows in `points`, with the metric and algorithm that they are searched by.

    Under Gower's distance, `scale` holds the ranges and categories, and `points` are as it encodes them.
    """

    points: Array
    metric: str = "euclidean"
    p: float | None = None
    alpha: float | None = None
    algorithm: str = "auto"
    feature_names: Names = field(default=None, repr=False)
    scale: GowerScale | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if self._name.is_precomputed:
            raise ValueError("metric='precomputed' needs no index; pass the matrix to knn itself")
        as_algorithm(self.algorithm)
        require_distinct_codes(self._name, self.points)
        names = self.feature_names or names_of(self.points)
        if self.scale or self.metric != "gower":
            points = as_points(self.points, allow_nan=bool(self.scale), allow_tiny=bool(self.scale))
        else:
            scale = scale_of(self.points)
            points = scale._encode(self.points, "X", allow_empty=False)
            vars(self).update(scale=scale, _name=self._name._replace(scale=scale))
        vars(self).update(points=frozen_copy(points), feature_names=names)

    @cached_property
    def _name(self) -> MetricName:
        return as_metric(self.scale or self.metric, self.p, self.alpha)

    @cached_property
    def _metric(self) -> Metric:
        return self._name.for_features(self.points.shape[1])

    @cached_property
    def _search(self) -> Searches:
        return Searches(self.algorithm, self._metric, self._metric.prepare(self.points, "X"), math.inf)


def require_own_options(index: NeighborIndex, metric: Any, p: Any, alpha: Any, algorithm: str) -> None:
    """Options that are given beside an index must be the ones that it was built with."""
    if (metric, p, alpha) != (None, None, None):
        given = as_metric(metric or index.metric, p, alpha)
        if given._replace(scale=given.scale or index.scale) != index._name:
            raise ValueError(
                f"the index was built for metric={index.metric!r}, p={index.p}, alpha={index.alpha}; "
                "leave these out, or build another"
            )
    if algorithm not in ("auto", index.algorithm):
        raise ValueError(
            f"the index was built with algorithm={index.algorithm!r}; leave it out, or build another"
        )


@job
def neighbor_index(
    X: Any,
    *,
    metric: str | GowerScale = "euclidean",
    p: float | None = None,
    alpha: float | None = None,
    algorithm: str = "auto",
) -> NeighborIndex:
    """Build an index of X (n, d), to pass in its place to `knn`, `radius_neighbors` and `knn_classify`.

    Queries are converted to the index's dtype. The options are those of `knn`.
    """
    name = as_metric(metric, p, alpha)
    rows, names = (
        (name.scale._encode(X, "X", allow_empty=False), name.scale.feature_names) if name.scale else (X, None)
    )
    index = NeighborIndex(rows, name.name, name.p, name.alpha, algorithm, names, name.scale)
    _ = index._search.plain  # Built now, so that the first query does not wait.
    return index
