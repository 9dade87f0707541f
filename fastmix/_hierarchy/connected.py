"""Linkage in which only clusters that a graph joins may merge."""

import math
from typing import Any

import numpy as np

from .._geometry.distances import Distances
from .._geometry.given import computed_among
from .._geometry.graph import graph_where, owners_of
from .._geometry.layout import origin_for_means
from .._geometry.metrics import MetricName
from .._kernels.tournament import Tournament, play_all
from .._neighbors.graphs import as_square_graph, is_neighbor_list, is_sparse_matrix
from .._runtime.buffers import Array
from .._runtime.inputs import as_matrix, largest_magnitude
from .._runtime.machine import require_workspace
from .._runtime.meter import advance, part
from .._runtime.pool import LONGEST_RANGE
from .._runtime.progress import warn
from .agglomerate import joined, merge_by_centroids, new_edges, shortest_first
from .kernels.graph_merges import Web, merge_in_web, spin_web
from .kernels.merges import GEOMETRIC, SINGLE_LINK, Edges
from .spanning import grow_in_matrix, some_of, spanning_tree, without_cycles

# In nanoseconds, for each edge that a merge meets.
_EDGE_COST = 40
# Of the whole job, for progress.
_LENGTHS_SHARE, _MERGING_SHARE = 0.1, 0.8


def as_connectivity(connectivity: Any, n: int) -> Edges:
    """Each edge once. Their heights mean nothing."""
    if is_neighbor_list(connectivity):
        graph = as_square_graph(connectivity, "connectivity")
    elif is_sparse_matrix(connectivity):
        graph = as_square_graph(connectivity.astype(bool), "connectivity")
    else:
        dense = as_matrix(connectivity, "connectivity", features=n)
        largest_magnitude(dense, "connectivity")
        graph = graph_where(dense != 0, dense)
    if len(graph.indptr) - 1 != n:
        raise ValueError(f"connectivity has {len(graph.indptr) - 1:,} rows, but X has {n:,}")
    owners = owners_of(graph)
    keys = np.sort(np.minimum(owners, graph.indices) * n + np.maximum(owners, graph.indices))
    first, second = np.divmod(keys[np.diff(keys, prepend=-1) > 0], n)
    return some_of(Edges(first, second, np.zeros(len(first))), first < second)


def merge_connected(method: int, data: Array | Distances, name: MetricName, links: Edges) -> Edges:
    """Heights are squared for the geometric methods."""
    if method not in GEOMETRIC:
        return _by_edge_lengths(method, data, name, links)
    if isinstance(data, Distances):
        raise ValueError(
            "with connectivity, ward, centroid and median need the rows, and not their distances"
        )
    require_workspace("Linkage", len(data), 200 + 8 * data.shape[1])
    centroids = data - origin_for_means(data)
    merges, sizes = _merge_along(method, len(data), links, centroids)
    if len(merges.heights) == len(data) - 1:
        return merges
    pieces = np.setdiff1d(np.arange(len(data)), merges.second, assume_unique=True)
    _warn_of_pieces(len(pieces), "by their centroids")
    with part(1):
        rest = merge_by_centroids(method, centroids[pieces], sizes[pieces])
    return joined(merges, Edges(pieces[rest.first], pieces[rest.second], rest.heights))


def _by_edge_lengths(method: int, data: Array | Distances, name: MetricName, links: Edges) -> Edges:
    distances = data if isinstance(data, Distances) else computed_among(data, name)
    n = distances.n
    with part(_LENGTHS_SHARE):
        links = links._replace(heights=distances.of_pairs(links.first, links.second).astype(np.float64))
    if method == SINGLE_LINK:
        merges = without_cycles(n, shortest_first(links, keep_ties=True))
    else:
        merges, _ = _merge_along(method, n, links, None)
    if len(merges.heights) == n - 1:
        return merges
    _warn_of_pieces(n - len(merges.heights), "by their nearest rows")
    with part(1):
        if isinstance(data, Distances):
            tree = shortest_first(grow_in_matrix(data, np.zeros(n)))
        else:
            tree = spanning_tree(name.for_features(data.shape[1]), data)
    return without_cycles(n, merges, tree)


def _merge_along(method: int, n: int, links: Edges, centroids: Array | None) -> tuple[Edges, Array]:
    """Until each piece is one cluster. The `first` of a merge lives on, with its centroid and its size."""
    web = Web(
        ends=np.column_stack([links.first, links.second]).ravel(),
        following=np.empty(2 * len(links.first), np.int64),
        lengths=links.heights.copy(),
        heads=np.full(n, -1),
        candidates=np.zeros(n, np.int64),
        met_by=np.zeros(n, np.int64),
        centroids=centroids,
        waiting=Tournament(np.empty(n), np.ones(n, np.int64), np.empty(2 * n, np.int64)),
    )
    spin_web(method, web)
    play_all(web.waiting)
    merges, done = new_edges(n), 0
    budget = math.ceil(LONGEST_RANGE / (_EDGE_COST + (0 if centroids is None else centroids.shape[1])))
    with part(_MERGING_SHARE):
        while web.waiting.keys[web.waiting.winners[1]] < np.inf:
            before, done = done, merge_in_web(method, web, merges, done, budget)
            advance((done - before) / n)
    return some_of(merges, np.arange(done)), web.waiting.ranks


def _warn_of_pieces(count: int, how: str) -> None:
    warn(
        f"connectivity is in {count:,} pieces, so the last {count - 1:,} of the merges join those {how}, "
        "where it has no edge",
        UserWarning,
    )
