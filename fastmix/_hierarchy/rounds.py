"""Ward's linkage, and average linkage of squared distances, in rounds.

A merge never brings a cluster nearer to a third, so all pairs that are each other's nearest can
merge at once. Their searches are independent, which lets them share cache and threads.

F. Murtagh, "A survey of recent advances in hierarchical clustering algorithms", 1983.
"""

import functools

import numpy as np

from .._geometry.kernels.formulas import SQUARES, Formula
from .._geometry.metrics import Metric
from .._geometry.plan import Searches
from .._kernels.language import MAX_WIDE
from .._neighbors.lookups import SearchLookup
from .._neighbors.queries import nearest as nearest_rows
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


def merge_in_rounds(method: int, X: Array) -> Edges:
    """Heights are squared. A cluster's variance is its rows' mean square about its centroid."""
    if (n := len(X)) <= _FEWEST_CLUSTERS:
        return merge_by_centroids(method, X, np.ones(n))
    centroids, sizes, members, rounds = X.copy(), np.ones(n), np.arange(n), []
    nearest, heights, variances = np.zeros(n, np.int64), np.full(n, np.inf), np.zeros(n)
    while len(sizes) > _FEWEST_CLUSTERS:
        # A round merges about a fifth of the clusters, and its work goes as the square of their number.
        with part(_ROUND_SHARE * (len(sizes) / n) ** 2):
            picks = np.flatnonzero(heights == np.inf)
            if method == WARD:
                _find_by_ward(centroids, sizes, picks, nearest, heights)
            else:
                nearest[picks], heights[picks] = _find_by_average(centroids, variances, picks)
        everyone = np.arange(len(sizes))
        # Clusters a and b are each other's nearest, and a takes b in.
        a = np.flatnonzero((nearest[nearest] == everyone) & (nearest > everyone))
        if _MOST_SEARCHES_A_MERGE * len(a) < len(picks) or not len(a):
            break
        b = nearest[a]
        rounds.append(Edges(members[a], members[b], heights[a]))
        sizes[a] += sizes[b]
        shares, steps = sizes[b] / sizes[a], centroids[b] - centroids[a]
        centroids[a] += shares[:, None] * steps
        if method != WARD:
            variances[a] += shares * (variances[b] - variances[a] + (1 - shares) * (steps**2).sum(axis=1))
        # Those whose nearest has changed must search again.
        heights[np.isin(nearest, [a, b], kind="table")] = np.inf
        kept = np.isin(everyone, b, invert=True, kind="table")
        centroids, sizes, members, heights = centroids[kept], sizes[kept], members[kept], heights[kept]
        nearest, variances = (kept.cumsum() - 1)[nearest[kept]], variances[kept]
    with part(1):
        rest = merge_by_centroids(method, centroids, sizes, variances)
    return shortest_first(
        *rounds, Edges(members[rest.first], members[rest.second], rest.heights), keep_ties=True
    )


def _find_by_average(centroids: Array, variances: Array, picks: Array) -> tuple[Array, Array]:
    """With its deviation as one more column, a cluster is as far from a centroid as its rows are on average.

    So this is a plain search for neighbours.
    """
    points = np.column_stack([centroids, np.sqrt(variances)])
    queries = points[picks]
    queries[:, -1] = 0
    found = nearest_rows(
        SearchLookup(Searches("auto", Metric(Formula(SQUARES)), points, len(picks)), queries), 2
    )
    others = np.arange(len(picks)), (found.indices[:, 0] == picks).astype(np.int64)
    return found.indices[others], found.distances[others] + variances[picks]


def _find_by_ward(centroids: Array, sizes: Array, picks: Array, nearest: Array, heights: Array) -> None:
    (n, d), spreads = centroids.shape, 0.5 / sizes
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
