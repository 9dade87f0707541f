"""Ward's linkage in rounds.

A merge never brings a cluster nearer to a third, so all pairs that are each other's nearest can
merge at once. Their searches are independent, which lets them share cache and threads.

F. Murtagh, "A survey of recent advances in hierarchical clustering algorithms", 1983.
"""

import functools

import numpy as np

from .._kernels.language import MAX_WIDE
from .._runtime.buffers import Array, aligned_zeros
from .._runtime.meter import part, run_metered
from .._runtime.pool import row_ranges, slices_of
from .agglomerate import merge_by_centroids, shortest_first
from .kernels.merges import WARD, Edges
from .kernels.ward_search import nearest_by_ward

# Rounds end when few clusters are left, or when chains and copies leave few pairs for their searches.
_FEWEST_CLUSTERS, _MOST_SEARCHES_A_MERGE = 1000, 50
# Searches sweep this many values of the centroids at a time, which stay in cache.
_PANEL_VALUES = 2**19
# Of the whole job, for the first round.
_ROUND_SHARE = 0.35


def merge_by_ward(X: Array) -> Edges:
    """Heights are squared."""
    if (n := len(X)) <= _FEWEST_CLUSTERS:
        return merge_by_centroids(WARD, X, np.ones(n))
    centroids, sizes, members, rounds = X.copy(), np.ones(n), np.arange(n), []
    nearest, heights = np.zeros(n, np.int64), np.full(n, np.inf)
    while len(sizes) > _FEWEST_CLUSTERS:
        # A round merges about a fifth of the clusters, and its work goes as the square of their number.
        with part(_ROUND_SHARE * (len(sizes) / n) ** 2):
            searched = _find_nearest(centroids, sizes, nearest, heights)
        everyone = np.arange(len(sizes))
        # Clusters a and b are each other's nearest, and a takes b in.
        a = np.flatnonzero((nearest[nearest] == everyone) & (nearest > everyone))
        if _MOST_SEARCHES_A_MERGE * len(a) < searched or not len(a):
            break
        b = nearest[a]
        rounds.append(Edges(members[a], members[b], heights[a]))
        sizes[a] += sizes[b]
        centroids[a] += (sizes[b] / sizes[a])[:, None] * (centroids[b] - centroids[a])
        # Those whose nearest has changed must search again.
        heights[np.isin(nearest, [a, b], kind="table")] = np.inf
        kept = np.isin(everyone, b, invert=True, kind="table")
        centroids, sizes, members, heights = centroids[kept], sizes[kept], members[kept], heights[kept]
        nearest = (kept.cumsum() - 1)[nearest[kept]]
    with part(1):
        rest = merge_by_centroids(WARD, centroids, sizes)
    return shortest_first(
        *rounds, Edges(members[rest.first], members[rest.second], rest.heights), keep_ties=True
    )


def _find_nearest(centroids: Array, sizes: Array, nearest: Array, heights: Array) -> int:
    """For the clusters whose height is infinite. Returns how many those were."""
    (n, d), spreads, picks = centroids.shape, 0.5 / sizes, np.flatnonzero(heights == np.inf)
    panel_size = min(n, _PANEL_VALUES // d + 1)
    search_nanoseconds = panel_size * (0.3 + 0.13 * d)

    def search(panel: slice, some: slice) -> None:
        rows, block = np.empty((MAX_WIDE, d)), aligned_zeros((d + 4, MAX_WIDE))
        nearest_by_ward(
            centroids, spreads, picks[some], panel.start, panel.stop, nearest, heights, rows, block
        )

    for panel in slices_of(n, panel_size):
        ranges = row_ranges(len(picks), search_nanoseconds)
        run_metered(functools.partial(search, panel), ranges, (panel.stop - panel.start) / n)
    return len(picks)
