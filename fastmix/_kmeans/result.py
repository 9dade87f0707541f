"""The result that the whole k-means family returns."""

from dataclasses import field
from typing import Any

import numpy as np

from .._runtime.buffers import Array
from .._runtime.frames import Names
from .._runtime.progress import warn_of_few_distinct_rows
from .._runtime.results import Predictor, public_result
from .lloyd import Solution
from .points import Points
from .steps import Assigned, as_center_metric, assigned_to, nearest_of_few, rows_and_centers


class HasCenters(Predictor):
    """A result that answers with the nearest of its centres."""

    centers: Array
    metric: str = "euclidean"

    def _predict(self, X: Any) -> Array:
        found = nearest_of_few(X, self.centers, self.metric)
        return found[0] if found else self._assigned(X).labels

    def _outlier_score(self, X: Any) -> Array:
        return self._assigned(X).distances.astype(np.float64)

    def _assigned(self, X: Any) -> Assigned:
        X, centers = rows_and_centers(X, self)
        return assigned_to(X, centers, as_center_metric(self.metric))


@public_result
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


def as_result(
    solution: Solution, X: Points, weights: Array | None, metric: str = "euclidean"
) -> KMeansResult:
    """Publish a solution that was found without the weightless rows of X."""
    centers, labels = solution.centers, solution.labels
    if len(labels) < len(X):
        labels = assigned_to(X, centers, metric).labels
    counts = np.bincount(labels, weights, len(centers)).astype(np.float64)
    if not counts.all():
        warn_of_few_distinct_rows(int(np.count_nonzero(counts)), len(centers))
    return KMeansResult(
        centers, labels, counts, solution.inertia, solution.n_iter, solution.converged, metric
    )
