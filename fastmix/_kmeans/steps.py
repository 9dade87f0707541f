"""The two halves of Lloyd's algorithm, for callers who own the loop."""

from dataclasses import field, replace
from typing import Any

import numpy as np

from .._geometry.metrics import MetricName, unit_rows
from .._neighbors.queries import nearest_center
from .._runtime.buffers import Array
from .._runtime.frames import Names, aligned, column_labels, matching_order, names_of
from .._runtime.inputs import are_few_plain_rows, as_reals, as_weights, drop_weightless, in_common_dtype
from .._runtime.options import as_choice
from .._runtime.results import Result, public_result
from .._runtime.settings import job
from .._runtime.sparse import SparseRows
from .kernels import center_steps
from .kernels.cluster_sums import Sums, add_sums, take_means
from .lloyd import onto_sphere
from .points import Points, as_any_points, as_centers, directions, in_own_metric, is_cosine
from .sums import ClusterSums
from .tracking import track


@public_result
class Assigned(Result):
    """Each row's nearest centre in `labels` (n,), and how far it is (not squared) in `distances`."""

    labels: Array
    distances: Array


@public_result
class LloydStep(Result):
    """One update. `a + b` merges steps taken from the same centres on different rows.

    Attributes
    ----------
    centers : ndarray of shape (k, d)
        The clusters' means. An empty cluster keeps its centre.
    sums, counts : ndarray of shape (k, d) and (k,), float64
        The clusters' weighted sums, and total weights.
    inertia : float
        Of the centres that the step started from.
    metric : {"euclidean", "cosine"}
    """

    centers: Array
    sums: Array
    counts: Array
    inertia: float
    # What rounding dropped from the sums and counts, so that merging loses nothing.
    remainders: Array = field(repr=False)
    feature_names: Names = field(default=None, repr=False)
    metric: str = "euclidean"

    def __add__(self, other: "LloydStep") -> "LloydStep":
        if not isinstance(other, LloydStep):
            return NotImplemented
        if order := matching_order(other.feature_names, self.feature_names, "the second term"):
            other = other._in_columns(order)
        if self.centers.shape != other.centers.shape:
            raise ValueError(f"cannot merge steps of shapes {self.centers.shape} and {other.centers.shape}")
        if self.metric != other.metric:
            raise ValueError(f"cannot merge steps under the {self.metric} and {other.metric} metrics")
        sums = self._exact_sums()
        add_sums(other._exact_sums(), sums)
        names = self.feature_names or other.feature_names
        return _step(sums, self.centers, self.inertia + other.inertia, self.metric)._named(names)

    def _in_columns(self, order: list[int]) -> "LloydStep":
        remainders = self.remainders[:, [*order, -1]]  # The last column is that of the counts.
        return replace(self, centers=self.centers[:, order], sums=self.sums[:, order], remainders=remainders)

    def _exact_sums(self) -> Sums:
        high, low = (
            as_reals(a, "sums", np.float64).copy() for a in (np.c_[self.sums, self.counts], self.remainders)
        )
        k, d = self.centers.shape
        if not high.shape == low.shape == (k, d + 1):
            raise ValueError("the sums, counts and remainders of a LloydStep do not match its centers")
        return Sums(high, low, (high[:, -1] > 0).astype(np.int64))


@job
def assign(X: Any, centers: Any, *, metric: str = "euclidean") -> Assigned:
    """Find each row's nearest centre, exactly. A tie goes to the lower index.

    Parameters
    ----------
    X : array_like of shape (n, d)
        Or a SciPy sparse matrix, unless the metric is "manhattan".
    centers : array_like of shape (k, d), or a result that has them
    metric : {"euclidean", "cosine", "manhattan"}
    """
    if found := nearest_of_few(X, getattr(centers, "centers", centers), metric):
        return Assigned(found[0], np.sqrt(found[1]))
    metric = as_center_metric(metric)
    X, centers = rows_and_centers(X, centers)
    return assigned_to(X, centers, metric)


def nearest_of_few(X: Any, centers: Any, metric: str) -> tuple[Array, Array] | None:
    """The labels and squared distances in one call, or None unless the arrays are small, plain and sound."""
    is_plain = type(centers) is np.ndarray and centers.ndim == 2 and are_few_plain_rows(X, centers.shape[1])
    if not (is_plain and metric == "euclidean"):
        return None
    labels, squared = np.empty(len(X), np.int32), np.empty(len(X), X.dtype)
    try:
        center_steps.nearest_center(X, centers, labels, squared, None)
    except (TypeError, ValueError):  # The usual checks will convert them, or say where the fault is.
        return None
    return labels, squared


def assigned_to(X: Points, centers: Array, metric: str = "euclidean") -> Assigned:
    """`assign` of checked rows and centres of one dtype."""
    if metric == "manhattan":
        if isinstance(X, SparseRows):
            raise TypeError("X is a sparse matrix, which the manhattan metric does not take; use X.toarray()")
        labels, distances = nearest_center(X, centers, MetricName(metric))
        return Assigned(labels, distances)
    if metric == "cosine":
        X, centers = directions(X, "X"), unit_rows(centers, "centers")
    labels, squared = nearest_of_few(X, centers, "euclidean") or _nearest_of_many(X, centers)
    return Assigned(labels, squared / 2 if metric == "cosine" else np.sqrt(squared, out=squared))


@job
def lloyd_step(X: Any, centers: Any, *, metric: str = "euclidean", sample_weight: Any = None) -> LloydStep:
    """Assign the rows of X (n, d), dense or sparse, to `centers` (k, d), and take each cluster's mean.

    With metric="cosine", the sums are of the rows' directions, and the centres have length 1.
    """
    names, sphere = names_of(centers) or names_of(X), is_cosine(metric)
    X, centers = rows_and_centers(X, centers)
    if sphere:
        X, centers = directions(X, "X"), unit_rows(centers, "centers")
    X, weights = drop_weightless(X, as_weights(sample_weight, len(X)))
    return step_from(centers, X, weights, metric)._named(names)


def step_from(centers: Array, X: Points, weights: Array | None, metric: str = "euclidean") -> LloydStep:
    """`lloyd_step` of checked rows that all have weight."""
    tracker = track(X, centers)
    inertia = in_own_metric(tracker.errors(weights)[1], metric == "cosine")
    return _step(ClusterSums(tracker, weights).sums, centers, inertia, metric)


def as_center_metric(metric: str) -> str:
    return as_choice(metric, "metric", ("euclidean", "cosine", "manhattan"))


def rows_and_centers(X: Any, centers: Any, name: str = "X") -> tuple[Points, Array]:
    X = aligned(X, names_of(centers), name)
    if column_labels(centers) is None:  # A frame may have a column of that name.
        centers = getattr(centers, "centers", centers)
    centers = as_centers(centers, "centers", allow_tiny=True)
    rows = as_any_points(X, name, centers.shape[1], allow_empty=True)
    if not isinstance(rows, SparseRows):
        return in_common_dtype(rows, centers)
    values, centers = in_common_dtype(rows.values, centers)
    return rows.with_values(values), centers


def _nearest_of_many(X: Points, centers: Array) -> tuple[Array, Array]:
    tracker = track(X, centers)
    return tracker.labels, tracker.errors(None)[0]


def _step(sums: Sums, previous: Array, inertia: float, metric: str) -> LloydStep:
    centers = as_reals(previous, "centers").copy()
    take_means(sums, centers)
    if metric == "cosine":
        onto_sphere(centers, previous)
    rounded = sums.high + sums.low
    return LloydStep(
        centers=centers,
        sums=rounded[:, :-1].copy(),
        counts=rounded[:, -1].copy(),
        inertia=inertia,
        remainders=(sums.high - rounded) + sums.low,
        metric=metric,
    )
