"""Agglomerate clusters along the edges of a graph.

Edge e has the *halves* 2e and 2e + 1, and each cluster has a linked list of the halves that end in it. A
merge joins two lists, and makes one edge of any two that lead to the same cluster.

As in `merges.py`, a cluster has a candidate for its shortest edge, and a key that was that edge's length. A
merge changes only the edges of the union, whose key it sets, so the least key is never above the shortest
edge.
"""

import math
from typing import NamedTuple

from ..._kernels.language import *
from ..._kernels.tiles import squared_pair
from ..._kernels.tournament import Tournament, replay
from .matrix_merges import lance_williams
from .merges import MEDIAN, WARD, Edges

_GONE = -1


class Web(NamedTuple):
    """By half: the cluster that it ends in, and the next half in that one's list, or -1. By edge: its length,
    which is -1 once it is gone. By cluster: its first half, its candidate edge, the edge by which a merge
    last met it, and its centroid, if lengths follow from those. Clusters `wait` by their keys, and then by
    size."""

    ends: Indices
    following: Indices
    lengths: Vector
    heads: Indices
    candidates: Indices
    met_by: Indices
    centroids: Matrix | None
    waiting: Tournament


@inline
def _between_centroids(method: int, centroids: Matrix, sizes: Indices, a: int, b: int) -> float:
    squared = squared_pair(centroids[a], centroids[b])
    return squared * (2.0 * sizes[a] * sizes[b] / (sizes[a] + sizes[b])) if method == WARD else squared


@helper
def _review(method: int, web: Web, a: int, has_moved: bool) -> int:
    """Find a cluster's shortest edge, and unlink those that are gone. Returns how many it met."""
    half, last, met, key, sizes = web.heads[a], -1, 1, math.inf, web.waiting.ranks
    least_size = 0
    while half >= 0:
        edge, other = half >> 1, web.ends[half ^ 1]
        if web.lengths[edge] != _GONE:
            if has_moved and web.centroids is not None:
                web.lengths[edge] = _between_centroids(method, web.centroids, sizes, a, other)
            # Small clusters first, so that a flat region does not grow one row at a time.
            if web.lengths[edge] < key or (web.lengths[edge] == key and sizes[other] < least_size):
                key, least_size, web.candidates[a] = web.lengths[edge], sizes[other], edge
            last = half
        elif last < 0:
            web.heads[a] = web.following[half]
        else:
            web.following[last] = web.following[half]
        half, met = web.following[half], met + 1
    web.waiting.keys[a] = key
    return met


@float64_kernel
def spin_web(method: int, web: Web) -> None:
    """Link the halves, and give each row its key. `heads` starts at -1."""
    for half in range(len(web.ends)):
        web.following[half], web.heads[web.ends[half]] = web.heads[web.ends[half]], half
    for a in range(len(web.heads)):
        _ = _review(method, web, a, True)


@inline
def _joins(web: Web, edge: int, a: int, b: int) -> bool:
    one, other = web.ends[2 * edge], web.ends[2 * edge + 1]
    return web.lengths[edge] != _GONE and ((one == a and other == b) or (one == b and other == a))


@helper
def _absorb(method: int, web: Web, a: int, b: int) -> None:
    size_a, size_b, half = float(web.waiting.ranks[a]), float(web.waiting.ranks[b]), web.heads[a]
    while half >= 0:
        if web.lengths[half >> 1] != _GONE:
            web.met_by[web.ends[half ^ 1]] = half >> 1
        half = web.following[half]
    half = web.heads[b]
    while half >= 0:
        edge, other, after = half >> 1, web.ends[half ^ 1], web.following[half]
        if web.lengths[edge] != _GONE:
            twin = web.met_by[other]
            if _joins(web, twin, a, other):
                length = lance_williams(
                    method, web.lengths[twin], web.lengths[edge], 1.0, 0.0, size_a, size_b
                )
                web.lengths[twin], web.lengths[edge] = length, _GONE
            else:
                web.ends[half], web.following[half], web.heads[a] = a, web.heads[a], half
        half = after
    if web.centroids is not None:
        share = 0.5 if method == MEDIAN else size_b / (size_a + size_b)
        for j in range(web.centroids.shape[1]):
            web.centroids[a, j] += share * (web.centroids[b, j] - web.centroids[a, j])
    web.waiting.keys[b] = math.inf
    replay(web.waiting, b)
    web.waiting.ranks[a] += web.waiting.ranks[b]


@float64_kernel
def merge_in_web(method: int, web: Web, edges: Edges, done: int, budget: int) -> int:
    """Go on until so many edges have been met, or none is left. Returns the merges done."""
    while budget > 0:
        a = web.waiting.winners[1]
        key, edge = web.waiting.keys[a], web.candidates[a]
        if key == math.inf:
            break
        is_current = web.lengths[edge] == key
        if is_current:
            b = web.ends[2 * edge] + web.ends[2 * edge + 1] - a
            edges.first[done], edges.second[done], edges.heights[done] = a, b, key
            web.lengths[edge], done = _GONE, done + 1
            _absorb(method, web, a, b)
        budget -= _review(method, web, a, is_current)
        replay(web.waiting, a)
    return done
