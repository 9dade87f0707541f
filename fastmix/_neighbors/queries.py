"""Exact nearest neighbours, by count or by radius."""

import math
from typing import Any

import numpy as np

from .._geometry.gower import GowerScale
from .._geometry.metrics import MetricName
from .._kernels.heaps import NOBODY, Heaps
from .._runtime.buffers import Array
from .._runtime.machine import require_memory
from .._runtime.meter import metering
from .._runtime.options import as_count, as_number
from .._runtime.progress import Progress
from .._runtime.results import Result, public_result
from .._runtime.settings import job
from .lookups import Lookup, PointLookup, as_lookup

# Beyond this many pairs, counting could take long, so a sample first shows whether the answer would fit.
_MOST_PAIRS_COUNTED_BLIND = 2**28


@public_result
class Neighbors(Result):
    """`indices` (m, k) into X and their `distances`, ordered by distance and then by index."""

    indices: Array
    distances: Array


@public_result
class RadiusNeighbors(Result):
    """Query q's neighbours are `indices[indptr[q]:indptr[q + 1]]`, ordered as `knn` orders them.

    They are all those within `radius`.
    """

    indptr: Array
    indices: Array
    distances: Array
    radius: float | None = None


@job
def knn(
    X: Any,
    queries: Any,
    k: int,
    *,
    metric: str | GowerScale | None = None,
    p: float | None = None,
    alpha: float | None = None,
    algorithm: str = "auto",
    progress: Progress = None,
) -> Neighbors:
    """Find the k rows of X that are nearest to each query.

    Parameters
    ----------
    X : array_like of shape (n, d), or NeighborIndex
    queries : array_like of shape (m, d), or None
        None finds each row's nearest other rows.
    k : int
    metric, p, alpha
        As for `pairwise_distances(queries, X)`; "euclidean", or the index's, by default. With
        "precomputed", X holds the distances among n rows, and `queries` (m, n) those to them.
    algorithm : {"auto", "tree", "brute"}
        Each gives the same answer.
    progress : bool or callable, optional
        True shows a bar. A callable is given each `Step`, and raises `Cancelled` by returning True.
    """
    lookup = as_lookup(X, queries, metric, p, alpha, algorithm)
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
    algorithm: str = "auto",
) -> RadiusNeighbors:
    """Find the rows of X at most `radius` from each query. The other arguments are those of `knn`."""
    radius = as_number(radius, "radius", finite=False)
    lookup = as_lookup(X, queries, metric, p, alpha, algorithm)
    if lookup.n * lookup.m > _MOST_PAIRS_COUNTED_BLIND:
        sample = np.arange(0, lookup.m, lookup.m // 64 + 1)
        _require_memory_for(int(lookup.count_within(radius, sample).mean() * lookup.m), lookup, "about ")
    indptr = np.concatenate([[0], lookup.count_within(radius, None).cumsum()]).astype(np.int64)
    _, distances, indices = _search(lookup, indptr, radius)
    if lookup.skip_self:  # Where a row was counted among its own neighbours, its place is unused.
        unused = np.flatnonzero(indices == NOBODY)
        indptr = indptr - unused.searchsorted(indptr)
        indices = np.delete(indices, unused)
        distances = np.delete(distances, unused)
    return RadiusNeighbors(indptr, indices, distances, radius)


def nearest(lookup: Lookup, k: int) -> Neighbors:
    k, available = as_count(k, "k"), lookup.n - lookup.skip_self
    if k > available:
        raise ValueError(f"k={k} is more than the {available} {'other ' * lookup.skip_self}rows of X")
    heaps = _search(lookup, np.arange(lookup.m + 1) * k, math.inf, k)
    return Neighbors(heaps.indices.reshape(-1, k), heaps.distances.reshape(-1, k))


def nearest_center(X: Array, centers: Array, metric: MetricName) -> tuple[Array, Array]:
    """The int32 label of each checked row of X, and its distance."""
    found = nearest(PointLookup(centers, X, metric), 1)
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
