"""All distances between two sets of rows."""

from typing import Any

import numpy as np

from .._geometry.distances import Computed
from .._geometry.given import as_distances, as_metric_rows, require_distinct_codes
from .._geometry.gower import GowerScale
from .._geometry.metrics import as_metric
from .._runtime.buffers import Array
from .._runtime.frames import aligned, names_of
from .._runtime.inputs import in_common_dtype
from .._runtime.machine import require_memory
from .._runtime.settings import job


@job
def pairwise_distances(
    X: Any,
    Y: Any = None,
    *,
    metric: str | GowerScale = "euclidean",
    p: float | None = None,
    alpha: float | None = None,
) -> Array:
    """The distance from each row of X to each row of Y, by subtraction, so right at any offset.

    Parameters
    ----------
    X : array_like of shape (n, d)
    Y : array_like of shape (m, d), optional
        Defaults to X.
    metric : str
        "euclidean", "sqeuclidean", "manhattan" or "cityblock", "chebyshev", "minkowski", "cosine",
        "correlation", "jaccard", "hamming", "hellinger", "kl", "alpha", "haversine" or "gower". With
        "precomputed", X holds the distances, square or condensed, and is checked and expanded.
        "gower" is for tables of numbers, flags and categories, with missing cells. It takes each column's
        range from X and Y together; or give the `scale` of an earlier fit in its place.
    p, alpha : float, optional
        The order of "minkowski" (2 by default) and of "alpha" (0.5).

    Returns
    -------
    ndarray of shape (n, m)
        float32 if X and Y both are.
    """
    name = as_metric(metric, p, alpha)
    if name.is_precomputed:
        if Y is not None:
            raise ValueError("Y must be None with metric='precomputed'")
        given = as_distances(X, name)
        out = _new_matrix(given.n, given.n, given.dtype)
        out[:] = given.rows(slice(None))
        return out
    Y = aligned(Y, names_of(X), "Y")
    require_distinct_codes(name, X, Y)
    name = name.fitted(X, Y)
    X = as_metric_rows(X, name, "X")
    others = X if Y is None else as_metric_rows(Y, name, "Y", X.shape[1])
    X, others = in_common_dtype(X, others)
    chosen, out = name.for_features(X.shape[1]), _new_matrix(len(X), len(others), X.dtype)
    queries = chosen.queries(X, "X")
    if Y is None and not chosen.prepare_queries:
        points = queries
    else:
        points = chosen.prepare(others, "X" if Y is None else "Y")
    Computed(chosen.formula, points).to(queries, out)
    if Y is None:
        np.fill_diagonal(out, 0)
    return out


def _new_matrix(n: int, m: int, dtype: np.dtype[Any]) -> Array:
    require_memory(
        n * m * dtype.itemsize,
        f"A {n:,} by {m:,} distance matrix",
        "use knn or radius_neighbors, or work in pieces",
    )
    return np.empty((n, m), dtype)
