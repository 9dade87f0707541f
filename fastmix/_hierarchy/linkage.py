"""Build a dendrogram in SciPy's format."""

from typing import Any

import numpy as np

from .._geometry.distances import Computed, Distances, require_memory_for_condensed
from .._geometry.given import as_distances, as_rows
from .._geometry.gower.scale import GowerScale
from .._geometry.kernels.formulas import PLAIN, SQUARES
from .._geometry.layout import origin_for_means
from .._geometry.metrics import MetricName, as_metric
from .._neighbors.lookups import PointLookup
from .._neighbors.queries import nearest
from .._plans.paths import Method
from .._runtime.buffers import Array
from .._runtime.machine import require_workspace
from .._runtime.meter import metering, part
from .._runtime.options import as_choice
from .._runtime.progress import Progress
from .._runtime.settings import job
from .agglomerate import linkage_matrix, merge_by_centroids, merge_by_matrix
from .connected import as_connectivity, merge_connected
from .kernels import merges
from .kernels.merges import Edges
from .rounds import merge_in_rounds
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
# Rows are sorted for a matrix that outgrows the cache, unless finding their neighbours costs too much.
_CACHED_MATRIX_ROWS, _MOST_SORTED_FEATURES = 2000, 64
# Of the whole job, for progress.
_SORTING_SHARE, _MATRIX_SHARE = 0.1, 0.3


@job
def linkage(
    X: Any,
    method: str = "ward",
    *,
    connectivity: Any = None,
    metric: str | GowerScale = "euclidean",
    p: float | None = None,
    alpha: float | None = None,
    window: int | None = None,
    progress: Progress = None,
) -> Array:
    """Build a hierarchy of clusters, by merging the two closest until one is left.

    Each row starts as a cluster of its own. Choose this to see the clusters at every scale, and then use
    `cut_tree` to get labels at one of them. Time is about quadratic in n. The work is done in float64.

    Parameters
    ----------
    X : array_like of shape (n, d)
        The data, one row for each point. With ``metric="precomputed"``, the distances among the points
        instead: an (n, n) matrix, or SciPy's condensed vector.
    method : {"ward", "single", "complete", "average", "weighted", "centroid", "median"}
        How the distance between two clusters is measured.

        - "ward": by how much merging them would raise the sum of squared distances to the clusters' means.
          The height of the merge is the square root of twice that rise.
        - "single": between their two nearest rows.
        - "complete": between their two farthest rows.
        - "average": the mean over all pairs with a row in each.
        - "weighted": the mean of the distances to the two parts that a cluster was merged from, whatever
          their sizes.
        - "centroid": between their means.
        - "median": between their centres, where a merged cluster's centre is midway between those of its two
          parts.

        Ward, centroid and median need Euclidean distances. Given rows, these three and single need memory
        linear in n. So does average under "cosine", "correlation" and "sqeuclidean". The others keep all the
        distances, which takes 4 n² bytes.
    connectivity : sparse matrix or array of shape (n, n), or the result of a search, optional
        Only clusters that an edge of this graph joins may merge, such as regions of an image that touch. Each
        stored entry is an edge, or in a dense array each that is not 0, in either direction. `knn` with no
        queries gives such a graph. Memory is then linear in the edges.

        Ward, centroid and median measure clusters as ever. The others heed only the lengths of the edges:
        where a cluster had an edge to both parts of a union, their rule combines the two, and a lone edge
        keeps its length. If the graph is in pieces, a warning says so, and the last merges join the pieces:
        by the first three methods themselves, and otherwise by their nearest rows.
    metric : str or GowerScale
        The distance between rows: any symmetric metric of `pairwise_distances`, such as "euclidean",
        "manhattan", "cosine", or "gower" for tables that mix numbers and categories. Or "precomputed".
    p : float, optional
        The order of the "minkowski" metric; 2 by default.
    alpha : float, optional
        The order of the "alpha" metric; 0.5 by default.
    window : int, optional
        Under "dtw", the most steps by which two matched values may be apart. By default there is no limit.
    progress : bool or callable, optional
        True shows a progress bar. A callable is given a `Step` from time to time, which counts merges. If it
        returns True, the call raises `Cancelled`.

    Returns
    -------
    ndarray of shape (n - 1, 4), float64
        The merges in order, in SciPy's linkage format. The rows of X are clusters 0 to n - 1, and merge i
        makes cluster n + i. Its four numbers are the two clusters merged, the distance between them (the
        height), and the number of rows in the new cluster. Heights never fall, except under "centroid" and
        "median", and under "ward" with `connectivity`.

    References
    ----------
    Ward, J. (1963). Hierarchical grouping to optimize an objective function. Journal of the American
    Statistical Association.

    Lance, G. and Williams, W. (1967). A general theory of classificatory sorting strategies: 1. Hierarchical
    systems. The Computer Journal.

    Examples
    --------
    Rows 0 and 1 merge first, at a distance of 1, and make cluster 3. Row 2 then joins that.

    >>> import fastmix as fm
    >>> fm.linkage([[0], [1], [5]], "single").tolist()
    [[0.0, 1.0, 1.0, 2.0], [2.0, 3.0, 4.0, 3.0]]
    """
    code = _METHODS[as_choice(method, "method", _METHODS)]
    name = as_metric(metric, p, alpha, window).require_symmetry("linkage").fitted(X)
    geometric = code in merges.GEOMETRIC
    if geometric and name.name not in ("euclidean", "precomputed") and name.p != 2:
        raise ValueError(f"method={method!r} needs Euclidean distances, not metric={metric!r}")
    data = as_distances(X, name) if name.is_precomputed else as_rows(X, name, np.float64)
    n = data.n if isinstance(data, Distances) else len(data)
    links = None if connectivity is None else as_connectivity(connectivity, n)
    with metering(progress, "linkage", n - 1, "merges"):
        if links is not None:
            edges = merge_connected(code, data, name, links)
        elif isinstance(data, Distances):
            D = data.condensed()
            edges = merge_by_matrix(code, np.square(D, out=D) if geometric else D, n)
        else:
            edges = _merge_points(code, data, name)
    heights = np.sqrt(edges.heights) if geometric else edges.heights
    # A merge can bring a centroid nearer to a third, or open a shorter way to it. Any other dip is rounding,
    # or a join of two pieces, which must come after the merges within them.
    may_fall = geometric and (code != merges.WARD or links is not None)
    heights = heights if may_fall else np.maximum.accumulate(heights)
    return linkage_matrix(Edges(edges.first, edges.second, heights))


def _merge_points(method: int, X: Array, name: MetricName) -> Edges:
    metric = name.for_features(X.shape[1])
    (n, d), geometric = X.shape, method in merges.GEOMETRIC
    # With so many features, a matrix is no more than four times the size of X, and much quicker.
    matrix_is_small = n <= 8 * d
    if method == merges.SINGLE_LINK and not matrix_is_small:
        require_workspace("Single linkage", n, 150 + 16 * d)
        return spanning_tree(metric, X)
    if geometric and not matrix_is_small:
        require_workspace("Linkage", n, 80 + 16 * d)
        X = X - origin_for_means(X)
        return (
            merge_in_rounds(method, X) if method == merges.WARD else merge_by_centroids(method, X, np.ones(n))
        )
    averages_squares = method == merges.AVERAGE and metric.formula[:2] == (SQUARES, PLAIN)
    if averages_squares and Method.CLUSTER_SUMS.is_taken(not matrix_is_small):
        require_workspace("Linkage", n, 120 + 40 * d)
        points = metric.prepare(X, "X")
        edges = merge_in_rounds(method, points - origin_for_means(points))
        return edges._replace(heights=edges.heights / metric.formula.divisor)
    require_memory_for_condensed(n)
    points, order = metric.prepare(X, "X"), np.arange(n)
    if n > _CACHED_MATRIX_ROWS and d <= _MOST_SORTED_FEATURES:
        # A merge walks down two columns of the matrix, so rows that merge early get the short ones.
        with part(_SORTING_SHARE):
            order = nearest(PointLookup(X, None, name), 1).distances[:, 0].argsort(kind="stable")
    formula = metric.formula._replace(ending=PLAIN) if geometric else metric.formula
    with part(_MATRIX_SHARE):
        D = Computed(formula, points[order]).condensed()
    with part(1):
        edges = merge_by_matrix(method, D, n)
    return Edges(order[edges.first], order[edges.second], edges.heights)
