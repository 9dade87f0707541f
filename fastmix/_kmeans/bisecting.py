"""Bisecting k-means."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._runtime.buffers import Array
from .._runtime.compact import CompactRows, rows_among
from .._runtime.frames import remembers_names
from .._runtime.inputs import as_weights
from .._runtime.machine import require_workspace
from .._runtime.options import Seed, as_choice, as_cluster_count, as_count, as_flag, as_generator, as_number
from .._runtime.progress import Progress, reporting, warn_unless_converged
from .._runtime.settings import job
from .._runtime.sparse import SparseRows
from .kmeans import as_problem, in_metric
from .lloyd import Solution, finish
from .nearest.plan import track
from .points import Points, as_any_points, directions, in_own_metric, is_cosine
from .result import KMeansResult, as_result
from .seeding.starts import as_start
from .splits import Cluster, SplitStart, Splitter, report
from .steps import assigned_to
from .wide_splits import by_wide_splits


@job
@remembers_names
def bisecting_kmeans(
    X: Any,
    k: int,
    *,
    branches: int = 2,
    strategy: str = "error",
    relabel: bool = True,
    init: str | Callable[[Array, int], Any] = "k-means++",
    metric: str = "euclidean",
    n_init: int = 1,
    max_iter: int = 300,
    tol: float = 1e-4,
    sample_weight: Any = None,
    dtype: DTypeLike | None = None,
    rng: Seed = None,
    progress: Progress = None,
) -> KMeansResult:
    """Make k clusters by splitting one cluster at a time with k-means.

    It starts from one cluster of all the rows. Each split works on the rows of one cluster alone, so a
    large k is reached much sooner than by `kmeans`, at a somewhat higher inertia.

    Parameters
    ----------
    X : array_like or SciPy sparse matrix of shape (n, d)
        The rows to cluster.
    k : int
        The number of clusters.
    branches : int, default 2
        With more than 2, the rows are split into about that many clusters at once, and each of those
        into its share of k, by its error. About the square root of k is the quickest way to a large k.
    strategy : {"error", "size"}, default "error"
        Which cluster to split next: the one with the largest squared error, or the one with the most
        rows, by weight. "size" needs `branches=2`.
    relabel : bool, default True
        Whether to end by giving each row its nearest centre, which lowers the inertia. At a large k that
        search is most of the time. With False the centres are the same, but each row stays in the cluster
        that the splits put it in, so `predict` may label it otherwise.
    init : {"k-means++", "random"} or callable, default "k-means++"
        How each split draws its starting centres. A callable is given the row numbers of the cluster and
        the number of parts, and returns a centre for each part.
    metric : {"euclidean", "cosine"}, default "euclidean"
        "cosine" clusters the rows' directions, around centres of length 1.
    n_init : int, default 1
        The starts tried for each split, of which the best is kept.
    max_iter : int, default 300
        The most iterations of each split.
    tol : float, default 1e-4
        When each split stops, as in `kmeans`.
    sample_weight : array_like of shape (n,), optional
        How many rows each row counts as.
    dtype : {"float32", "float64"}, optional
        The precision to work in, which is also that of the centres. By default it is float32 for float32
        rows, and otherwise float64. A large array of bytes or of 16-bit numbers is converted a block at a
        time.
    rng : int or numpy.random.Generator, optional
        The seed of the starts.
    progress : bool or callable, optional
        True shows a bar. A callable is given a `Step` after each split. If it returns True, the fit stops
        with fewer than k clusters.

    Returns
    -------
    KMeansResult
        The `centers`, `labels` and `inertia`. Its `n_iter` counts the clusters that splits added.

    References
    ----------
    M. Steinbach, G. Karypis and V. Kumar, "A comparison of document clustering techniques", 2000.

    Examples
    --------
    >>> import fastmix as fm
    >>> fit = fm.bisecting_kmeans([0, 1, 10, 11, 50, 51], 3, rng=0)
    >>> sorted(fit.centers.ravel().tolist())
    [0.5, 10.5, 50.5]
    """
    X, sphere = as_any_points(X, dtype=dtype), is_cosine(metric)
    row_values = 2 * X.entries_a_row if isinstance(X, SparseRows) else X.shape[1]
    copied_bytes = 0 if isinstance(X, CompactRows) else int(2 * row_values * X.itemsize)
    require_workspace("Bisecting k-means", len(X), 24 + copied_bytes)
    weights = as_weights(sample_weight, len(X))
    whole = as_problem(directions(X, "X") if sphere else X, weights, max_iter, 0)._replace(sphere=sphere)
    k, branches = as_cluster_count(k, len(whole.X)), as_count(branches, "branches", 2)
    by_size = as_choice(strategy, "strategy", ("error", "size")) == "size"
    relabel = as_flag(relabel, "relabel")
    if by_size and branches > 2:
        raise ValueError(f'strategy="size" splits in two, so it cannot have branches={branches}')
    start, generator = _as_split_start(init, X, weights, sphere), as_generator(rng)
    splitter = Splitter(whole, start, as_count(n_init, "n_init"), as_number(tol, "tol"))
    with reporting(progress, "bisecting k-means") as reporter:
        if branches > 2 and k > 1:
            clusters = by_wide_splits(splitter, k, branches, generator, reporter)
        else:
            clusters = splitter.split(np.arange(len(whole.X)), 1, generator)
        while len(clusters) < k and not reporter.stopped:
            needs = [_need_of_split(cluster, by_size, whole.weights) for cluster in clusters]
            worst = int(np.argmax(needs))
            if needs[worst] > 0:
                clusters[worst : worst + 1] = splitter.split(clusters[worst].rows, 2, generator)
            else:
                clusters += [clusters[0]._replace(rows=np.arange(0), error=0.0)] * (k - len(clusters))
            report(clusters, sphere, reporter)
    converged = all(cluster.converged for cluster in clusters) and len(clusters) == k
    warn_unless_converged(converged, tol, max_iter, reporter)
    centers = np.array([cluster.center for cluster in clusters])
    if relabel:
        solution = finish(track(whole.X, centers), whole.weights, len(clusters) - 1, converged)
        return as_result(in_metric(solution, sphere), X, weights, metric)
    inertia = in_own_metric(float(sum(cluster.error for cluster in clusters)), sphere)
    labels = _labels_by_splits(clusters, X, weights, centers, metric)
    return as_result(
        Solution(centers, labels, np.empty(0), inertia, len(clusters) - 1, converged), X, weights, metric
    )


def _labels_by_splits(
    clusters: list[Cluster], X: Points, weights: Array | None, centers: Array, metric: str
) -> Array:
    """Rows of weight 0 took no part in the splits, so those get their nearest centres."""
    labels, numbers = np.empty(len(X), np.int32), _numbers_of_weighted(X, weights)
    for label, cluster in enumerate(clusters):
        labels[numbers[cluster.rows]] = label
    if weights is not None and len(weightless := np.flatnonzero(weights == 0)):
        labels[weightless] = assigned_to(rows_among(X, weightless), centers, metric).labels
    return labels


def _numbers_of_weighted(X: Points, weights: Array | None) -> Array:
    """The row numbers in X of the rows that the splits see."""
    return np.arange(len(X)) if weights is None else np.flatnonzero(weights)


def _need_of_split(cluster: Cluster, by_size: bool, weights: Array | None) -> float:
    """0 for a cluster whose rows are all alike."""
    if len(cluster.rows) < 2 or cluster.error == 0:
        return 0.0
    if not by_size:
        return cluster.error
    return len(cluster.rows) if weights is None else float(weights[cluster.rows].sum())


def _as_split_start(init: Any, X: Points, weights: Array | None, sphere: bool) -> SplitStart:
    if not callable(init):
        return as_choice(init, "init", ("k-means++", "random"))
    numbers = _numbers_of_weighted(X, weights)
    return lambda rows, parts: as_start(init(numbers[rows], parts), parts, X, None, sphere)
