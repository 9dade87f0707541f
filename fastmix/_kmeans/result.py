"""The result that the whole k-means family returns."""

from dataclasses import field
from typing import Any

import numpy as np

from .._runtime.buffers import Array
from .._runtime.frames import Names
from .._runtime.progress import warn_of_few_distinct_rows
from .._runtime.results import Predictor, public_result
from .._runtime.summary import extent_of, listed, size_columns, sizes_in
from .._runtime.summary_table import Table
from .lloyd import Solution
from .nearest.plan import nearest_of_few
from .points import Points
from .steps import Assigned, as_center_metric, assigned_to, rows_and_centers


class HasCenters(Predictor):
    """A result that answers with the nearest of its centres."""

    centers: Array
    counts: Array
    metric: str = "euclidean"
    feature_names: Names = None

    def _predict(self, X: Any) -> Array:
        found = nearest_of_few(X, self.centers) if self.metric == "euclidean" else None
        return found[0] if found else self._assigned(X).labels

    def _outlier_score(self, X: Any) -> Array:
        return self._assigned(X).distances.astype(np.float64)

    def _assigned(self, X: Any) -> Assigned:
        X, centers = rows_and_centers(X, self)
        return assigned_to(X, centers, as_center_metric(self.metric))

    def _headline(self) -> str:
        k, d = self.centers.shape
        labels = getattr(self, "labels", None)
        return extent_of(k, "cluster", len(labels) if isinstance(labels, np.ndarray) else None, d)

    def _tables(self) -> list[Table]:
        return [Table("centers", size_columns(self.counts), self.centers, self.feature_names, self.counts)]

    def _notes(self) -> list[str]:
        notes, rows = super()._notes(), sizes_in(getattr(self, "labels", None), len(self.counts))
        if empty := np.flatnonzero(self.counts == 0).tolist():
            notes.append(f"No rows are in {listed(empty, 'cluster')}.")
        if rows is not None and not np.array_equal(rows, self.counts):
            notes.append("Sizes are sums of sample_weight.")
        return notes


@public_result
class KMeansResult(HasCenters):
    """A partition of the rows by their nearest centre, from `kmeans` or one of its relatives.

    `predict` gives a new row its nearest centre, and `outlier_score` the distance to that.

    Attributes
    ----------
    centers : ndarray of shape (k, d)
        Each cluster's centre, in float32 if X was, and otherwise in float64.
    labels : ndarray of shape (n,), int32
        Each row's cluster, from 0 to k - 1.
    counts : ndarray of shape (k,), float64
        Each cluster's number of rows, or their total `sample_weight`.
    inertia : float
        The weighted sum of the squared distances from the rows to their centres. Under the cosine and
        Manhattan metrics, it is the sum of the distances themselves.
    n_iter : int
        The iterations made from the start that was kept; for `minibatch_kmeans`, the batches.
    converged : bool
        Whether the fit stopped because it had settled.
    metric : {"euclidean", "cosine", "manhattan"}
        The distance by which a centre is nearest. `kmedians` gives "manhattan".
    feature_names : tuple of str, or None
        The names of the columns, if X was a frame. Later frames are matched to the result by them.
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
        warn_of_few_distinct_rows(len(np.unique(centers[counts > 0], axis=0)), len(centers))
    return KMeansResult(
        centers, labels, counts, solution.inertia, solution.n_iter, solution.converged, metric
    )
