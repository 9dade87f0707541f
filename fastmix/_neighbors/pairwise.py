"""All distances between two sets of rows."""

from typing import Any

import numpy as np

from .._geometry.distances import Computed
from .._geometry.given import as_distances, as_metric_rows, require_distinct_codes
from .._geometry.gower.scale import GowerScale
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
    window: int | None = None,
) -> Array:
    """Compute the distance from each row of X to each row of Y.

    Differences are taken before they are squared, so the distances stay accurate for rows that lie far from
    the origin, such as timestamps. The whole matrix is held in memory. If only the near rows matter, use
    `knn` or `radius_neighbors`.

    Parameters
    ----------
    X : array_like of shape (n, d)
        The first set of rows. 1-D input is one column.
    Y : array_like of shape (m, d), optional
        The second set; by default X itself. The columns of two data frames are matched by name.
    metric : str or GowerScale
        The distance between a row x of X and a row y of Y.

        - "euclidean", and its square "sqeuclidean".
        - "manhattan" or "cityblock": the sum of the absolute differences. "chebyshev": the largest of them.
          "minkowski": their p-norm.
        - "cosine": 1 less the cosine of the angle between the rows, neither of which may be all zeros.
          "correlation": the same after each row's mean is subtracted, so no row may be constant.
        - "hamming": the share of the columns that differ. "jaccard": the number of columns that are nonzero
          in only one of the rows, over the number that are nonzero in at least one.
        - "hellinger", "kl" (Kullback-Leibler) and "alpha" (the alpha-divergence): for rows that are
          distributions, with no negative value and a sum of 1. "kl" is the sum of x log(x / y). It is not
          symmetric and may be infinite, and so is "alpha" except at 0.5.
        - "haversine": the angle between two points on a sphere, each given as latitude and longitude in
          radians.
        - "dtw": dynamic time warping, for rows that are series. It is the root of the least sum of squares
          over all ways to match their values in order, where a value may match several. It does not obey the
          triangle inequality.
        - "gower": for tables of numbers, flags and categories, which may have missing cells. It is the mean
          gap over the columns that both rows have. Numbers differ by a share of their column's range, and
          other cells by 0 or 1. The ranges come from X and Y together. To use those of an earlier fit, give
          its `scale` as the metric.
        - "precomputed": X already holds the distances, as a square matrix or SciPy's condensed vector. They
          are checked and returned as a square matrix. Y must be None.
    p : float, optional
        The order of "minkowski": above 0, or infinite. The default is 2.
    alpha : float, optional
        The order of "alpha". The default is 0.5; 1 gives "kl", and 0 gives "kl" from y to x.
    window : int, optional
        Under "dtw", the most steps by which two matched values may be apart. By default there is no limit.

    Returns
    -------
    ndarray of shape (n, m)
        Entry (i, j) is the distance from row i of X to row j of Y. It is float32 if X and Y both are, except
        under "gower", and otherwise float64.

    References
    ----------
    For "gower": Gower, J. (1971). A general coefficient of similarity and some of its properties. Biometrics.

    Examples
    --------
    >>> import fastmix as fm
    >>> fm.pairwise_distances([[0, 0], [3, 4]]).tolist()
    [[0.0, 5.0], [5.0, 0.0]]
    >>> fm.pairwise_distances([[0, 0], [3, 4]], [[1, 1]], metric="manhattan").tolist()
    [[2.0], [5.0]]
    """
    name = as_metric(metric, p, alpha, window)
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
        Computed(chosen.formula, queries).square(out)
    else:
        Computed(chosen.formula, chosen.prepare(others, "X" if Y is None else "Y")).to(queries, out)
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
