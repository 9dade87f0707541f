"""Exact nearest neighbours, by count or by radius."""

import math
from dataclasses import field
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._geometry.gower.scale import GowerScale
from .._geometry.graph import graph_of_lists, only, to_scipy
from .._geometry.kernels.graph import Graph
from .._geometry.metrics import MetricName
from .._kernels.heaps import NOBODY, Heaps
from .._runtime.buffers import Array
from .._runtime.compact import DenseRows
from .._runtime.machine import require_memory
from .._runtime.meter import metering, part
from .._runtime.options import as_count, as_number
from .._runtime.progress import Progress
from .._runtime.results import Result, public_result
from .._runtime.settings import job
from .checks import as_lookup, lookup_among
from .lookups import Lookup

# Beyond this many pairs, counting could take long, so a sample first shows whether the answer would fit.
_MOST_PAIRS_COUNTED_BLIND = 2**28
# Of the time of a search by radius, which counts the neighbours before it lists them.
_COUNTING_SHARE = 0.4


@public_result
class Neighbors(Result):
    """The k nearest rows to each of m queries, as `knn` finds them.

    Attributes
    ----------
    indices : ndarray of shape (m, k), int64
        Row numbers of X, nearest first. Rows at equal distances are in the order of their numbers.
    distances : ndarray of shape (m, k)
        The distance from the query to each of those rows.
    n_rows : int or None
        How many rows X has, if that is known.
    """

    indices: Array
    distances: Array
    n_rows: int | None = field(default=None, repr=False)

    def to_csr(self) -> Any:
        """Give the distances as a sparse graph, which needs SciPy.

        Returns
        -------
        scipy.sparse.csr_array of shape (m, n)
            A row for each query, with its neighbours nearest first, as scikit-learn's precomputed graphs are.
            A distance of 0 is stored like any other. If `n_rows` is None, the last column is that of the
            highest neighbour.

        Examples
        --------
        >>> import fastmix as fm
        >>> fm.knn([0, 3, 10], [2], 2).to_csr().toarray().tolist()
        [[2.0, 1.0, 0.0]]
        """
        return to_scipy(graph_of_lists(self.indices, self.distances), self.n_rows)


@public_result
class RadiusNeighbors(Result):
    """All the rows within a radius of each of m queries, as `radius_neighbors` finds them.

    The queries' lists differ in length, so they are laid end to end, as in a CSR sparse matrix. The
    neighbours of query q are ``indices[indptr[q]:indptr[q + 1]]``.

    Attributes
    ----------
    indptr : ndarray of shape (m + 1,), int64
        Where each query's list begins, and at the end the total length.
    indices : ndarray of shape (n_pairs,), int64
        Row numbers of X. Each list has the nearest first, and rows at equal distances in the order of their
        numbers.
    distances : ndarray of shape (n_pairs,)
        The distance from the query to each of those rows.
    radius : float or None
        The radius of the search, if it is known. The lists hold every row within it.
    n_rows : int or None
        How many rows X has, if that is known.
    """

    indptr: Array
    indices: Array
    distances: Array
    radius: float | None = None
    n_rows: int | None = field(default=None, repr=False)

    def to_csr(self) -> Any:
        """Give the distances as a sparse graph, which needs SciPy.

        Returns
        -------
        scipy.sparse.csr_array of shape (m, n)
            A row for each query, with its neighbours nearest first, as scikit-learn's precomputed graphs are.
            A distance of 0 is stored like any other. If `n_rows` is None, the last column is that of the
            highest neighbour.

        Examples
        --------
        >>> import fastmix as fm
        >>> fm.radius_neighbors([0, 3, 10], [2], 5).to_csr().toarray().tolist()
        [[2.0, 1.0, 0.0]]
        """
        return to_scipy(Graph(self.indptr, self.indices, self.distances), self.n_rows)


@job
def knn(
    X: Any,
    queries: Any,
    k: int,
    *,
    metric: str | GowerScale | None = None,
    p: float | None = None,
    alpha: float | None = None,
    window: int | None = None,
    algorithm: str = "auto",
    dtype: DTypeLike | None = None,
    progress: Progress = None,
) -> Neighbors:
    """Find the k rows of X that are nearest to each query.

    The search is exact: it gives the neighbours that sorting all the distances would, without keeping them
    all. To search the same rows many times, build a `neighbor_index` first.

    Parameters
    ----------
    X : array_like of shape (n, d), or NeighborIndex
        The rows to search among. With ``metric="precomputed"``, the distances among n rows.
    queries : array_like of shape (m, d), or None
        The rows whose neighbours are wanted. None asks for the neighbours of each row of X, leaving out that
        row itself. With ``metric="precomputed"``, the (m, n) distances from the queries to the rows.
    k : int
        The number of neighbours for each query: at most n, or n - 1 if `queries` is None.
    metric : str or GowerScale, optional
        Any metric of `pairwise_distances`, measured from the query to the row. The default is "euclidean", or
        the metric of the index.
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
        The precision to work in, which is also that of the distances. By default it is float32 for float32
        rows, and otherwise float64. A large array of bytes or of 16-bit numbers is converted a block at a
        time.
    progress : bool or callable, optional
        True shows a progress bar. A callable is given a `Step` from time to time, which counts queries. If it
        returns True, the call raises `Cancelled`.

    Returns
    -------
    Neighbors
        `indices` (m, k) are row numbers of X, nearest first, and `distances` (m, k) how far they are. A tie
        goes to the lower row number.

    References
    ----------
    For the k-d tree: Bentley, J. (1975). Multidimensional binary search trees used for associative searching.
    Communications of the ACM.

    Examples
    --------
    >>> import fastmix as fm
    >>> X = [[0], [3], [10]]
    >>> found = fm.knn(X, [[8]], 2)
    >>> found.indices.tolist(), found.distances.tolist()
    ([[2, 1]], [[2.0, 5.0]])
    >>> fm.knn(X, None, 1).indices.tolist()
    [[1], [0], [1]]
    """
    lookup = as_lookup(X, queries, metric, p, alpha, window, algorithm, dtype)
    with metering(progress, "knn", lookup.m, "queries"):
        return nearest(lookup, k)


@job
def radius_neighbors(
    X: Any,
    queries: Any,
    radius: float,
    *,
    metric: str | GowerScale | None = None,
    p: float | None = None,
    alpha: float | None = None,
    window: int | None = None,
    algorithm: str = "auto",
    dtype: DTypeLike | None = None,
    progress: Progress = None,
) -> RadiusNeighbors:
    """Find all the rows of X that lie within a radius of each query.

    The search is exact. Choose it over `knn` when the distance matters and the number of neighbours does not.
    If the answer would not fit in memory, it raises `MemoryError` before building it.

    Parameters
    ----------
    X : array_like of shape (n, d), or NeighborIndex
        The rows to search among. With ``metric="precomputed"``, the distances among n rows.
    queries : array_like of shape (m, d), or None
        The rows whose neighbours are wanted. None asks for the neighbours of each row of X, leaving out that
        row itself. With ``metric="precomputed"``, the (m, n) distances from the queries to the rows.
    radius : float
        The greatest distance. A row at exactly this distance is included.
    metric : str or GowerScale, optional
        Any metric of `pairwise_distances`, measured from the query to the row. The default is "euclidean", or
        the metric of the index.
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
        The precision to work in, which is also that of the distances. By default it is float32 for float32
        rows, and otherwise float64. A large array of bytes or of 16-bit numbers is converted a block at a
        time.
    progress : bool or callable, optional
        True shows a progress bar. A callable is given a `Step` from time to time, which counts queries. If it
        returns True, the call raises `Cancelled`.

    Returns
    -------
    RadiusNeighbors
        The neighbours of query q are the row numbers ``indices[indptr[q]:indptr[q + 1]]``, nearest first. The
        same slice of `distances` says how far they are.

    References
    ----------
    For the k-d tree: Bentley, J. (1975). Multidimensional binary search trees used for associative searching.
    Communications of the ACM.

    Examples
    --------
    The first query has two neighbours, and the second has one.

    >>> import fastmix as fm
    >>> found = fm.radius_neighbors([[0], [3], [10]], [[2], [9]], 2)
    >>> found.indptr.tolist(), found.indices.tolist(), found.distances.tolist()
    ([0, 2, 3], [1, 0, 2], [1.0, 2.0, 1.0])
    """
    radius = as_number(radius, "radius", finite=False)
    lookup = as_lookup(X, queries, metric, p, alpha, window, algorithm, dtype)
    with metering(progress, "radius_neighbors", lookup.m, "queries"):
        return within(lookup, radius)


def within(lookup: Lookup, radius: float) -> RadiusNeighbors:
    if lookup.n * lookup.m > _MOST_PAIRS_COUNTED_BLIND:
        sample = np.arange(0, lookup.m, lookup.m // 64 + 1)
        with part(0):
            estimate = int(lookup.count_within(radius, sample).mean() * lookup.m)
        _require_memory_for(estimate, lookup, "about ")
    with part(_COUNTING_SHARE):
        indptr = np.concatenate([[0], lookup.count_within(radius, None).cumsum()]).astype(np.int64)
    with part(1 - _COUNTING_SHARE):
        _, distances, indices = _search(lookup, indptr, radius)
    if lookup.skip_self:  # Where a row was counted among its own neighbours, its place is unused.
        indptr, indices, distances = only(Graph(indptr, indices, distances), indices != NOBODY)
    return RadiusNeighbors(indptr, indices, distances, radius, lookup.n)


def nearest(lookup: Lookup, k: int) -> Neighbors:
    k, available = as_count(k, "k"), lookup.n - lookup.skip_self
    if k > available:
        raise ValueError(f"k={k} is more than the {available} {'other ' * lookup.skip_self}rows of X")
    heaps = _search(lookup, np.arange(lookup.m + 1) * k, math.inf, k)
    return Neighbors(heaps.indices.reshape(-1, k), heaps.distances.reshape(-1, k), lookup.n)


def nearest_center(X: DenseRows, centers: Array, metric: MetricName) -> tuple[Array, Array]:
    """The int32 label of each checked row of X, and its distance."""
    found = nearest(lookup_among(centers, X, metric), 1)
    return found.indices[:, 0].astype(np.int32), found.distances[:, 0]


def _search(lookup: Lookup, indptr: Array, radius: float, k: int | None = None) -> Heaps:
    size = int(indptr[-1])
    _require_memory_for(size, lookup)
    with np.errstate(over="ignore"):
        reach = lookup.dtype.type(radius)
    if float(reach) > radius:
        reach = np.nextafter(reach, lookup.dtype.type(0))
    heaps = Heaps(indptr, np.full(size, reach), np.full(size, NOBODY))
    lookup.fill(heaps, k)
    return heaps._replace(distances=heaps.distances.astype(lookup.reported_dtype, copy=False))


def _require_memory_for(count: int, lookup: Lookup, hedge: str = "") -> None:
    size = count * (8 + lookup.dtype.itemsize)
    require_memory(size, f"A list of {hedge}{count:,} neighbours", "ask for fewer, or query in pieces")
