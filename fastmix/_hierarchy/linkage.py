"""Build a dendrogram in SciPy's format."""

from typing import Any

import numpy as np

from .._geometry.distances import as_distances
from .._geometry.metrics import as_metric
from .._kernels import merges
from .._kernels.dendrogram import write_linkage
from .._runtime.buffers import Array
from .._runtime.inputs import as_points
from .._runtime.options import as_choice
from .._runtime.settings import job
from .agglomerate import merge_by_centroids, merge_by_matrix
from .spanning import spanning_tree

_METHODS = {
    "single": merges.SINGLE_LINK,
    "complete": merges.COMPLETE,
    "average": merges.AVERAGE,
    "weighted": merges.WEIGHTED,
    "centroid": merges.CENTROID,
    "median": merges.MEDIAN,
    "ward": merges.WARD,
}
_GEOMETRIC = ("centroid", "median", "ward")


@job
def linkage(
    X: Any,
    method: str = "ward",
    *,
    metric: str = "euclidean",
    p: float | None = None,
    alpha: float | None = None,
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

    Returns
    -------
    ndarray of shape (n - 1, 4)
        Row i holds the two clusters that make cluster n + i, their distance, and its size.
    """
    code = _METHODS[as_choice(method, "method", _METHODS)]
    name = as_metric(metric, p, alpha).require_symmetry("linkage")
    geometric = method in _GEOMETRIC
    if geometric and name.name not in ("euclidean", "precomputed") and name.p != 2:
        raise ValueError(f"method={method!r} needs Euclidean distances, not metric={metric!r}")
    if name.is_precomputed or not (geometric or method == "single"):
        distances = as_distances(X, name, np.float64)
        D = distances.condensed()
        edges = merge_by_matrix(code, np.square(D, out=D) if geometric else D, distances.n)
    else:
        X = as_points(X, dtype=np.float64)
        edges = (
            merge_by_centroids(code, X)
            if geometric
            else spanning_tree(name.for_features(X.shape[1]), X)
        )
    heights = np.sqrt(edges.heights) if geometric else edges.heights
    n = len(heights) + 1
    Z = np.empty((n - 1, 4))
    # Only centroid and median truly invert; any other dip is rounding.
    Z[:, 2] = heights if method in ("centroid", "median") else np.maximum.accumulate(heights)
    write_linkage(edges.first, edges.second, np.arange(n), np.arange(n), Z)
    return Z
