"""Spectral clustering by the normalised cut."""

from dataclasses import field
from typing import Any

import numpy as np

from .._geometry.distances import Distances
from .._geometry.given import as_distances, as_rows, computed_among
from .._geometry.gower.scale import GowerScale
from .._geometry.graph import require_scipy
from .._geometry.groups import as_numbered
from .._geometry.kernels.graph import Graph
from .._geometry.metrics import MetricName, as_metric
from .._kmeans.kmeans import as_problem, solve
from .._neighbors.graphs import as_square_graph, is_neighbor_list
from .._neighbors.keeper import RowKeeper
from .._neighbors.lookups import MatrixLookup, PointLookup
from .._runtime.buffers import Array
from .._runtime.frames import Names, remembers_names
from .._runtime.machine import require_workspace
from .._runtime.meter import metering, part
from .._runtime.options import Random, Seed, as_choice, as_cluster_count, as_count, as_generator, as_number
from .._runtime.progress import Progress, warn
from .._runtime.results import public_result
from .._runtime.settings import job
from .._runtime.summary import extent_of
from .._runtime.summary_table import Table
from . import affinities
from .embedding import Embedding, embed

# Of the whole job, for progress.
_GRAPH_SHARE, _EMBEDDING_SHARE = 0.4, 0.5


@public_result
class SpectralResult(RowKeeper):
    """The clusters that `spectral` found, and the embedding that it found them in.

    Attributes
    ----------
    labels : ndarray of shape (n,), int32
        Each row's cluster. Clusters are numbered in order of their first rows.
    embedding : ndarray of shape (n, n_components)
        The eigenvectors of the normalised Laplacian, with each row divided by the root of its degree.
    eigenvalues : ndarray of shape (n_components,)
        Their eigenvalues, from 0 up. A wide gap after the k-th suggests k clusters.
    n_pieces : int
        The number of connected parts of the graph. Each has an eigenvalue of 0.
    points : ndarray of shape (n, d), or None
        A read-only copy of X for `predict`, or None if X was not rows.
    affinity : str
        The kind of graph.
    gamma : float or None
        That of the "rbf" affinity, as given or estimated.
    metric : str
        The name of the distance, which `predict` uses too.
    p, alpha, window : number or None
        The parameters of that distance, if it has any.
    scale : GowerScale or None
        The columns' ranges and categories, under Gower's distance.
    feature_names : tuple of str, or None
        The names of the columns, if X was a frame. Later frames are matched to the result by them.
    """

    labels: Array
    embedding: Array = field(repr=False)
    eigenvalues: Array
    n_pieces: int
    points: Array | None = field(repr=False)
    affinity: str = "neighbors"
    gamma: float | None = None
    metric: str = "euclidean"
    p: float | None = field(default=None, repr=False)
    alpha: float | None = field(default=None, repr=False)
    window: int | None = field(default=None, repr=False)
    scale: GowerScale | None = field(default=None, repr=False)
    feature_names: Names = field(default=None, repr=False)

    def _predict(self, X: Any) -> Array:
        return self.labels[self._nearest(self._checked(X))[0]]

    def _checked(self, X: Any) -> Array:
        if self.affinity == "precomputed":
            raise ValueError("a fit of precomputed affinities has no distances, so it cannot judge new rows")
        return super()._checked(X)

    def _headline(self) -> str:
        d = None if self.points is None else self.points.shape[1]
        return extent_of(int(self.labels.max()) + 1, "cluster", len(self.labels), d)

    def _tables(self) -> list[Table]:
        return [self._table_of_means(int(self.labels.max()) + 1, np.ones(len(self.labels)))]


@job
@remembers_names
def spectral(
    X: Any,
    k: int,
    *,
    n_neighbors: int = 10,
    affinity: str = "neighbors",
    gamma: float | None = None,
    n_components: int | None = None,
    metric: str | GowerScale = "euclidean",
    p: float | None = None,
    alpha: float | None = None,
    window: int | None = None,
    n_init: int = 10,
    rng: Seed = None,
    progress: Progress = None,
) -> SpectralResult:
    """Cut a graph of the rows into k clusters of any shape, with few edges between them.

    It runs k-means among the eigenvectors of the graph's normalised Laplacian that have the least
    eigenvalues. Choose it when you know k, and the clusters are connected shapes and not round heaps. It
    needs SciPy.

    If the graph has more pieces than `n_components`, nothing in it says which belong together. A warning says
    so; the largest pieces are then kept apart, and the others join one of them.

    Parameters
    ----------
    X : array_like of shape (n, d)
        The rows to cluster, or with metric="precomputed" their distances. The result of `knn` or
        `radius_neighbors` with no queries gives the neighbours themselves. With affinity="precomputed", an
        (n, n) array or SciPy sparse matrix of affinities, of which none is negative.
    k : int
        The number of clusters.
    n_neighbors : int, default 10
        How many of the nearest other rows each row is joined to, or all if there are fewer.
    affinity : {"neighbors", "rbf", "precomputed"}, default "neighbors"
        "neighbors" is 1 for two rows that are among each other's neighbours, and a half if only one is. "rbf"
        is exp(-gamma distance²) for all pairs, which takes 16 n² bytes. A precomputed matrix is averaged with
        its transpose, and its diagonal is ignored.
    gamma : float, optional
        For "rbf". By default it is 1 over the square of the median distance to the last of `n_neighbors`.
    n_components : int, optional
        The number of eigenvectors. The default is k.
    metric : str or GowerScale, default "euclidean"
        Any symmetric metric of `pairwise_distances`, or "precomputed".
    p : float, optional
        The power of "minkowski"; 2 by default.
    alpha : float, optional
        The order of the "alpha" divergence; 0.5 by default. It is symmetric only at that order.
    window : int, optional
        Under "dtw", the most steps by which two matched values may be apart. By default there is no limit.
    n_init : int, default 10
        The starts of k-means.
    rng : int, Generator or RandomState, optional
        The source of randomness, for those and for the eigensolver. A seed makes the result repeatable.
    progress : bool or callable, optional
        True shows a progress bar. A callable is given a `Step` from time to time, and may return True to stop
        the job, which raises `Cancelled`.

    Returns
    -------
    SpectralResult
        `labels` (n,) gives each row's cluster. There are also the `embedding` and its `eigenvalues`.

    References
    ----------
    Shi, J. and Malik, J. (2000). Normalized cuts and image segmentation. IEEE Transactions on Pattern
    Analysis and Machine Intelligence.

    Examples
    --------
    >>> import fastmix as fm
    >>> fm.spectral([0, 1, 2, 3, 10, 11, 12, 13], 2, n_neighbors=4, rng=0).labels.tolist()
    [0, 0, 0, 0, 1, 1, 1, 1]
    """
    require_scipy("spectral")
    affinity, name = (
        as_choice(affinity, "affinity", ("neighbors", "rbf", "precomputed")),
        as_metric(metric, p, alpha, window),
    )
    n_neighbors, n_init, generator = (
        as_count(n_neighbors, "n_neighbors"),
        as_count(n_init, "n_init"),
        as_generator(rng),
    )
    if gamma is not None and affinity != "rbf":
        raise ValueError(f"gamma applies only to affinity='rbf', not to {affinity!r}")
    gamma = None if gamma is None else as_number(gamma, "gamma")
    data, name, n = _checked(X, affinity, name)
    k = as_cluster_count(k, n)
    count = k if n_components is None else as_cluster_count(n_components, n, "n_components")
    require_workspace("Spectral clustering", n, 500 + 64 * count)
    with metering(progress, "spectral", n, "rows"):
        with part(_GRAPH_SHARE):
            matrix, gamma = _affinities(data, name, affinity, min(n_neighbors, n - 1), gamma)
        with part(_EMBEDDING_SHARE):
            embedding = embed(matrix, count, generator)
        labels = _labels(embedding, k, n_init, generator)
    points = None if name.is_precomputed else data
    return SpectralResult(
        labels,
        embedding.vectors,
        embedding.eigenvalues,
        embedding.n_pieces,
        points,
        affinity,
        gamma,
        **name.fields,
    )


def _checked(X: Any, affinity: str, name: MetricName) -> tuple[Any, MetricName, int]:
    """Rows, distances, a `Graph` of neighbours, or affinities; their metric; and their number."""
    if is_neighbor_list(X):
        if affinity != "neighbors":
            raise ValueError(f"X is a list of neighbours, which cannot give affinity={affinity!r}")
        graph = as_square_graph(X)
        return graph, MetricName("precomputed"), len(graph.indptr) - 1
    if affinity == "precomputed":
        if name.name not in ("euclidean", "precomputed"):
            raise ValueError(f"metric={name.name!r} has no effect on precomputed affinities; leave it out")
        matrix = affinities.as_affinities(X)
        return matrix, MetricName("precomputed"), matrix.shape[0]
    name = name.require_symmetry("spectral").fitted(X)
    data = as_distances(X, name) if name.is_precomputed else as_rows(X, name)
    return data, name, data.n if isinstance(data, Distances) else len(data)


def _affinities(
    data: Any, name: MetricName, affinity: str, n_neighbors: int, gamma: float | None
) -> tuple[Any, float | None]:
    if affinity == "precomputed":
        return data, None
    if isinstance(data, Graph):
        return affinities.of_links(data), None
    if affinity == "rbf":
        distances = data if isinstance(data, Distances) else computed_among(data, name)
        gamma = affinities.usual_gamma(distances, n_neighbors) if gamma is None else gamma
        return affinities.of_gaussian(distances, gamma), gamma
    if not n_neighbors:
        return np.zeros((1, 1)), None
    lookup = (
        MatrixLookup(data, skip_self=True) if isinstance(data, Distances) else PointLookup(data, None, name)
    )
    return affinities.of_neighbors(lookup, n_neighbors), None


def _labels(embedding: Embedding, k: int, n_init: int, rng: Random) -> Array:
    vectors, count = embedding.vectors, len(embedding.eigenvalues)
    if embedding.n_pieces > count and k > 1:
        warn(
            f"the graph is in {embedding.n_pieces:,} pieces, but only the {count} largest can be told apart; "
            "raise k or n_neighbors, or lower gamma",
            UserWarning,
        )
    problem = as_problem(vectors / np.abs(vectors).max(), None, max_iter=300, tol=1e-4)
    with part(1):
        labels, found = as_numbered(
            solve(problem, "k-means++", k, n_init, False, rng, None).labels.astype(np.int64)
        )
    if found < k:
        warn(f"the embedding has only {found} distinct rows, fewer than k={k}; raise n_components")
    return labels
