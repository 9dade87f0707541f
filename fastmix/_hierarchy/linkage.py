"""Build a dendrogram in SciPy's format."""

from typing import Any

import numpy as np

from .._geometry.distances import Computed, Distances, require_memory_for_condensed
from .._geometry.given import as_distances, as_rows
from .._geometry.gower import GowerScale
from .._geometry.kernels.formulas import PLAIN
from .._geometry.layout import rough_center
from .._geometry.metrics import MetricName, as_metric
from .._neighbors.lookups import PointLookup
from .._neighbors.queries import nearest
from .._runtime.buffers import Array
from .._runtime.machine import require_workspace
from .._runtime.meter import metering, part
from .._runtime.options import as_choice
from .._runtime.progress import Progress
from .._runtime.settings import job
from .agglomerate import linkage_matrix, merge_by_centroids, merge_by_matrix
from .kernels import merges
from .kernels.merges import Edges
from .spanning import spanning_tree
from .ward import merge_by_ward

_METHODS = {
    "single": merges.SINGLE_LINK,
    "complete": merges.COMPLETE,
    "average": merges.AVERAGE,
    "weighted": merges.WEIGHTED,
    "centroid": merges.CENTROID,
    "median": merges.MEDIAN,
    "ward": merges.WARD,
}
_GEOMETRIC = (merges.CENTROID, merges.MEDIAN, merges.WARD)
# Rows are sorted for a matrix that outgrows the cache, unless finding their neighbours costs too much.
_CACHED_MATRIX_ROWS, _MOST_SORTED_FEATURES = 2000, 64
# Of the whole job, for progress.
_SORTING_SHARE, _MATRIX_SHARE = 0.1, 0.3


@job
def linkage(
    X: Any,
    method: str = "ward",
    *,
    metric: str | GowerScale = "euclidean",
    p: float | None = None,
    alpha: float | None = None,
    progress: Progress = None,
) -> Array:
    """Merge the two closest clusters until one is left. The work is in float64.

    Parameters
    ----------
    X : array_like of shape (n, d)
        With metric="precomputed", the distances, square or condensed.
    method : {"ward", "single", "complete", "average", "weighted", "centroid", "median"}
        On points, single, ward, centroid and median need memory linear in n; the others keep
        4 n^2 bytes of distances. Ward, centroid and median need Euclidean distances.
    metric, p, alpha
        Any symmetric metric of `pairwise_distances`.
    progress : bool or callable, optional
        True shows a bar. A callable is given each `Step`, and raises `Cancelled` by returning True.

    Returns
    -------
    ndarray of shape (n - 1, 4)
        Row i holds the two clusters that make cluster n + i, their distance, and its size.
    """
    code = _METHODS[as_choice(method, "method", _METHODS)]
    name = as_metric(metric, p, alpha).require_symmetry("linkage").fitted(X)
    geometric = code in _GEOMETRIC
    if geometric and name.name not in ("euclidean", "precomputed") and name.p != 2:
        raise ValueError(f"method={method!r} needs Euclidean distances, not metric={metric!r}")
    data = as_distances(X, name) if name.is_precomputed else as_rows(X, name, np.float64)
    with metering(progress, "linkage", (data.n if isinstance(data, Distances) else len(data)) - 1, "merges"):
        if isinstance(data, Distances):
            D = data.condensed()
            edges = merge_by_matrix(code, np.square(D, out=D) if geometric else D, data.n)
        else:
            edges = _merge_points(code, data, name)
    heights = np.sqrt(edges.heights) if geometric else edges.heights
    # Only centroid and median truly invert; any other dip is rounding.
    heights = heights if method in ("centroid", "median") else np.maximum.accumulate(heights)
    return linkage_matrix(Edges(edges.first, edges.second, heights))


def _merge_points(method: int, X: Array, name: MetricName) -> Edges:
    metric = name.for_features(X.shape[1])
    (n, d), geometric = X.shape, method in _GEOMETRIC
    # With so many features, a matrix is no more than four times the size of X, and much quicker.
    matrix_is_small = n <= 8 * d
    if method == merges.SINGLE_LINK and not matrix_is_small:
        require_workspace("Single linkage", n, 150 + 16 * d)
        return spanning_tree(metric, X)
    if geometric and not matrix_is_small:
        require_workspace("Linkage", n, 80 + 16 * d)
        # Centroids far from the origin would round away the differences between them.
        origin = rough_center(X)
        X = X - np.where(np.abs(origin) > 2 * np.ptp(X, axis=0), origin, 0)
        return merge_by_ward(X) if method == merges.WARD else merge_by_centroids(method, X, np.ones(n))
    require_memory_for_condensed(n)
    points, order = metric.prepare(X, "X"), np.arange(n)
    if n > _CACHED_MATRIX_ROWS and d <= _MOST_SORTED_FEATURES:
        # A merge walks down two columns of the matrix, so rows that merge early get the short ones.
        with part(_SORTING_SHARE):
            order = nearest(PointLookup(X, None, name), 1).distances[:, 0].argsort(kind="stable")
    formula = metric.formula._replace(ending=PLAIN) if geometric else metric.formula
    with part(_MATRIX_SHARE):
        D = Computed(formula, points[order]).condensed()
    with part(1):
        edges = merge_by_matrix(method, D, n)
    return Edges(order[edges.first], order[edges.second], edges.heights)
