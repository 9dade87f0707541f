"""Ward's linkage in rounds.

A merge never brings a cluster nearer to a third, so all pairs that are each other's nearest can
merge at once. Their searches are independent, which lets them share cache and threads.

F. Murtagh, "A survey of recent advances in hierarchical clustering algorithms", 1983.
"""

import numpy as np

from .._backends.dialect import MAX_WIDE
from .._kernels.merges import WARD, Edges
from .._kernels.ward_search import nearest_by_ward
from .._runtime.buffers import Array, aligned_zeros
from .._runtime.pool import row_ranges, run_each
from .agglomerate import merge_by_centroids, shortest_first

_FEWEST_CLUSTERS = 1000
_PANEL_VALUES = 2**19


def merge_by_ward(X: Array) -> Edges:
    """Heights are squared."""
    if (n := len(X)) <= _FEWEST_CLUSTERS:
        return merge_by_centroids(WARD, X, np.ones(n))
    centroids, sizes, members, rounds = X.copy(), np.ones(n), np.arange(n), []
    nearest, heights = np.zeros(n, np.int64), np.full(n, np.inf)
    while len(sizes) > _FEWEST_CLUSTERS:
        searched = _find_nearest(centroids, sizes, nearest, heights)
        everyone = np.arange(len(sizes))
        a = np.flatnonzero((nearest[nearest] == everyone) & (nearest > everyone))
        if 50 * len(a) < searched or not len(a):  # Chains and copies make rounds a waste.
            break
        b = nearest[a]
        rounds.append(Edges(members[a], members[b], heights[a]))
        sizes[a] += sizes[b]
        centroids[a] += (sizes[b] / sizes[a])[:, None] * (centroids[b] - centroids[a])
        heights[np.isin(nearest, [a, b], kind="table")] = np.inf
        kept = np.isin(everyone, b, invert=True, kind="table")
        centroids, sizes, members, heights = centroids[kept], sizes[kept], members[kept], heights[kept]
        nearest = (kept.cumsum() - 1)[nearest[kept]]
    rest = merge_by_centroids(WARD, centroids, sizes)
    return shortest_first(*rounds, Edges(members[rest.first], members[rest.second], rest.heights))


def _find_nearest(centroids: Array, sizes: Array, nearest: Array, heights: Array) -> int:
    """For the clusters whose height is infinite. Returns how many those were."""
    (n, d), spreads, picks = centroids.shape, 0.5 / sizes, np.flatnonzero(heights == np.inf)
    panel = min(n, _PANEL_VALUES // d + 1)
    for start in range(0, n, panel):

        def search(part: slice, start: int = start) -> None:
            scratch = np.empty((MAX_WIDE, d)), aligned_zeros((d + 4, MAX_WIDE))
            nearest_by_ward(
                centroids, spreads, picks[part], start, min(start + panel, n), nearest, heights, *scratch
            )

        run_each(search, row_ranges(len(picks), panel * (0.3 + 0.13 * d)))
    return len(picks)
