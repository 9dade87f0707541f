"""Rows made ready for many searches."""

import math
from dataclasses import field
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._geometry.given import require_distinct_codes
from .._geometry.gower.fitting import scale_of
from .._geometry.gower.scale import GowerScale
from .._geometry.metrics import Metric, MetricName, as_metric
from .._geometry.plan import Searches
from .._geometry.search import as_algorithm
from .._runtime.buffers import Array
from .._runtime.frames import Names, names_of
from .._runtime.inputs import as_points, as_precision, frozen_copy
from .._runtime.loading import cached_property
from .._runtime.results import Result, public_result
from .._runtime.settings import job


@public_result
class NeighborIndex(Result):
    """Rows made ready for many searches. Build one with `neighbor_index`.

    `knn`, `radius_neighbors`, `knn_classify` and `dbscan` take it in place of X. It can be saved or pickled,
    and then builds its tree again at first use.

    Attributes
    ----------
    points : ndarray of shape (n, d)
        A read-only copy of the rows. Under Gower's distance they are encoded as `scale` describes.
    metric : str
        The name of the distance that the rows are searched by.
    p, alpha : float or None
        The order of the "minkowski" or the "alpha" metric.
    algorithm : {"auto", "tree", "brute"}
        The way of searching that was asked for.
    feature_names : tuple of str, or None
        The names of the columns, if the rows were a data frame.
    scale : GowerScale or None
        The columns' ranges and categories under Gower's distance, and None under other metrics.
    window : int or None
        That of the "dtw" metric, if it has one.
    """

    points: Array
    metric: str = "euclidean"
    p: float | None = None
    alpha: float | None = None
    algorithm: str = "auto"
    feature_names: Names = field(default=None, repr=False)
    scale: GowerScale | None = field(default=None, repr=False)
    window: int | None = field(default=None, repr=False)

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
        return as_metric(self.scale or self.metric, self.p, self.alpha, self.window)

    @cached_property
    def _metric(self) -> Metric:
        return self._name.for_features(self.points.shape[1])

    @cached_property
    def _search(self) -> Searches:
        return Searches(self.algorithm, self._metric, self._metric.prepare(self.points, "X"), math.inf)


def require_own_options(
    index: NeighborIndex, metric: Any, p: Any, alpha: Any, window: Any, algorithm: str
) -> None:
    """Options that are given beside an index must be the ones that it was built with."""
    if (metric, p, alpha, window) != (None, None, None, None):
        given = as_metric(metric or index.metric, p, alpha, window)
        if given._replace(scale=given.scale or index.scale) != index._name:
            raise ValueError(
                f"the index was built for metric={index.metric!r}, p={index.p}, alpha={index.alpha}, "
                f"window={index.window}; leave these out, or build another"
            )
    if algorithm not in ("auto", index.algorithm):
        raise ValueError(
            f"the index was built with algorithm={index.algorithm!r}; leave it out, or build another"
        )


def precision_under(name: MetricName, dtype: Any) -> np.dtype[Any] | None:
    """The checked `dtype` option of a search."""
    if dtype is not None and name.name in ("gower", "precomputed"):
        raise ValueError(f"dtype does not apply to metric={name.name!r}; leave it out")
    return as_precision(dtype)


@job
def neighbor_index(
    X: Any,
    *,
    metric: str | GowerScale = "euclidean",
    p: float | None = None,
    alpha: float | None = None,
    window: int | None = None,
    algorithm: str = "auto",
    dtype: DTypeLike | None = None,
) -> NeighborIndex:
    """Prepare rows once for many nearest-neighbour searches.

    `knn` and its relatives check X and may build a tree on every call. Pass an index in place of X to `knn`,
    `radius_neighbors`, `knn_classify` or `dbscan`, and that work is not repeated. The index keeps its own
    copy of the rows, and its metric. Queries are converted to its dtype.

    Parameters
    ----------
    X : array_like of shape (n, d)
        The rows to search among.
    metric : str or GowerScale
        The distance between rows: any metric of `pairwise_distances` but "precomputed".
    p : float, optional
        The order of the "minkowski" metric; 2 by default.
    alpha : float, optional
        The order of the "alpha" metric; 0.5 by default.
    window : int, optional
        Under "dtw", the most steps by which two matched values may be apart. By default there is no limit.
    algorithm : {"auto", "tree", "brute"}
        How to search. It changes the time, and never the answer. "tree" uses a k-d tree, which is quick in
        few dimensions; it cannot serve jaccard, hamming, gower, dtw, kl, or alpha other than 0.5. "brute"
        compares each query with every row. "auto" chooses by the metric and the sizes.
    dtype : {"float32", "float64"}, optional
        The precision to work in, which is also that of the index's copy. By default it is float32 for float32
        rows, and otherwise float64.

    Returns
    -------
    NeighborIndex
        The index, with the rows in `points`.

    References
    ----------
    Bentley, J. (1975). Multidimensional binary search trees used for associative searching. Communications of
    the ACM.

    Examples
    --------
    >>> import fastmix as fm
    >>> index = fm.neighbor_index([[0, 0], [5, 5], [9, 0]], metric="manhattan")
    >>> found = fm.knn(index, [[4, 4]], 1)
    >>> found.indices.tolist(), found.distances.tolist()
    ([[1]], [[2.0]])
    """
    name = as_metric(metric, p, alpha, window)
    rows, names = (
        (name.scale._encode(X, "X", allow_empty=False), name.scale.feature_names) if name.scale else (X, None)
    )
    if (precision := precision_under(name, dtype)) is not None:
        require_distinct_codes(name, X, dtype=precision)
        rows, names = as_points(X, dtype=precision), names_of(X)
    index = NeighborIndex(rows, algorithm=algorithm, feature_names=names, **name.fields)
    _ = index._search.plain  # Built now, so that the first query does not wait.
    return index
