"""The result that the whole k-means family returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._runtime.buffers import Array
from .._runtime.frames import Names
from .._runtime.progress import warn_of_few_distinct_rows
from .._runtime.results import Predictor
from .lloyd import Solution
from .steps import assign


class HasCenters(Predictor):
    """A result that answers with the nearest of its centres."""

    centers: Array
    metric: str = "euclidean"

    def _predict(self, X: Any) -> Array:
        return assign(X, self, metric=self.metric).labels

    def _outlier_score(self, X: Any) -> Array:
        return assign(X, self, metric=self.metric).distances.astype(np.float64)


@dataclass(frozen=True, repr=False, eq=False)
class KMeansResult(HasCenters):
    """A partition by nearest centre.

    Attributes
    ----------
    centers : ndarray of shape (k, d), in the dtype of X
    labels : ndarray of shape (n,), int32
    counts : ndarray of shape (k,), float64
        Each cluster's rows, or their total weight.
    inertia : float
        The weighted sum of the squared distances to the centres. Under the cosine and Manhattan
        metrics, of the distances themselves.
    n_iter : int
    converged : bool
    metric : {"euclidean", "cosine", "manhattan"}
    feature_names : tuple of str, or None if X was no frame
    """

    centers: Array
    labels: Array
    counts: Array
    inertia: float
    n_iter: int
    converged: bool
    metric: str = "euclidean"
    feature_names: Names = field(default=None, repr=False)


def as_result(solution: Solution, X: Any, weights: Array | None, metric: str = "euclidean") -> KMeansResult:
    """Publish a solution that was found without the weightless rows of X."""
    centers, labels, _, inertia, n_iter, converged = solution
    if len(labels) < len(X):
        labels = assign(X, centers, metric=metric).labels
    counts = np.bincount(labels, weights, len(centers)).astype(np.float64)
    if not counts.all():
        warn_of_few_distinct_rows(int(np.count_nonzero(counts)), len(centers))
    return KMeansResult(centers, labels, counts, inertia, n_iter, converged, metric)
