"""Results that keep all their rows, to find those that are near new ones."""

from typing import Any

import numpy as np

from .._geometry.centers import typical_rows, units_of
from .._geometry.given import as_given_rows, as_metric_rows
from .._geometry.gower.scale import GowerScale
from .._geometry.metrics import MetricName
from .._runtime.buffers import Array
from .._runtime.frames import Names, aligned
from .._runtime.inputs import frozen_copy
from .._runtime.loading import cached_property
from .._runtime.results import Predictor
from .._runtime.summary import size_columns
from .._runtime.summary_table import Table
from .index import NeighborIndex
from .lookups import Lookup, MatrixLookup, PointLookup
from .queries import nearest


class RowKeeper(Predictor):
    """It also has the `MetricName.fields`. `points` is None if the distances were precomputed."""

    labels: Array
    points: Array | None
    scale: GowerScale | None
    feature_names: Names

    def __post_init__(self) -> None:
        if self.points is not None:
            vars(self).update(points=frozen_copy(np.asarray(self.points)))

    def _outlier_score(self, X: Any) -> Array:
        return self._nearest(self._checked(X))[1]

    def _checked(self, X: Any) -> Array:
        """New rows, or their distances to the fitted ones."""
        X = aligned(X, self.feature_names)
        if self.points is None:
            return as_given_rows(X, "X", len(self.labels))
        return as_metric_rows(X, MetricName.of(self), "X", self.points.shape[1])

    def _lookup(self, checked: Array) -> Lookup:
        if self.points is None:
            return MatrixLookup(checked)
        return PointLookup(self._index, checked, self._index._name)

    def _nearest(self, checked: Array) -> tuple[Array, Array]:
        """The nearest fitted row to each, and its distance."""
        found = nearest(self._lookup(checked), 1)
        return found.indices[:, 0], found.distances[:, 0].astype(np.float64)

    @cached_property
    def _index(self) -> NeighborIndex:
        return NeighborIndex(np.asarray(self.points, np.float64), **MetricName.of(self).fields)

    def _table_of_means(self, k: int, weights: Array) -> Table:
        members = self.labels >= 0
        sizes = np.bincount(self.labels[members], weights[members], k)
        leading = size_columns(sizes, weights.sum())
        if self.points is None:
            return Table("clusters", leading, sizes=sizes)
        means = typical_rows(self.points, self.labels, k, weights, self.scale)
        return Table("means", leading, means, self.feature_names, sizes, units_of(self.scale))
