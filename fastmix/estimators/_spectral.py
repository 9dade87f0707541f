"""The spectral clustering estimator."""

import dataclasses
from typing import Any, Self

import numpy as np
from scipy import linalg, sparse
from sklearn.base import ClusterMixin
from sklearn.metrics.pairwise import KERNEL_PARAMS, pairwise_kernels
from sklearn.preprocessing import normalize
from sklearn.utils import check_random_state

from .. import spectral
from .._geometry.groups import as_numbered
from .._runtime.buffers import Array
from .._runtime.options import as_choice
from ._base import Estimator, fits
from ._neighbors import NearestNeighbors

_GIVEN = ("precomputed", "precomputed_nearest_neighbors")
# These go by Euclidean distance, so the result can label new rows.
_OF_DISTANCES = {"rbf": "rbf", "nearest_neighbors": "neighbors"}
_MOST_ROTATIONS = 50


class SpectralClustering(ClusterMixin, Estimator):
    """`fastmix.spectral` with the parameters and attributes of `sklearn.cluster.SpectralClustering`.

    As in scikit-learn, a row counts among its own `n_neighbors`. fastmix chooses the eigensolver and its
    tolerance, whatever `eigen_solver` and `eigen_tol` are.

    Examples
    --------
    >>> from fastmix.estimators import SpectralClustering
    >>> SpectralClustering(2, random_state=0).fit_predict([[0], [1], [2], [5], [6], [7]]).tolist()
    [0, 0, 0, 1, 1, 1]
    """

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        eigen_solver: str | None = None,
        n_components: int | None = None,
        random_state: Any = None,
        n_init: int = 10,
        gamma: float = 1.0,
        affinity: Any = "rbf",
        n_neighbors: int = 10,
        eigen_tol: float | str = "auto",
        assign_labels: str = "kmeans",
        degree: float = 3,
        coef0: float = 1,
        kernel_params: dict[str, Any] | None = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.n_clusters = n_clusters
        self.eigen_solver = eigen_solver
        self.n_components = n_components
        self.random_state = random_state
        self.n_init = n_init
        self.gamma = gamma
        self.affinity = affinity
        self.n_neighbors = n_neighbors
        self.eigen_tol = eigen_tol
        self.assign_labels = assign_labels
        self.degree = degree
        self.coef0 = coef0
        self.kernel_params = kernel_params
        self.n_jobs = n_jobs
        self.verbose = verbose

    @fits
    def fit(self, X: Any, y: Any = None) -> Self:
        """Cluster the rows of X, or those whose affinities or neighbours it holds."""
        as_choice(self.eigen_solver or "arpack", "eigen_solver", ("arpack", "lobpcg", "amg"))
        assigner = as_choice(self.assign_labels, "assign_labels", ("kmeans", *_ASSIGNERS))
        X = self._training_rows(X, "n_clusters", ensure_min_samples=2, dtype=np.float64)
        self.affinity_matrix_ = self._affinities(X)
        if self.verbose:
            print(f"Computing label assignment using {assigner}")
        result = spectral(
            self.affinity_matrix_,
            self.n_clusters,
            affinity="precomputed",
            n_components=self.n_components,
            n_init=self.n_init if assigner == "kmeans" else 1,
            rng=check_random_state(self.random_state),
        )
        if self.affinity in _OF_DISTANCES and not sparse.issparse(X):
            result = dataclasses.replace(
                result, points=X, metric="euclidean", affinity=_OF_DISTANCES[self.affinity]
            )
            result = result._named(self._column_names)
        if assigner != "kmeans":
            labels = as_numbered(_ASSIGNERS[assigner](result.embedding))[0]
            result = dataclasses.replace(result, labels=labels)
        self.result_, self.labels_ = result, result.labels
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse, tags.input_tags.pairwise = True, self.affinity in _GIVEN
        return tags

    def _affinities(self, X: Any) -> Any:
        if self.affinity == "precomputed":
            return X
        if self.affinity in ("nearest_neighbors", "precomputed_nearest_neighbors"):
            search = NearestNeighbors(metric="precomputed" if self.affinity in _GIVEN else "euclidean").fit(X)
            links = search.kneighbors_graph(X, self.n_neighbors)
            return (links + links.T) / 2
        options = dict(self.kernel_params or {})
        if not callable(self.affinity):
            as_choice(self.affinity, "affinity", (*KERNEL_PARAMS, "nearest_neighbors", *_GIVEN))
            options |= {"gamma": self.gamma, "degree": self.degree, "coef0": self.coef0}
        return pairwise_kernels(X, metric=self.affinity, filter_params=True, **options)


def _nearest_rotation(matrix: Array) -> Array:
    left, _, right = np.linalg.svd(matrix)
    return left @ right


def _turned_to_pivots(embedding: Array) -> Array:
    """So that each of k rows that are as unlike as can be lies along an axis.

    A. Damle, V. Minden and L. Ying, "Simple, direct and efficient multi-way spectral clustering", 2019.
    """
    pivots = linalg.qr(embedding.T, mode="r", pivoting=True)[1][: embedding.shape[1]]
    return embedding @ _nearest_rotation(embedding[pivots].T)


def _by_pivots(embedding: Array) -> Array:
    return np.abs(_turned_to_pivots(embedding)).argmax(axis=1)


def _by_rotations(embedding: Array) -> Array:
    """Give each direction its nearest axis, and turn them all towards those, until nothing changes.

    S. Yu and J. Shi, "Multiclass spectral clustering", 2003.
    """
    directions = normalize(embedding / np.linalg.norm(embedding, axis=0))
    labels = _turned_to_pivots(directions).argmax(axis=1)
    for _ in range(_MOST_ROTATIONS):
        sums = np.array([np.bincount(labels, column, embedding.shape[1]) for column in directions.T])
        before, labels = labels, (directions @ _nearest_rotation(sums)).argmax(axis=1)
        if np.array_equal(before, labels):
            break
    return labels


_ASSIGNERS = {"discretize": _by_rotations, "cluster_qr": _by_pivots}
