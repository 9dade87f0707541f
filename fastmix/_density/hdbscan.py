"""HDBSCAN: the most stable clusters among those that DBSCAN finds at any `eps`."""

from typing import Any, NamedTuple

import numpy as np

from .._geometry.gower.scale import GowerScale
from .._geometry.kernels.graph import Graph
from .._geometry.metrics import MetricName, as_metric
from .._hierarchy.agglomerate import linkage_matrix, shortest_first
from .._hierarchy.kernels.merges import Edges
from .._runtime.buffers import Array
from .._runtime.frames import remembers_names
from .._runtime.meter import metering
from .._runtime.options import as_choice, as_count, as_flag, as_number
from .._runtime.progress import Progress
from .._runtime.settings import job
from .condensed import NEARLY, CondensedTree
from .hdbscan_result import HDBSCANResult
from .reachability import as_measurable, count_of, span, span_graph


@job
@remembers_names
def hdbscan(
    X: Any,
    min_cluster_size: int = 5,
    min_samples: int | None = None,
    *,
    metric: str | GowerScale = "euclidean",
    p: float | None = None,
    alpha: float | None = None,
    window: int | None = None,
    selection: str = "eom",
    epsilon: float = 0.0,
    allow_single_cluster: bool = False,
    max_cluster_size: int | None = None,
    max_distance: float | None = None,
    sample_weight: Any = None,
    progress: Progress = None,
) -> HDBSCANResult:
    """Find clusters of any shape and of differing densities, with noise, and with no `eps` to choose.

    It builds the hierarchy of the clusters that DBSCAN would find at every `eps`, and keeps those that last
    longest as `eps` falls. Choose it when you know neither the number of clusters nor their density.

    The hierarchy is exact in any number of columns, and takes memory linear in n. Merges of equal height
    happen together, so the clusters do not depend on the order of the rows. Distances are decided in float64.

    Parameters
    ----------
    X : array_like of shape (n, d)
        The rows to cluster. With metric="precomputed", their distances: square, condensed, or a SciPy
        sparse matrix of some of them. The result of `knn` or `radius_neighbors` with no queries is such a
        graph too. A pair needs a distance in one direction only. A graph's pieces join at an infinite height,
        and a row with too few neighbours for `min_samples` is noise.
    min_cluster_size : int, default 5
        The fewest rows in a cluster; at least 2. A smaller group that splits off counts as rows that leave
        their cluster, and not as a new one.
    min_samples : int, optional
        Density is judged by the distance within which there are this many rows, the row itself included. More
        makes it smoother, with more noise. The default is `min_cluster_size`.
    metric : str or GowerScale, default "euclidean"
        Any symmetric metric of `pairwise_distances`, or "precomputed".
    p : float, optional
        The power of "minkowski"; 2 by default.
    alpha : float, optional
        The order of the "alpha" divergence; 0.5 by default. It is symmetric only at that order.
    window : int, optional
        Under "dtw", the most steps by which two matched values may be apart. By default there is no limit.
    selection : {"eom", "leaf"}, default "eom"
        "eom" (excess of mass) keeps the clusters that hold the most rows for longest. "leaf" keeps the finest
        ones, which split no further.
    epsilon : float, default 0
        Clusters that part only at this distance or less stay as one.
    allow_single_cluster : bool, default False
        Whether all the rows may be one cluster. It then holds those that last until it splits or ends, or
        until `epsilon`.
    max_cluster_size : int, optional
        A larger cluster gives way to those that it splits into, or to noise if it never splits. `epsilon` may
        still join clusters into a larger one. By default there is no limit.
    max_distance : float, optional
        For a graph: the height at which a row with too few neighbours joins those that it has.
    sample_weight : array_like of shape (n,), optional
        How much each row counts towards `min_samples` and the sizes of clusters; by default 1. A row of
        weight 0 is labelled as `predict` would label it.
    progress : bool or callable, optional
        True shows a progress bar. A callable is given a `Step` from time to time, and may return True to stop
        the job, which raises `Cancelled`.

    Returns
    -------
    HDBSCANResult
        `labels` (n,) gives each row's cluster, or -1 for noise, and `probabilities` how firmly it belongs.
        There are also `n_clusters`, `outlier_scores`, and the hierarchy, which `fastmix.plot.condensed_tree`
        draws. `responsibilities` gives soft memberships, and `predict` can give noise its nearest cluster.

    References
    ----------
    Campello, R., Moulavi, D., Zimek, A. and Sander, J. (2015). Hierarchical density estimates for data
    clustering, visualization, and outlier detection. ACM TKDD.

    For `epsilon`: Malzer, C. and Baum, M. (2020). A hybrid approach to hierarchical density-based cluster
    selection.

    Examples
    --------
    >>> import fastmix as fm
    >>> fm.hdbscan([0, 1, 2, 3, 50, 50.1, 50.2, 50.3, 200], 3).labels.tolist()
    [0, 0, 0, 0, 1, 1, 1, 1, -1]
    """
    rules = _as_rules(
        min_cluster_size, min_samples, selection, epsilon, allow_single_cluster, max_cluster_size
    )
    name = as_metric(metric, p, alpha, window)
    data, name, weights = as_measurable(X, name, "hdbscan", rules.min_samples, sample_weight)
    with metering(progress, "hdbscan", n := count_of(data), "rows"):
        if max_distance is None:
            edges, cores = span(data, name, weights, rules.min_samples)
        elif isinstance(data, Graph):
            height = as_number(max_distance, "max_distance", finite=False)
            edges, cores = span_graph(data, weights, rules.min_samples, height)
        else:
            raise ValueError("max_distance is for a graph, in which a row may have too few neighbours")
    points = data if isinstance(data, np.ndarray) else None
    return _clusters_of_tree(edges, cores, np.ones(n) if weights is None else weights, rules, name, points)


class Rules(NamedTuple):
    """The checked options of `hdbscan` that say what a cluster is."""

    min_cluster_size: int
    min_samples: int
    by_mass: bool
    epsilon: float
    allow_root: bool
    max_cluster_size: float


def _as_rules(
    min_size: Any, min_samples: Any, selection: Any, epsilon: Any, allow_root: Any, max_size: Any
) -> Rules:
    min_size = as_count(min_size, "min_cluster_size", 2)
    return Rules(
        min_size,
        min_size if min_samples is None else as_count(min_samples, "min_samples"),
        as_choice(selection, "selection", ("eom", "leaf")) == "eom",
        as_number(epsilon, "epsilon"),
        as_flag(allow_root, "allow_single_cluster"),
        np.inf if max_size is None else as_count(max_size, "max_cluster_size", min_size),
    )


def _clusters_of_tree(
    edges: Edges, cores: Array, weights: Array, rules: Rules, name: MetricName, points: Array | None
) -> HDBSCANResult:
    """From a minimum spanning tree under mutual reachability."""
    Z = linkage_matrix(shortest_first(edges))
    tree = CondensedTree.of_linkage(Z, cores, weights, rules.min_cluster_size)
    allow_root = rules.allow_root and weights.sum() >= NEARLY * rules.min_cluster_size
    choice = tree.choose(
        rules.by_mass, _with_slack(rules.epsilon, points), allow_root, rules.max_cluster_size
    )
    return HDBSCANResult(
        labels=choice.labels,
        probabilities=tree.probabilities(choice),
        n_clusters=len(choice.clusters),
        outlier_scores=tree.outlier_scores(tree.homes, tree.exits),
        linkage=Z,
        condensed_tree=tree.table(),
        selected=choice.clusters + len(cores),
        extents=choice.extents,
        core_distances=cores,
        points=points,
        min_samples=rules.min_samples,
        **name.fields,
    )


def _with_slack(epsilon: float, points: Array | None) -> float:
    """In float32, a step of 0.1 is off by the rounding of the values on both sides of it."""
    if not epsilon or points is None or points.dtype != np.float32:
        return epsilon
    return epsilon + min(float(np.finfo(np.float32).eps * np.abs(points).max()), 1e-3 * epsilon)
