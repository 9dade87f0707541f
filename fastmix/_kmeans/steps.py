"""The two halves of Lloyd's algorithm, for callers who own the loop."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._geometry.metrics import MetricName, unit_rows
from .._kernels.cluster_sums import Sums, add_sums, take_means
from .._neighbors.queries import nearest_center
from .._runtime.buffers import Array
from .._runtime.frames import Names, aligned, matching_order, names_of
from .._runtime.inputs import as_points, as_reals, as_weights, drop_weightless, in_common_dtype
from .._runtime.options import as_choice
from .._runtime.results import Result
from .._runtime.settings import job
from .sums import ClusterSums
from .tracker import Tracker


@dataclass(frozen=True, repr=False, eq=False)
class Assigned(Result):
    """Each row's nearest centre in `labels` (n,), and how far it is (not squared) in `distances`."""

    labels: Array
    distances: Array


@dataclass(frozen=True, repr=False, eq=False)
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
    """

    centers: Array
    sums: Array
    counts: Array
    inertia: float
    # What rounding dropped from the sums and counts, so that merging loses nothing.
    remainders: Array = field(repr=False)
    feature_names: Names = field(default=None, repr=False)

    def __add__(self, other: "LloydStep") -> "LloydStep":
        if not isinstance(other, LloydStep):
            return NotImplemented
        if order := matching_order(other.feature_names, self.feature_names, "the second term"):
            other = other._in_columns(order)
        if self.centers.shape != other.centers.shape:
            raise ValueError(f"cannot merge steps of shapes {self.centers.shape} and {other.centers.shape}")
        sums = self._exact_sums()
        add_sums(other._exact_sums(), sums)
        names = self.feature_names or other.feature_names
        return _step(sums, self.centers, self.inertia + other.inertia)._named(names)

    def _in_columns(self, order: list[int]) -> "LloydStep":
        centers, sums, remainders = (
            self.centers[:, order],
            self.sums[:, order],
            self.remainders[:, [*order, -1]],
        )
        return LloydStep(centers, sums, self.counts, self.inertia, remainders)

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
    centers : array_like of shape (k, d), or a result that has them
    metric : {"euclidean", "cosine", "manhattan"}
    """
    metric = as_choice(metric, "metric", ("euclidean", "cosine", "manhattan"))
    X, centers = rows_and_centers(X, centers)
    if metric == "manhattan":
        return Assigned(*nearest_center(X, centers, MetricName(metric)))
    if metric == "cosine":
        X, centers = unit_rows(X, "X"), unit_rows(centers, "centers")
    tracker = Tracker(X, centers)
    squared, _ = tracker.errors(None)
    return Assigned(tracker.labels, squared / 2 if metric == "cosine" else np.sqrt(squared, out=squared))


@job
def lloyd_step(X: Any, centers: Any, *, sample_weight: Any = None) -> LloydStep:
    """Assign the rows of X (n, d) to `centers` (k, d), and take each cluster's mean."""
    names = names_of(centers) or names_of(X)
    X, centers = rows_and_centers(X, centers)
    X, weights = drop_weightless(X, as_weights(sample_weight, len(X)))
    tracker = Tracker(X, centers)
    return _step(ClusterSums(tracker, weights).sums, centers, tracker.errors(weights)[1])._named(names)


def rows_and_centers(X: Any, centers: Any, name: str = "X") -> tuple[Array, Array]:
    X = aligned(X, names_of(centers), name)
    centers = as_points(getattr(centers, "centers", centers), "centers", allow_tiny=True)
    return in_common_dtype(as_points(X, name, features=centers.shape[1], allow_empty=True), centers)


def _step(sums: Sums, previous: Array, inertia: float) -> LloydStep:
    centers = as_reals(previous, "centers").copy()
    take_means(sums, centers)
    rounded = sums.high + sums.low
    return LloydStep(
        centers, rounded[:, :-1].copy(), rounded[:, -1].copy(), inertia, (sums.high - rounded) + sums.low
    )
